//! What a query shares with its deferred issues.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::Poll;

use super::hresult::HResult;
use crate::internal::base::util::lock;
use crate::internal::shared::Handle;
use crate::internal::stream::Stream;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Step {
    #[default]
    Begin,
    End,
}

/// Later ones are greater.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket {
    /// A begin and its end have the same number.
    pub(super) measurement: u64,
    pub(super) step: Step,
    /// For an end: whether a begin was issued.
    pub(super) has_begin: bool,
}

/// The state of a query as its caller knows it, which may be ahead of any encoder.
#[derive(Debug, Default)]
pub(super) struct Ahead {
    /// The latest that was issued.
    pub(super) issued: Ticket,
    /// The latest that was recorded or dropped.
    pub(super) handled: Ticket,
    /// Why a begin or end did not reach an encoder, and of which measurement.
    pub(super) failure: Option<(u64, Error)>,
}

impl Ahead {
    /// What the query reads as, unless the encoders have caught up.
    pub(super) fn status(&self) -> Option<Result<Poll<()>>> {
        match &self.failure {
            _ if self.issued.measurement == 0 => None,
            _ if self.issued.step == Step::Begin => Some(Err(Error::StillBuilding)),
            Some((failed, error)) if *failed == self.issued.measurement => Some(Err(error.clone())),
            _ => (self.handled < self.issued).then_some(Ok(Poll::Pending)),
        }
    }
}

#[derive(Debug)]
pub(super) struct QueryState {
    pub(super) handle: Handle,
    pub(super) ahead: Mutex<Ahead>,
    /// Until an issue has been deferred, `ahead` is not looked at.
    has_deferred: AtomicBool,
    /// The bits of the `f64` that scales the next issue's count, and the latest one's.
    next_scale: AtomicU64,
    scale: AtomicU64,
    last_error: Mutex<Option<Box<Error>>>,
}

impl QueryState {
    pub(super) fn new(handle: Handle, scale: f64) -> Self {
        Self {
            handle,
            ahead: Mutex::default(),
            has_deferred: AtomicBool::new(false),
            next_scale: AtomicU64::new(scale.to_bits()),
            scale: AtomicU64::new(scale.to_bits()),
            last_error: Mutex::default(),
        }
    }

    #[inline]
    pub(super) fn record(&self, stream: &mut Stream, step: Step) -> Result<()> {
        match step {
            Step::Begin => stream.begin(&self.handle),
            Step::End => stream.end(&self.handle),
        }
    }

    /// Whether a begin has been recorded, and no end since.
    pub(super) fn is_open(&self) -> bool {
        self.handle.read(|_, _| ()) == Err(Error::StillBuilding)
    }

    /// Stops measuring for a query that cannot get its result.
    pub(super) fn give_up(&self, error: &Error) {
        self.handle.core.ledger().give_up(self.handle.id(), error);
    }

    #[inline]
    pub(super) fn has_deferred(&self) -> bool {
        self.has_deferred.load(Ordering::Acquire)
    }

    pub(super) fn note_deferred(&self) {
        self.has_deferred.store(true, Ordering::Release);
    }

    #[inline]
    pub(super) fn note_issued(&self, step: Step) {
        if step == Step::End {
            self.scale.store(self.next_scale.load(Ordering::Relaxed), Ordering::Relaxed);
        }
    }

    pub(super) fn set_next_scale(&self, scale: f64) {
        self.next_scale.store(scale.to_bits(), Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn scale(&self) -> f64 {
        f64::from_bits(self.scale.load(Ordering::Relaxed))
    }

    pub(super) fn last_error(&self) -> Option<Error> {
        lock(&self.last_error).as_deref().cloned()
    }

    /// Keeps the error, and returns its code.
    #[cold]
    pub(super) fn fail(&self, error: Error) -> HResult {
        let code = HResult::from(&error);
        *lock(&self.last_error) = Some(Box::new(error));
        code
    }
}
