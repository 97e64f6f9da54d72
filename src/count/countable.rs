//! A render pipeline, with its counting variant built on demand.

use std::fmt;
use std::sync::OnceLock;

use super::Shaders;
use super::variant::{Blueprint, Variant};
use crate::error::{Error, Result};
use crate::gpu::{Gpu, once};

pub(crate) struct Countable {
    pub(crate) plain: wgpu::RenderPipeline,
    pub(crate) topology: wgpu::PrimitiveTopology,
    /// How many bytes of immediates its shaders read, if that is known.
    #[cfg(wgpu_30)]
    pub(crate) immediate_size: Option<u32>,
    /// Only where the engine counts in shaders.
    blueprint: Option<Blueprint>,
    variant: OnceLock<Result<Variant>>,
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
        let blueprint =
            counts_in_shaders.then(|| Blueprint::new(gpu, descriptor, vertex, fragment));
        let plain = gpu.checked(|device| {
            let underived = blueprint.as_ref().filter(|_| descriptor.layout.is_none());
            let derived = underived.and_then(|blueprint| blueprint.derive_layout(device));
            let layout = descriptor.layout.or(derived.as_ref());
            device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                layout,
                ..descriptor.clone()
            })
        })?;
        let topology = descriptor.primitive.topology;
        Ok(Self {
            plain,
            topology,
            #[cfg(wgpu_30)]
            immediate_size,
            blueprint,
            variant: OnceLock::new(),
        })
    }

    pub(crate) fn built_variant(&self) -> Option<&Variant> {
        self.variant.get()?.as_ref().ok()
    }

    #[inline]
    pub(crate) fn variant(&self, gpu: &Gpu) -> Result<&Variant> {
        let built = once(&self.variant, || {
            let blueprint = self.blueprint.as_ref().ok_or(Error::WrongEngine)?;
            match blueprint.build(gpu, &self.plain) {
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
            topology,
            #[cfg(wgpu_30)]
            immediate_size: None,
            blueprint: None,
            variant: OnceLock::new(),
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
        self.variant = OnceLock::from(Err(cause));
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
