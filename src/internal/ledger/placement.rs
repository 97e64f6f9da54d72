//! Adds each submitted command buffer to the [crossings](super::crossing) that enclose it.

use std::ops::Range;

use super::crossing::{Crossing, GpuSum};
use super::demand::Demand;
use super::part::Part;
use super::slicer::Missed;
use super::{Channel, Channels, Host, Issue, Ledger, RecordingId, SliceRange};
use crate::error::{Error, Result};

/// A stretch of a command buffer.
#[derive(Clone, Debug)]
pub(crate) enum Piece {
    Recording(RecordingId),
    /// Passes that no recording of this engine measured.
    Unmeasured(Missed),
}

/// What one recording adds to a [`GpuSum`].
#[derive(Debug)]
pub(crate) struct Share {
    pub(crate) recording: RecordingId,
    pub(crate) channel: Channel,
    pub(crate) slices: Range<u32>,
    pub(crate) host: Host,
    /// The bracket began in it.
    pub(crate) is_first: bool,
}

impl Share {
    pub(crate) fn into_range(self) -> SliceRange {
        let Self { recording, channel, slices, is_first, .. } = self;
        SliceRange { recording, channel, slices, first: is_first }
    }
}

/// Work on the GPU that a command buffer needs around it.
#[derive(Debug, Default)]
pub(crate) struct GpuSums {
    /// To be marked unknown before the command buffer, which has their ends.
    pub(crate) unknown: Vec<GpuSum>,
    /// To be added after it, in this order.
    pub(crate) shares: Vec<(GpuSum, Share)>,
}

impl<R: Default> Ledger<R> {
    /// Whether the order of submits matters to any query.
    pub(crate) fn has_crossings(&self) -> bool {
        !self.crossings.is_empty()
    }

    /// A command buffer is about to be submitted, after all those that came here before it.
    pub(crate) fn place(&mut self, pieces: impl Iterator<Item = Piece>) -> GpuSums {
        let (mut unknown, mut shares) = (Vec::new(), Vec::new());
        for piece in pieces {
            match piece {
                Piece::Recording(id) => self.place_recording(id, &mut unknown, &mut shares),
                Piece::Unmeasured(missed) => self.place_unmeasured(&missed),
            }
        }
        // A crossing that ends in this command buffer has added these up itself.
        let still_open = |(issue, share): (u64, Share)| {
            let crossing = self.crossings.get(&issue).filter(|crossing| !crossing.has_failed)?;
            Some((crossing.gpu_sum.clone()?, share))
        };
        GpuSums { unknown, shares: shares.into_iter().filter_map(still_open).collect() }
    }

    fn place_unmeasured(&mut self, missed: &Missed) {
        for issue in self.enclosing_crossings() {
            if let Err(error) = missed.check(Demand::of(self.crossings[&issue].shape)) {
                self.fail_crossing(issue, &error);
            }
        }
    }

    /// Those whose begin has been submitted, and whose end has not.
    fn enclosing_crossings(&mut self) -> Vec<u64> {
        let is_live = |issue: &u64| self.crossings.get(issue).is_some_and(|own| !own.has_failed);
        self.enclosing.retain(is_live);
        self.enclosing.clone()
    }

    fn place_recording(
        &mut self,
        id: RecordingId,
        unknown: &mut Vec<GpuSum>,
        shares: &mut Vec<(u64, Share)>,
    ) {
        let mut edges = Vec::new();
        if let Some(recording) = self.recording_mut(id) {
            recording.is_submitted = true;
            edges = std::mem::take(&mut recording.crossings);
        }
        let mut begun = Vec::new();
        for issue in edges {
            match self.crossings.get(&issue) {
                Some(crossing) if crossing.begin.recording == id => begun.push(issue),
                Some(_) => unknown.extend(self.place_end(issue)),
                None => {}
            }
        }
        self.enclosing.extend(begun);
        for issue in self.enclosing_crossings() {
            match self.add_recording(issue, id) {
                Ok(share) => shares.extend(share.map(|share| (issue, share))),
                Err(error) => self.fail_crossing(issue, &error),
            }
        }
    }

    /// Returns the crossing's sum on the GPU, if that must be marked unknown.
    fn place_end(&mut self, issue: u64) -> Option<GpuSum> {
        if self.crossings.get(&issue)?.placed == 0 {
            self.fail_crossing(issue, &Error::WrongOrder);
        }
        let crossing = self.remove_crossing(issue)?;
        if crossing.has_failed {
            return crossing.gpu_sum;
        }
        let end = crossing.end?;
        let parts = &mut self.recording_mut(end.recording)?.parts[end.part..];
        for part in &mut parts[..crossing.shape.channels.len()] {
            part.ordinal = crossing.placed as u16;
        }
        let entry = self.owner(Issue { query: crossing.query, issue })?;
        entry.detail.as_mut()?.host.combine(&crossing.host, u64::wrapping_add);
        None
    }

    /// Adds a recording that has the crossing's begin, or lies wholly inside it. Returns what it
    /// adds to the sum on the GPU, if there is one.
    fn add_recording(&mut self, issue: u64, id: RecordingId) -> Result<Option<Share>> {
        let crossing = &self.crossings[&issue];
        let (query, shape, ordinal) = (crossing.query, crossing.shape, crossing.placed as u16);
        let (share, unmeasured) = self.share_of(crossing, id)?;
        let is_wanted_on_gpu = crossing.gpu_sum.is_some();

        let recording = &mut self.recordings[id.index as usize];
        let sealed = recording.sealed.as_ref().ok_or(Error::NotFinished)?;
        let has_values = shape.channels.into_iter().any(|channel| sealed.slices[channel] > 0);
        let needs_parts = !share.is_first && has_values && !shape.resident;
        if needs_parts && !sealed.awaits_map {
            return Err(Missed::CAUSE);
        }
        if let Some(crossing) = self.crossings.get_mut(&issue) {
            crossing.host.combine(&sealed.report.host, u64::wrapping_add);
            crossing.placed += u32::from(share.is_first || needs_parts);
        }
        if let Some(entry) = self.entries.get_mut(query.0 as usize).filter(|e| e.issue == issue) {
            if let Some(detail) = &mut entry.detail {
                detail.unmeasured = detail.unmeasured | unmeasured;
            }
            for channel in shape.channels.filter(|_| needs_parts) {
                let end = Some(sealed.slices[channel]);
                recording.parts.push(Part { issue, query, start: 0, end, ordinal, channel });
                entry.outstanding += 1;
                self.load += 1;
            }
        }
        Ok(is_wanted_on_gpu.then_some(share))
    }

    /// What a finished recording adds to a crossing, and the channels that missed some of its work
    /// where the crossing allows that.
    fn share_of(&self, crossing: &Crossing, id: RecordingId) -> Result<(Share, Channels)> {
        let recording = self.recording(id).ok_or(Error::NotFinished)?;
        if let Some(error) = &recording.failure {
            return Err(Error::clone(error));
        }
        let sealed = recording.sealed.as_ref().ok_or(Error::NotFinished)?;
        let (shape, report) = (crossing.shape, &sealed.report);
        let is_first = id == crossing.begin.recording;
        let (mut start, mut began_as, mut host) = (0, 0, report.host);
        if is_first {
            start = recording.parts[crossing.begin.part].start;
            began_as = crossing.began_as;
            host.combine(&crossing.host, u64::wrapping_add);
        } else {
            report.missed.check(Demand::of(shape))?;
        }
        let mut unmeasured = Channels::NONE;
        for channel in shape.channels {
            match report.failures.of(channel, began_as) {
                Some(_) if shape.tolerated.has(channel) => unmeasured = unmeasured | channel.only(),
                Some(error) => return Err(error.clone()),
                None => {}
            }
        }
        // What is summed on the GPU has only one.
        let channel = shape.channels.into_iter().next().unwrap_or(Channel::Done);
        let slices = start..sealed.slices[channel];
        Ok((Share { recording: id, channel, slices, host, is_first }, unmeasured))
    }

    /// What the earlier recordings on the encoder of a crossing's end add to it, in their order.
    /// No submit comes between them, at which they could be added. Fails the crossing if one
    /// cannot be.
    pub(crate) fn shares_before_end(&mut self, issue: Issue) -> Vec<Share> {
        let Some(crossing) = self.crossings.get(&issue.issue) else { return Vec::new() };
        let before = |id| self.recording(id).and_then(|recording| recording.follows);
        let mut earlier = crossing.end.and_then(|end| before(end.recording));
        let mut shares = Vec::new();
        while let Some(id) = earlier {
            match self.share_of(crossing, id) {
                Ok((share, _)) => shares.insert(0, share),
                Err(error) => {
                    self.fail_crossing(issue.issue, &error);
                    return Vec::new();
                }
            }
            earlier = before(id).filter(|_| id != crossing.begin.recording);
        }
        shares
    }
}
