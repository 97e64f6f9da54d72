//! What a wrapped encoder shares with its open pass.

use std::sync::{Arc, Mutex};

use wgpu::custom::DispatchComputePass;

use super::call_log::Log;
use super::forward;
use super::measuring::Measuring;
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::internal::ledger::Order;
use crate::internal::shared::Core;
use crate::internal::stream::Stream;
use crate::layer::observer::Watch;
use crate::layer::shared::Shared;

/// Why our commands are refused on the encoder of a recorder or context.
pub(super) const LENT: Error = Error::InvalidCall(
    "a recorder or context is using this encoder or pass; give the command to that instead",
);

#[derive(Debug)]
pub(super) struct EncoderState {
    pub(super) shared: Arc<Shared>,
    pub(super) label: Option<String>,
    pub(super) forward: forward::Encoder,
    /// The public handle of `forward`, made when it is first needed. Locked after `phase`.
    pub(super) public: Mutex<Option<wgpu::CommandEncoder>>,
    pub(super) phase: Mutex<Phase>,
    /// A real pass, opened so that wgpu reports a use of the encoder while a pass of ours is open.
    pub(super) blocker: Mutex<Option<DispatchComputePass>>,
}

#[derive(Debug)]
pub(super) enum Phase {
    BetweenPasses(Pending),
    /// The pass has what is pending, so that its calls need no lock.
    InPass,
    /// So many recorders or contexts are using the encoder, which only forwards.
    Lent(u32),
}

/// What has not reached the real encoder. Between passes, the log is empty unless `measuring`
/// refers to it.
#[derive(Debug, Default)]
pub(super) struct Pending {
    pub(super) log: Log,
    pub(super) measuring: Option<Box<Measuring>>,
}

impl EncoderState {
    pub(super) fn with_public<T>(&self, work: impl FnOnce(&mut wgpu::CommandEncoder) -> T) -> T {
        work(lock(&self.public).get_or_insert_with(|| self.forward.to_public()))
    }

    /// How the brackets of a recording for `core` are ordered, if it starts now.
    pub(super) fn order(&self, core: &Arc<Core>) -> Order<'static> {
        if self.shared.engines.contains(core) {
            Order::Queue { follows: self.forward.notes().latest(core).0 }
        } else {
            Order::Application
        }
    }

    /// The stream's recording comes next on this encoder.
    pub(super) fn add_recording(&self, stream: &mut Stream) {
        let mut notes = self.forward.notes();
        let (_, missed) = notes.latest(&stream.core);
        stream.note_missed(&missed);
        notes.add_recording(&stream.core, stream.recording());
    }

    /// Those who want to follow a recording that starts now.
    pub(super) fn watches(&self) -> Vec<Box<dyn Watch>> {
        let observers = self.shared.observers.alive();
        observers.iter().filter_map(|observer| observer.watch(self.label.as_deref())).collect()
    }

    pub(super) fn start_measuring(&self, watches: Vec<Box<dyn Watch>>) -> Result<Box<Measuring>> {
        let core = self
            .shared
            .engines
            .newest()
            .ok_or(Error::InvalidCall("the device has no engine; call `Engine::new` first"))?;
        let mut stream = Stream::new(&core, self.order(&core))?;
        self.add_recording(&mut stream);
        self.with_public(|public| stream.watch(public));
        Ok(Measuring::new(stream, watches))
    }

    /// Starts measuring if an observer wants to follow the encoder.
    pub(super) fn offer_to_observers(&self, pending: &mut Pending) {
        if pending.measuring.is_some() {
            return;
        }
        let watches = self.watches();
        if !watches.is_empty() {
            match self.start_measuring(watches) {
                Ok(measuring) => pending.measuring = Some(measuring),
                Err(cause) => self.tell_observers_of_miss(&cause),
            }
        }
    }

    pub(super) fn tell_observers_of_miss(&self, cause: &Error) {
        for observer in self.shared.observers.alive() {
            observer.miss(cause);
        }
    }

    /// Keeps an empty log's memory for another encoder.
    pub(super) fn recycle(&self, log: Log) {
        if let (bytes @ 1.., Some(core)) = (log.bytes(), self.shared.engines.newest()) {
            core.spares.put(log, bytes);
        }
    }
}
