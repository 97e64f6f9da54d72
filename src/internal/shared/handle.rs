//! A query whose type is known only at run time.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Poll;

use crate::error::Result;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Channel, Entry, QueryId, Shape, Signal};
use crate::internal::shared::Core;

/// Whether the ledger alone measures a query, or else which of a context's accounts it reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Plain,
    VertexStats,
    ResourceManager,
    InterfaceTimings,
}

impl Role {
    #[inline]
    pub(crate) fn name(self) -> Option<&'static str> {
        [None, Some("VertexStats"), Some("ResourceManager"), Some("InterfaceTimings")]
            [self as usize]
    }

    /// Whether such a query has been created. No account is kept before then.
    #[inline]
    pub(crate) fn is_in_use(self, core: &Core) -> bool {
        core.roles.load(Ordering::Relaxed) & 1 << self as u8 != 0
    }
}

/// Owns an entry of the ledger.
pub(crate) struct Handle {
    pub(crate) core: Arc<Core>,
    pub(crate) signal: Signal,
    pub(crate) shape: Shape,
    pub(crate) role: Role,
    /// The channel, if its brackets can be simple.
    pub(crate) simple: Option<Channel>,
}

impl Handle {
    pub(crate) fn new(core: &Arc<Core>, shape: Shape, role: Role) -> Result<Self> {
        let mut ledger = core.ledger();
        ledger.check_alive()?;
        core.roles.fetch_or(1 << role as u8, Ordering::Relaxed);
        let query = ledger.create();
        let simple = shape.simple().filter(|_| role == Role::Plain);
        Ok(Self { core: Arc::clone(core), signal: ledger.signal(query), shape, role, simple })
    }

    #[inline]
    pub(crate) fn id(&self) -> QueryId {
        self.signal.query()
    }

    /// The answer of a simple bracket, which takes no lock.
    #[inline]
    fn answered(&self) -> Option<Entry> {
        self.signal.answer().filter(|_| !self.core.gpu.is_lost()).map(Entry::answered)
    }

    /// Reads what is known, without asking the device.
    pub(crate) fn read<T>(&self, answer: impl FnOnce(&Entry, &Gpu) -> T) -> Result<Poll<T>> {
        let gpu = &self.core.gpu;
        match self.answered() {
            Some(entry) => Ok(Poll::Ready(answer(&entry, gpu))),
            None => self.core.ledger().read(self.id(), |entry| answer(entry, gpu)),
        }
    }

    #[inline]
    pub(crate) fn poll<T>(&self, mut answer: impl FnMut(&Entry, &Gpu) -> T) -> Result<Poll<T>> {
        match self.answered() {
            Some(entry) => Ok(Poll::Ready(answer(&entry, &self.core.gpu))),
            None => self.poll_ledger(answer),
        }
    }

    #[inline(never)]
    fn poll_ledger<T>(&self, mut answer: impl FnMut(&Entry, &Gpu) -> T) -> Result<Poll<T>> {
        match self.read(&mut answer) {
            Ok(Poll::Pending) if self.ask_device() => self.read(answer),
            known => known,
        }
    }

    /// Returns whether anything may have changed.
    fn ask_device(&self) -> bool {
        /// Submitted work reports a loss by itself. Work that is held back needs the probe.
        const POLLS_BETWEEN_PROBES: u64 = 256;
        let polls = self.core.gpu.activity.pending_polls.add(1);
        self.core.pump() || polls.is_multiple_of(POLLS_BETWEEN_PROBES) && self.core.gpu.probe_loss()
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.core.ledger().destroy(self.id());
        self.core.waiters.outlast_poller();
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.id().fmt(formatter)
    }
}
