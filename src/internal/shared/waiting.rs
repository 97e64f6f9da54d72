//! Waiting for answers, on a thread or in a task, when nobody else may be polling the device.

use std::sync::atomic::{AtomicUsize, Ordering};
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

/// The tasks that await answers, and the thread that polls the device for them.
#[derive(Debug)]
pub(super) struct Waiters {
    changed: StateBroadcastChannel<()>,
    tasks: AtomicUsize,
    poller: Mutex<Option<JoinHandle<()>>>,
}

impl Default for Waiters {
    fn default() -> Self {
        Self {
            changed: StateBroadcastChannel::new(),
            tasks: AtomicUsize::new(0),
            poller: Mutex::default(),
        }
    }
}

impl Waiters {
    pub(super) fn wake(&self) {
        self.changed.send(()).ok();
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
        self.0.tasks.fetch_sub(1, Ordering::AcqRel);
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
                    platform::check_blocking("waiting for an answer", "flush, then `.await` it")?;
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
            seen = changed.receive(seen).await.map_or(seen, |(state, ())| state);
        }
    }

    fn enlist(self: &Arc<Self>) -> Result<Enlisted<'_>> {
        self.waiters.tasks.fetch_add(1, Ordering::AcqRel);
        let enlisted = Enlisted(&self.waiters);
        let mut poller = lock(&self.waiters.poller);
        match &*poller {
            Some(poller) => poller.thread().unpark(),
            None => {
                let core = Arc::downgrade(self);
                let builder = thread::Builder::new().name("wgpu-query".into());
                let spawned = builder.spawn(move || poll_for_tasks(&core));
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

fn poll_for_tasks(core: &Weak<Core>) {
    /// Some changes, such as a reissue on another thread, come with no notice.
    const WAKE_ANYWAY: Duration = Duration::from_millis(50);
    let mut nap = Nap::FIRST;
    let mut woken = Instant::now();
    while let Some(strong) = core.upgrade() {
        if strong.waiters.tasks.load(Ordering::Acquire) == 0 {
            drop(strong);
            if core.strong_count() > 0 {
                thread::park();
            }
            nap = Nap::FIRST;
        } else if strong.gpu.is_lost() {
            strong.waiters.wake();
            thread::sleep(SHORT_WAIT);
        } else {
            strong.rest(&mut nap);
            if woken.elapsed() > WAKE_ANYWAY {
                strong.waiters.wake();
                woken = Instant::now();
            }
        }
    }
}
