//! A stream's share in brackets that go from one encoder to another, in the queue's order.

use super::base::Stream;
use crate::internal::ledger::Channels;
#[cfg(feature = "layer")]
use {
    super::gather::{Base, Ungathered},
    crate::error::Result,
    crate::internal::base::heap_type::UNKNOWN,
    crate::internal::ledger::{Channel, GpuSum, Missed, Order, Share, SliceRange},
    crate::internal::shared::{Core, HeapStore},
    std::sync::Arc,
};

impl Stream {
    /// From now on, measures what brackets on other encoders want measured.
    #[inline(always)]
    pub(super) fn follow_demand(&mut self) {
        if self.core.demand.get() != self.planner.slicer.demand() {
            self.change_demand();
        }
    }

    #[cold]
    fn change_demand(&mut self) {
        let (before, now) = (self.planner.slicer.demand(), self.core.demand.get());
        self.planner.cut(((before - now) | (now - before)).channels() & Channels::ENCLOSING);
        let timed_passes = self.planner.slicer.times_passes();
        self.planner.slicer.set_demand(now);
        if !timed_passes {
            self.planner.start_timing_passes();
        }
    }

    /// Lets other encoders end the brackets that are open here, and has them measure for those.
    /// No pass is in progress.
    #[inline]
    pub(crate) fn publish_brackets(&mut self) {
        if self.planner.slicer.has_unpublished() {
            self.publish();
        }
    }

    fn publish(&mut self) {
        let resident = self.core.ledger().publish(&mut self.planner.slicer);
        let queries: Vec<_> = resident.iter().map(|issue| issue.query).collect();
        for (store, index, query) in self.find_in_heaps(&queries) {
            let mut ledger = self.core.ledger();
            let issue = ledger.latest_issue(query);
            if let Some(sum) = ledger.gpu_sum(issue) {
                *sum = Some(store.gpu_sum(index));
            }
        }
    }
}

#[cfg(feature = "layer")]
impl Stream {
    /// The encoder has passes before this recording that none measured.
    pub(crate) fn note_missed(&mut self, missed: &Missed) {
        self.planner.slicer.missed.add(missed);
    }

    /// Writes into `encoder` the commands that bring sums on the GPU up to date, between two of the
    /// application's command buffers.
    pub(crate) fn update_gpu_sums(
        core: &Arc<Core>,
        encoder: &mut wgpu::CommandEncoder,
        unknown: Vec<GpuSum>,
        shares: Vec<(GpuSum, Share)>,
    ) -> Result<()> {
        // The cap on recordings must not leave a sum short.
        let mut stream = Self::open(core, Order::First);
        stream.watch(encoder);
        for sum in unknown {
            let Some(store) = HeapStore::of(&sum) else { continue };
            let recording = stream.planner.slicer.recording();
            let part = SliceRange { recording, channel: Channel::Done, slices: 0..0, first: true };
            let base = Base::Each(UNKNOWN);
            stream.gather.add(Ungathered { store, index: sum.index, part, base });
        }
        for (sum, share) in shares {
            if let Some(store) = HeapStore::of(&sum) {
                stream.gather_share(&store, sum.index, share);
            }
        }
        stream.finish(encoder)
    }
}
