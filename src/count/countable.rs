//! A render pipeline, with its counting variant built on demand.

use std::fmt;
use std::sync::OnceLock;

use naga::BuiltIn;

use super::Shaders;
use super::check;
use super::layout::derive_layout;
use super::method::Host;
use super::variant::{Blueprint, Variant};
use crate::error::{Error, Result};
use crate::gpu::{Gpu, once};
use crate::ledger::{Channel, Channels};

pub(crate) struct Countable {
    pub(crate) plain: wgpu::RenderPipeline,
    pub(crate) topology: wgpu::PrimitiveTopology,
    /// Whether its vertex shader may read the number of its vertex, and of its instance.
    pub(crate) reads_indices: [bool; 2],
    /// How many bytes of immediates its shaders read, if that is known.
    #[cfg(wgpu_30)]
    pub(crate) immediate_size: Option<u32>,
    /// Only where the engine counts in shaders.
    blueprint: Option<Blueprint>,
    /// `None` where a storage counter cannot be used.
    counter: OnceLock<Option<Variant>>,
    layered: OnceLock<Result<Variant>>,
}

impl Countable {
    pub(crate) fn new(
        gpu: &Gpu,
        shaders: &Shaders,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
        counts_in_shaders: bool,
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
        let blueprint =
            counts_in_shaders.then(|| Blueprint::new(gpu, descriptor, vertex, fragment));
        let topology = descriptor.primitive.topology;
        Ok(Self {
            plain,
            reads_indices,
            topology,
            #[cfg(wgpu_30)]
            immediate_size,
            blueprint,
            counter: OnceLock::new(),
            layered: OnceLock::new(),
        })
    }

    pub(crate) fn built_variant(&self, is_layered: bool) -> Option<&Variant> {
        if is_layered { self.layered.get()?.as_ref().ok() } else { self.counter.get()?.as_ref() }
    }

    /// The cheapest variant that leaves the other channels of a draw right.
    #[inline]
    pub(crate) fn variant(&self, gpu: &Gpu, channels: Channels) -> Result<&Variant> {
        if let Some(blueprint) = &self.blueprint {
            // Under early tests a driver may count what is then discarded, and statistics would
            // count a second draw.
            let traits = &blueprint.traits;
            let disturbs = channels.has(Channel::Occlusion)
                && traits.fragment.discards
                && traits.may_test_early
                || channels.has(Channel::Statistics) && traits.host == Some(Host::SecondDraw);
            let build = || match blueprint.counter_kind() {
                Some(kind) if check::counter_is_exact(gpu, kind)? => {
                    blueprint.with_counter(gpu, &self.plain)
                }
                _ => Ok(None),
            };
            if !disturbs && let Some(variant) = once(&self.counter, build)? {
                return Ok(variant);
            }
        }
        let built = once(&self.layered, || {
            match self
                .blueprint
                .as_ref()
                .ok_or(Error::WrongEngine)?
                .with_attachment(gpu, &self.plain)
            {
                // This one may pass, so it is not remembered.
                Err(Error::OutOfMemory) => Err(Error::OutOfMemory),
                result => Ok(result),
            }
        });
        built?.as_ref().map_err(Error::clone)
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
            blueprint: None,
            counter: OnceLock::new(),
            layered: OnceLock::new(),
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
        self.blueprint = Some(Blueprint::new(gpu, descriptor, vertex, fragment));
    }

    /// Says why no variant can be built.
    pub(crate) fn refuse(&mut self, cause: Error) {
        self.layered = OnceLock::from(Err(cause));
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
