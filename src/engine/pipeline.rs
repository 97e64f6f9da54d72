//! Pipelines whose samples and shader invocations can be counted.

use std::ops::Deref;
use std::sync::Arc;

use crate::engine::Engine;
use crate::error::{Result, Uncountable};
use crate::internal::counting::{ComputePipeline, Countable, CountingMethod, ShaderModule};
use crate::internal::ledger::Channel;
use crate::internal::stream::Pipeline;

/// A render pipeline whose samples can be counted on every back end.
///
/// It dereferences to the plain wgpu pipeline, which is what draws use unless a query is open
/// whose samples or statistics the engine counts in shaders.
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
pub struct RenderPipeline {
    pub(crate) engine: Engine,
    pub(crate) countable: Arc<Countable>,
}

impl Engine {
    /// Like wgpu's `create_shader_module`, for use with [`Engine::create_render_pipeline`].
    ///
    /// # Errors
    ///
    /// [`Shader`](crate::Error::Shader), with the compiler's message. SPIR-V and GLSL need the
    /// cargo features `spirv` and `glsl`.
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
    /// [`Validation`](crate::Error::Validation), with wgpu's message, if it refuses the descriptor.
    pub fn create_render_pipeline(
        &self,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
    ) -> Result<RenderPipeline> {
        let countable = Countable::create(&self.core.gpu, &self.core.shaders, descriptor)?;
        Ok(RenderPipeline { engine: self.clone(), countable: Arc::new(countable) })
    }

    /// Like wgpu's `create_compute_pipeline`, but its invocations are known wherever there are
    /// [`PipelineStatistics`](crate::PipelineStatistics). Its module must come from
    /// [`Engine::create_shader_module`].
    ///
    /// # Errors
    ///
    /// [`Validation`](crate::Error::Validation), with wgpu's message, if it refuses the descriptor.
    pub fn create_compute_pipeline(
        &self,
        descriptor: &wgpu::ComputePipelineDescriptor<'_>,
    ) -> Result<ComputePipeline> {
        self.core.shaders.create_compute_pipeline(&self.core.gpu, descriptor)
    }
}

impl RenderPipeline {
    /// Builds the counting variant now, rather than at the first counted draw, and says how this
    /// pipeline's samples are counted. Any thread may call it.
    ///
    /// # Errors
    ///
    /// The error that a query around one of its draws would give.
    pub fn prepare(&self) -> Result<CountingMethod> {
        prepare(&self.engine, Some(&self.countable))
    }
}

/// `countable` is `None` for a pipeline that we cannot see into.
pub(crate) fn prepare(engine: &Engine, countable: Option<&Countable>) -> Result<CountingMethod> {
    if engine.capabilities().samples("an occlusion count")? != Channel::Counter {
        return Ok(CountingMethod::QuerySet);
    }
    let countable = countable.ok_or(Uncountable::PlainPipeline)?;
    Ok(countable.variant(&engine.core.gpu, Channel::Counter.only(), false)?.way.method())
}

impl Deref for RenderPipeline {
    type Target = wgpu::RenderPipeline;

    fn deref(&self) -> &wgpu::RenderPipeline {
        &self.countable.plain
    }
}

/// A [`RenderPipeline`] or a plain [`wgpu::RenderPipeline`], or a reference or `Arc` to one.
#[expect(private_bounds, reason = "seals the trait")]
pub trait AsPipeline: ToPipeline {}

impl<P: ToPipeline> AsPipeline for P {}

pub(crate) trait ToPipeline {
    fn to_pipeline(&self) -> Pipeline<'_>;
}

impl ToPipeline for RenderPipeline {
    #[inline]
    fn to_pipeline(&self) -> Pipeline<'_> {
        Pipeline::Countable(&self.engine.core, &self.countable)
    }
}

impl ToPipeline for wgpu::RenderPipeline {
    #[inline]
    fn to_pipeline(&self) -> Pipeline<'_> {
        Pipeline::Plain(self)
    }
}

impl<P: ToPipeline> ToPipeline for &P {
    fn to_pipeline(&self) -> Pipeline<'_> {
        P::to_pipeline(self)
    }
}

impl<P: ToPipeline> ToPipeline for Arc<P> {
    fn to_pipeline(&self) -> Pipeline<'_> {
        P::to_pipeline(self)
    }
}
