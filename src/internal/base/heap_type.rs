//! The types of query heaps, and of the queries in them.

/// See [`QueryHeap::UNKNOWN`](crate::QueryHeap::UNKNOWN).
pub(crate) const UNKNOWN: u64 = u64::MAX;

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
