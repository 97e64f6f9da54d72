//! What an engine shares with its queries and recordings: one ledger, one device, and the traffic
//! between them.

mod capabilities;
mod handle;
mod heap_store;
mod notices;
mod readback;
mod spares;
mod waiting;

pub use capabilities::{Capabilities, TimestampSupport};
pub(crate) use handle::{Handle, Role};
pub(crate) use heap_store::{HeapStore, Slot};
pub(crate) use readback::{InFlight, Readback};

use std::collections::VecDeque;
use std::fmt;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use crate::error::Result;
use crate::internal::base::quirks::Quirk;
use crate::internal::base::util::lock;
use crate::internal::counting::Shaders;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Inbox, Ledger, RecordingId, SharedDemand};
use crate::options::Options;

/// What an engine shares with its queries and recordings.
pub(crate) struct Core {
    /// As the application gave it. Under the layer, `gpu` has another handle.
    pub(crate) device: wgpu::Device,
    pub(crate) gpu: Gpu,
    pub(crate) options: Options,
    pub(crate) capabilities: Capabilities,
    pub(crate) shaders: Shaders,
    #[cfg(feature = "stage-timings")]
    pub(crate) laboratory: crate::internal::stage_timings::Laboratory,
    /// One bit for each [`Role`] that a query has been created with.
    pub(crate) roles: AtomicU8,
    /// The wgpu passes that may be unsubmitted, under [`Quirk::FewCommandBuffers`].
    pub(crate) passes: Option<Arc<AtomicU32>>,
    pub(crate) heaps: Mutex<Vec<Weak<HeapStore>>>,
    pub(crate) spares: spares::Spares,
    pub(crate) inbox: Arc<Inbox>,
    pub(crate) demand: SharedDemand,
    /// Never held across a call into wgpu, which may run callbacks or wait for GL's lock.
    ledger: Mutex<Ledger<InFlight>>,
    reader: Mutex<notices::Reader>,
    /// Recordings that have run, and whose deferred timestamps are not resolved yet.
    late_ticks: Mutex<VecDeque<RecordingId>>,
    waiters: waiting::Waiters,
}

impl fmt::Debug for Core {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.capabilities.fmt(formatter)
    }
}

impl Core {
    /// Checks what the device can do. Our own work goes to `for_engine`, which is `device` with
    /// encoders that the layer does not capture.
    pub(crate) async fn new(
        device: &wgpu::Device,
        for_engine: &wgpu::Device,
        queue: &wgpu::Queue,
        options: Options,
    ) -> Result<Self> {
        let mut gpu = Gpu::new(for_engine, queue, &options)?;
        gpu.try_occlusion_query().await?;
        let in_doubt = Quirk::IndirectDrawsStartAtZero;
        if gpu.quirks.has(in_doubt) && !options.quirks_on.has(in_doubt) {
            gpu.try_indirect_draw().await?;
        }
        let ledger = Ledger::new(&options, gpu.quirks, queue.get_timestamp_period());
        Ok(Self {
            capabilities: Capabilities::detect(&gpu, &options).await?,
            passes: gpu.quirks.has(Quirk::FewCommandBuffers).then(Arc::default),
            demand: ledger.demand(),
            ledger: Mutex::new(ledger),
            device: device.clone(),
            gpu,
            options,
            shaders: Shaders::default(),
            #[cfg(feature = "stage-timings")]
            laboratory: Default::default(),
            roles: AtomicU8::new(0),
            heaps: Mutex::default(),
            spares: Default::default(),
            inbox: Arc::default(),
            reader: Mutex::default(),
            late_ticks: Mutex::default(),
            waiters: waiting::Waiters::default(),
        })
    }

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
