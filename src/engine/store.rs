//! Where a query heap keeps its values on the GPU, and which queries stand behind its indices.

use std::collections::HashSet;
use std::sync::Mutex;

use crate::ledger::QueryId;
use crate::util::lock;

/// What a [`QueryHeap`](crate::QueryHeap) holds.
#[doc(alias = "D3D12_QUERY_HEAP_TYPE")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HeapType {
    /// Occlusion and binary occlusion queries.
    Occlusion,
    /// Timestamps.
    Timestamp,
    /// Pipeline statistics.
    PipelineStatistics,
    /// Stream-output statistics. wgpu has no stream output, so this is always refused.
    StreamOutputStatistics,
}

/// The type of one query in a [`QueryHeap`](crate::QueryHeap).
#[doc(alias = "D3D12_QUERY_TYPE")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HeapQueryType {
    /// Resolves to a `u64` count of samples.
    Occlusion,
    /// Resolves to a `u64` that is 0 or 1.
    BinaryOcclusion,
    /// Takes only an end, and resolves to `u64` ticks.
    Timestamp,
    /// Resolves to 11 `u64`, laid out as by
    /// [`PipelineStatistics::to_array`](crate::PipelineStatistics::to_array).
    PipelineStatistics,
    /// No heap holds these.
    StreamOutputStatistics,
}

impl HeapQueryType {
    /// The bytes that resolving one query writes.
    pub const fn size(self) -> u64 {
        match self {
            Self::Occlusion | Self::BinaryOcclusion | Self::Timestamp => 8,
            Self::PipelineStatistics => 88,
            Self::StreamOutputStatistics => 16,
        }
    }

    /// The type of heap that holds such queries.
    pub const fn heap_type(self) -> HeapType {
        match self {
            Self::Occlusion | Self::BinaryOcclusion => HeapType::Occlusion,
            Self::Timestamp => HeapType::Timestamp,
            Self::PipelineStatistics => HeapType::PipelineStatistics,
            Self::StreamOutputStatistics => HeapType::StreamOutputStatistics,
        }
    }
}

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
