//! Where a query heap keeps its values on the GPU, and which queries stand behind its indices.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use wgpu::BufferUsages as Usage;

use crate::error::Result;
use crate::internal::base::heap_type::{HeapQueryType, HeapType};
use crate::internal::base::util::lock;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::QueryId;

/// An index that has been used.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub(crate) query: QueryId,
    pub(crate) ty: HeapQueryType,
}

#[derive(Debug)]
pub(crate) struct HeapStore {
    pub(crate) ty: HeapType,
    pub(crate) count: u32,
    /// The values as they are resolved. An occlusion heap has all counts, then all 0-or-1 values.
    pub(crate) values: wgpu::Buffer,
    /// As long as the highest index used. Locked before the ledger.
    pub(crate) slots: Mutex<Vec<Option<Slot>>>,
}

impl HeapStore {
    /// Its values are 0.
    pub(crate) fn new(gpu: &Gpu, ty: HeapType, count: u32) -> Result<Arc<Self>> {
        let size = Self::bytes_per_query(ty) * u64::from(count);
        let usage = Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST;
        let values = gpu.create_buffer("wgpu-query heap", size, usage)?;
        Ok(Arc::new(Self { ty, count, values, slots: Mutex::default() }))
    }

    pub(crate) fn bytes_per_query(ty: HeapType) -> u64 {
        match ty {
            HeapType::Occlusion | HeapType::StreamOutputStatistics => 16,
            HeapType::Timestamp => HeapQueryType::Timestamp.size(),
            HeapType::PipelineStatistics => HeapQueryType::PipelineStatistics.size(),
        }
    }

    /// Where a value starts in [`HeapStore::values`], in `u64`.
    pub(crate) fn position(&self, ty: HeapQueryType, index: u32) -> u32 {
        let plane = if ty == HeapQueryType::BinaryOcclusion { self.count } else { 0 };
        plane + index * (ty.size() / 8) as u32
    }

    /// Those of `queries` that are this heap's, with their indices.
    pub(crate) fn indices_of(&self, queries: &[QueryId]) -> Vec<(u32, QueryId)> {
        let queries: HashSet<_> = queries.iter().collect();
        let slots = lock(&self.slots);
        let used =
            (0..).zip(&*slots).filter_map(|(index, slot)| Some((index, slot.as_ref()?.query)));
        used.filter(|(_, query)| queries.contains(query)).collect()
    }
}
