//! The engine: one ledger, one device, and the traffic between them.

mod capabilities;
mod delivery;
mod readback;
mod store;
mod usage;
mod waiting;

pub use capabilities::{Capabilities, TimestampSupport, features, limits};
pub(crate) use readback::{InFlight, Readback};
pub(crate) use store::{HeapStore, Slot};
pub use usage::Usage;

use std::fmt;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};

use crate::commands::Operands;
use crate::count::Shaders;
use crate::error::Result;
use crate::gpu::Gpu;
use crate::ledger::{Inbox, Ledger};
use crate::options::Options;
use crate::plan::Plan;
use crate::platform;
use crate::quirks::Quirk;
use crate::util::lock;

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

/// What a new engine asks of the layer, which lies above it. Set when an adapter is first wrapped.
pub(crate) static LAYER: OnceLock<Layer> = OnceLock::new();

/// Both leave a device that is not wrapped alone.
pub(crate) struct Layer {
    /// The same device, with encoders that the layer does not record.
    pub(crate) device_for_engine: fn(&wgpu::Device) -> wgpu::Device,
    /// Makes the device's own encoders record for the engine.
    pub(crate) attach: fn(&Engine),
}

/// What an engine shares with its queries and recordings.
pub(crate) struct Core {
    /// As the application gave it. Under the layer, `gpu` has another handle.
    device: wgpu::Device,
    pub(crate) gpu: Gpu,
    pub(crate) options: Options,
    pub(crate) capabilities: Capabilities,
    pub(crate) shaders: Shaders,
    #[cfg(feature = "stage-timings")]
    pub(crate) laboratory: crate::stages::Laboratory,
    /// One bit for each [`Role`](crate::query::Role) that a query has been created with.
    pub(crate) roles: AtomicU8,
    /// The wgpu passes that may be unsubmitted, under [`Quirk::FewCommandBuffers`].
    pub(crate) passes: Option<Arc<AtomicU32>>,
    pub(crate) heaps: Mutex<Vec<Weak<HeapStore>>>,
    /// The emptied lists of finished recordings, kept for their capacity.
    pub(crate) spare_lists: Mutex<Vec<(Plan, Operands)>>,
    pub(crate) inbox: Arc<Inbox>,
    /// Never held across a call into wgpu, which may run callbacks or wait for GL's lock.
    ledger: Mutex<Ledger<InFlight>>,
    reader: Mutex<delivery::Reader>,
    waiters: waiting::Waiters,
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
        let beneath = LAYER.get().map(|layer| (layer.device_for_engine)(device));
        let mut gpu = Gpu::new(beneath.as_ref().unwrap_or(device), queue, &options)?;
        gpu.try_occlusion_query().await?;
        let in_doubt = Quirk::IndirectDrawsStartAtZero;
        if gpu.quirks.has(in_doubt) && !options.quirks_on.has(in_doubt) {
            gpu.try_indirect_draw().await?;
        }
        let core = Core {
            capabilities: Capabilities::detect(&gpu, &options).await?,
            passes: gpu.quirks.has(Quirk::FewCommandBuffers).then(Arc::default),
            ledger: Mutex::new(Ledger::new(&options, gpu.quirks, queue.get_timestamp_period())),
            device: device.clone(),
            gpu,
            options,
            shaders: Shaders::default(),
            #[cfg(feature = "stage-timings")]
            laboratory: Default::default(),
            roles: AtomicU8::new(0),
            heaps: Mutex::default(),
            spare_lists: Mutex::default(),
            inbox: Arc::default(),
            reader: Mutex::default(),
            waiters: waiting::Waiters::default(),
        };
        let engine = Self { core: Arc::new(core) };
        LAYER.get().inspect(|layer| (layer.attach)(&engine));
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

impl fmt::Debug for Core {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.capabilities.fmt(formatter)
    }
}

impl Core {
    /// The ledger, told of a loss if there has been one.
    #[inline]
    pub(crate) fn ledger(&self) -> MutexGuard<'_, Ledger<InFlight>> {
        if self.gpu.is_lost() {
            self.lose();
        }
        lock(&self.ledger)
    }

    #[cold]
    fn lose(&self) {
        let held = lock(&self.ledger).lose();
        drop(held);
    }

    /// Asks the device whether it is lost.
    pub(crate) fn check_device(&self) -> Result<()> {
        self.gpu.probe_loss();
        self.ledger().check_alive()
    }
}
