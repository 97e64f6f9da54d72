//! Why a draw needs a new segment.

use super::pacing::Drain;
use super::planner::Open;
use crate::gpu::slots::PAGE_SLOTS;
use crate::ledger::{Channel, Channels, PerChannel};

/// What a draw asks of its segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Needs {
    /// The channels that start a slice.
    pub(super) starting: Channels,
    /// It is counted by attachment.
    pub(super) is_layered: bool,
}

impl Open {
    /// `None` if this segment can take the draw. Otherwise, the channels that cannot measure the
    /// draw should the pass be one that cannot be split.
    #[inline]
    pub(super) fn refuses(&self, needs: Needs, slices: &PerChannel<u32>) -> Option<Channels> {
        let Needs { starting, is_layered } = needs;
        let lacks_slot = |channel: Channel, room| {
            let is_full = starting.has(channel) && slices[channel] - self.start[channel] >= room;
            if is_full { channel.only() } else { Channels::NONE }
        };
        let full =
            lacks_slot(Channel::Occlusion, self.room) | lacks_slot(Channel::Counter, PAGE_SLOTS);
        // The attachment is summed into one slice, and every pipeline in the pass must have it.
        let changes_attachment = match (self.is_layered, is_layered) {
            (true, true) => starting.has(Channel::Counter),
            (false, true) => self.has_draws,
            (has_attachment, false) => has_attachment,
        };
        let must_drain = starting.has(Channel::Occlusion) && self.pacer.due() == Some(Drain::Split);
        (!full.is_empty() || changes_attachment || must_drain).then_some(full)
    }
}
