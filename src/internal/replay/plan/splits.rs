//! Why a draw needs a new segment.

use std::sync::Arc;

use super::pacing::Drain;
use super::planner::Open;
use crate::internal::gpu::Lanes;
use crate::internal::gpu::slots::PAGE_SLOTS;
use crate::internal::ledger::{Channel, Channels, PerChannel};

/// What a draw asks of its segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Needs<'a> {
    /// The channels that start a slice.
    pub(super) starting: Channels,
    /// The attachment that counts it.
    pub(super) lanes: Option<&'a Arc<Lanes>>,
}

impl Open {
    /// `None` if this segment can take the draw. Otherwise, the channels that cannot measure the
    /// draw should the pass be one that cannot be split.
    #[inline(always)]
    pub(super) fn refuses(&self, needs: Needs<'_>, slices: &PerChannel<u32>) -> Option<Channels> {
        let Needs { starting, lanes } = needs;
        let lacks_slot = |channel: Channel, room| {
            let is_full = starting.has(channel) && slices[channel] - self.start[channel] >= room;
            if is_full { channel.only() } else { Channels::NONE }
        };
        let full =
            lacks_slot(Channel::Occlusion, self.room) | lacks_slot(Channel::Counter, PAGE_SLOTS);
        // Every pipeline in a pass must have its attachments, and every slice needs a lane.
        let changes_attachment = match (&self.lanes, lanes) {
            (Some(own), Some(lanes)) => {
                own != lanes || !lacks_slot(Channel::Counter, own.count()).is_empty()
            }
            (None, Some(_)) => self.has_draws,
            (own, None) => own.is_some(),
        };
        let must_drain = starting.has(Channel::Occlusion) && self.pacer.due() == Some(Drain::Split);
        (!full.is_empty() || changes_attachment || must_drain).then_some(full)
    }
}
