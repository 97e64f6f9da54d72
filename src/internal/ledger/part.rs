//! Which slices of which recording belong to an issue.

use super::{Channel, Entry, QueryId};

/// Names a recording. Once the recording is retired, the name matches nothing. An older one is less.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RecordingId {
    pub(super) serial: u64,
    pub(super) index: u32,
}

/// The slices that one recording gave to a query with a single channel.
#[derive(Clone, Debug)]
pub(crate) struct SliceRange {
    pub(crate) recording: RecordingId,
    pub(crate) channel: Channel,
    pub(crate) slices: std::ops::Range<u32>,
    /// No earlier recording has a part in this issue.
    pub(crate) first: bool,
}

/// One issue's share of one channel in one recording.
#[derive(Clone, Copy, Debug)]
pub(super) struct Part {
    pub(super) issue: u64,
    pub(super) query: QueryId,
    pub(super) start: u32,
    /// `None` while the bracket is open.
    pub(super) end: Option<u32>,
    /// How many earlier recordings have a part in the issue.
    pub(super) ordinal: u16,
    pub(super) channel: Channel,
}

impl Part {
    #[inline]
    pub(super) fn slice_range(&self, recording: RecordingId) -> Option<SliceRange> {
        let slices = self.start..self.end?;
        Some(SliceRange { recording, channel: self.channel, slices, first: self.ordinal == 0 })
    }

    /// The query, unless it has been reissued or dropped since.
    #[inline]
    pub(super) fn owner<'a>(&self, entries: &'a mut [Entry]) -> Option<&'a mut Entry> {
        entries.get_mut(self.query.0 as usize).filter(|entry| entry.issue == self.issue)
    }
}
