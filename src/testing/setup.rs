//! Finds adapters, and opens a harness on each.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::time::Duration;

use super::Harness;
use crate::util::lock;
use crate::{Error, Options, Result};

/// What a test's closure returns, so that it can use `?` on any error.
pub type TestResult = std::result::Result<(), Box<dyn std::error::Error>>;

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

/// Runs `test` on every adapter, with the default [`Setup`]. See [`Setup::on_every_adapter`].
#[track_caller]
pub fn on_every_adapter(test: impl FnMut(&Harness) -> TestResult) {
    Setup::new().on_every_adapter(test);
}

/// How a [`Harness`] is made.
#[derive(Clone, Debug)]
#[must_use]
pub struct Setup {
    pub(super) size: [u32; 2],
    pub(super) sample_count: u32,
    pub(super) color_format: wgpu::TextureFormat,
    pub(super) depth_format: wgpu::TextureFormat,
    pub(super) features: Option<wgpu::Features>,
    pub(super) options: Options,
    pub(super) timeout: Duration,
}

impl Setup {
    /// A target of 256 by 256 pixels with one sample, in `Rgba8Unorm` and `Depth24PlusStencil8`.
    /// The device gets all of [`features`](crate::features), and the GPU a minute to answer.
    pub fn new() -> Self {
        Self {
            size: [256; 2],
            sample_count: 1,
            color_format: wgpu::TextureFormat::Rgba8Unorm,
            depth_format: wgpu::TextureFormat::Depth24PlusStencil8,
            features: None,
            options: Options::new(),
            timeout: Duration::from_secs(60),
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

    /// Sets the engine's options.
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Sets how long a measurement waits for the GPU.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Opens a device on `adapter`, with the adapter's own limits.
    pub fn open(&self, adapter: &wgpu::Adapter) -> Result<Harness> {
        Harness::open(self, adapter)
    }

    /// Runs `test` on a new harness for each adapter.
    ///
    /// # Panics
    ///
    /// If there is no adapter, or with the adapter's name if `test` panics or returns an error.
    #[track_caller]
    pub fn on_every_adapter(&self, mut test: impl FnMut(&Harness) -> TestResult) {
        let adapters = match adapters() {
            Ok(adapters) => adapters,
            Err(error) => panic!("{error}"),
        };
        for adapter in adapters {
            let cause = match catch_unwind(AssertUnwindSafe(|| test(&self.open(&adapter)?))) {
                Ok(Ok(())) => continue,
                Ok(Err(error)) => error.to_string(),
                Err(panic) => match panic.downcast::<String>() {
                    Ok(message) => *message,
                    Err(panic) => panic.downcast_ref::<&str>().unwrap_or(&"a panic").to_string(),
                },
            };
            panic!("failed on {}: {cause}", describe(&adapter));
        }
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
