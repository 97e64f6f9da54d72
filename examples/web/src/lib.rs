//! The flare, live in a canvas. `.ci/browser serve` builds it and serves `index.html`.

#[cfg(feature = "checks")]
#[path = "../../../tests/browser/mod.rs"]
mod checks;
#[path = "../../common"]
#[allow(dead_code, reason = "each program uses a part")]
mod common {
    pub mod canvas;
    pub mod flare;
    pub mod painter;
}

use std::sync::Arc;

use anyhow::{Context as _, Result, bail};
use common::canvas::{self, COLOR, DEPTH};
use common::flare::{Flare, SIZE};
use wasm_bindgen::prelude::*;
use web_sys::HtmlCanvasElement;
use wgpu::CurrentSurfaceTexture::{Suboptimal, Success};
use wgpu_query::{Context, Engine, Options, Target};

#[wasm_bindgen(start)]
fn start() {
    console_error_panic_hook::set_once();
}

/// The flare and its canvas.
#[wasm_bindgen]
pub struct Demo {
    engine: Engine,
    context: Context,
    flare: Flare,
    surface: wgpu::Surface<'static>,
    depth: wgpu::TextureView,
}

#[wasm_bindgen]
impl Demo {
    pub async fn open(canvas: HtmlCanvasElement) -> Result<Demo, JsError> {
        Self::new(canvas).await.map_err(to_js)
    }

    /// Draws a frame with the sun at `x`, and returns the newest count in words.
    pub fn frame(&mut self, x: i32) -> Result<String, JsError> {
        self.draw(x).map_err(to_js)
    }
}

impl Demo {
    async fn new(canvas: HtmlCanvasElement) -> Result<Self> {
        let (surface, adapter) = connect(wgpu::Backends::BROWSER_WEBGPU, canvas).await?;
        let engine = open_engine(&adapter, Options::new()).await?;
        let configuration = surface.get_default_config(&adapter, SIZE[0], SIZE[1]);
        let configuration = configuration.context("the adapter cannot draw to the canvas")?;
        let device = engine.device();
        surface.configure(device, &wgpu::SurfaceConfiguration { format: COLOR, ..configuration });
        let depth =
            device.create_texture(&canvas::texture(SIZE, 1, DEPTH, wgpu::TextureUsages::empty()));
        Ok(Self {
            context: engine.context()?,
            flare: Flare::new(&engine)?,
            depth: depth.create_view(&Default::default()),
            surface,
            engine,
        })
    }

    fn draw(&mut self, x: i32) -> Result<String> {
        let (Success(picture) | Suboptimal(picture)) = self.surface.get_current_texture() else {
            bail!("the canvas gave nothing to draw on");
        };
        let color = picture.texture.create_view(&Default::default());
        self.context.set_target(&Target::new().color(&color).depth_stencil(&self.depth))?;
        self.flare.draw(&mut self.context, x)?;
        self.context.present()?;
        self.engine.queue().present(picture);
        Ok(match self.flare.sunlight()? {
            None => "Waiting for the first count".into(),
            Some(light) => format!(
                "{} of {} samples, {:.1}% of the sun (age in frames: {})",
                light.shown,
                light.all,
                light.share() * 100.0,
                light.frames_ago
            ),
        })
    }
}

fn instance(backends: wgpu::Backends) -> wgpu::Instance {
    let descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    wgpu::Instance::new(wgpu::InstanceDescriptor { backends, ..descriptor })
}

async fn connect(
    backends: wgpu::Backends,
    canvas: HtmlCanvasElement,
) -> Result<(wgpu::Surface<'static>, wgpu::Adapter)> {
    let instance = instance(backends);
    let surface = instance.create_surface(wgpu::SurfaceTarget::Canvas(canvas))?;
    let wishes =
        wgpu::RequestAdapterOptions { compatible_surface: Some(&surface), ..Default::default() };
    let adapter = instance.request_adapter(&wishes).await?;
    Ok((surface, adapter))
}

async fn open_engine(adapter: &wgpu::Adapter, options: Options) -> Result<Engine> {
    let required_limits = match adapter.get_info().backend {
        wgpu::Backend::Gl => wgpu::Limits::downlevel_webgl2_defaults(),
        _ => wgpu::Limits::default(),
    };
    let request = adapter.request_device(&wgpu::DeviceDescriptor {
        required_features: wgpu_query::features(adapter),
        required_limits,
        ..Default::default()
    });
    let (device, queue) = request.await?;
    device.on_uncaptured_error(Arc::new(|error| {
        web_sys::console::error_1(&error.to_string().into());
    }));
    Ok(Engine::new_async(&device, &queue, options).await?)
}

fn to_js(error: anyhow::Error) -> JsError {
    JsError::new(&format!("{error:#}"))
}
