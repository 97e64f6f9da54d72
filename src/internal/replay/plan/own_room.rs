//! Keeps slots for the application's own occlusion queries, where we measure those.
//!
//! They must miss no draw. In a pass that cannot be split when its slots run out, ours give way.

use super::planner::{OwnRoom, Planner};
use crate::internal::gpu::slots::PAGE_SLOTS;
use crate::internal::ledger::{Channel, Channels};

/// For the slices of the query that is open, and of one draw.
const MARGIN: u32 = 4;

#[cfg(feature = "layer")]
impl Planner {
    /// The pass has at most so many.
    pub(crate) fn expect_own_queries(&mut self, queries: Option<u32>) {
        self.own_room = queries.map(|queries_left| OwnRoom { queries_left, is_open: false });
    }

    /// One begins or ends.
    pub(crate) fn set_own_query_open(&mut self, is_open: bool) {
        self.uncut = Channels::NONE;
        if let Some(room) = &mut self.own_room {
            room.queries_left = room.queries_left.saturating_sub(is_open.into());
            room.is_open = is_open;
        }
    }
}

impl Planner {
    /// Whether the open segment has no slot to spare for ours.
    pub(super) fn is_short_of_own_room(&self) -> bool {
        let used = self.slices_in_segment()[Channel::Occlusion];
        self.own_room.is_some_and(|room| used + room.queries_left + MARGIN > PAGE_SLOTS)
    }

    /// Returns the channels that are to measure the next draw.
    #[cold]
    pub(super) fn keep_own_room(&mut self, wanted: Channels) -> Channels {
        let own = match self.own_room {
            Some(OwnRoom { is_open: true, .. }) => Channels::OCCLUSION,
            _ => Channels::NONE,
        };
        match self.check_splittable() {
            Err(error) if self.is_short_of_own_room() => {
                let ours = wanted & (Channels::OCCLUSION | Channel::Counter.only());
                self.slicer.fail_open_brackets(ours, &error);
                self.uncut = own;
                (wanted - ours) | own
            }
            _ => wanted,
        }
    }
}
