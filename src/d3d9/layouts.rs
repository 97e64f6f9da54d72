//! The structs that answers are written as. Read one with [`bytemuck::bytes_of_mut`].

use std::mem::offset_of;

use bytemuck::{Pod, Zeroable};

/// An integer field that could not be measured. A float that could not is NaN, and a measured
/// integer saturates just below this.
pub const UNKNOWN: u32 = u32::MAX;

/// The answer of [`D3DQUERYTYPE_VCACHE`](super::D3DQUERYTYPE_VCACHE).
#[doc(alias = "D3DDEVINFO_VCACHE")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct VCache {
    /// `CACH`, as a little-endian word.
    pub pattern: u32,
    /// 1 if there is a vertex cache, and 0 if strips are best.
    pub opt_method: u32,
    /// See [`VertexCache::size`](crate::VertexCache::size).
    pub cache_size: u32,
    /// Half the cache's size, which is Direct3D's advice.
    pub magic_number: u32,
}

/// The accounts of one type of resource. wgpu never evicts.
#[doc(alias = "D3DRESOURCESTATS")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct ResourceStats {
    /// Always 0.
    pub thrashing: u32,
    /// Bytes written since the last present.
    pub approx_bytes_downloaded: u32,
    /// Always 0.
    pub num_evicts: u32,
    /// Resources created since the last present.
    pub num_vid_creates: u32,
    /// Always 0.
    pub last_pri: u32,
    /// Resources bound since the last present.
    pub num_used: u32,
    /// The same as `num_used`.
    pub num_used_in_vid_mem: u32,
    /// The same as `total_managed`.
    pub working_set: u32,
    /// The same as `total_bytes`.
    pub working_set_bytes: u32,
    /// Resources that exist.
    pub total_managed: u32,
    /// Their size.
    pub total_bytes: u32,
}

/// The answer of [`D3DQUERYTYPE_RESOURCEMANAGER`](super::D3DQUERYTYPE_RESOURCEMANAGER).
#[doc(alias = "D3DDEVINFO_RESOURCEMANAGER")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct ResourceManager {
    /// By `D3DRESOURCETYPE`: 1 surface, 2 volume (never used), 3 texture, 4 volume texture, 5 cube
    /// texture, 6 vertex buffer, 7 index buffer.
    pub stats: [ResourceStats; 8],
}

/// The answer of [`D3DQUERYTYPE_VERTEXSTATS`](super::D3DQUERYTYPE_VERTEXSTATS). See
/// [`crate::VertexStats`] for how close it comes.
#[doc(alias = "D3DDEVINFO_D3DVERTEXSTATS")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct VertexStats {
    /// Primitives that left the clipper since the last present.
    pub num_rendered_triangles: u32,
    /// A lower bound on those that clipping added.
    pub num_extra_clipping_triangles: u32,
}

/// The answer of [`D3DQUERYTYPE_PIPELINETIMINGS`](super::D3DQUERYTYPE_PIPELINETIMINGS). What the
/// last two fields leave of 100 is the sum of the first two.
#[doc(alias = "D3DDEVINFO_D3D9PIPELINETIMINGS")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct PipelineTimings {
    /// Render passes without their pixels. NaN without the cargo feature `stage-timings`.
    pub vertex_processing_time_percent: f32,
    /// The rest of the render passes, likewise.
    pub pixel_processing_time_percent: f32,
    /// Compute, copies and resolves.
    pub other_gpu_processing_time_percent: f32,
    /// Time between recordings.
    pub gpu_idle_time_percent: f32,
}

/// The answer of [`D3DQUERYTYPE_INTERFACETIMINGS`](super::D3DQUERYTYPE_INTERFACETIMINGS).
#[doc(alias = "D3DDEVINFO_D3D9INTERFACETIMINGS")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct InterfaceTimings {
    /// Waiting for an answer or a buffer.
    pub waiting_for_gpu_to_use_application_resource_time_percent: f32,
    /// Submitting.
    pub waiting_for_gpu_to_accept_more_commands_time_percent: f32,
    /// Held back by the frame limit.
    pub waiting_for_gpu_to_stay_within_latency_time_percent: f32,
    /// Always 0: a context has no exclusive resource.
    pub waiting_for_gpu_exclusive_resource_time_percent: f32,
    /// Always 0: a context blocks for no other cause.
    pub waiting_for_gpu_other_time_percent: f32,
}

/// The answer of [`D3DQUERYTYPE_VERTEXTIMINGS`](super::D3DQUERYTYPE_VERTEXTIMINGS) and
/// [`D3DQUERYTYPE_PIXELTIMINGS`](super::D3DQUERYTYPE_PIXELTIMINGS). See [`crate::PixelTimings`].
#[doc(alias = "D3DDEVINFO_D3D9STAGETIMINGS")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct StageTimings {
    /// The shaders' time on fetches.
    pub memory_processing_percent: f32,
    /// Their time on arithmetic.
    pub computation_processing_percent: f32,
}

/// The answer of [`D3DQUERYTYPE_BANDWIDTHTIMINGS`](super::D3DQUERYTYPE_BANDWIDTHTIMINGS). See
/// [`crate::BandwidthTimings`] for the peaks.
#[doc(alias = "D3DDEVINFO_D3D9BANDWIDTHTIMINGS")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct BandwidthTimings {
    /// Always NaN: wgpu does not show all traffic on the bus.
    pub max_bandwidth_utilized: f32,
    /// Bytes uploaded.
    pub front_end_upload_memory_utilized_percent: f32,
    /// Vertices drawn.
    pub vertex_rate_utilized_percent: f32,
    /// Primitives drawn.
    pub triangle_setup_rate_utilized_percent: f32,
    /// Samples that passed.
    pub fill_rate_utilized_percent: f32,
}

/// The answer of [`D3DQUERYTYPE_CACHEUTILIZATION`](super::D3DQUERYTYPE_CACHEUTILIZATION).
#[doc(alias = "D3DDEVINFO_D3D9CACHEUTILIZATION")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct CacheUtilization {
    /// Always NaN.
    pub texture_cache_hit_rate: f32,
    /// From 0 to 100.
    pub post_transform_vertex_cache_hit_rate: f32,
}

macro_rules! assert_layout {
    ($name:ty, $size:literal, { $($field:ident: $offset:literal,)+ }) => {
        const _: () = assert!(size_of::<$name>() == $size $(&& offset_of!($name, $field) == $offset)+);
    };
}

assert_layout!(VCache, 16, {
    pattern: 0,
    opt_method: 4,
    cache_size: 8,
    magic_number: 12,
});
assert_layout!(ResourceStats, 44, {
    thrashing: 0,
    approx_bytes_downloaded: 4,
    num_evicts: 8,
    num_vid_creates: 12,
    last_pri: 16,
    num_used: 20,
    num_used_in_vid_mem: 24,
    working_set: 28,
    working_set_bytes: 32,
    total_managed: 36,
    total_bytes: 40,
});
assert_layout!(ResourceManager, 352, { stats: 0, });
assert_layout!(VertexStats, 8, {
    num_rendered_triangles: 0,
    num_extra_clipping_triangles: 4,
});
assert_layout!(PipelineTimings, 16, {
    vertex_processing_time_percent: 0,
    pixel_processing_time_percent: 4,
    other_gpu_processing_time_percent: 8,
    gpu_idle_time_percent: 12,
});
assert_layout!(InterfaceTimings, 20, {
    waiting_for_gpu_to_use_application_resource_time_percent: 0,
    waiting_for_gpu_to_accept_more_commands_time_percent: 4,
    waiting_for_gpu_to_stay_within_latency_time_percent: 8,
    waiting_for_gpu_exclusive_resource_time_percent: 12,
    waiting_for_gpu_other_time_percent: 16,
});
assert_layout!(StageTimings, 8, {
    memory_processing_percent: 0,
    computation_processing_percent: 4,
});
assert_layout!(BandwidthTimings, 20, {
    max_bandwidth_utilized: 0,
    front_end_upload_memory_utilized_percent: 4,
    vertex_rate_utilized_percent: 8,
    triangle_setup_rate_utilized_percent: 12,
    fill_rate_utilized_percent: 16,
});
assert_layout!(CacheUtilization, 8, {
    texture_cache_hit_rate: 0,
    post_transform_vertex_cache_hit_rate: 4,
});
