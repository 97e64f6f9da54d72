//! The values that one recording produced.

use std::ops::Range;

use super::{Channel, PerChannel};

/// Set in a counter whose count is unknown because a sample had too many layers.
pub(crate) const COUNTER_OVERFLOWED: u64 = 1 << 63;

/// All slices of a recording, with running totals so that any range sums in constant time.
#[derive(Debug)]
pub(crate) struct Values<'a> {
    channels: PerChannel<&'a [u64]>,
    overflowed_counters: Vec<u32>,
}

impl<'a> Values<'a> {
    /// `words` holds the slices of each channel in turn, and is overwritten. Also returns the
    /// words after them.
    pub(crate) fn new(mut words: &'a mut [u64], slices: &PerChannel<u32>) -> (Self, &'a [u64]) {
        let mut overflowed_counters = Vec::new();
        let channels = PerChannel::from_fn(|channel| {
            let length = slices[channel] as usize * channel.width();
            let (own, rest) = std::mem::take(&mut words).split_at_mut(length);
            words = rest;
            if channel == Channel::Counter {
                let flagged = (0..).zip(&*own).filter(|(_, word)| **word >= COUNTER_OVERFLOWED);
                overflowed_counters.extend(flagged.map(|(slice, _)| slice));
            }
            if channel != Channel::Ticks {
                for at in channel.width()..length {
                    own[at] = own[at].wrapping_add(own[at - channel.width()]);
                }
            }
            &*own
        });
        (Self { channels, overflowed_counters }, words)
    }

    /// The sum of one field over `slices`.
    #[inline]
    pub(super) fn sum(&self, channel: Channel, slices: Range<u32>, field: usize) -> u64 {
        let total_before = |slice: u32| match slice.checked_sub(1) {
            Some(last) => self.channels[channel][last as usize * channel.width() + field],
            None => 0,
        };
        total_before(slices.end).wrapping_sub(total_before(slices.start))
    }

    pub(super) fn ticks(&self) -> &[u64] {
        self.channels[Channel::Ticks]
    }

    #[inline]
    pub(super) fn counter_overflowed(&self, slices: Range<u32>) -> bool {
        let next = self.overflowed_counters.partition_point(|&slice| slice < slices.start);
        self.overflowed_counters.get(next).is_some_and(|&slice| slice < slices.end)
    }
}
