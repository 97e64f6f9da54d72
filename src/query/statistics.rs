//! The types of query that count vertices and triangles.

use super::{Recipe, kind, percent};
use crate::error::Result;
use crate::internal::base::heap_type::UNKNOWN;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Channel, Entry, Shape};
use crate::internal::shared::Core;

/// A query for how much work each stage did, and its result.
///
/// A count that could not be measured is [`UNKNOWN`](Self::UNKNOWN), which is `u64::MAX`. The
/// methods named after the fields give `None` for it, so prefer them. wgpu has no input-assembler
/// statistics, so those two are counted from the draw calls.
///
/// # Supported platforms
///
/// With `PIPELINE_STATISTICS_QUERY`, which Vulkan can offer, the driver counts. On other native
/// devices with `VERTEX_WRITABLE_STORAGE`, shaders count their own invocations. Not WebGPU or
/// WebGL2.
///
/// Shaders cannot see the clipper, so its counts are then unknown. So are a stage's invocations if
/// any of its work had a pipeline that the engine could not rewrite, or was in a raw pass or a
/// bundle of a device that is not wrapped.
#[doc(alias = "D3D12_QUERY_DATA_PIPELINE_STATISTICS")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PipelineStatistics {
    /// Vertices or indices drawn. `None` if a draw was indirect, predicated, bundled or raw.
    #[doc(alias = "IAVertices")]
    pub input_vertices: Option<u64>,
    /// Primitives drawn. Also `None` for a plain wgpu pipeline, whose topology is unknown, and for
    /// an indexed strip, which may restart.
    #[doc(alias = "IAPrimitives")]
    pub input_primitives: Option<u64>,
    /// Vertex shader invocations.
    #[doc(alias = "VSInvocations")]
    pub vertex_invocations: u64,
    /// Primitives that reached the clipper.
    #[doc(alias = "CInvocations")]
    pub clipper_invocations: u64,
    /// Primitives that left the clipper.
    #[doc(alias = "CPrimitives")]
    pub clipper_primitives: u64,
    /// Fragment shader invocations. Hardware counts include helper invocations, and counts made in
    /// shaders do not.
    #[doc(alias = "PSInvocations")]
    pub fragment_invocations: u64,
    /// Compute shader invocations.
    #[doc(alias = "CSInvocations")]
    pub compute_invocations: u64,
}

impl PipelineStatistics {
    /// A count that could not be measured. It is [`QueryHeap::UNKNOWN`](crate::QueryHeap::UNKNOWN).
    pub const UNKNOWN: u64 = UNKNOWN;

    /// Vertex shader invocations, or `None` if they could not be measured.
    pub fn vertex_invocations(&self) -> Option<u64> {
        known(self.vertex_invocations)
    }

    /// Primitives that reached the clipper, or `None` if they could not be measured.
    pub fn clipper_invocations(&self) -> Option<u64> {
        known(self.clipper_invocations)
    }

    /// Primitives that left the clipper, or `None` if they could not be measured.
    pub fn clipper_primitives(&self) -> Option<u64> {
        known(self.clipper_primitives)
    }

    /// Fragment shader invocations, or `None` if they could not be measured.
    pub fn fragment_invocations(&self) -> Option<u64> {
        known(self.fragment_invocations)
    }

    /// Compute shader invocations, or `None` if they could not be measured.
    pub fn compute_invocations(&self) -> Option<u64> {
        known(self.compute_invocations)
    }

    /// Direct3D 12's layout: IAVertices, IAPrimitives, VSInvocations, GSInvocations, GSPrimitives,
    /// CInvocations, CPrimitives, PSInvocations, HSInvocations, DSInvocations, CSInvocations.
    /// Stages that wgpu lacks are 0, and an unknown value is
    /// [`QueryHeap::UNKNOWN`](crate::QueryHeap::UNKNOWN).
    pub fn to_array(&self) -> [u64; 11] {
        [
            self.input_vertices.unwrap_or(UNKNOWN),
            self.input_primitives.unwrap_or(UNKNOWN),
            self.vertex_invocations,
            0,
            0,
            self.clipper_invocations,
            self.clipper_primitives,
            self.fragment_invocations,
            0,
            0,
            self.compute_invocations,
        ]
    }
}

fn known(count: u64) -> Option<u64> {
    (count != UNKNOWN).then_some(count)
}

kind!(PipelineStatistics -> Self, Bracket);

impl Recipe for PipelineStatistics {
    fn shape(core: &Core) -> Result<Shape> {
        core.capabilities.statistics("a pipeline statistics query").map(Shape::detailed)
    }

    fn answer(entry: &Entry, gpu: &Gpu) -> Self {
        let detail = entry.detail();
        let is_known = detail.host.known_statistics(gpu.counts_runs);
        let [vertex, clipper_in, clipper_out, fragment, compute] =
            std::array::from_fn(|at| if is_known[at] { detail.statistics[at] } else { UNKNOWN });
        Self {
            input_vertices: detail.host.vertices(),
            input_primitives: detail.host.primitives(),
            vertex_invocations: vertex,
            clipper_invocations: clipper_in,
            clipper_primitives: clipper_out,
            fragment_invocations: fragment,
            compute_invocations: compute,
        }
    }
}

/// A query for the size of the post-transform vertex cache, and its result. It takes only an `end`.
///
/// # Supported platforms
///
/// As for [`PipelineStatistics`].
#[doc(alias = "D3DQUERYTYPE_VCACHE")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct VertexCache {
    /// The most vertices that were drawn twice in a row and shaded only once, measured when the
    /// first such query was created. 0 means no cache, and `None` one of more than 512.
    pub size: Option<u32>,
}

kind!(VertexCache -> Self);

impl Recipe for VertexCache {
    fn shape(core: &Core) -> Result<Shape> {
        core.capabilities.statistics("VCACHE").map(|_| Shape::of(Channel::Done))
    }

    fn prepare(core: &Core) -> Result<()> {
        core.gpu.measure_vertex_cache()
    }

    fn answer(_: &Entry, gpu: &Gpu) -> Self {
        Self { size: gpu.vertex_cache_size() }
    }
}

/// A query for cache hit rates, and its result, from 0 to 100.
///
/// # Supported platforms
///
/// As for [`PipelineStatistics`].
#[doc(alias = "D3DQUERYTYPE_CACHEUTILIZATION")]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct CacheUtilization {
    /// Always `None`: wgpu has no counter for it.
    pub texture_hit_percent: Option<f32>,
    /// The share of vertices and indices drawn that needed no vertex shader invocation. `None` if nothing was
    /// drawn, or if [`PipelineStatistics`] would not know the vertices or the invocations.
    pub vertex_hit_percent: Option<f32>,
}

kind!(CacheUtilization -> Self, Bracket);

impl Recipe for CacheUtilization {
    fn shape(core: &Core) -> Result<Shape> {
        core.capabilities.statistics("CACHEUTILIZATION").map(Shape::detailed)
    }

    fn answer(entry: &Entry, gpu: &Gpu) -> Self {
        let all = PipelineStatistics::answer(entry, gpu);
        let vertex_hit_percent = match (all.input_vertices, all.vertex_invocations()) {
            (Some(drawn), Some(shaded)) => percent(drawn.saturating_sub(shaded), drawn),
            _ => None,
        };
        Self { texture_hit_percent: None, vertex_hit_percent }
    }
}
