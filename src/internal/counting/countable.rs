//! A render pipeline, with its counting variants built on demand.

use std::fmt;
use std::sync::{Arc, OnceLock};

use naga::BuiltIn;

use super::blueprint::Blueprint;
use super::descriptor::Descriptor;
use super::layout::{Trial, derive_layout};
use super::method::Host;
use super::registry::Shaders;
use super::variant::{Variant, Way};
use crate::error::{Error, Result};
use crate::internal::base::quirks::Quirk;
use crate::internal::gpu::{Gpu, once, once_or_never};
use crate::internal::ledger::{Channel, Channels};

/// What a draw counts its samples in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Samples {
    #[default]
    Uncounted,
    InCounter,
    InLane,
    /// A [`Way::FirstDraw`] has counted them.
    CountedBefore,
}

/// Which variant a draw or dispatch uses. The default is the plain pipeline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Choice {
    pub(crate) samples: Samples,
    pub(crate) counts_runs: bool,
}

/// Where a variant binds the counter of its samples, and that of its invocations.
pub(crate) type CounterGroups = [Option<u8>; 2];

pub(crate) struct Countable {
    pub(crate) plain: wgpu::RenderPipeline,
    pub(crate) topology: wgpu::PrimitiveTopology,
    /// Whether its vertex shader may read the vertex index, and the instance index.
    pub(crate) reads_indices: [bool; 2],
    /// Or why no variant can be built.
    descriptor: Result<Arc<Descriptor>>,
    family: OnceLock<Result<Box<Family>>>,
    /// The pipeline that counts its shaders' invocations, and those that count its samples too.
    with_statistics: OnceLock<Result<(wgpu::RenderPipeline, Box<Family>)>>,
    /// The pipelines that time its stages.
    #[cfg(feature = "stage-timings")]
    pub(crate) redraws: [OnceLock<Result<wgpu::RenderPipeline>>; 6],
}

/// The variants of one blueprint that count samples.
struct Family {
    blueprint: Blueprint,
    /// Whether our bind group fits the application's layout. It is tried only in a browser, which
    /// would refuse a variant too late to save the frame.
    layout_trial: Option<Trial>,
    /// `None` where a storage counter cannot be used.
    counter: OnceLock<Option<Variant>>,
    attachment: OnceLock<Result<Variant>>,
    /// It needs no bind group, and so serves unless the trial is known to have passed.
    unbound_attachment: OnceLock<Result<Variant>>,
}

impl Family {
    fn new(gpu: &Gpu, blueprint: Blueprint) -> Result<Box<Self>> {
        let is_in_doubt = gpu.quirks.has(Quirk::LateErrors)
            && blueprint.descriptor.has_layout
            && !blueprint.bindings.is_empty()
            && blueprint.free_group(gpu).is_some()
            && gpu.has_compute();
        Ok(Box::new(Self {
            layout_trial: is_in_doubt.then(|| blueprint.try_layout(gpu)).transpose()?,
            blueprint,
            counter: OnceLock::new(),
            attachment: OnceLock::new(),
            unbound_attachment: OnceLock::new(),
        }))
    }

    /// The cheapest variant that leaves the other channels of a draw right.
    #[inline]
    fn variant(&self, gpu: &Gpu, channels: Channels) -> Result<&Variant> {
        if self.layout_trial.as_ref().is_some_and(|trial| trial.has_passed() != Some(true)) {
            return once_or_never(&self.unbound_attachment, || self.build_attachment(gpu, None));
        }
        if !self.counter_disturbs(gpu, channels)
            && let Some(variant) = once(&self.counter, || self.build_counter(gpu))?
        {
            return Ok(variant);
        }
        let build = || self.build_attachment(gpu, self.blueprint.free_group(gpu));
        once_or_never(&self.attachment, build)
    }

    #[inline]
    fn counter_disturbs(&self, gpu: &Gpu, channels: Channels) -> bool {
        let traits = &self.blueprint.traits;
        // Under early tests, an occlusion query may count what is then discarded.
        let miscounts =
            channels.has(Channel::Occlusion) && traits.fragment.discards && traits.may_test_early;
        // Statistics from a QuerySet would count both draws, and so would an exact occlusion query.
        let sees_both = channels.has(Channel::Statistics) && !gpu.counts_runs
            || channels.has(Channel::Occlusion) && gpu.trusts_query_sets();
        miscounts || sees_both && matches!(traits.host, Some(Host::FirstDraw | Host::SecondDraw))
    }

    fn build_counter(&self, gpu: &Gpu) -> Result<Option<Variant>> {
        match self.blueprint.counter_kind() {
            Some(kind) if gpu.trusts_counter(kind) => self.blueprint.with_counter(gpu),
            _ => Ok(None),
        }
    }

    fn build_attachment(&self, gpu: &Gpu, group: Option<u32>) -> Result<Variant> {
        let samples = self.blueprint.descriptor.multisample.count;
        let is_trusted = |format| gpu.trusts_attachment(format, samples);
        let variant = self.blueprint.with_attachment(gpu, group, &is_trusted)?;
        if let Way::Attachment(lanes) = &variant.way {
            gpu.eraser(lanes)?;
        }
        Ok(variant)
    }
}

impl Countable {
    /// Creates the plain pipeline, from modules that `shaders` knows.
    pub(crate) fn create(
        gpu: &Gpu,
        shaders: &Shaders,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
    ) -> Result<Self> {
        let owned = Descriptor::new(descriptor, |module, stage, name, options| {
            shaders.program(module, stage, name, options)
        })?;
        let vertex = owned.vertex.stage()?;
        if let Some(fragment) = &owned.fragment {
            fragment.stage()?;
        }
        // Derived whichever way counts, so that a program which works under one works under both.
        let plain = gpu.checked(|device| {
            let derive = || derive_layout(device, owned.programs());
            let layout = descriptor.layout.cloned().or_else(derive);
            device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                layout: layout.as_ref(),
                ..descriptor.clone()
            })
        })?;
        let mut countable = Self::around(plain, owned.primitive.topology, Ok(Arc::new(owned)));
        countable.reads_indices =
            [BuiltIn::VertexIndex, BuiltIn::InstanceIndex].map(|input| vertex.reads(input));
        // The modules are parsed already, and a browser gets time to try the layout.
        countable.family(gpu)?;
        Ok(countable)
    }

    /// For a pipeline that exists. Its shaders are not parsed until a query needs a variant.
    pub(crate) fn around(
        plain: wgpu::RenderPipeline,
        topology: wgpu::PrimitiveTopology,
        descriptor: Result<Arc<Descriptor>>,
    ) -> Self {
        Self {
            plain,
            topology,
            reads_indices: [true; 2],
            descriptor,
            family: OnceLock::new(),
            with_statistics: OnceLock::new(),
            #[cfg(feature = "stage-timings")]
            redraws: Default::default(),
        }
    }

    #[inline]
    fn family(&self, gpu: &Gpu) -> Result<&Family> {
        let build = || {
            let descriptor = Descriptor::clone(self.descriptor.as_ref().map_err(Error::clone)?);
            Family::new(gpu, Blueprint::new(gpu, descriptor, Some(self.plain.clone()))?)
        };
        Ok(once_or_never(&self.family, build)?)
    }

    fn with_statistics(&self, gpu: &Gpu) -> Result<&Family> {
        let (_, family) = once_or_never(&self.with_statistics, || {
            let blueprint = self.family(gpu)?.blueprint.with_statistics(gpu)?;
            Ok((blueprint.create(gpu, None)?, Family::new(gpu, blueprint)?))
        })?;
        Ok(family)
    }

    #[cfg(feature = "stage-timings")]
    pub(crate) fn blueprint(&self, gpu: &Gpu) -> Result<&Blueprint> {
        Ok(&self.family(gpu)?.blueprint)
    }

    /// How many bytes of immediates its shaders read, once they have been parsed.
    #[cfg(wgpu_30)]
    pub(crate) fn immediate_size(&self) -> Option<u32> {
        Some(self.family.get()?.as_ref().ok()?.blueprint.bindings.immediate_size)
    }

    /// The chosen variant, if it has been built.
    pub(crate) fn built(&self, choice: Choice) -> Option<(&wgpu::RenderPipeline, CounterGroups)> {
        let (uncounted, family) = if choice.counts_runs {
            let (pipeline, family) = self.with_statistics.get()?.as_ref().ok()?;
            (pipeline, family)
        } else {
            (&self.plain, self.family.get()?.as_ref().ok()?)
        };
        let (pipeline, counter_group) = match choice.samples {
            Samples::Uncounted => (uncounted, None),
            Samples::InCounter => {
                let variant = family.counter.get()?.as_ref()?;
                (&variant.pipeline, variant.counter_group)
            }
            Samples::CountedBefore => {
                (family.counter.get()?.as_ref()?.shading.as_ref().unwrap_or(uncounted), None)
            }
            Samples::InLane => {
                let built = family.attachment.get().or(family.unbound_attachment.get());
                let variant = built?.as_ref().ok()?;
                (&variant.pipeline, variant.counter_group)
            }
        };
        let groups = [counter_group, family.blueprint.bindings.statistics_group()];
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
        let family = self.family(gpu)?;
        if !counts_runs {
            return family.variant(gpu, channels);
        }
        // A second draw counts no invocations, so it can follow a first that does.
        if family.blueprint.traits.host == Some(Host::SecondDraw)
            && let Ok(variant) = family.variant(gpu, channels)
            && variant.way == Way::SecondDraw
        {
            return Ok(variant);
        }
        self.with_statistics(gpu)?.variant(gpu, channels)
    }

    /// Whether its shaders can count their invocations in such a draw. Its samples come first.
    pub(crate) fn can_count_runs(&self, gpu: &Gpu, channels: Channels, can_split: bool) -> bool {
        let is_usable = |variant: &Variant| can_split || !matches!(variant.way, Way::Attachment(_));
        self.with_statistics(gpu).is_ok()
            && (!channels.has(Channel::Counter)
                || self.variant(gpu, channels, true).is_ok_and(is_usable))
    }
}

impl fmt::Debug for Countable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.plain.fmt(formatter)
    }
}
