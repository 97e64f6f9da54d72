//! Counts what a renderer draws in a window, though it is written against wgpu alone.

mod common;

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use clap::Parser;
use wgpu::CurrentSurfaceTexture as Acquired;
use wgpu_query::{Engine, Occlusion, Query, prelude::*};
use winit::application::ApplicationHandler;
use winit::event::WindowEvent;
use winit::event_loop::{ActiveEventLoop, EventLoop};
use winit::window::{Window, WindowId};

/// Counts what a plain wgpu renderer draws in a window, and prints each new count
#[derive(Parser)]
struct Arguments {
    /// Quit after presenting this many frames
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    frames: Option<u32>,
}

fn main() -> ExitCode {
    let mut app = App { frames_left: Arguments::parse().frames, screen: None, outcome: Ok(()) };
    let run = EventLoop::new().and_then(|events| events.run_app(&mut app));
    common::report(run.context("cannot open a window").and(app.outcome).map(|()| ExitCode::SUCCESS))
}

/// Knows nothing of wgpu-query.
struct Renderer(wgpu::RenderPipeline);

impl Renderer {
    fn new(device: &wgpu::Device, format: wgpu::TextureFormat) -> Self {
        let module =
            &device.create_shader_module(wgpu::include_wgsl!("../shaders/examples/chequers.wgsl"));
        Self(device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: None,
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &[],
            },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                targets: &[Some(format.into())],
            }),
            primitive: Default::default(),
            depth_stencil: None,
            multisample: Default::default(),
            multiview_mask: None,
            cache: None,
        }))
    }

    fn render(&self, encoder: &mut wgpu::CommandEncoder, view: &wgpu::TextureView) {
        let color = wgpu::RenderPassColorAttachment {
            view,
            depth_slice: None,
            resolve_target: None,
            ops: Default::default(),
        };
        let descriptor =
            wgpu::RenderPassDescriptor { color_attachments: &[Some(color)], ..Default::default() };
        let mut pass = encoder.begin_render_pass(&descriptor);
        pass.set_pipeline(&self.0);
        pass.draw(0..3, 0..1);
    }
}

struct Screen {
    surface: wgpu::Surface<'static>,
    configuration: wgpu::SurfaceConfiguration,
    renderer: Renderer,
    engine: Engine,
    query: Query<Occlusion>,
    printed: Option<u64>,
    window: Arc<Window>,
}

impl Screen {
    fn open(events: &ActiveEventLoop) -> Result<Self> {
        let size = winit::dpi::PhysicalSize::new(256, 256);
        let window =
            Arc::new(events.create_window(Window::default_attributes().with_inner_size(size))?);
        let display = Box::new(events.owned_display_handle());
        let instance = wgpu::Instance::new(
            wgpu::InstanceDescriptor::new_with_display_handle_from_env(display),
        );

        let instance = wgpu_query::layer::wrap(instance);
        let surface = instance.create_surface(Arc::clone(&window))?;
        let adapter = common::gpu::choose_adapter(&instance, Some(&surface))?;
        let (device, queue) = pollster::block_on(adapter.request_device(&Default::default()))?;
        let engine = Engine::new(&device, &queue)?;
        eprintln!("{}", common::gpu::adapter_name(&engine));

        let configuration = (surface.get_default_config(&adapter, size.width, size.height))
            .context("the adapter cannot present to this window")?;
        surface.configure(&device, &configuration);
        let renderer = Renderer::new(&device, configuration.format);
        window.request_redraw();
        Ok(Self {
            surface,
            configuration,
            renderer,
            query: engine.create()?,
            engine,
            printed: None,
            window,
        })
    }

    fn fit_window(&mut self) {
        let size = self.window.inner_size();
        (self.configuration.width, self.configuration.height) =
            (size.width.max(1), size.height.max(1));
        self.surface.configure(self.engine.device(), &self.configuration);
    }

    /// Returns whether a frame was presented.
    fn redraw(&mut self) -> Result<bool> {
        self.window.request_redraw();
        let frame = match self.surface.get_current_texture() {
            Acquired::Success(frame) | Acquired::Suboptimal(frame) => frame,
            Acquired::Timeout | Acquired::Occluded => return Ok(false),
            Acquired::Outdated => {
                self.fit_window();
                return Ok(false);
            }
            Acquired::Lost | Acquired::Validation => bail!("the window's surface is lost"),
        };
        let mut encoder = self.engine.device().create_command_encoder(&Default::default());
        encoder.begin(&self.query)?;
        self.renderer.render(&mut encoder, &frame.texture.create_view(&Default::default()));
        encoder.end(&self.query)?;
        self.engine.queue().submit([encoder.finish()]);
        self.engine.queue().present(frame);

        // A game would poll, and not wait for the GPU.
        let samples = self.query.wait(Duration::from_secs(10))?;
        if self.printed.replace(samples) != Some(samples) {
            println!("{samples} samples");
        }
        Ok(true)
    }
}

struct App {
    frames_left: Option<u32>,
    screen: Option<Screen>,
    outcome: Result<()>,
}

impl ApplicationHandler for App {
    fn resumed(&mut self, events: &ActiveEventLoop) {
        self.outcome = Screen::open(events).map(|screen| self.screen = Some(screen));
        self.outcome.is_err().then(|| events.exit());
    }

    fn window_event(&mut self, events: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        let Some(screen) = self.screen.as_mut().filter(|_| !events.exiting()) else { return };
        match event {
            WindowEvent::CloseRequested => events.exit(),
            WindowEvent::Resized(_) => screen.fit_window(),
            WindowEvent::RedrawRequested => {
                self.outcome = screen.redraw().map(|has_presented| {
                    self.frames_left.iter_mut().for_each(|left| *left -= u32::from(has_presented));
                });
                (self.outcome.is_err() || self.frames_left == Some(0)).then(|| events.exit());
            }
            _ => {}
        }
    }

    fn exiting(&mut self, _: &ActiveEventLoop) {
        // The surface must go while the display is still open.
        self.screen = None;
    }
}
