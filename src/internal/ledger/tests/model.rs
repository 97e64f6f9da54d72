//! What a query must read as, worked out with no slices, slots or issue numbers.

use std::collections::BTreeSet;
use std::task::Poll;

use crate::error::{Error, Result};

/// A bracket that is both spoiled and abandoned may give either error, so they are the same here.
pub(super) const SPOILER: Error = Error::NotFinished;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Bracket {
    #[default]
    NeverIssued,
    OpenIn(usize),
    /// Waits for the application's next recording.
    Parked,
    /// Was open when it failed.
    Broken,
    Ended,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Model {
    pub(super) bracket: Bracket,
    pub(super) samples: u64,
    /// The recordings that must be read first.
    pub(super) awaits: BTreeSet<u64>,
    /// It began before the recording that it is open in.
    pub(super) is_adopted: bool,
    /// Met a draw that cannot be counted, which shows when this part of it closes.
    pub(super) is_spoiled: bool,
    pub(super) error: Option<Error>,
}

impl Model {
    pub(super) fn begun(stream: usize, recording: u64) -> Self {
        Self { bracket: Bracket::OpenIn(stream), awaits: [recording].into(), ..Self::default() }
    }

    pub(super) fn fail(&mut self, error: &Error) {
        self.error.get_or_insert_with(|| error.clone());
    }

    pub(super) fn close(&mut self, is_crowded: bool) {
        if self.is_spoiled {
            self.fail(&SPOILER);
        }
        if self.is_adopted && is_crowded {
            self.fail(&Error::UnknownOrder);
        }
    }

    pub(super) fn expected(&self) -> Result<Poll<u64>> {
        match (self.bracket, &self.error) {
            (Bracket::NeverIssued, _) => Err(Error::NeverIssued),
            (Bracket::OpenIn(_) | Bracket::Parked, _) => Err(Error::StillBuilding),
            (_, Some(error)) => Err(error.clone()),
            _ if self.awaits.is_empty() => Ok(Poll::Ready(self.samples)),
            _ => Ok(Poll::Pending),
        }
    }
}
