//! The types of query that count vertices, triangles and resources.

use std::sync::atomic::Ordering;

use super::{Bracket, Kind, Recipe, Role};
use crate::engine::Core;
use crate::gpu::Gpu;
use crate::ledger::{Channel, Entry, Shape};
use crate::{QueryHeap, ResourceManager, Result};

/// A query for how much work each stage did, and its answer.
///
/// wgpu has no input-assembler statistics, so those two are counted from the draw calls.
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
    /// Runs of vertex shaders.
    #[doc(alias = "VSInvocations")]
    pub vertex_invocations: u64,
    /// Primitives that reached the clipper.
    #[doc(alias = "CInvocations")]
    pub clipper_invocations: u64,
    /// Primitives that left the clipper.
    #[doc(alias = "CPrimitives")]
    pub clipper_primitives: u64,
    /// Runs of fragment shaders. Drivers include helper runs, so this is no sample count.
    #[doc(alias = "PSInvocations")]
    pub fragment_invocations: u64,
    /// Runs of compute shaders.
    #[doc(alias = "CSInvocations")]
    pub compute_invocations: u64,
}

impl PipelineStatistics {
    /// Where wgpu's five values go in [`PipelineStatistics::to_array`].
    pub(crate) const POSITIONS: [u32; Channel::STATISTICS] = [2, 5, 6, 7, 10];

    /// Direct3D 12's layout: IAVertices, IAPrimitives, VSInvocations, GSInvocations, GSPrimitives,
    /// CInvocations, CPrimitives, PSInvocations, HSInvocations, DSInvocations, CSInvocations.
    /// Stages that wgpu lacks are 0, and an unknown value is [`QueryHeap::UNKNOWN`].
    pub fn to_array(&self) -> [u64; 11] {
        let known = |count: Option<u64>| count.unwrap_or(QueryHeap::UNKNOWN);
        [
            known(self.input_vertices),
            known(self.input_primitives),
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

impl Kind for PipelineStatistics {
    type Answer = Self;
}

impl Bracket for PipelineStatistics {}

impl Recipe for PipelineStatistics {
    fn shape(core: &Core) -> Result<Shape> {
        core.capabilities.statistics("a pipeline statistics query").map(Shape::detailed)
    }

    fn answer(entry: &Entry, _: &Gpu) -> Self {
        let detail = entry.detail();
        let [vertex, clipper_in, clipper_out, fragment, compute] = detail.statistics;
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

/// A query for what the clipper did since the context's last present, and its answer. It takes
/// only an end, on a context.
///
/// Contexts keep these statistics once the first such query is created. The fields are `None` for
/// a frame that had drawn before then.
#[doc(alias = "D3DQUERYTYPE_VERTEXSTATS")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct VertexStats {
    /// Primitives that left the clipper. Points and lines count too, and so do back faces on
    /// drivers that cull after clipping.
    #[doc(alias = "NumRenderedTriangles")]
    pub rendered_triangles: Option<u64>,
    /// Primitives out of the clipper beyond those that went in. This is a lower bound, because
    /// each primitive that is clipped away cancels one that clipping adds.
    #[doc(alias = "NumExtraClippingTriangles")]
    pub extra_clipping_triangles: Option<u64>,
}

impl Kind for VertexStats {
    type Answer = Self;
}

impl Recipe for VertexStats {
    const ROLE: Role = Role::FrameStatistics;

    fn shape(core: &Core) -> Result<Shape> {
        Ok(Shape {
            tolerant: true,
            ..Shape::detailed(core.capabilities.statistics("VERTEXSTATS")?)
        })
    }

    fn prepare(core: &Core) -> Result<()> {
        core.wants_frame_statistics.store(true, Ordering::Relaxed);
        Ok(())
    }

    fn answer(entry: &Entry, gpu: &Gpu) -> Self {
        let all = PipelineStatistics::answer(entry, gpu);
        let known = !entry.detail().unmeasured.has(Channel::Statistics);
        let extra = all.clipper_primitives.saturating_sub(all.clipper_invocations);
        Self {
            rendered_triangles: known.then_some(all.clipper_primitives),
            extra_clipping_triangles: known.then_some(extra),
        }
    }
}

/// A query for the size of the post-transform vertex cache, and its answer. It takes only an end.
#[doc(alias = "D3DQUERYTYPE_VCACHE")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct VertexCache {
    /// The most vertices that were drawn twice in a row and shaded only once, measured when the
    /// first such query was created. 0 means no cache, and `None` one of more than 512.
    pub size: Option<u32>,
}

impl Kind for VertexCache {
    type Answer = Self;
}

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

/// A query for cache hit rates, and its answer, from 0 to 100.
#[doc(alias = "D3DQUERYTYPE_CACHEUTILIZATION")]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct CacheUtilization {
    /// Always `None`: wgpu has no counter for it.
    pub texture_hit_percent: Option<f32>,
    /// The share of vertices and indices drawn that ran no vertex shader. `None` if nothing was
    /// drawn, or if [`PipelineStatistics::input_vertices`] is unknown.
    pub vertex_hit_percent: Option<f32>,
}

impl Kind for CacheUtilization {
    type Answer = Self;
}

impl Bracket for CacheUtilization {}

impl Recipe for CacheUtilization {
    fn shape(core: &Core) -> Result<Shape> {
        core.capabilities.statistics("CACHEUTILIZATION").map(Shape::detailed)
    }

    fn answer(entry: &Entry, gpu: &Gpu) -> Self {
        let all = PipelineStatistics::answer(entry, gpu);
        let hits = |drawn: u64| {
            super::timings::percent(drawn.saturating_sub(all.vertex_invocations), drawn)
        };
        Self { texture_hit_percent: None, vertex_hit_percent: all.input_vertices.and_then(hits) }
    }
}

impl Kind for ResourceManager {
    type Answer = Self;
}

impl Recipe for ResourceManager {
    const ROLE: Role = Role::Resources;

    fn shape(_: &Core) -> Result<Shape> {
        Ok(Shape::detailed(Channel::Done))
    }

    fn prepare(core: &Core) -> Result<()> {
        core.wants_resource_use.store(true, Ordering::Relaxed);
        Ok(())
    }

    fn answer(entry: &Entry, _: &Gpu) -> Self {
        entry.detail().resources.as_deref().cloned().unwrap_or_default()
    }
}
