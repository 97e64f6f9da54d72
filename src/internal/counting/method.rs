//! Decides which way of counting is provably right for a pipeline.

use naga::valid::GlobalUse;
use naga::{AddressSpace, Binding, BuiltIn};
use wgpu::TextureFormat::{R16Float, R32Float, Rgba16Float, Rgba32Float};

use super::descriptor::Descriptor;
use super::shader::Stage;
use crate::error::{Error, Result, Uncountable};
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
    /// draws are made twice for it.
    Counter,
    /// By an extra attachment. It costs a pass and a small dispatch for every four queries.
    Attachment,
}

/// What a shader does besides giving a position or colours.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Effects {
    pub(super) discards: bool,
    pub(super) sets_depth_or_coverage: bool,
    pub(super) has_second_source: bool,
    writes_storage: bool,
    clips: bool,
    /// Its inputs depend on which samples of the pixel are covered.
    reads_coverage: bool,
    asks_for_early_tests: bool,
}

impl Effects {
    pub(super) fn of(stage: &Stage) -> Self {
        let mut effects = Self {
            discards: stage.discards(),
            // naga notes every store, as it lets no function take storage as an argument.
            writes_storage: stage.used_globals().any(|(global, variable)| {
                matches!(variable.space, AddressSpace::Storage { .. } | AddressSpace::Handle)
                    && stage.info()[global].intersects(GlobalUse::WRITE | GlobalUse::ATOMIC)
            }),
            asks_for_early_tests: stage.entry_point().early_depth_test.is_some(),
            reads_coverage: stage.inputs().into_iter().any(|input| {
                matches!(
                    input,
                    Binding::BuiltIn(BuiltIn::SampleMask)
                        | Binding::Location { sampling: Some(naga::Sampling::Centroid), .. }
                )
            }),
            ..Self::default()
        };
        for (_, _, binding) in stage.outputs() {
            match binding {
                Binding::BuiltIn(BuiltIn::FragDepth | BuiltIn::SampleMask) => {
                    effects.sets_depth_or_coverage = true;
                }
                Binding::BuiltIn(BuiltIn::ClipDistances) => effects.clips = true,
                Binding::Location { blend_src: Some(_), .. } => effects.has_second_source = true,
                _ => {}
            }
        }
        effects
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
    /// An empty shader in a first draw, which writes the depth. The application's then shades
    /// only the fragments that remain in front.
    FirstDraw,
}

/// What a pipeline does that bears on counting.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traits {
    pub(super) fragment: Effects,
    pub(super) writes_depth_or_stencil: bool,
    /// Either of its shaders does.
    #[cfg_attr(not(feature = "stage-timings"), expect(dead_code))]
    pub(crate) writes_storage: bool,
    /// Forcing the depth and stencil tests early would change only the number of invocations.
    pub(super) may_test_early: bool,
    /// A driver may write a fragment whose shader's stores it drops. SwiftShader does so with what
    /// is clipped away, if the tests are early.
    pub(super) may_draw_unshaded: bool,
    /// Where a storage counter gives the exact count and leaves the picture alone, if anywhere.
    pub(super) host: Option<Host>,
}

impl Traits {
    /// The counter counts invocations that reach their end. That equals the samples that pass only
    /// if the tests come first, nothing drops samples afterwards, and each stands for one sample.
    pub(super) fn of(gpu: &Gpu, pipeline: &Descriptor, vertex: Effects, fragment: Effects) -> Self {
        let wgpu::MultisampleState { count, mask, alpha_to_coverage_enabled } =
            pipeline.multisample;
        let depth_stencil = pipeline.depth_stencil.as_ref();
        // Points and lines face the front, and are never culled.
        let cull_mode = match pipeline.primitive.topology {
            wgpu::PrimitiveTopology::TriangleList | wgpu::PrimitiveTopology::TriangleStrip => {
                pipeline.primitive.cull_mode
            }
            _ => None,
        };
        let writes_depth_or_stencil = depth_stencil.is_some_and(|state| {
            !state.is_depth_read_only() || !state.is_stencil_read_only(cull_mode)
        });
        let may_draw_unshaded = vertex.clips && fragment.asks_for_early_tests;
        let is_harmless = !(fragment.sets_depth_or_coverage
            || alpha_to_coverage_enabled
            || mask.trailing_ones() < count
            // Early tests would change how often the application's own stores happen.
            || fragment.writes_storage
            || fragment.discards && writes_depth_or_stencil
            // A driver may clip in the fragment shader, and so after early tests.
            || vertex.clips && depth_stencil.is_some());
        let may_test_early = is_harmless
            && depth_stencil.is_some()
            && gpu.has(wgpu::Features::SHADER_EARLY_DEPTH_TEST);
        let is_possible = (may_test_early || is_harmless && depth_stencil.is_none())
            && !(fragment.discards && gpu.quirks.has(Quirk::DiscardKeepsRunning));
        let mut targets = pipeline.targets.iter().flatten();
        let is_silent = !fragment.discards && targets.all(|target| target.write_mask.is_empty());
        let host = match count {
            _ if !is_possible => None,
            _ if is_silent => Some(Host::Blank),
            1 => Some(Host::Own),
            // Running the application's shader for each sample would move its inputs.
            _ if fragment.discards || vertex.writes_storage => None,
            _ if !writes_depth_or_stencil => Some(Host::SecondDraw),
            _ if !fragment.reads_coverage && only_the_front_shows(pipeline, cull_mode) => {
                Some(Host::FirstDraw)
            }
            _ => None,
        };
        Self {
            fragment,
            writes_depth_or_stencil,
            writes_storage: vertex.writes_storage || fragment.writes_storage,
            may_test_early,
            may_draw_unshaded,
            host,
        }
    }
}

/// Whether a draw gives the same picture if its depth has been written before it.
///
/// Under an "or equal" test, the last fragment that passes at a sample is the last of those at the
/// final depth, with or without that. The others leave no trace unless they blend or write stencil.
fn only_the_front_shows(pipeline: &Descriptor, cull_mode: Option<wgpu::Face>) -> bool {
    use wgpu::CompareFunction::{GreaterEqual, LessEqual};
    let Some(state) = &pipeline.depth_stencil else { return false };
    let overwrites = |target: &wgpu::ColorTargetState| {
        target.write_mask.is_empty()
            || target.blend.is_none_or(|blend| blend == wgpu::BlendState::REPLACE)
    };
    matches!(state.depth_compare, Some(LessEqual | GreaterEqual))
        && state.is_stencil_read_only(cull_mode)
        && pipeline.targets.iter().flatten().all(overwrites)
}

/// Finds the attachment a place among the pipeline's targets, and the best format that
/// `is_allowed` and that there is room for. Otherwise says why there is none, and what would help.
pub(super) fn place_attachment(
    gpu: &Gpu,
    pipeline: &Descriptor,
    fragment: Effects,
    is_boxed: bool,
    is_allowed: &dyn Fn(wgpu::TextureFormat) -> bool,
) -> Result<Lanes> {
    const RAISE: &str =
        "create the device with `wgpu_query::limits`, or use fewer or narrower targets";
    let no_room = |cause: &str| Err(Uncountable::NoRoom(cause.into()).into());
    if fragment.has_second_source {
        return no_room(
            "dual-source blending allows no second target; draw without it in the query",
        );
    }
    let colors: Vec<_> =
        pipeline.targets.iter().map(|target| Some(target.as_ref()?.format)).collect();
    // Alpha to coverage reads the first output, which must not be ours.
    let mut location = u32::from(pipeline.multisample.alpha_to_coverage_enabled);
    while matches!(colors.get(location as usize), Some(Some(_))) {
        location += 1;
    }
    let lanes = Lanes {
        colors,
        depth_stencil: pipeline.depth_stencil.as_ref().map(|state| state.format),
        samples: pipeline.multisample.count,
        location,
        format: R16Float,
        is_boxed,
    };
    let with = |format| lanes.among(lanes.colors.iter().copied(), format);

    let limit = gpu.limits.max_color_attachments;
    if location >= limit {
        return no_room(&format!("it uses all {limit} of `max_color_attachments`; {RAISE}"));
    }
    if gpu.quirks.has(Quirk::TargetGaps) && !with(R16Float).is_sorted_by_key(Option::is_none) {
        return no_room(
            "wgpu would blend the wrong targets here; leave at most one gap among them",
        );
    }
    // Without a bind group to name it, there can be only one lane.
    let mut formats = vec![Rgba32Float, Rgba16Float, R32Float, R16Float];
    formats.retain(|&format| (is_boxed || format.components() == 1) && is_allowed(format));
    if formats.is_empty() {
        return Err(Error::unsupported(
            "counting the samples of this draw",
            "it needs an extra color attachment, and that gave wrong counts on this device when \
             the engine tried it; use a `BinaryOcclusion` query",
        ));
    }
    let limit = gpu.limits.max_color_attachment_bytes_per_sample;
    match formats.into_iter().find(|&format| bytes_per_sample(with(format)) <= limit) {
        Some(format) => Ok(Lanes { format, ..lanes }),
        None => no_room(&format!(
            "its targets fill the {limit} of `max_color_attachment_bytes_per_sample`; {RAISE}"
        )),
    }
}

/// As WebGPU adds them up.
fn bytes_per_sample(formats: Vec<Option<wgpu::TextureFormat>>) -> u32 {
    formats.into_iter().flatten().fold(0, |bytes, format| {
        let start = u32::next_multiple_of(bytes, format.target_component_alignment().unwrap_or(1));
        start + format.target_pixel_byte_cost().unwrap_or(0)
    })
}
