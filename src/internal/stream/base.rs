//! The stream itself.

use std::fmt;
use std::sync::Arc;

use super::accounts::Accounts;
use super::gather::Gather;
use super::manifest::Resource;
use super::predicate::Predicate;
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::internal::ledger::{HostCount, Order, RecordingId};
use crate::internal::replay::commands::{Operands, State};
use crate::internal::replay::plan::{DeviceFacts, PassBudget, Plan, Planner};
use crate::internal::replay::player::Player;
use crate::internal::shared::Core;

/// State that the profiler keeps in a stream. Its type lies above this module.
#[cfg(feature = "profile")]
pub(crate) trait Extension: std::any::Any + Send + Sync {
    /// The recording is about to be finished. A context's stream then goes on with another.
    fn on_finish(&mut self, stream: &mut Stream, is_last: bool);
}

pub(crate) struct Stream {
    pub(crate) core: Arc<Core>,
    pub(super) state: State,
    pub(super) operands: Operands,
    pub(super) planner: Planner,
    pub(super) player: Player,
    pub(super) predicate: Option<Predicate>,
    pub(super) gather: Gather,
    /// The buffers whose first bytes are read back with the recording.
    pub(super) payloads: Vec<(wgpu::Buffer, u64)>,
    /// Only a context has them.
    pub(super) accounts: Option<Box<Accounts>>,
    pub(super) has_new_event: bool,
    #[cfg(feature = "profile")]
    pub(super) extension: Option<Box<dyn Extension>>,
    /// The first command that was refused by a call that returns nothing.
    refusal: Option<Error>,
}

impl Stream {
    pub(crate) fn new(core: &Arc<Core>, order: Order<'_>) -> Result<Self> {
        core.drain();
        core.check_device()?;
        let limit = core.options.max_recordings_in_flight;
        if core.ledger().recordings_in_flight() >= limit {
            return Err(Error::TooMuchInFlight { what: "recordings", limit });
        }
        let mut stream = Self::open(core, order);
        stream.follow_demand();
        Ok(stream)
    }

    pub(super) fn open(core: &Arc<Core>, order: Order<'_>) -> Self {
        let (plan, operands) = core.spares.take::<(Plan, Operands)>();
        let mut ledger = core.ledger();
        let max_ticks = ledger.max_load() as u32;
        let device =
            DeviceFacts { features: core.gpu.features, quirks: core.gpu.quirks, max_ticks };
        Self {
            core: Arc::clone(core),
            state: State::default(),
            operands,
            planner: Planner::new(
                device,
                ledger.open(order),
                plan,
                PassBudget::new(core.passes.clone()),
            ),
            player: Player::default(),
            predicate: None,
            gather: Gather::default(),
            payloads: Vec::new(),
            accounts: None,
            has_new_event: false,
            #[cfg(feature = "profile")]
            extension: None,
            refusal: None,
        }
    }

    pub(crate) fn recording(&self) -> RecordingId {
        self.planner.slicer.recording()
    }

    #[inline]
    pub(crate) fn check_engine(&self, core: &Arc<Core>) -> Result<()> {
        if Arc::ptr_eq(&self.core, core) { Ok(()) } else { Err(Error::WrongEngine) }
    }

    /// Keeps the error of a call that cannot return it, for the next finish or flush.
    #[cold]
    pub(crate) fn refuse(&mut self, error: Error) {
        self.refusal.get_or_insert(error);
    }

    #[cfg(feature = "layer")]
    #[inline]
    pub(crate) fn has_refusal(&self) -> bool {
        self.refusal.is_some()
    }

    #[inline]
    pub(crate) fn take_refusal(&mut self) -> Result<()> {
        self.refusal.take().map_or_else(|| self.core.gpu.errors.take_late(), Err)
    }

    /// Whether so much has piled up that a context should submit it.
    #[inline]
    pub(crate) fn is_long(&self) -> bool {
        let Planner { plan, slicer, passes, .. } = &self.planner;
        plan.commands.len().max(slicer.issues() as usize) >= 1 << 15
            || self.operands.is_large()
            || passes.wants_flush()
    }

    #[inline]
    pub(super) fn note_bind(&mut self, resource: Resource<'_>) {
        if let Some(accounts) = &mut self.accounts {
            accounts.note_bind(&self.core, resource);
        }
    }

    pub(super) fn note_upload(&mut self, resource: Resource<'_>, bytes: u64) {
        self.planner.slicer.host.add(HostCount::UploadedBytes, bytes);
        if let Some(accounts) = &self.accounts {
            lock(&accounts.manifest).note_upload(&resource.into(), bytes);
        }
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Stream").field("refusal", &self.refusal).finish_non_exhaustive()
    }
}
