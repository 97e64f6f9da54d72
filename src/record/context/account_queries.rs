//! The types of query that read a context's accounts.

use crate::error::Result;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Channel, Entry, HostCount, Shape};
use crate::internal::shared::{Core, Role};
use crate::internal::stream::frame_statistics_shape;
use crate::query::{PipelineStatistics, Recipe, kind, percent};

/// A query for what the clipper did since the context's last present, and its result. It takes
/// only an `end`, on a context.
///
/// Contexts keep these statistics once the first such query is created. The fields are `None` for
/// a frame that had drawn before then.
///
/// # Supported platforms
///
/// Devices with `PIPELINE_STATISTICS_QUERY`, which only Vulkan can offer.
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

kind!(VertexStats -> Self);

impl Recipe for VertexStats {
    const ROLE: Role = Role::VertexStats;

    fn shape(core: &Core) -> Result<Shape> {
        frame_statistics_shape(core)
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

/// A query for the share of the CPU's time from `begin` to `end` that a context spent blocked, and
/// its result. It works only on a context. The fields are `None` if no time passed.
///
/// # Supported platforms
///
/// All.
#[doc(alias = "D3DQUERYTYPE_INTERFACETIMINGS")]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct InterfaceTimings {
    /// In [`Context::wait`](crate::Context::wait) and
    /// [`Context::read_buffer`](crate::Context::read_buffer).
    pub waiting_percent: Option<f32>,
    /// Encoding and submitting commands.
    pub submitting_percent: Option<f32>,
    /// In [`Context::present`](crate::Context::present), held back by the frame limit.
    pub frame_limit_percent: Option<f32>,
}

kind!(InterfaceTimings -> Self, Bracket);

impl Recipe for InterfaceTimings {
    const ROLE: Role = Role::InterfaceTimings;

    fn shape(_: &Core) -> Result<Shape> {
        Ok(Shape::detailed(Channel::Done))
    }

    fn answer(entry: &Entry, _: &Gpu) -> Self {
        let host = &entry.detail().host;
        let share = |count| percent(host[count], host[HostCount::NanosElapsed]);
        Self {
            waiting_percent: share(HostCount::NanosWaiting),
            submitting_percent: share(HostCount::NanosSubmitting),
            frame_limit_percent: share(HostCount::NanosAtFrameLimit),
        }
    }
}
