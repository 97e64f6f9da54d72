//! A render pipeline, with its counting variant built on demand.

use std::fmt;
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use crate::count::{Blueprint, CountingMethod, ShaderModule, Variant};
use crate::engine::Core;
use crate::gpu::once;
use crate::{Counting, Engine, Error, Result};

/// A render pipeline whose samples can be counted on every back end.
///
/// It dereferences to the plain wgpu pipeline, which is what draws use unless an
/// [`Occlusion`](crate::Occlusion) query is open and the engine counts in shaders.
///
/// ```
/// # let gpu = wgpu_query::testing::Harness::new()?;
/// # let engine = gpu.engine();
/// let shader = engine.create_shader_module(wgpu::ShaderModuleDescriptor {
///     label: None,
///     source: wgpu::ShaderSource::Wgsl(
///         "@vertex fn vertex() -> @builtin(position) vec4f { return vec4f(0, 0, 0, 1); }
///          @fragment fn fragment() -> @location(0) vec4f { return vec4f(1); }".into(),
///     ),
/// })?;
/// let pipeline = engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
///     label: None,
///     layout: None,
///     vertex: wgpu::VertexState {
///         module: &shader,
///         entry_point: None,
///         compilation_options: Default::default(),
///         buffers: &[],
///     },
///     fragment: Some(wgpu::FragmentState {
///         module: &shader,
///         entry_point: None,
///         compilation_options: Default::default(),
///         targets: &[Some(wgpu::TextureFormat::Rgba8Unorm.into())],
///     }),
///     primitive: Default::default(),
///     depth_stencil: None,
///     multisample: Default::default(),
///     multiview_mask: None,
///     cache: None,
/// })?;
/// assert_ne!(pipeline.prepare()?, wgpu_query::CountingMethod::Attachment);
/// # Ok::<(), wgpu_query::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RenderPipeline(Arc<Countable>);

pub(crate) struct Countable {
    pub(crate) core: Arc<Core>,
    pub(crate) plain: wgpu::RenderPipeline,
    pub(crate) topology: wgpu::PrimitiveTopology,
    /// Only where the engine counts in shaders.
    blueprint: Option<Blueprint>,
    variant: OnceLock<Result<Variant>>,
}

impl Engine {
    /// Like wgpu's `create_shader_module`, for use with [`Engine::create_render_pipeline`].
    ///
    /// # Errors
    ///
    /// [`Error::Shader`], with the compiler's message. The source must be WGSL or naga IR.
    pub fn create_shader_module(
        &self,
        descriptor: wgpu::ShaderModuleDescriptor<'_>,
    ) -> Result<ShaderModule> {
        self.core.shaders.create(&self.core.gpu, descriptor)
    }

    /// Like wgpu's `create_render_pipeline`, but the result can be counted everywhere. Its modules
    /// must come from [`Engine::create_shader_module`].
    ///
    /// # Errors
    ///
    /// [`Error::Validation`], with wgpu's message, if wgpu refuses the descriptor.
    pub fn create_render_pipeline(
        &self,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
    ) -> Result<RenderPipeline> {
        let Core { gpu, shaders, capabilities, .. } = &*self.core;
        let vertex = &descriptor.vertex;
        let vertex = shaders.stage(vertex.module, naga::ShaderStage::Vertex, vertex.entry_point)?;
        let fragment = (descriptor.fragment.as_ref())
            .map(|state| {
                shaders.stage(state.module, naga::ShaderStage::Fragment, state.entry_point)
            })
            .transpose()?;
        let blueprint = (capabilities.counting == Some(Counting::Shader))
            .then(|| Blueprint::new(gpu, descriptor, vertex, fragment));
        let plain = gpu.checked(|device| {
            let underived = blueprint.as_ref().filter(|_| descriptor.layout.is_none());
            let derived = underived.and_then(|blueprint| blueprint.derive_layout(device));
            let layout = descriptor.layout.or(derived.as_ref());
            device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                layout,
                ..descriptor.clone()
            })
        })?;
        Ok(RenderPipeline(Arc::new(Countable {
            core: Arc::clone(&self.core),
            plain,
            topology: descriptor.primitive.topology,
            blueprint,
            variant: OnceLock::new(),
        })))
    }
}

impl RenderPipeline {
    /// Builds the counting variant now, rather than at the first counted draw, and says how this
    /// pipeline's samples are counted.
    ///
    /// # Errors
    ///
    /// The error that a query around one of its draws would give.
    pub fn prepare(&self) -> Result<CountingMethod> {
        self.0.core.capabilities.samples("an occlusion count")?;
        if self.0.blueprint.is_none() {
            return Ok(CountingMethod::QuerySet);
        }
        Ok(self
            .0
            .variant()?
            .counter_group
            .map_or(CountingMethod::Attachment, |_| CountingMethod::Counter))
    }
}

impl Countable {
    #[inline]
    pub(crate) fn variant(&self) -> Result<&Variant> {
        let built = once(&self.variant, || {
            let blueprint = self.blueprint.as_ref().ok_or(Error::WrongEngine)?;
            match blueprint.build(&self.core.gpu, &self.plain) {
                // This one may pass, so it is not remembered.
                Err(Error::OutOfMemory) => Err(Error::OutOfMemory),
                result => Ok(result),
            }
        });
        built?.as_ref().map_err(Error::clone)
    }
}

impl fmt::Debug for Countable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.plain.fmt(formatter)
    }
}

impl Deref for RenderPipeline {
    type Target = wgpu::RenderPipeline;

    fn deref(&self) -> &wgpu::RenderPipeline {
        &self.0.plain
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Pipeline {
    Plain(wgpu::RenderPipeline),
    Countable(Arc<Countable>),
}

/// A [`RenderPipeline`] or a plain [`wgpu::RenderPipeline`], or a reference or `Arc` to one.
#[expect(private_bounds, reason = "seals the trait")]
pub trait AsPipeline: ToPipeline {}

impl<P: ToPipeline> AsPipeline for P {}

pub(crate) trait ToPipeline {
    fn to_pipeline(&self) -> Pipeline;
}

impl ToPipeline for RenderPipeline {
    #[inline]
    fn to_pipeline(&self) -> Pipeline {
        Pipeline::Countable(Arc::clone(&self.0))
    }
}

impl ToPipeline for wgpu::RenderPipeline {
    #[inline]
    fn to_pipeline(&self) -> Pipeline {
        Pipeline::Plain(self.clone())
    }
}

impl<P: ToPipeline> ToPipeline for &P {
    fn to_pipeline(&self) -> Pipeline {
        P::to_pipeline(self)
    }
}

impl<P: ToPipeline> ToPipeline for Arc<P> {
    fn to_pipeline(&self) -> Pipeline {
        P::to_pipeline(self)
    }
}
