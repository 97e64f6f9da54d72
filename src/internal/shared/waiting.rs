//! Waiting for answers, on a thread or in a task, when nobody else may be polling the device.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::task::Poll;
use std::thread::{self, JoinHandle};

use futures_intrusive::channel::{StateBroadcastChannel, StateId};
use web_time::{Duration, Instant};

use super::Core;
use crate::error::{Error, Result};
use crate::internal::base::platform::{self, CAN_BLOCK};
use crate::internal::base::util::lock;
use crate::internal::gpu::SHORT_WAIT;

/// The tasks that await answers, and the thread that polls the device for them. That thread never
/// submits: it wakes the tasks, and their own polls do.
#[derive(Debug)]
pub(super) struct Waiters {
    changed: StateBroadcastChannel<()>,
    demand: Arc<Demand>,
    poller: Mutex<Option<JoinHandle<()>>>,
    /// From a callback of the application's that the poller ran. It goes on in a task.
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

/// What the poller can see without keeping the engine alive.
#[derive(Debug, Default)]
struct Demand {
    tasks: AtomicUsize,
    is_polling: AtomicBool,
}

impl Default for Waiters {
    fn default() -> Self {
        Self {
            changed: StateBroadcastChannel::new(),
            demand: Arc::default(),
            poller: Mutex::default(),
            panic: Mutex::default(),
        }
    }
}

impl Waiters {
    pub(super) fn wake(&self) {
        self.changed.send(()).ok();
    }

    /// Called when a query is dropped, so that the poller is not the engine's last owner. It would
    /// unload the driver while the process exits, which crashes. The wait is bounded, because the
    /// poller may be in a callback that needs a lock of this thread's.
    #[inline]
    pub(super) fn outlast_poller(&self) {
        const NAPS: u32 = 2000;
        let Demand { tasks, is_polling } = &*self.demand;
        for _ in 0..NAPS {
            if !is_polling.load(Ordering::SeqCst) || tasks.load(Ordering::SeqCst) > 0 {
                return;
            }
            thread::sleep(Nap::FIRST.0);
        }
    }
}

impl Drop for Waiters {
    fn drop(&mut self) {
        // The poller itself may be the last to let go of the engine.
        let poller = lock(&self.poller).take();
        if let Some(poller) = poller.filter(|poller| poller.thread().id() != thread::current().id())
        {
            poller.thread().unpark();
            poller.join().ok();
        }
    }
}

/// Keeps the poller at work while it exists.
struct Enlisted<'a>(&'a Waiters);

impl Drop for Enlisted<'_> {
    fn drop(&mut self) {
        self.0.demand.tasks.fetch_sub(1, Ordering::SeqCst);
    }
}

/// How long to sleep when the GPU is idle and the answer's commands are not yet submitted.
struct Nap(Duration);

impl Nap {
    const FIRST: Self = Self(Duration::from_micros(20));
}

impl Core {
    /// Calls `attempt` until it is ready, without spinning.
    pub(crate) fn block_on<T>(
        &self,
        timeout: Duration,
        mut attempt: impl FnMut() -> Result<Poll<T>>,
    ) -> Result<T> {
        let start = Instant::now();
        let mut nap = Nap::FIRST;
        loop {
            match attempt()? {
                Poll::Ready(answer) => return Ok(answer),
                Poll::Pending if start.elapsed() >= timeout => {
                    return self.check_device().and(Err(Error::Timeout(timeout)));
                }
                Poll::Pending => {
                    platform::check_blocking("waiting for a result", "flush, then `.await` it")?;
                    self.rest(&mut nap);
                }
            }
        }
    }

    /// Lets a moment pass, or less if the GPU finishes.
    fn rest(&self, nap: &mut Nap) {
        let idle = self.gpu.wait_briefly(None) == Ok(true);
        if self.drain() {
            *nap = Nap::FIRST;
        } else if idle && !self.gpu.probe_loss() {
            thread::sleep(nap.0);
            nap.0 = (nap.0 * 2).min(SHORT_WAIT * 2);
        }
    }

    /// Like [`Core::block_on`], for any executor.
    pub(crate) async fn until<T>(
        self: &Arc<Self>,
        mut attempt: impl FnMut() -> Result<Poll<T>>,
    ) -> Result<T> {
        let changed = &self.waiters.changed;
        let mut seen = StateId::new();
        let mut enlisted = None;
        loop {
            if let Poll::Ready(answer) = attempt()? {
                return Ok(answer);
            }
            if !CAN_BLOCK {
                // There is no thread to poll with, so the task looks again at each turn of the event loop.
                platform::yield_now().await;
                self.gpu.probe_loss();
                continue;
            }
            if enlisted.is_none() {
                enlisted = Some(self.enlist()?);
            }
            if let Some((state, ())) = changed.receive(seen).await {
                seen = state;
            }
            let panic = lock(&self.waiters.panic).take();
            if let Some(panic) = panic {
                resume_unwind(panic);
            }
        }
    }

    fn enlist(self: &Arc<Self>) -> Result<Enlisted<'_>> {
        if self.waiters.demand.tasks.fetch_add(1, Ordering::SeqCst) == 0 {
            // Its task had gone, and the panic hook has reported it.
            *lock(&self.waiters.panic) = None;
        }
        let enlisted = Enlisted(&self.waiters);
        let mut poller = lock(&self.waiters.poller);
        match &*poller {
            Some(poller) => poller.thread().unpark(),
            None => {
                let core = Arc::downgrade(self);
                let demand = Arc::clone(&self.waiters.demand);
                let builder = thread::Builder::new().name("wgpu-query".into());
                let spawned = builder.spawn(move || poll_for_tasks(&core, &demand));
                let refused = Error::unsupported(
                    "awaiting",
                    "a thread to poll the device could not be started",
                );
                *poller = Some(spawned.map_err(|_| refused)?);
            }
        }
        Ok(enlisted)
    }
}

fn poll_for_tasks(core: &Weak<Core>, demand: &Demand) {
    while core.strong_count() > 0 {
        demand.is_polling.store(true, Ordering::SeqCst);
        if demand.tasks.load(Ordering::SeqCst) > 0
            && let Some(core) = core.upgrade()
        {
            poll_while_awaited(&core, demand);
        }
        demand.is_polling.store(false, Ordering::SeqCst);
        if core.strong_count() > 0 {
            thread::park();
        }
    }
}

fn poll_while_awaited(core: &Core, demand: &Demand) {
    /// Some changes, such as a reissue on another thread, come with no notice.
    const WAKE_ANYWAY: Duration = Duration::from_millis(50);
    let mut nap = Nap::FIRST;
    let mut woken = Instant::now();
    while demand.tasks.load(Ordering::SeqCst) > 0 {
        if core.gpu.is_lost() {
            core.waiters.wake();
            thread::sleep(SHORT_WAIT);
        } else if let Err(panic) = catch_unwind(AssertUnwindSafe(|| core.rest(&mut nap))) {
            *lock(&core.waiters.panic) = Some(panic);
            core.waiters.wake();
        } else if woken.elapsed() > WAKE_ANYWAY {
            core.waiters.wake();
            woken = Instant::now();
        }
    }
}
