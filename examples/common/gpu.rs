//! Opens the adapter that wgpu's environment variables choose.

use anyhow::{Context as _, Result};
use wgpu_query::{Counting, Engine, Options};

const NO_ADAPTER: &str = "no GPU adapter was found. Check WGPU_BACKEND and WGPU_ADAPTER_NAME, or install a \
    driver. On Debian or Ubuntu, `apt install mesa-vulkan-drivers` or `apt install libegl1 \
    libgl1-mesa-dri` gives one that needs no GPU";

/// The values of `--counting`.
#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
pub enum CountingFlag {
    /// The QuerySet if it counts exactly, and shaders otherwise
    #[default]
    Auto,
    /// The QuerySet, or fail
    Hardware,
    /// Shaders
    Shader,
}

impl CountingFlag {
    pub fn options(self) -> Options {
        Options::new().counting(match self {
            Self::Auto => Counting::Auto,
            Self::Hardware => Counting::Hardware,
            Self::Shader => Counting::Shader,
        })
    }
}

pub fn open(options: Options) -> Result<Engine> {
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    open_on(&choose_adapter(&instance, None)?, options)
}

pub fn choose_adapter(
    instance: &wgpu::Instance,
    surface: Option<&wgpu::Surface<'_>>,
) -> Result<wgpu::Adapter> {
    // wgpu's own helper for this variable panics when nothing matches.
    let adapter =
        match std::env::var("WGPU_ADAPTER_NAME") {
            Ok(name) => pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()))
                .into_iter()
                .find(|adapter| {
                    adapter.get_info().name.to_lowercase().contains(&name.to_lowercase())
                        && surface.is_none_or(|surface| adapter.is_surface_supported(surface))
                }),
            Err(_) => pollster::block_on(
                instance.request_adapter(&wgpu::RequestAdapterOptions {
                    power_preference: wgpu::PowerPreference::from_env()
                        .unwrap_or(wgpu::PowerPreference::HighPerformance),
                    compatible_surface: surface,
                    ..Default::default()
                }),
            )
            .ok(),
        };
    adapter.context(NO_ADAPTER)
}

pub fn open_on(adapter: &wgpu::Adapter, options: Options) -> Result<Engine> {
    let (device, queue) = request_device(adapter)?;
    Ok(Engine::with_options(&device, &queue, options)?)
}

pub fn request_device(adapter: &wgpu::Adapter) -> Result<(wgpu::Device, wgpu::Queue)> {
    Ok(pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor {
        required_features: wgpu_query::features(adapter),
        required_limits: adapter.limits(),
        ..Default::default()
    }))?)
}

/// The adapter and its back end.
pub fn adapter_name(engine: &Engine) -> String {
    let info = engine.device().adapter_info();
    format!("{} ({})", info.name, info.backend)
}

/// What to tell someone whose samples are counted in shaders.
pub fn counting_advice(engine: &Engine) -> Option<&'static str> {
    (engine.capabilities().counting == Some(Counting::Shader)).then_some(
        "Shaders count the samples. On DX12, Metal, desktop GL and Vulkan the GPU can do it faster: \
         cargo run --example hardware-counts -- path/to/application",
    )
}

pub fn counting_name(engine: &Engine) -> &'static str {
    match engine.capabilities().counting {
        Some(Counting::Hardware) => "hardware",
        Some(Counting::Shader) => "shader",
        _ => "none",
    }
}
