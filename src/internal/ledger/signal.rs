//! One word for each query, which can be read and changed without the ledger's lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{QueryId, RecordingId};

/// Names a [simple bracket](super::simple): its recording, and its position in that recording's list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SimpleId(u64);

impl SimpleId {
    pub(super) const POSITIONS: usize = 1 << Self::POSITION_BITS;
    pub(super) const RECORDINGS: u32 = 1 << Self::RECORDING_BITS;
    const POSITION_BITS: u32 = 24;
    const RECORDING_BITS: u32 = 16;

    /// The rest of the bits tell a recording from earlier ones at its index. A simple outlives its recording
    /// only if a recorder is leaked, and then a repeat would merely delay that query's error.
    #[inline]
    pub(super) fn new(recording: RecordingId, position: usize) -> Self {
        let recording = recording.serial << Self::RECORDING_BITS | u64::from(recording.index);
        Self((recording << Self::POSITION_BITS | position as u64) & State::PAYLOAD)
    }

    #[inline]
    pub(super) fn position(self) -> usize {
        self.0 as usize % Self::POSITIONS
    }

    pub(super) fn recording_index(self) -> usize {
        (self.0 >> Self::POSITION_BITS) as usize % Self::RECORDINGS as usize
    }

    #[inline]
    pub(super) fn is_in(self, recording: RecordingId) -> bool {
        self == Self::new(recording, self.position())
    }
}

/// Only an [idle](State::is_idle) state can be changed by any thread, and needs
/// [`Word::replace`]. `Open` is its recording's to change, and the others the lock holder's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// The query's entry has its state.
    InEntry {
        is_open: bool,
    },
    Open(SimpleId),
    Ended(SimpleId),
    /// At most [`State::PAYLOAD`].
    Answered(u64),
}

impl State {
    pub(super) const PAYLOAD: u64 = u64::MAX >> 2;

    #[inline]
    fn to_word(self) -> u64 {
        let (tag, payload) = match self {
            Self::InEntry { is_open } => (0, is_open.into()),
            Self::Open(simple) => (1, simple.0),
            Self::Ended(simple) => (2, simple.0),
            Self::Answered(sum) => (3, sum),
        };
        tag << 62 | payload
    }

    #[inline]
    fn from_word(word: u64) -> Self {
        let payload = word & Self::PAYLOAD;
        match word >> 62 {
            0 => Self::InEntry { is_open: payload != 0 },
            1 => Self::Open(SimpleId(payload)),
            2 => Self::Ended(SimpleId(payload)),
            _ => Self::Answered(payload),
        }
    }

    #[inline]
    pub(super) fn is_idle(self) -> bool {
        matches!(self, Self::InEntry { is_open: false } | Self::Answered(_))
    }

    #[inline]
    pub(super) fn is_open(self) -> bool {
        matches!(self, Self::InEntry { is_open: true } | Self::Open(_))
    }
}

/// Holds a [`State`].
#[derive(Debug, Default)]
pub(super) struct Word(AtomicU64);

impl Word {
    #[inline]
    pub(super) fn get(&self) -> State {
        State::from_word(self.0.load(Ordering::Acquire))
    }

    #[inline]
    pub(super) fn set(&self, state: State) {
        self.0.store(state.to_word(), Ordering::Release);
    }

    /// Returns false, and changes nothing, unless the state is `old`.
    #[inline]
    pub(super) fn replace(&self, old: State, new: State) -> bool {
        let (old, new) = (old.to_word(), new.to_word());
        self.0.compare_exchange(old, new, Ordering::AcqRel, Ordering::Acquire).is_ok()
    }
}

/// Words come in blocks, so that making a query allocates nothing and no word ever moves.
const BLOCK: usize = 512;

/// A query's word, in the hands of its owner.
#[derive(Debug)]
pub(crate) struct Signal {
    block: Arc<[Word; BLOCK]>,
    query: QueryId,
}

impl Signal {
    #[inline]
    pub(crate) fn query(&self) -> QueryId {
        self.query
    }

    /// The sum of a simple bracket that is answered. For any other state, ask the ledger.
    #[inline]
    pub(crate) fn answer(&self) -> Option<u64> {
        match self.word().get() {
            State::Answered(sum) => Some(sum),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn word(&self) -> &Word {
        &self.block[self.query.0 as usize % BLOCK]
    }
}

/// The words of all queries.
#[derive(Debug, Default)]
pub(super) struct Words(Vec<Arc<[Word; BLOCK]>>);

impl Words {
    pub(super) fn resize(&mut self, queries: usize) {
        let block = || Arc::new(std::array::from_fn(|_| Word::default()));
        self.0.resize_with(queries.div_ceil(BLOCK), block);
    }

    /// `None` for a query that was dropped long ago.
    #[inline]
    pub(super) fn get(&self, query: QueryId) -> Option<&Word> {
        Some(&self.0.get(query.0 as usize / BLOCK)?[query.0 as usize % BLOCK])
    }

    pub(super) fn signal(&self, query: QueryId) -> Signal {
        Signal { block: Arc::clone(&self.0[query.0 as usize / BLOCK]), query }
    }
}

impl std::ops::Index<QueryId> for Words {
    type Output = Word;

    #[inline]
    fn index(&self, query: QueryId) -> &Word {
        &self.0[query.0 as usize / BLOCK][query.0 as usize % BLOCK]
    }
}
