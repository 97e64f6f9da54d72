//! *Simple* brackets: those that count samples within one recording, as nearly all do.
//!
//! One is begun, ended and read without the lock. It is a line in its recording's list, and the
//! query's [`Signal`] names that line until it holds the answer. A bracket that outlives its
//! recording or fails is moved to the query's entry, which handles everything else.

use super::entry::{Phase, Place};
use super::part::Part;
use super::signal::{SimpleId, State};
use super::slicer::{Simple, SimpleList};
use super::{Channel, Ledger, QueryId, RecordingId, Shape, Signal, SliceRange, Slicer, Values};
use crate::error::{Error, Result, Uncountable};

/// A recording reports its load after this many, and so can pass the cap by no more.
const BETWEEN_TALLIES: usize = 256;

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
        let (position, before) = (self.list.brackets.len(), signal.word().get());
        let begun = position < self.list.limit
            && self.latest_failure(channel).is_none()
            && may_replace(before)
            && signal.word().replace(before, State::Open(SimpleId::new(self.recording, position)));
        if begun {
            let start = self.slices()[channel];
            self.list.brackets.push(Simple { query: signal.query(), start, end: start, channel });
            self.issues += 1;
            self.open_bracket(channel);
        }
        begun
    }

    /// Ends a simple bracket, or returns false to leave that to [`Ledger::end`].
    #[inline]
    pub(crate) fn end_simple(&mut self, signal: &Signal, channel: Channel) -> bool {
        let State::Open(simple) = signal.word().get() else { return false };
        let ended =
            self.listed(signal.query(), simple).is_some() && self.latest_failure(channel).is_none();
        if ended {
            signal.word().set(State::Ended(simple));
            self.list.brackets[simple.position()].end = self.slices()[channel];
            self.close_bracket(channel);
        }
        ended
    }

    #[inline]
    fn listed(&self, query: QueryId, simple: SimpleId) -> Option<Simple> {
        let bracket = self.list.brackets.get(simple.position())?;
        (simple.is_in(self.recording) && bracket.query == query).then_some(*bracket)
    }
}

impl<R: Default> Ledger<R> {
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
        let list = &mut slicer.list;
        let Some(recording) = self.recording_mut(slicer.recording) else { return list.limit = 0 };
        let length = list.brackets.len();
        let new = length - std::mem::replace(&mut list.tallied, length);
        recording.other_load += new;
        self.load += new;
        if slicer.recording.index < SimpleId::RECORDINGS {
            let room = self.max_load.saturating_sub(self.load);
            list.limit = (length + room.min(BETWEEN_TALLIES)).min(SimpleId::POSITIONS);
        }
    }

    /// Takes over the simple brackets of a recording that will get no more. Those still open go to
    /// their entries.
    pub(super) fn file(&mut self, slicer: &mut Slicer) {
        self.tally(slicer);
        if slicer.follows_queue && slicer.has_open_brackets() {
            self.publish(slicer);
        } else if slicer.has_open_brackets() {
            for position in 0..slicer.list.brackets.len() {
                let (query, simple) = (
                    slicer.list.brackets[position].query,
                    SimpleId::new(slicer.recording, position),
                );
                if self.words.get(query).is_some_and(|word| word.get() == State::Open(simple)) {
                    self.move_to_entry(query, slicer).ok();
                }
            }
        }
        let SimpleList { brackets, .. } = std::mem::take(&mut slicer.list);
        if let Some(recording) = self.recording_mut(slicer.recording) {
            recording.has_readers |= !brackets.is_empty();
            recording.simple = brackets;
        }
    }

    /// The query's state. A simple bracket whose recording was leaked is failed here, because the
    /// list that names it went with the recording. That is also the one time that an open bracket
    /// is taken from its recording, which can still exist only if its encoder was swapped away.
    #[inline]
    pub(super) fn state(&mut self, query: QueryId) -> State {
        let state = self.words[query].get();
        let (simple, phase) = match state {
            State::Open(simple) => (simple, Phase::Broken),
            State::Ended(simple) => (simple, Phase::Issued),
            State::InEntry { .. } | State::Answered(_) => return state,
        };
        if self.recording_of(simple).is_some() {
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
        let State::Open(simple) = self.state(query) else { return Ok(()) };
        let Simple { start, channel, .. } = (slicer.listed(query, simple))
            .filter(|_| self.recording(slicer.recording).is_some())
            .ok_or(Error::UnknownOrder)?;
        self.words[query].set(State::InEntry { is_open: true });
        self.restart(query, Shape::of(channel));

        let entry = &mut self.entries[query.0 as usize];
        let parts = &mut self.recordings[slicer.recording.index as usize].parts;
        entry.place = Place { recording: slicer.recording.index, part: parts.len() as u32 };
        (entry.phase, entry.parts, entry.outstanding) = (Phase::Building, 1, 1);
        parts.push(Part { issue: entry.issue, query, start, end: None, ordinal: 0, channel });
        self.load += 1;
        // No simple bracket begins on a channel that has failed, so this one was open when it happened.
        if let Some(error) = slicer.latest_failure(channel) {
            entry.miss(channel, error);
        }
        slicer.note_issue(entry.issue);
        Ok(())
    }

    /// Where the slices of an ended simple bracket are. Fails if another thread may still be
    /// recording them.
    pub(super) fn simple_part(
        &self,
        query: QueryId,
        simple: SimpleId,
        slicer: &Slicer,
    ) -> Result<SliceRange> {
        let recording = self.recording_of(simple).ok_or(Error::NotFinished)?;
        let filed = || recording.simple.get(simple.position()).copied();
        let Simple { start, end, channel, .. } =
            slicer.listed(query, simple).or_else(filed).ok_or(Error::UnknownOrder)?;
        Ok(SliceRange { recording: recording.id, channel, slices: start..end, first: true })
    }

    /// Answers or fails every simple bracket of a live recording that has not been abandoned since.
    pub(super) fn settle_simple(&mut self, id: RecordingId, values: Result<&Values<'_>, &Error>) {
        let brackets = std::mem::take(&mut self.recordings[id.index as usize].simple);
        for (position, &Simple { query, start, end, channel }) in brackets.iter().enumerate() {
            let ended = State::Ended(SimpleId::new(id, position));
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
        self.recordings[id.index as usize].simple = brackets;
    }

    /// Gives a simple bracket an outcome that only an entry can hold.
    #[cold]
    pub(super) fn conclude(&mut self, query: QueryId, phase: Phase, outcome: Result<u64, &Error>) {
        self.words[query].set(State::InEntry { is_open: phase == Phase::Broken });
        self.restart(query, Shape::default());
        let entry = &mut self.entries[query.0 as usize];
        entry.phase = phase;
        match outcome {
            Ok(sum) => entry.sum = sum,
            Err(error) => entry.fail(error),
        }
    }
}
