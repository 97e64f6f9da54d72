//! Decides which way of counting is provably right for a pipeline.

use naga::valid::GlobalUse;
use naga::{AddressSpace, Binding, BuiltIn};

use super::shader::Stage;
use crate::gpu::Gpu;
use crate::quirks::Quirk;

/// How the samples of one pipeline are counted. See
/// [`RenderPipeline::prepare`](crate::RenderPipeline::prepare).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CountingMethod {
    /// By wgpu's occlusion queries, with the plain pipeline.
    QuerySet,
    /// By a storage counter in the fragment shader. It needs no extra pass.
    Counter,
    /// By an extra attachment. Each query call inside the bracket costs a pass and a reduction.
    Attachment,
}

/// What a fragment shader does besides giving colours.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Effects {
    discards: bool,
    pub(super) sets_depth_or_coverage: bool,
    writes_storage: bool,
}

impl Effects {
    pub(super) fn of(stage: &Stage) -> Self {
        let decides =
            |binding| matches!(binding, Binding::BuiltIn(BuiltIn::FragDepth | BuiltIn::SampleMask));
        Self {
            discards: stage.info().may_kill,
            sets_depth_or_coverage: stage
                .outputs()
                .into_iter()
                .any(|(_, _, binding)| decides(binding)),
            writes_storage: stage.used_globals().any(|(global, variable)| {
                matches!(variable.space, AddressSpace::Storage { .. } | AddressSpace::Handle)
                    && stage.info()[global].intersects(GlobalUse::WRITE | GlobalUse::ATOMIC)
            }),
        }
    }
}

/// What a storage counter is added to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Host {
    /// The application's fragment shader.
    Own,
    /// An empty shader, because the application's has no effect.
    BlankPerPixel,
    BlankPerSample,
}

/// Where a storage counter gives the exact count and leaves the picture alone, if anywhere.
///
/// The counter counts shader runs that reach their end. That equals the samples that pass only if
/// the tests come first, nothing drops samples afterwards, and a run stands for one sample.
pub(super) fn counter_host(
    pipeline: &wgpu::RenderPipelineDescriptor<'_>,
    effects: Effects,
    gpu: &Gpu,
) -> Option<Host> {
    let wgpu::MultisampleState { count, mask, alpha_to_coverage_enabled } = pipeline.multisample;
    let depth_stencil = pipeline.depth_stencil.as_ref();
    let writes_depth_or_stencil = depth_stencil.is_some_and(|state| {
        !state.is_depth_read_only() || !state.is_stencil_read_only(pipeline.primitive.cull_mode)
    });
    let impossible = depth_stencil.is_some() && !gpu.has(wgpu::Features::SHADER_EARLY_DEPTH_TEST)
        || effects.sets_depth_or_coverage
        || alpha_to_coverage_enabled
        || mask.trailing_ones() < count
        // Early tests would change how often the application's own writes happen.
        || effects.writes_storage
        || effects.discards && writes_depth_or_stencil
        || effects.discards && gpu.quirks.has(Quirk::DiscardKeepsRunning);
    let mut targets = pipeline.fragment.iter().flat_map(|fragment| fragment.targets).flatten();
    let silent = !effects.discards && targets.all(|target| target.write_mask.is_empty());
    match (silent, count) {
        _ if impossible => None,
        (true, 1) => Some(Host::BlankPerPixel),
        (true, _) => Some(Host::BlankPerSample),
        (false, 1) => Some(Host::Own),
        // Running the application's shader for each sample would move its inputs.
        (false, _) => None,
    }
}
