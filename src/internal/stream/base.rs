//! The stream itself, and how features attach state to it.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::gather::Gather;
use super::predicate::Predicate;
use crate::error::{Error, Result};
use crate::internal::ledger::{HostCount, Order, RecordingId};
use crate::internal::replay::commands::{Operands, State};
use crate::internal::replay::plan::{Device, PassBudget, Plan, Planner};
use crate::internal::replay::player::Player;
use crate::internal::shared::{Core, Handle};

/// State that a feature keeps in a stream, and what it is told of.
pub(crate) trait Extension: Any + Send + Sync {
    /// The recording is about to be finished. A context's stream then goes on with another.
    fn on_finish(&mut self, _stream: &mut Stream, _is_last: bool) {}

    /// Issues a query that has a [`Role`](crate::internal::shared::Role), if this is what measures those.
    fn issue(
        &mut self,
        _stream: &mut Stream,
        _query: &Handle,
        _is_end: bool,
    ) -> Option<Result<()>> {
        None
    }

    fn on_bind(&mut self, _resource: Resource<'_>) {}

    fn on_upload(&mut self, _resource: Resource<'_>, _bytes: u64) {}
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Resource<'a> {
    Buffer(&'a wgpu::Buffer),
    Texture(&'a wgpu::Texture),
    Group(&'a wgpu::BindGroup),
}

pub(crate) struct Stream {
    pub(crate) core: Arc<Core>,
    pub(super) state: State,
    pub(super) operands: Operands,
    pub(crate) planner: Planner,
    pub(super) player: Player,
    pub(super) predicate: Option<Predicate>,
    pub(super) gather: Gather,
    /// The buffers whose first bytes are read back with the recording.
    pub(super) payloads: Vec<(wgpu::Buffer, u64)>,
    extensions: Vec<Box<dyn Extension>>,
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
        let device = Device { features: core.gpu.features, quirks: core.gpu.quirks, max_ticks };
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
            extensions: Vec::new(),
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

    pub(crate) fn attach(&mut self, extension: impl Extension) {
        self.extensions.push(Box::new(extension));
    }

    #[inline]
    pub(crate) fn extension<E: Extension>(&mut self) -> Option<(&mut E, &mut Planner)> {
        let mut all = self.extensions.iter_mut().map(|any| &mut **any as &mut dyn Any);
        all.find_map(|any| any.downcast_mut()).map(|own| (own, &mut self.planner))
    }

    /// Lends each extension the stream, until one gives a value.
    pub(crate) fn ask_extensions<T>(
        &mut self,
        mut ask: impl FnMut(&mut dyn Extension, &mut Self) -> Option<T>,
    ) -> Option<T> {
        let mut extensions = std::mem::take(&mut self.extensions);
        let answer = extensions.iter_mut().find_map(|extension| ask(&mut **extension, self));
        self.extensions = extensions;
        answer
    }

    /// Lends one extension the stream.
    pub(crate) fn with_extension<E: Extension>(&mut self, mut work: impl FnMut(&mut E, &mut Self)) {
        self.ask_extensions(|any, stream| {
            (any as &mut dyn Any).downcast_mut().map(|own| work(own, stream))
        });
    }

    #[inline]
    pub(crate) fn note_bind(&mut self, resource: Resource<'_>) {
        self.extensions.iter_mut().for_each(|extension| extension.on_bind(resource));
    }

    pub(super) fn note_upload(&mut self, resource: Resource<'_>, bytes: u64) {
        self.planner.slicer.host.add(HostCount::UploadedBytes, bytes);
        self.extensions.iter_mut().for_each(|extension| extension.on_upload(resource, bytes));
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Stream").field("refusal", &self.refusal).finish_non_exhaustive()
    }
}
