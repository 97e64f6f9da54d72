//! Which parts of heap queries a stream must sum on the GPU.

use std::sync::{Arc, Weak};

use super::base::Stream;
use super::gather::{Base, Ungathered};
use crate::internal::base::util::lock;
use crate::internal::ledger::{GpuSum, Issue, QueryId, Share};
use crate::internal::shared::HeapStore;

impl HeapStore {
    pub(super) fn gpu_sum(self: &Arc<Self>, index: u32) -> GpuSum {
        GpuSum { store: Arc::downgrade(self) as Weak<_>, index }
    }

    pub(super) fn of(sum: &GpuSum) -> Option<Arc<Self>> {
        sum.store.upgrade()?.downcast().ok()
    }
}

impl Stream {
    /// The query at `index` of a heap has just been ended here, or carries on after this recording.
    pub(crate) fn gather_later(&mut self, store: &Arc<HeapStore>, index: u32, query: QueryId) {
        let core = Arc::clone(&self.core);
        let mut ledger = core.ledger();
        let issue = ledger.latest_issue(query);
        let is_crossing = match ledger.gpu_sum(issue) {
            Some(sum) => {
                *sum = Some(store.gpu_sum(index));
                // The sum is still added to if the application drops the heap.
                self.player.borrowed.push(Arc::clone(store) as _);
                true
            }
            None => false,
        };
        let shares = ledger.shares_before_end(issue);
        let recording = self.planner.slicer.recording();
        let part = ledger.latest_part(query).filter(|part| part.recording == recording);
        let host = ledger.entry(query).map(|entry| entry.detail().host);
        drop(ledger);
        for share in shares {
            self.gather_share(store, index, share);
        }
        if let (Some(part), Ok(host)) = (part, host) {
            let base = Base::new(part.channel, &host, !is_crossing, &core.gpu);
            self.gather.add(Ungathered { store: Arc::clone(store), index, part, base });
        }
    }

    /// Adds what a finished recording measured.
    pub(super) fn gather_share(&mut self, store: &Arc<HeapStore>, index: u32, share: Share) {
        let base = Base::new(share.channel, &share.host, false, &self.core.gpu);
        let part = share.into_range();
        if let Some(held) = self.core.ledger().held(part.recording) {
            let part = Ungathered { store: Arc::clone(store), index, part, base };
            self.gather.add_earlier(&held.slices, part);
        }
    }

    /// Notes the heap queries among the brackets that outlive this recording.
    pub(super) fn gather_carried(&mut self, carried: &[Issue]) {
        let ledger = self.core.ledger();
        let is_resident =
            |query: &QueryId| ledger.entry(*query).is_ok_and(|entry| entry.is_resident());
        let queries: Vec<_> = carried.iter().map(|issue| issue.query).filter(is_resident).collect();
        drop(ledger);
        for (store, index, query) in self.find_in_heaps(&queries) {
            self.gather_later(&store, index, query);
        }
    }

    /// The heap and the index of each query.
    pub(super) fn find_in_heaps(&self, queries: &[QueryId]) -> Vec<(Arc<HeapStore>, u32, QueryId)> {
        if queries.is_empty() {
            return Vec::new();
        }
        let stores: Vec<_> = lock(&self.core.heaps).iter().filter_map(Weak::upgrade).collect();
        let in_store = |store: &Arc<HeapStore>| {
            let indices = store.indices_of(queries).into_iter();
            indices.map(|(index, query)| (Arc::clone(store), index, query)).collect::<Vec<_>>()
        };
        stores.iter().flat_map(in_store).collect()
    }

    /// Brings every heap's buffer up to date. No segment is open.
    pub(crate) fn gather_heaps(&mut self) {
        self.gather.record(&self.core.gpu, &mut self.planner, &mut self.operands);
    }
}
