//! A render pipeline, with its counting variants built on demand.

use std::fmt;
use std::sync::OnceLock;

use naga::BuiltIn;

use super::blueprint::Blueprint;
use super::check;
use super::layout::derive_layout;
use super::method::Host;
use super::registry::Shaders;
use super::variant::{Variant, Way};
use crate::error::{Error, Result};
use crate::internal::gpu::{Gpu, once, once_or_never};
use crate::internal::ledger::{Channel, Channels};

/// What a draw counts its samples in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Samples {
    #[default]
    Uncounted,
    InCounter,
    InLane,
}

/// Which variant a draw or dispatch uses. The default is the plain pipeline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Choice {
    pub(crate) samples: Samples,
    pub(crate) counts_runs: bool,
}

/// Where a variant binds the counter of its samples, and that of its runs.
pub(crate) type CounterGroups = [Option<u8>; 2];

pub(crate) struct Countable {
    pub(crate) plain: wgpu::RenderPipeline,
    pub(crate) topology: wgpu::PrimitiveTopology,
    /// Whether its vertex shader may read the number of its vertex, and of its instance.
    pub(crate) reads_indices: [bool; 2],
    /// How many bytes of immediates its shaders read, if that is known.
    #[cfg(wgpu_30)]
    pub(crate) immediate_size: Option<u32>,
    family: Result<Family>,
    /// The pipeline that counts its shaders' runs, and those that count its samples too.
    with_statistics: OnceLock<Result<(wgpu::RenderPipeline, Box<Family>)>>,
    /// What `stages` makes of it.
    #[cfg(feature = "stage-timings")]
    pub(crate) redraws: [OnceLock<Result<wgpu::RenderPipeline>>; 6],
}

/// The variants of one blueprint that count samples.
struct Family {
    blueprint: Blueprint,
    /// `None` where a storage counter cannot be used.
    counter: OnceLock<Option<Variant>>,
    layered: OnceLock<Result<Variant>>,
}

impl Family {
    fn new(blueprint: Blueprint) -> Self {
        Self { blueprint, counter: OnceLock::new(), layered: OnceLock::new() }
    }

    /// The cheapest variant that leaves the other channels of a draw right.
    #[inline]
    fn variant(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
        channels: Channels,
    ) -> Result<&Variant> {
        // Under early tests a driver may count what is then discarded, and its statistics would
        // count a second draw.
        let (blueprint, traits) = (&self.blueprint, &self.blueprint.traits);
        let disturbs =
            channels.has(Channel::Occlusion) && traits.fragment.discards && traits.may_test_early
                || channels.has(Channel::Statistics)
                    && !gpu.counts_runs
                    && traits.host == Some(Host::SecondDraw);
        let build = || match blueprint.counter_kind() {
            Some(kind) if check::counter_is_exact(gpu, kind)? => blueprint.with_counter(gpu, plain),
            _ => Ok(None),
        };
        if !disturbs && let Some(variant) = once(&self.counter, build)? {
            return Ok(variant);
        }
        once_or_never(&self.layered, || blueprint.with_attachment(gpu, plain))
    }
}

impl Countable {
    pub(crate) fn new(
        gpu: &Gpu,
        shaders: &Shaders,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
        needs_variants: bool,
    ) -> Result<Self> {
        let vertex = &descriptor.vertex;
        let vertex = shaders.stage(vertex.module, naga::ShaderStage::Vertex, vertex.entry_point)?;
        let fragment = (descriptor.fragment.as_ref())
            .map(|state| {
                shaders.stage(state.module, naga::ShaderStage::Fragment, state.entry_point)
            })
            .transpose()?;
        #[cfg(wgpu_30)]
        let immediate_size = Some(immediate_size(&vertex, fragment.as_ref()));
        let reads_indices =
            [BuiltIn::VertexIndex, BuiltIn::InstanceIndex].map(|input| vertex.reads(input));
        // Derived whichever way counts, so that a program which works under one works under both.
        let plain = gpu.checked(|device| {
            let derive = || derive_layout(device, &vertex, fragment.as_ref());
            let layout = descriptor.layout.cloned().or_else(derive);
            let layout = layout.as_ref();
            device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                layout,
                ..descriptor.clone()
            })
        })?;
        let blueprint = needs_variants.then(|| Blueprint::new(gpu, descriptor, vertex, fragment));
        let topology = descriptor.primitive.topology;
        Ok(Self {
            plain,
            reads_indices,
            topology,
            #[cfg(wgpu_30)]
            immediate_size,
            family: blueprint.map(Family::new).ok_or(Error::WrongEngine),
            with_statistics: OnceLock::new(),
            #[cfg(feature = "stage-timings")]
            redraws: Default::default(),
        })
    }

    fn family(&self, counts_runs: bool) -> Result<&Family> {
        match self.with_statistics.get() {
            Some(Ok((_, family))) if counts_runs => Ok(family),
            _ => self.family.as_ref().map_err(Error::clone),
        }
    }

    pub(crate) fn blueprint(&self) -> Option<&Blueprint> {
        self.family.as_ref().ok().map(|family| &family.blueprint)
    }

    /// The chosen variant, if it has been built.
    pub(crate) fn built(&self, choice: Choice) -> Option<(&wgpu::RenderPipeline, CounterGroups)> {
        let family = self.family(choice.counts_runs).ok()?;
        let variant = match choice.samples {
            Samples::Uncounted => None,
            Samples::InCounter => Some(family.counter.get()?.as_ref()?),
            Samples::InLane => Some(family.layered.get()?.as_ref().ok()?),
        };
        let groups = [
            variant.and_then(|variant| variant.counter_group),
            family.blueprint.bindings.statistics_group(),
        ];
        let pipeline = match variant {
            Some(variant) => &variant.pipeline,
            None => &self.with_statistics.get()?.as_ref().ok()?.0,
        };
        Some((pipeline, groups.map(|group| group.map(|group| group as u8))))
    }

    /// The variant that counts the samples of a draw which `channels` measure.
    #[inline]
    pub(crate) fn variant(
        &self,
        gpu: &Gpu,
        channels: Channels,
        counts_runs: bool,
    ) -> Result<&Variant> {
        let own = self.family(false)?;
        // A second draw counts no runs, so it can follow a first that does.
        if !counts_runs || own.blueprint.traits.host == Some(Host::SecondDraw) {
            let variant = own.variant(gpu, &self.plain, channels);
            if !counts_runs || variant.as_ref().is_ok_and(|own| own.way == Way::SecondDraw) {
                return variant;
            }
        }
        self.family(true)?.variant(gpu, &self.plain, channels)
    }

    /// Whether its shaders can count their runs in such a draw. Its samples come first.
    pub(crate) fn can_count_runs(&self, gpu: &Gpu, channels: Channels, can_split: bool) -> bool {
        let built = once_or_never(&self.with_statistics, || {
            let own = &self.family(false)?.blueprint;
            let (pipeline, blueprint) = own.with_statistics(gpu, &self.plain)?;
            Ok((pipeline, Box::new(Family::new(blueprint))))
        });
        let is_usable = |variant: &Variant| can_split || !matches!(variant.way, Way::Attachment(_));
        built.is_ok()
            && (!channels.has(Channel::Counter)
                || self.variant(gpu, channels, true).is_ok_and(is_usable))
    }
}

/// For pipelines that the application has made itself.
#[cfg(feature = "layer")]
impl Countable {
    pub(crate) fn around(plain: wgpu::RenderPipeline, topology: wgpu::PrimitiveTopology) -> Self {
        Self {
            plain,
            reads_indices: [true; 2],
            topology,
            #[cfg(wgpu_30)]
            immediate_size: None,
            family: Err(Error::WrongEngine),
            with_statistics: OnceLock::new(),
            #[cfg(feature = "stage-timings")]
            redraws: Default::default(),
        }
    }

    /// Lets a variant be built. `descriptor` is the pipeline's, but for its layout.
    pub(crate) fn describe(
        &mut self,
        gpu: &Gpu,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
        vertex: super::Stage,
        fragment: Option<super::Stage>,
    ) {
        #[cfg(wgpu_30)]
        self.immediate_size.replace(immediate_size(&vertex, fragment.as_ref()));
        self.family = Ok(Family::new(Blueprint::new(gpu, descriptor, vertex, fragment)));
    }

    /// Says why no variant can be built.
    pub(crate) fn refuse(&mut self, cause: Error) {
        self.family = Err(cause);
    }
}

#[cfg(wgpu_30)]
fn immediate_size(vertex: &super::shader::Stage, fragment: Option<&super::shader::Stage>) -> u32 {
    super::layout::Bindings::of(fragment.into_iter().chain([vertex])).immediate_size
}

impl fmt::Debug for Countable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.plain.fmt(formatter)
    }
}
