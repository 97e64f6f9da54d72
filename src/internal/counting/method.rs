//! Decides which way of counting is provably right for a pipeline.

use naga::valid::GlobalUse;
use naga::{AddressSpace, Binding, BuiltIn};

use wgpu::TextureFormat::{R16Float, R32Float, Rgba16Float, Rgba32Float};

use super::shader::Stage;
use crate::internal::base::quirks::Quirk;
use crate::internal::gpu::{Gpu, Lanes};

/// How the samples of one pipeline are counted. See
/// [`RenderPipeline::prepare`](crate::RenderPipeline::prepare).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CountingMethod {
    /// By wgpu's occlusion queries, with the plain pipeline.
    QuerySet,
    /// By a storage counter in the fragment shader. It needs no extra pass. Some multisampled
    /// draws are made a second time for it.
    Counter,
    /// By an extra attachment. It costs a pass and a small dispatch for every four queries.
    Attachment,
}

/// What a shader does besides giving colours.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Effects {
    pub(super) discards: bool,
    pub(super) sets_depth_or_coverage: bool,
    writes_storage: bool,
    pub(super) has_second_source: bool,
}

impl Effects {
    pub(super) fn of(stage: &Stage) -> Self {
        let decides =
            |binding| matches!(binding, Binding::BuiltIn(BuiltIn::FragDepth | BuiltIn::SampleMask));
        Self {
            has_second_source: (stage.outputs().iter()).any(|(_, _, binding)| {
                matches!(binding, Binding::Location { blend_src: Some(_), .. })
            }),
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
    Blank,
    /// An empty shader in a second draw, which passes the same tests as the first.
    SecondDraw,
}

/// What a pipeline does that bears on counting.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traits {
    pub(super) fragment: Effects,
    pub(super) writes_depth_or_stencil: bool,
    /// Either of its shaders does.
    pub(crate) writes_storage: bool,
    /// Forcing the depth and stencil tests early would change nothing but the shader's runs.
    pub(super) may_test_early: bool,
    /// Where a storage counter gives the exact count and leaves the picture alone, if anywhere.
    pub(super) host: Option<Host>,
}

impl Traits {
    /// The counter counts shader runs that reach their end. That equals the samples that pass only
    /// if the tests come first, nothing drops samples afterwards, and a run stands for one sample.
    pub(super) fn of(
        gpu: &Gpu,
        pipeline: &wgpu::RenderPipelineDescriptor<'_>,
        vertex: Effects,
        fragment: Effects,
    ) -> Self {
        let wgpu::MultisampleState { count, mask, alpha_to_coverage_enabled } =
            pipeline.multisample;
        let depth_stencil = pipeline.depth_stencil.as_ref();
        let writes_depth_or_stencil = depth_stencil.is_some_and(|state| {
            !state.is_depth_read_only() || !state.is_stencil_read_only(pipeline.primitive.cull_mode)
        });
        let is_harmless = !(fragment.sets_depth_or_coverage
            || alpha_to_coverage_enabled
            || mask.trailing_ones() < count
            // Early tests would change how often the application's own writes happen.
            || fragment.writes_storage
            || fragment.discards && writes_depth_or_stencil);
        let may_test_early = is_harmless
            && depth_stencil.is_some()
            && gpu.has(wgpu::Features::SHADER_EARLY_DEPTH_TEST);
        let is_possible = (may_test_early || is_harmless && depth_stencil.is_none())
            && !(fragment.discards && gpu.quirks.has(Quirk::DiscardKeepsRunning));
        let mut targets = pipeline.fragment.iter().flat_map(|fragment| fragment.targets).flatten();
        let is_silent = !fragment.discards && targets.all(|target| target.write_mask.is_empty());
        let host = match count {
            _ if !is_possible => None,
            _ if is_silent => Some(Host::Blank),
            1 => Some(Host::Own),
            // Running the application's shader for each sample would move its inputs.
            _ if fragment.discards || writes_depth_or_stencil || vertex.writes_storage => None,
            _ => Some(Host::SecondDraw),
        };
        let writes_storage = vertex.writes_storage || fragment.writes_storage;
        Self { fragment, writes_depth_or_stencil, writes_storage, may_test_early, host }
    }
}

/// Finds the attachment a place among `colors`, and the best format that there is room for.
/// Otherwise says why there is none, and what would help.
pub(super) fn place_attachment(
    gpu: &Gpu,
    colors: Vec<Option<wgpu::TextureFormat>>,
    depth_stencil: Option<wgpu::TextureFormat>,
    multisample: wgpu::MultisampleState,
    fragment: Effects,
    is_boxed: bool,
) -> Result<Lanes, String> {
    const RAISE: &str =
        "create the device with `wgpu_query::limits`, or use fewer or narrower targets";
    if fragment.has_second_source {
        return Err(
            "dual-source blending allows no second target; draw without it in the query".into()
        );
    }
    // Alpha to coverage reads the first output, which must not be ours.
    let is_free = |&at: &usize| colors.get(at).is_none_or(Option::is_none);
    let location = (multisample.alpha_to_coverage_enabled.into()..).find(is_free).unwrap_or(0);
    let (samples, location) = (multisample.count, location as u32);
    let mut lanes = Lanes { colors, depth_stencil, samples, location, format: R16Float, is_boxed };

    let limit = gpu.limits.max_color_attachments;
    if location >= limit {
        return Err(format!("it uses all {limit} of `max_color_attachments`; {RAISE}"));
    }
    let all = lanes.among(lanes.colors.iter().copied(), R16Float);
    if gpu.quirks.has(Quirk::TargetGaps) && !all.is_sorted_by_key(Option::is_none) {
        return Err(
            "wgpu would blend the wrong targets here; leave at most one gap among them".into()
        );
    }
    // Not every device multisamples 32-bit floats, and they would take much memory.
    let is_wide = gpu.has(wgpu::Features::FLOAT32_BLENDABLE) && samples == 1;
    let limit = gpu.limits.max_color_attachment_bytes_per_sample;
    let formats = [
        (Rgba32Float, is_wide && is_boxed),
        (Rgba16Float, is_boxed),
        (R32Float, is_wide),
        (R16Float, true),
    ];
    let fits =
        |format| bytes_per_sample(lanes.among(lanes.colors.iter().copied(), format)) <= limit;
    let best = formats.into_iter().find(|&(format, is_allowed)| is_allowed && fits(format));
    (lanes.format, _) = best.ok_or_else(|| {
        format!("its targets fill the {limit} of `max_color_attachment_bytes_per_sample`; {RAISE}")
    })?;
    Ok(lanes)
}

/// As WebGPU adds them up.
fn bytes_per_sample(formats: Vec<Option<wgpu::TextureFormat>>) -> u32 {
    formats.into_iter().flatten().fold(0, |bytes, format| {
        let start = u32::next_multiple_of(bytes, format.target_component_alignment().unwrap_or(1));
        start + format.target_pixel_byte_cost().unwrap_or(0)
    })
}
