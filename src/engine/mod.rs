//! The engine, from which queries, recordings and countable pipelines are made.

mod device_request;
pub(crate) mod pipeline;
mod usage;

#[cfg(feature = "layer")]
pub(crate) use device_request::limits_with_room;
pub use device_request::{features, limits};
pub use usage::Usage;

use std::sync::{Arc, OnceLock};

use crate::error::Result;
use crate::internal::base::platform;
use crate::internal::base::quirks::Quirk;
use crate::internal::shared::{Capabilities, Core};
use crate::options::Options;

/// Makes queries and recordings on the application's device.
///
/// An engine is cheap to clone and can be shared between threads. It never sets the device's lost
/// callback or error handler. Its GPU objects are freed when it and everything made from it are
/// dropped.
///
/// ```
/// # let gpu = wgpu_query::testing::Harness::new()?;
/// # let (device, queue) = (gpu.device(), gpu.queue());
/// use std::time::Duration;
/// use wgpu_query::{Engine, Event, Record};
///
/// let engine = Engine::new(device, queue)?;
/// let fence = engine.create::<Event>()?;
///
/// let mut encoder = device.create_command_encoder(&Default::default());
/// let mut frame = engine.record(&mut encoder)?;
/// frame.end(&fence)?;
/// frame.finish()?;
/// assert!(fence.poll()?.is_pending());
///
/// queue.submit([encoder.finish()]);
/// fence.wait(Duration::from_secs(10))?;
/// # Ok::<(), wgpu_query::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Engine {
    pub(crate) core: Arc<Core>,
}

/// What a new engine asks of the layer, which lies above it. Set when a device is first wrapped.
pub(crate) static LAYER_HOOKS: OnceLock<LayerHooks> = OnceLock::new();

/// Both leave a device that is not wrapped alone.
pub(crate) struct LayerHooks {
    /// The same device, with encoders that the layer does not record.
    pub(crate) device_for_engine: fn(&wgpu::Device) -> wgpu::Device,
    /// Makes the device's own encoders record for the engine.
    pub(crate) attach: fn(&Engine),
}

impl Engine {
    /// Creates an engine with the default [`Options`].
    ///
    /// This submits a few tiny passes and waits for them, to find out whether the device's occlusion
    /// queries count. Request [`features`] from the adapter to get every query type that it has.
    pub fn new(device: &wgpu::Device, queue: &wgpu::Queue) -> Result<Self> {
        Self::with_options(device, queue, Options::new())
    }

    /// Like [`Engine::new`], with other options.
    pub fn with_options(
        device: &wgpu::Device,
        queue: &wgpu::Queue,
        options: Options,
    ) -> Result<Self> {
        platform::check_blocking("creating an engine", "await `Engine::new_async`")?;
        pollster::block_on(Self::new_async(device, queue, options))
    }

    /// Like [`Engine::with_options`], for any executor. It is the only way in a browser.
    pub async fn new_async(
        device: &wgpu::Device,
        queue: &wgpu::Queue,
        options: Options,
    ) -> Result<Self> {
        let beneath = LAYER_HOOKS.get().map(|layer| (layer.device_for_engine)(device));
        let core = Core::new(device, beneath.as_ref().unwrap_or(device), queue, options).await?;
        let engine = Self { core: Arc::new(core) };
        LAYER_HOOKS.get().inspect(|layer| (layer.attach)(&engine));
        Ok(engine)
    }

    /// The device that the engine was made on.
    pub fn device(&self) -> &wgpu::Device {
        &self.core.device
    }

    /// That device's queue.
    pub fn queue(&self) -> &wgpu::Queue {
        &self.core.gpu.queue
    }

    /// What this device can measure, and how.
    pub fn capabilities(&self) -> &Capabilities {
        &self.core.capabilities
    }

    /// The faults and limits of this driver that the engine works round.
    pub fn quirks(&self) -> impl Iterator<Item = Quirk> + use<> {
        self.core.gpu.quirks.iter()
    }

    /// Waits until wgpu has checked every call that the engine has made so far.
    ///
    /// # Errors
    ///
    /// WebGPU checks a call only after it has returned. The first such error is given once: here,
    /// or by a flush or finish that comes first. Natively each call gives its own, and this none.
    pub async fn validated(&self) -> Result<()> {
        self.core.gpu.validated().await
    }

    /// Tells the engine that the device is lost. Every query and waiter gets
    /// [`Error::DeviceLost`](crate::Error::DeviceLost) from now on.
    ///
    /// The engine finds out by itself when it next records, flushes or waits. Call this from the
    /// device's lost callback so that queries which are already answered learn of it at once.
    pub fn notify_lost(&self) {
        // A lost callback may run inside one of our own calls, so this takes none of our locks.
        self.core.gpu.mark_lost();
    }

    /// Asks the device whether it is lost.
    pub fn is_lost(&self) -> bool {
        self.core.check_device().is_err()
    }
}
