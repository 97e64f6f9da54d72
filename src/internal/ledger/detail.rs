//! What a query gathers beyond a single sum.

use std::ops::{Index, IndexMut};

use super::{Channel, Channels, Clock};

/// Something that the CPU counts while recording.
#[derive(Clone, Copy, Debug)]
pub(crate) enum HostCount {
    Vertices,
    Primitives,
    /// Draws whose vertex count only the GPU knows.
    DrawsWithUnknownVertices,
    DrawsWithUnknownPrimitives,
    /// Draws whose shaders should have counted their runs, and could not.
    DrawsWithUnknownRuns,
    DispatchesWithUnknownRuns,
    /// Draws to which counting their samples added fragment shader invocations.
    DrawsWithAddedInvocations,
    UploadedBytes,
    NanosWaiting,
    NanosSubmitting,
    NanosAtFrameLimit,
    NanosElapsed,
}

/// Running totals on the CPU. A bracket's share is the difference between its end and its begin.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Host {
    counts: [u64; HostCount::NanosElapsed as usize + 1],
    /// Open brackets that need every pass timed.
    pub(super) timed_brackets: u32,
}

impl Host {
    pub(crate) fn add(&mut self, count: HostCount, amount: u64) {
        self[count] = self[count].wrapping_add(amount);
    }

    pub(super) fn combine(&mut self, other: &Self, operation: fn(u64, u64) -> u64) {
        for (count, other) in self.counts.iter_mut().zip(other.counts) {
            *count = operation(*count, other);
        }
    }

    /// Which of wgpu's five statistics were measured in full. Shaders do not see the clipper.
    pub(crate) fn known_statistics(&self, is_from_shaders: bool) -> [bool; Channel::STATISTICS] {
        let draws = self[HostCount::DrawsWithUnknownRuns] == 0;
        let dispatches = self[HostCount::DispatchesWithUnknownRuns] == 0;
        let fragments = draws && self[HostCount::DrawsWithAddedInvocations] == 0;
        [draws, !is_from_shaders, !is_from_shaders, fragments, dispatches]
    }

    pub(crate) fn vertices(&self) -> Option<u64> {
        (self[HostCount::DrawsWithUnknownVertices] == 0).then_some(self[HostCount::Vertices])
    }

    pub(crate) fn primitives(&self) -> Option<u64> {
        (self[HostCount::DrawsWithUnknownPrimitives] == 0).then_some(self[HostCount::Primitives])
    }
}

impl Index<HostCount> for Host {
    type Output = u64;

    fn index(&self, count: HostCount) -> &u64 {
        &self.counts[count as usize]
    }
}

impl IndexMut<HostCount> for Host {
    fn index_mut(&mut self, count: HostCount) -> &mut u64 {
        &mut self.counts[count as usize]
    }
}

/// Kept out of line, so that the many queries that need only a sum stay small.
#[derive(Debug, Default)]
pub(crate) struct Detail {
    pub(crate) statistics: [u64; Channel::STATISTICS],
    pub(crate) host: Host,
    pub(crate) clock: Clock,
    /// Every tick in the bracket, if the shape asks for them, or words that its issuer supplies.
    pub(crate) log: Vec<u64>,
    /// Channels that missed some work, for shapes that answer with unknown fields.
    pub(crate) unmeasured: Channels,
}
