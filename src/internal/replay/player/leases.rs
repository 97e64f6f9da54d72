//! Leases the slots of one recording, and resolves them.

use crate::error::{Error, Result};
use crate::internal::gpu::{Gpu, Page, SliceMap};
use crate::internal::ledger::{Channel, PerChannel};

#[derive(Default)]
pub(super) struct Slots {
    pub(super) map: SliceMap,
    /// The slices that the recording has in all, as far as is known.
    pub(super) expected: PerChannel<u32>,
    /// The slices whose values are in their pages' buffers.
    resolved: PerChannel<u32>,
    /// After this no slot is handed out.
    pub(super) failure: Option<Error>,
}

impl Slots {
    pub(super) fn resolve(&mut self, encoder: &mut wgpu::CommandEncoder, channel: Channel) {
        let all = self.map.runs[channel].len();
        // A slot that was taken after a failure may be unwritten, and resolving one can hang.
        if self.failure.is_none() {
            let done = std::mem::replace(&mut self.resolved[channel], all);
            self.map.resolve(encoder, channel, done..all);
        }
    }

    pub(super) fn check(&mut self, result: Result<()>) {
        if let Err(error) = result {
            self.failure.get_or_insert(error);
        }
    }

    /// Makes sure of `needed` more slots in one page. Returns false after a failure.
    #[inline]
    pub(super) fn reserve(&mut self, gpu: &Gpu, channel: Channel, needed: u32) -> bool {
        if self.map.runs[channel].room() < needed && self.failure.is_none() {
            self.lease(gpu, channel, needed);
        }
        self.failure.is_none()
    }

    #[cold]
    fn lease(&mut self, gpu: &Gpu, channel: Channel, needed: u32) {
        let runs = &mut self.map.runs[channel];
        // A recording that is played piece by piece doubles its slots each time.
        let wanted = (self.expected[channel] - runs.len()).max(runs.len());
        let lease = gpu.lease_slots(channel, needed, wanted).map(|lease| runs.push(lease));
        self.check(lease);
    }

    /// Gives the next slice its slot.
    #[inline]
    pub(super) fn take(&mut self, gpu: &Gpu, channel: Channel) -> Option<(&Page, u32)> {
        self.reserve(gpu, channel, 1).then(|| self.map.runs[channel].take())?
    }

    /// The same. Returns the slot only if the channel's pages are query sets.
    #[inline]
    pub(super) fn take_in_set(
        &mut self,
        gpu: &Gpu,
        channel: Channel,
    ) -> Option<(&wgpu::QuerySet, u32)> {
        self.take(gpu, channel).and_then(|(page, slot)| Some((page.set()?, slot)))
    }
}
