//! *Simple* brackets: those that count samples within one recording, as nearly all do.
//!
//! One is begun, ended and read without the lock. It is a line in its recording's list, and the
//! query's [`Signal`] names that line until it holds the answer. A bracket that outlives its
//! recording or fails is moved to the query's entry, which handles everything else.

use super::batch::{Batch, Credit};
use super::entry::{Phase, Place};
use super::signal::{Spot, State};
use super::{BatchId, Channel, Ledger, Part, QueryId, Shape, Signal, Slicer, Values};
use crate::{Error, Result, Uncountable};

/// A recording reports its load after this many, and so can pass the cap by no more.
const BETWEEN_TALLIES: usize = 256;

#[derive(Clone, Copy, Debug)]
pub(super) struct Simple {
    query: QueryId,
    start: u32,
    end: u32,
    channel: Channel,
}

/// The simple brackets of a recording that is not yet finished.
#[derive(Debug, Default)]
pub(super) struct Draft {
    pub(super) brackets: Vec<Simple>,
    /// How many of them the ledger's load includes.
    tallied: usize,
    /// How many there may be before the next tally.
    limit: usize,
}

impl Slicer {
    /// Starts a new issue, or returns false to leave that to [`Ledger::begin_simple`]. The caller
    /// has cut the channel, and has seen that the device is not lost.
    #[inline]
    pub(crate) fn begin_simple(&mut self, signal: &Signal, channel: Channel) -> bool {
        self.begin_simple_if(signal, channel, State::is_idle)
    }

    #[inline(always)]
    fn begin_simple_if(
        &mut self,
        signal: &Signal,
        channel: Channel,
        may_replace: impl Fn(State) -> bool,
    ) -> bool {
        let (position, before) = (self.draft.brackets.len(), signal.word().get());
        let begun = position < self.draft.limit
            && self.spoiler(channel).is_none()
            && may_replace(before)
            && signal.word().replace(before, State::Open(Spot::new(self.batch, position)));
        if begun {
            let start = self.slices()[channel];
            self.draft.brackets.push(Simple { query: signal.query(), start, end: start, channel });
            self.count_issue();
            self.open_bracket(channel);
        }
        begun
    }

    /// Ends a simple bracket, or returns false to leave that to [`Ledger::end`].
    #[inline]
    pub(crate) fn end_simple(&mut self, signal: &Signal, channel: Channel) -> bool {
        let State::Open(spot) = signal.word().get() else { return false };
        let ended = self.drafted(signal.query(), spot).is_some() && self.spoiler(channel).is_none();
        if ended {
            signal.word().set(State::Ended(spot));
            self.draft.brackets[spot.position()].end = self.slices()[channel];
            self.close_bracket(channel);
        }
        ended
    }

    #[inline]
    fn drafted(&self, query: QueryId, spot: Spot) -> Option<Simple> {
        let bracket = self.draft.brackets.get(spot.position())?;
        (spot.is_in(self.batch) && bracket.query == query).then_some(*bracket)
    }
}

impl<R> Ledger<R> {
    /// Like [`Slicer::begin_simple`], also for a query that is pending or a tally that is due.
    /// Returns false to leave the issue to [`Ledger::begin`].
    pub(crate) fn begin_simple(
        &mut self,
        signal: &Signal,
        channel: Channel,
        slicer: &mut Slicer,
    ) -> bool {
        self.tally(slicer);
        !self.lost && slicer.begin_simple_if(signal, channel, |state| !state.is_open())
    }

    /// Adds the recording's new simple brackets to the load, and allows it some more.
    pub(super) fn tally(&mut self, slicer: &mut Slicer) {
        let draft = &mut slicer.draft;
        let Some(batch) = self.batch_mut(slicer.batch) else { return draft.limit = 0 };
        let length = draft.brackets.len();
        let new = length - std::mem::replace(&mut draft.tallied, length);
        batch.other_load += new;
        self.load += new;
        if slicer.batch.index < Spot::BATCHES {
            let room = self.max_load.saturating_sub(self.load);
            draft.limit = (length + room.min(BETWEEN_TALLIES)).min(Spot::POSITIONS);
        }
    }

    /// Takes over the simple brackets of a recording that will get no more. Those still open go to
    /// their entries.
    pub(super) fn file(&mut self, slicer: &mut Slicer) {
        self.tally(slicer);
        if slicer.has_open_brackets() {
            for position in 0..slicer.draft.brackets.len() {
                let (query, spot) =
                    (slicer.draft.brackets[position].query, Spot::new(slicer.batch, position));
                if self.words.get(query).is_some_and(|word| word.get() == State::Open(spot)) {
                    self.move_to_entry(query, slicer).ok();
                }
            }
        }
        let Draft { brackets, .. } = std::mem::take(&mut slicer.draft);
        if let Some(batch) = self.batch_mut(slicer.batch) {
            batch.has_readers |= !brackets.is_empty();
            batch.simple = brackets;
        }
    }

    /// The query's state. A simple bracket whose recording was leaked is failed here, because the
    /// list that names it went with the recording. That is also the one time that an open bracket
    /// is taken from its recording, which can still exist only if its encoder was swapped away.
    #[inline]
    pub(super) fn state(&mut self, query: QueryId) -> State {
        let state = self.words[query].get();
        let (spot, phase) = match state {
            State::Open(spot) => (spot, Phase::Broken),
            State::Ended(spot) => (spot, Phase::Issued),
            State::InEntry { .. } | State::Answered(_) => return state,
        };
        if self.batch_at(spot).is_some() {
            return state;
        }
        self.conclude(query, phase, Err(&Error::NotFinished));
        State::InEntry { is_open: state.is_open() }
    }

    /// Makes the query's entry hold its state from now on, for a begin. Fails if it is open in
    /// another recording.
    pub(super) fn claim(&mut self, query: QueryId, slicer: &mut Slicer) -> Result<()> {
        loop {
            self.move_to_entry(query, slicer)?;
            let (word, open) = (&self.words[query], State::InEntry { is_open: true });
            let before = word.get();
            if before == open || !before.is_open() && word.replace(before, open) {
                return Ok(());
            }
        }
    }

    /// If the query has an open simple bracket, has its entry carry on with it. Fails if that is
    /// in another recording.
    pub(super) fn move_to_entry(&mut self, query: QueryId, slicer: &mut Slicer) -> Result<()> {
        let State::Open(spot) = self.state(query) else { return Ok(()) };
        let Simple { start, channel, .. } = (slicer.drafted(query, spot))
            .filter(|_| self.batch(slicer.batch).is_some())
            .ok_or(Error::UnknownOrder)?;
        self.words[query].set(State::InEntry { is_open: true });
        self.restart(query, Shape::of(channel));

        let entry = &mut self.entries[query.0 as usize];
        let credits = &mut self.batches[slicer.batch.index as usize].credits;
        entry.place = Place { batch: slicer.batch.index, credit: credits.len() as u32 };
        (entry.phase, entry.parts, entry.outstanding) = (Phase::Building, 1, 1);
        credits.push(Credit { issue: entry.issue, query, start, end: None, part: 0, channel });
        self.load += 1;
        // No simple bracket begins on a spoiled channel, so this one was open when it happened.
        if let Some(error) = slicer.spoiler(channel) {
            entry.miss(channel, error);
        }
        slicer.note_issue(entry.issue);
        Ok(())
    }

    /// Where the slices of an ended simple bracket are. Fails if another thread may still be
    /// recording them.
    pub(super) fn simple_part(&self, query: QueryId, spot: Spot, slicer: &Slicer) -> Result<Part> {
        let batch = self.batch_at(spot).ok_or(Error::NotFinished)?;
        let filed = || batch.simple.get(spot.position()).copied();
        let Simple { start, end, channel, .. } =
            slicer.drafted(query, spot).or_else(filed).ok_or(Error::UnknownOrder)?;
        Ok(Part { batch: batch.id, channel, slices: start..end, first: true })
    }

    /// Answers or fails every simple bracket of a live batch that has not been abandoned since.
    pub(super) fn settle_simple(&mut self, id: BatchId, values: Result<&Values<'_>, &Error>) {
        let brackets = std::mem::take(&mut self.batches[id.index as usize].simple);
        for (position, &Simple { query, start, end, channel }) in brackets.iter().enumerate() {
            let ended = State::Ended(Spot::new(id, position));
            let Some(word) = self.words.get(query).filter(|word| word.get() == ended) else {
                continue;
            };
            match values {
                Ok(values)
                    if channel == Channel::Counter && values.counter_overflowed(start..end) =>
                {
                    self.conclude(query, Phase::Issued, Err(&Uncountable::TooManyLayers.into()));
                }
                Ok(values) => match values.sum(channel, start..end, 0) {
                    sum @ ..=State::PAYLOAD => word.set(State::Answered(sum)),
                    sum => self.conclude(query, Phase::Issued, Ok(sum)),
                },
                Err(error) => self.conclude(query, Phase::Issued, Err(error)),
            }
        }
        self.batches[id.index as usize].simple = brackets;
    }

    /// Gives a simple bracket an outcome that only an entry can hold.
    #[cold]
    fn conclude(&mut self, query: QueryId, phase: Phase, outcome: Result<u64, &Error>) {
        self.words[query].set(State::InEntry { is_open: phase == Phase::Broken });
        self.restart(query, Shape::default());
        let entry = &mut self.entries[query.0 as usize];
        entry.phase = phase;
        match outcome {
            Ok(sum) => entry.sum = sum,
            Err(error) => entry.fail(error),
        }
    }

    #[inline]
    pub(super) fn batch_at(&self, spot: Spot) -> Option<&Batch<R>> {
        let batch = self.batches.get(spot.batch_index())?;
        (batch.id.serial != 0 && spot.is_in(batch.id)).then_some(batch)
    }
}
