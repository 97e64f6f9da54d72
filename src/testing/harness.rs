//! A device with an offscreen target.

use std::time::Duration;

use wgpu::{LoadOp, Operations, StoreOp, TextureUsages};

use super::{Setup, adapters};
use crate::internal::gpu::texture_descriptor;
use crate::{Context, Engine, Error, RenderPipeline, Result, Target};

/// A device, an engine and an offscreen target. See the [module](super) for an example.
#[derive(Debug)]
pub struct Harness {
    adapter: wgpu::Adapter,
    engine: Engine,
    color: wgpu::TextureView,
    /// What a multisampled `color` resolves to.
    resolved: Option<wgpu::TextureView>,
    depth: wgpu::TextureView,
    pub(super) timeout: Duration,
    #[cfg(feature = "layer")]
    pub(super) has_layer: bool,
}

impl Harness {
    /// Opens the first of [`adapters`], with the default [`Setup`].
    ///
    /// # Errors
    ///
    /// [`Error::NoAdapter`], or as for [`Setup::open`].
    pub fn new() -> Result<Self> {
        Self::open(&Setup::new(), adapters()?.first().ok_or(Error::NoAdapter)?)
    }

    pub(super) fn open(setup: &Setup, adapter: &wgpu::Adapter) -> Result<Self> {
        #[cfg(feature = "layer")]
        let adapter =
            &if setup.has_layer { crate::layer::wrap_adapter(adapter) } else { adapter.clone() };
        let limits = setup.limits.clone().unwrap_or_else(|| adapter.limits());
        let request = adapter.request_device(&wgpu::DeviceDescriptor {
            label: Some("wgpu-query test"),
            required_features: setup.features.unwrap_or(crate::features(adapter))
                & adapter.features(),
            required_limits: limits.or_worse_values_from(&adapter.limits()),
            ..Default::default()
        });
        let (device, queue) =
            pollster::block_on(request).map_err(|error| Error::Validation(error.to_string()))?;
        let engine = Engine::with_options(&device, &queue, setup.options.clone())?;
        let attachment = |format, samples, usage| {
            let usage = usage | TextureUsages::RENDER_ATTACHMENT;
            let descriptor =
                texture_descriptor("wgpu-query test", setup.size, samples, format, usage);
            engine.core.gpu.checked(|device| {
                device.create_texture(&descriptor).create_view(&Default::default())
            })
        };
        let usage = TextureUsages::COPY_SRC | TextureUsages::TEXTURE_BINDING;
        let readable = attachment(setup.color_format, 1, usage)?;
        let (color, resolved) = match setup.sample_count {
            1 => (readable, None),
            samples => {
                (attachment(setup.color_format, samples, TextureUsages::empty())?, Some(readable))
            }
        };
        let depth = attachment(setup.depth_format, setup.sample_count, TextureUsages::empty())?;
        Ok(Self {
            adapter: adapter.clone(),
            engine,
            color,
            resolved,
            depth,
            timeout: setup.timeout,
            #[cfg(feature = "layer")]
            has_layer: setup.has_layer,
        })
    }

    /// The adapter.
    pub fn adapter(&self) -> &wgpu::Adapter {
        &self.adapter
    }

    /// The device. A wgpu error that nothing catches panics, and so fails the test.
    pub fn device(&self) -> &wgpu::Device {
        self.engine.device()
    }

    /// The device's queue.
    pub fn queue(&self) -> &wgpu::Queue {
        self.engine.queue()
    }

    /// The engine.
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    /// The offscreen target, for [`Context::set_target`].
    pub fn target(&self) -> Target {
        match &self.resolved {
            Some(resolved) => Target::new().resolved_color(&self.color, resolved),
            None => Target::new().color(&self.color),
        }
        .depth_stencil(&self.depth)
    }

    /// A new context on the target, which it clears to transparent black, depth 1 and stencil 0.
    ///
    /// # Errors
    ///
    /// As for [`Engine::context`].
    pub fn context(&self) -> Result<Context> {
        let mut context = self.engine.context()?;
        context.set_target(&self.target())?;
        context.clear(Some(wgpu::Color::TRANSPARENT), Some(1.0), Some(0))?;
        Ok(context)
    }

    /// The target's colour, for a pass of your own. It clears likewise.
    pub fn color_attachment(&self) -> wgpu::RenderPassColorAttachment<'_> {
        let resolve_target = self.resolved.as_ref();
        wgpu::RenderPassColorAttachment {
            view: &self.color,
            depth_slice: None,
            resolve_target,
            ops: Operations::default(),
        }
    }

    /// The target's depth and stencil, for a pass of your own. It clears likewise.
    pub fn depth_stencil_attachment(&self) -> wgpu::RenderPassDepthStencilAttachment<'_> {
        let format = self.depth.texture().format();
        wgpu::RenderPassDepthStencilAttachment {
            view: &self.depth,
            depth_ops: format
                .has_depth_aspect()
                .then_some(Operations { load: LoadOp::Clear(1.0), store: StoreOp::Store }),
            stencil_ops: format.has_stencil_aspect().then(Operations::default),
        }
    }

    /// A pipeline for the target, from WGSL with one vertex and one fragment entry point
    /// and no vertex buffers. It draws triangles, tests depth with `Less`, and writes it.
    ///
    /// # Errors
    ///
    /// [`Error::Shader`] if the WGSL does not compile, or [`Error::Validation`].
    pub fn pipeline(&self, wgsl: &str) -> Result<RenderPipeline> {
        let source = wgpu::ShaderSource::Wgsl(wgsl.into());
        let module = &self
            .engine
            .create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source })?;
        let (color, depth) = (self.color.texture(), self.depth.texture());
        self.engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: Some("wgpu-query test"),
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &[],
            },
            primitive: Default::default(),
            depth_stencil: Some(wgpu::DepthStencilState {
                format: depth.format(),
                depth_write_enabled: Some(true),
                depth_compare: Some(wgpu::CompareFunction::Less),
                stencil: Default::default(),
                bias: Default::default(),
            }),
            multisample: wgpu::MultisampleState {
                count: color.sample_count(),
                ..Default::default()
            },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                targets: &[Some(color.format().into())],
            }),
            multiview_mask: None,
            cache: None,
        })
    }

    /// The colour target with one sample for each pixel.
    pub(super) fn resolved_view(&self) -> &wgpu::TextureView {
        self.resolved.as_ref().unwrap_or(&self.color)
    }
}
