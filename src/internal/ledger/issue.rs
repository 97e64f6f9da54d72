//! Begin and end: the transitions that the application makes.

use super::entry::{Phase, Place};
use super::part::Part;
use super::signal::State;
use super::{Channel, Ledger, QueryId, Shape, Slicer};
use crate::error::{Error, Result};

impl<R: Default> Ledger<R> {
    /// Starts a new issue, abandoning any earlier one. The caller has cut the shape's channels.
    #[inline]
    pub(crate) fn begin(
        &mut self,
        query: QueryId,
        shape: Shape,
        slicer: &mut Slicer,
    ) -> Result<()> {
        self.tally(slicer);
        self.check_room(slicer)?;
        if self.is_open_elsewhere(query, slicer) {
            // Its recording goes on measuring, for a part that will match nothing.
            self.words[query].set(State::InEntry { is_open: true });
            self.entries[query.0 as usize].phase = Phase::Broken;
        }
        self.claim(query, slicer)?;
        if self.entries[query.0 as usize].phase == Phase::Building {
            self.check_owner(query, slicer)?;
            self.close_part(query, slicer);
        }
        slicer.issues += 1;
        self.restart(query, shape);
        self.open_part(query, slicer);
        self.tally(slicer);
        Ok(())
    }

    /// Ends the bracket, or issues an empty one. The caller has cut the shape's channels.
    #[inline]
    pub(crate) fn end(&mut self, query: QueryId, shape: Shape, slicer: &mut Slicer) -> Result<()> {
        self.check_alive()?;
        if self.is_open_elsewhere(query, slicer) {
            return self.end_elsewhere(query, shape, slicer);
        }
        self.move_to_entry(query, slicer)?;
        match self.entries[query.0 as usize].phase {
            Phase::Building => {
                self.check_owner(query, slicer)?;
                self.close_part(query, slicer);
                if self.entries[query.0 as usize].is_crossing {
                    self.leave_crossing(query);
                }
            }
            Phase::Parked => return Err(Error::UnknownOrder),
            Phase::Broken => {}
            Phase::NeverIssued | Phase::Issued => {
                self.begin(query, shape, slicer)?;
                self.close_part(query, slicer);
            }
        }
        self.entries[query.0 as usize].phase = Phase::Issued;
        self.words[query].set(State::InEntry { is_open: false });
        Ok(())
    }

    /// Ends the query's issue with an error, whatever its state.
    #[cfg(feature = "d3d9")]
    pub(crate) fn give_up(&mut self, query: QueryId, error: &Error) {
        self.conclude(query, Phase::Issued, Err(error));
    }

    /// Issues `query` with the statistics that the open bracket `source` has enclosed so far.
    pub(crate) fn end_as_copy(
        &mut self,
        query: QueryId,
        source: QueryId,
        slicer: &mut Slicer,
    ) -> Result<()> {
        let original = &self.entries[source.0 as usize];
        let (shape, issue, error) = (original.shape, original.issue, original.error.clone());
        let so_far = original.detail.as_ref().map(|detail| (detail.statistics, detail.unmeasured));
        self.end(query, shape, slicer)?;

        let entry = &mut self.entries[query.0 as usize];
        entry.error = error;
        if let (Some(detail), Some(so_far)) = (&mut entry.detail, so_far) {
            (detail.statistics, detail.unmeasured) = so_far;
        }
        if let Some(error) = slicer.failure_of(Channel::Statistics, issue) {
            entry.miss(Channel::Statistics, error);
        }
        for recording in &mut self.recordings {
            let Some(&part) = recording.parts.iter().find(|part| part.issue == issue) else {
                continue;
            };
            let end = part.end.unwrap_or(slicer.slices()[part.channel]);
            recording.parts.push(Part { issue: entry.issue, query, end: Some(end), ..part });
            entry.outstanding += 1;
            self.load += 1;
        }
        Ok(())
    }

    /// Refuses an issue on a lost device, in a dead recording, or past the cap.
    #[inline]
    fn check_room(&self, slicer: &Slicer) -> Result<()> {
        self.check_alive()?;
        self.recording(slicer.recording).ok_or(Error::NotFinished)?;
        if self.load.max(slicer.slices()[Channel::Ticks] as usize) >= self.max_load {
            return Err(Error::TooMuchInFlight { what: "queries", limit: self.max_load });
        }
        Ok(())
    }

    #[inline]
    fn check_owner(&self, query: QueryId, slicer: &Slicer) -> Result<()> {
        let here = self.entries[query.0 as usize].place.recording == slicer.recording.index
            && self.recording(slicer.recording).is_some();
        if here { Ok(()) } else { Err(Error::UnknownOrder) }
    }

    #[inline(always)]
    pub(super) fn restart(&mut self, query: QueryId, shape: Shape) {
        if self.entries[query.0 as usize].is_crossing {
            self.leave_crossing(query);
        }
        let issue = self.next_serial();
        let entry = &mut self.entries[query.0 as usize];
        entry.issue = issue;
        entry.shape = shape;
        if entry.error.is_some() {
            entry.error = None;
        }
        entry.sum = 0;
        entry.outstanding = 0;
        entry.parts = 0;
        if shape.detailed {
            entry.reset_detail(self.period);
        }
    }

    /// Gives the query one open part on each of its channels.
    #[inline(always)]
    pub(super) fn open_part(&mut self, query: QueryId, slicer: &mut Slicer) {
        let entry = &mut self.entries[query.0 as usize];
        let recording = &mut self.recordings[slicer.recording.index as usize];
        let (issue, ordinal) = (entry.issue, entry.parts);
        entry.phase = Phase::Building;
        entry.place =
            Place { recording: slicer.recording.index, part: recording.parts.len() as u32 };
        entry.parts = ordinal.wrapping_add(1);
        slicer.note_issue(issue);
        recording.has_readers |= !entry.shape.resident;
        for channel in entry.shape.channels {
            let start = slicer.slices()[channel] - u32::from(entry.shape.stamp);
            recording.parts.push(Part { issue, query, start, end: None, ordinal, channel });
            slicer.open_bracket(channel);
            entry.outstanding += 1;
            self.load += 1;
        }
        if let Some(detail) = &mut entry.detail {
            detail.host.combine(&slicer.host, u64::wrapping_sub);
            slicer.host.timed_brackets += u32::from(entry.shape.timed);
            if let Some(experiment) = entry.shape.experiment {
                slicer.experiments[experiment as usize] += 1;
            }
        }
    }

    #[inline(always)]
    pub(super) fn close_part(&mut self, query: QueryId, slicer: &mut Slicer) {
        let entry = &mut self.entries[query.0 as usize];
        let recording = &mut self.recordings[slicer.recording.index as usize];
        let first = entry.place.part as usize;
        for part in &mut recording.parts[first..first + entry.shape.channels.len()] {
            part.end = Some(slicer.slices()[part.channel]);
            slicer.close_bracket(part.channel);
            if let Some(error) = slicer.failure_of(part.channel, entry.issue) {
                entry.miss(part.channel, error);
            }
        }
        if recording.crowded && first < recording.adopted {
            entry.fail(&Error::UnknownOrder);
        }
        if let Some(detail) = &mut entry.detail {
            detail.host.combine(&slicer.host, u64::wrapping_add);
            slicer.host.timed_brackets -= u32::from(entry.shape.timed);
            if let Some(experiment) = entry.shape.experiment {
                slicer.experiments[experiment as usize] -= 1;
            }
        }
    }
}
