//! Flags and type values, as in `d3d9types.h`.

/// Ends a query.
pub const D3DISSUE_END: u32 = 1;
/// Begins a query.
pub const D3DISSUE_BEGIN: u32 = 2;
/// Submits the query's commands if they are not yet submitted.
pub const D3DGETDATA_FLUSH: u32 = 1;

/// Gives a [`VCache`](super::VCache).
pub const D3DQUERYTYPE_VCACHE: u32 = 4;
/// Gives a [`ResourceManager`](super::ResourceManager), in the debug runtime.
pub const D3DQUERYTYPE_RESOURCEMANAGER: u32 = 5;
/// Gives a [`VertexStats`](super::VertexStats), in the debug runtime.
pub const D3DQUERYTYPE_VERTEXSTATS: u32 = 6;
/// Gives a `u32` 1 once all earlier work has finished.
pub const D3DQUERYTYPE_EVENT: u32 = 8;
/// Gives a `u32` count of samples, which saturates. A read of 8 bytes gets a `u64`.
pub const D3DQUERYTYPE_OCCLUSION: u32 = 9;
/// Gives `u64` ticks.
pub const D3DQUERYTYPE_TIMESTAMP: u32 = 10;
/// Gives a `u32` that is 1 if the timestamps in the bracket cannot be trusted.
pub const D3DQUERYTYPE_TIMESTAMPDISJOINT: u32 = 11;
/// Gives `u64` ticks a second.
pub const D3DQUERYTYPE_TIMESTAMPFREQ: u32 = 12;
/// Gives a [`PipelineTimings`](super::PipelineTimings).
pub const D3DQUERYTYPE_PIPELINETIMINGS: u32 = 13;
/// Gives an [`InterfaceTimings`](super::InterfaceTimings).
pub const D3DQUERYTYPE_INTERFACETIMINGS: u32 = 14;
/// Gives a [`StageTimings`](super::StageTimings), with the cargo feature `stage-timings`.
pub const D3DQUERYTYPE_VERTEXTIMINGS: u32 = 15;
/// Gives a [`StageTimings`](super::StageTimings), with the cargo feature `stage-timings`.
pub const D3DQUERYTYPE_PIXELTIMINGS: u32 = 16;
/// Gives a [`BandwidthTimings`](super::BandwidthTimings).
pub const D3DQUERYTYPE_BANDWIDTHTIMINGS: u32 = 17;
/// Gives a [`CacheUtilization`](super::CacheUtilization).
pub const D3DQUERYTYPE_CACHEUTILIZATION: u32 = 18;
