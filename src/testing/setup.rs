//! Finds adapters, and says how a harness is made.

use std::sync::Mutex;
use std::time::Duration;

use crate::internal::base::util::lock;
use crate::{Error, Options, Result};

/// Every adapter that wgpu's environment variables allow, on a new instance.
///
/// # Errors
///
/// [`Error::NoAdapter`] rather than an empty list.
pub fn adapters() -> Result<Vec<wgpu::Adapter>> {
    // Drivers are not all safe to load from two threads at once.
    static LOADING: Mutex<()> = Mutex::new(());
    let _loading = lock(&LOADING);
    // An instance with no back end panics.
    if wgpu::Instance::enabled_backend_features().is_empty() {
        return Err(Error::NoAdapter);
    }
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    let name = std::env::var("WGPU_ADAPTER_NAME").unwrap_or_default().to_lowercase();
    adapters.retain(|adapter| adapter.get_info().name.to_lowercase().contains(&name));
    if adapters.is_empty() { Err(Error::NoAdapter) } else { Ok(adapters) }
}

/// How a [`Harness`](super::Harness) is made.
#[derive(Clone, Debug)]
#[must_use]
pub struct Setup {
    pub(super) size: [u32; 2],
    pub(super) sample_count: u32,
    pub(super) color_format: wgpu::TextureFormat,
    pub(super) depth_format: wgpu::TextureFormat,
    pub(super) features: Option<wgpu::Features>,
    pub(super) limits: Option<wgpu::Limits>,
    pub(super) options: Options,
    pub(super) timeout: Duration,
    #[cfg(feature = "layer")]
    pub(super) has_layer: bool,
}

impl Setup {
    /// A target of 256 by 256 pixels with one sample, in `Rgba8Unorm` and `Depth24PlusStencil8`.
    /// The device gets all of [`features`](crate::features), and the GPU a minute to finish.
    pub fn new() -> Self {
        Self {
            size: [256; 2],
            sample_count: 1,
            color_format: wgpu::TextureFormat::Rgba8Unorm,
            depth_format: wgpu::TextureFormat::Depth24PlusStencil8,
            features: None,
            limits: None,
            options: Options::new(),
            timeout: Duration::from_secs(60),
            #[cfg(feature = "layer")]
            has_layer: false,
        }
    }

    /// Sets the target's size.
    pub fn size(self, width: u32, height: u32) -> Self {
        Self { size: [width, height], ..self }
    }

    /// Sets the target's samples for each pixel.
    pub fn sample_count(self, sample_count: u32) -> Self {
        Self { sample_count, ..self }
    }

    /// Sets the target's formats.
    pub fn formats(
        self,
        color_format: wgpu::TextureFormat,
        depth_format: wgpu::TextureFormat,
    ) -> Self {
        Self { color_format, depth_format, ..self }
    }

    /// Gives the device those of `features` that its adapter has, and no others.
    pub fn features(self, features: wgpu::Features) -> Self {
        Self { features: Some(features), ..self }
    }

    /// Gives the device `limits`, as far as its adapter has them, in place of the adapter's own.
    pub fn limits(self, limits: wgpu::Limits) -> Self {
        Self { limits: Some(limits), ..self }
    }

    /// Sets the engine's options.
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Opens the device through the [layer](crate::layer), so that plain wgpu code can be measured.
    #[cfg(feature = "layer")]
    pub fn layer(self) -> Self {
        Self { has_layer: true, ..self }
    }

    /// Sets how long a measurement waits for the GPU.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }
}

impl Default for Setup {
    fn default() -> Self {
        Self::new()
    }
}

pub(super) fn describe(adapter: &wgpu::Adapter) -> String {
    let info = adapter.get_info();
    format!("{} ({})", info.name, info.backend)
}
