//! What is known of a query, whether its signal or its entry holds that.

use std::task::Poll;

use super::signal::State;
use super::{Entry, Issue, Ledger, QueryId, RecordingId, SliceRange, Slicer};
use crate::error::{Error, Result};

impl<R: Default> Ledger<R> {
    #[inline]
    pub(crate) fn read<T>(
        &mut self,
        query: QueryId,
        answer: impl FnOnce(&Entry) -> T,
    ) -> Result<Poll<T>> {
        self.check_alive()?;
        match self.state(query) {
            State::Open(_) => Err(Error::StillBuilding),
            State::Ended(_) => Ok(Poll::Pending),
            State::Answered(sum) => Ok(Poll::Ready(answer(&Entry::answered(sum)))),
            State::InEntry { .. } => {
                let entry = &self.entries[query.0 as usize];
                Ok(entry.status()?.map(|()| answer(entry)))
            }
        }
    }

    /// The entry of a query that has no signal, and so no simple brackets.
    #[inline]
    pub(crate) fn entry(&self, query: QueryId) -> Result<&Entry> {
        self.check_alive()?;
        Ok(&self.entries[query.0 as usize])
    }

    /// Whether an ended query's sum is zero so far, and if so, the parts that may change that.
    pub(crate) fn parts_while_zero(
        &mut self,
        query: QueryId,
        slicer: &Slicer,
    ) -> Result<Option<Vec<SliceRange>>> {
        self.check_alive()?;
        match self.state(query) {
            State::Open(_) => Err(Error::StillBuilding),
            State::Ended(simple) => Ok(Some(vec![self.simple_part(query, simple, slicer)?])),
            State::Answered(sum) => Ok((sum == 0).then(Vec::new)),
            State::InEntry { .. } => {
                let entry = &self.entries[query.0 as usize];
                let _pending_or_ready = entry.status()?;
                Ok((entry.sum == 0).then(|| self.outstanding_parts(query)))
            }
        }
    }

    /// The latest part of the issue in the query's entry, while it is closed and not yet delivered.
    pub(crate) fn latest_part(&self, query: QueryId) -> Option<SliceRange> {
        let entry = &self.entries[query.0 as usize];
        let recording = self.recordings.get(entry.place.recording as usize)?;
        let part = recording.parts.get(entry.place.part as usize)?;
        part.slice_range(recording.id).filter(|_| part.issue == entry.issue)
    }

    /// All closed parts of that issue that are not yet delivered.
    fn outstanding_parts(&self, query: QueryId) -> Vec<SliceRange> {
        let entry = &self.entries[query.0 as usize];
        match (entry.outstanding, self.latest_part(query)) {
            (0, _) => Vec::new(),
            (1, Some(part)) => vec![part],
            _ => (self.recordings.iter())
                .flat_map(|recording| recording.parts.iter().map(|part| (recording.id, part)))
                .filter(|(_, part)| part.issue == entry.issue)
                .filter_map(|(recording, part)| part.slice_range(recording))
                .collect(),
        }
    }

    /// The recording that must be finished before the query can be answered, if there is one.
    #[inline]
    pub(crate) fn unfinished_recording(&mut self, query: QueryId) -> Option<RecordingId> {
        let recording = match self.state(query) {
            State::Ended(simple) => self.recording_of(simple)?.id,
            State::InEntry { .. } => self.latest_part(query)?.recording,
            State::Open(_) | State::Answered(_) => return None,
        };
        self.held(recording).is_none().then_some(recording)
    }

    /// Whether the query is pending, and its end is not known to have been submitted.
    #[cfg(feature = "d3d9")]
    pub(crate) fn awaits_submission(&mut self, query: QueryId) -> bool {
        let recording = match self.state(query) {
            State::Ended(simple) => self.recording_of(simple),
            State::InEntry { .. }
                if self.entries[query.0 as usize].status() == Ok(Poll::Pending) =>
            {
                self.latest_part(query).and_then(|part| self.recording(part.recording))
            }
            _ => None,
        };
        recording.is_some_and(|recording| !recording.is_submitted)
    }

    /// The query's issue, if it is a crossing that has been ended and not yet submitted.
    pub(crate) fn ended_crossing(&mut self, query: QueryId) -> Option<Issue> {
        let is_ended = self.state(query) == State::InEntry { is_open: false };
        (is_ended && self.entries[query.0 as usize].is_crossing).then(|| self.latest_issue(query))
    }
}
