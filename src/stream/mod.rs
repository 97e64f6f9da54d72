//! One ordered stream of commands, cut into slices and passes.
//!
//! Commands are kept in a [`Script`] and played into wgpu later. A pass can then be split, given a
//! counting attachment or preceded by a dispatch after its first draws have been recorded.

mod attachments;
mod draw;
mod finish;
mod frame;
mod gather;
#[cfg(feature = "cull")]
mod helper;
mod issue;
mod pass;
mod player;
mod predicate;
mod script;
mod state;
pub(crate) mod track;
mod transfer;

pub(crate) use attachments::{Attachments, ColorAttachment, DepthAttachment};
pub(crate) use frame::Frame;
pub use predicate::PredicationOp;
pub(crate) use script::{Arguments, Indirect, Setting};

use std::fmt;
use std::sync::Arc;

use crate::engine::{Core, Payload};
use crate::ledger::{Order, Slicer};
use crate::pipeline::Countable;
use crate::{Error, Result};
use script::Script;

/// The pipeline that the next draw uses, as far as counting is concerned.
#[derive(Clone, Debug, Default)]
enum Drawing {
    #[default]
    Nothing,
    /// A plain wgpu pipeline, or whatever code with the raw pass has set.
    Foreign,
    Countable(Arc<Countable>),
}

pub(crate) struct Stream {
    pub(crate) core: Arc<Core>,
    pub(crate) slicer: Slicer,
    script: Box<Script>,
    player: player::Player,
    pass: Option<pass::Pass>,
    /// A context's target, while a compute pass interrupts it.
    interrupted: Option<(pass::Pass, Drawing)>,
    drawing: Drawing,
    /// Whether the player has been told to use counting variants.
    counting: bool,
    debug_depth: u32,
    predicate: Option<predicate::Predicate>,
    ungathered: Vec<gather::Ungathered>,
    payloads: Vec<Payload>,
    tracks: Vec<track::Track>,
    /// Only a context has frames.
    pub(crate) frame: Option<Box<Frame>>,
    /// Ticks written by the recordings before this one.
    earlier_ticks: u32,
    max_ticks: usize,
    /// The same, while a segment is open that ticks can be written in. Otherwise 0.
    max_ticks_in_pass: u32,
    /// The first command that was refused by a call that returns nothing.
    refusal: Option<Error>,
    /// Something has been recorded that a submission would run or answer.
    pub(crate) has_work: bool,
}

impl Stream {
    /// `frame` makes it the stream of a context.
    pub(crate) fn new(core: &Arc<Core>, frame: Option<Box<Frame>>) -> Result<Self> {
        core.drain();
        core.check_device()?;
        let limit = core.options.max_recordings_in_flight;
        let is_full = || core.ledger().batches_in_flight() >= limit;
        if is_full() && (!core.pump() || is_full()) {
            return Err(Error::TooMuchInFlight { what: "recordings", limit });
        }
        let script = Script::borrow(core);
        let mut ledger = core.ledger();
        let slicer = ledger.open(if frame.is_some() { Order::First } else { Order::Application });
        let max_ticks = ledger.max_load();
        drop(ledger);
        let mut stream = Self {
            core: Arc::clone(core),
            slicer,
            script,
            player: player::Player::default(),
            pass: None,
            interrupted: None,
            drawing: Drawing::Nothing,
            counting: false,
            debug_depth: 0,
            predicate: None,
            ungathered: Vec::new(),
            payloads: Vec::new(),
            tracks: Vec::new(),
            frame,
            earlier_ticks: 0,
            max_ticks,
            max_ticks_in_pass: 0,
            refusal: None,
            has_work: false,
        };
        stream.mark_edge_of_recording();
        Ok(stream)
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

    pub(crate) fn take_refusal(&mut self) -> Result<()> {
        self.refusal.take().map_or(Ok(()), Err)
    }

    /// Whether so much has piled up that a context should submit it.
    #[inline]
    pub(crate) fn is_long(&self) -> bool {
        self.script.is_long() || self.slicer.issues() >= 1 << 15
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.script.give_back(&self.core);
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Stream").field("refusal", &self.refusal).finish_non_exhaustive()
    }
}
