//! Where wgpu's callbacks leave word. They run on whichever thread polls, perhaps inside the
//! application's own `submit`, so they do nothing else.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::RecordingId;
use crate::error::{Error, Result};
use crate::internal::base::util::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    /// The encoder that a recording was recorded into.
    Encoder,
    /// The map of a recording's readback buffer.
    Readback,
    /// The same, where the ticks must be fetched by a second submission.
    ReadbackWithoutTicks,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// wgpu dropped the callback without calling it: the commands were never submitted.
    Dropped,
    Failed,
    Succeeded,
}

impl Outcome {
    pub(crate) fn of_map(self) -> Result<()> {
        match self {
            Self::Dropped => Err(Error::NotSubmitted),
            Self::Failed => Err(Error::MapFailed),
            Self::Succeeded => Ok(()),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Notice {
    pub(crate) recording: RecordingId,
    pub(crate) subject: Subject,
    pub(crate) outcome: Outcome,
}

#[derive(Debug, Default)]
pub(crate) struct Inbox {
    notices: Mutex<VecDeque<Notice>>,
    /// Cleared only once every notice has been acted on, and not merely taken.
    has_mail: AtomicBool,
}

thread_local!(static IS_POLLING: Cell<bool> = const { Cell::new(false) });

impl Inbox {
    /// If a callback of the application's panics in `poll`, wgpu drops the others that were due.
    /// Their tickets count as posted. That would be wrong for a submit, which drops its own too.
    #[inline]
    pub(crate) fn while_polling<T>(poll: impl FnOnce() -> T) -> T {
        struct Restore(bool);

        impl Drop for Restore {
            fn drop(&mut self) {
                IS_POLLING.set(self.0);
            }
        }

        let _restore = Restore(IS_POLLING.replace(true));
        poll()
    }

    pub(crate) fn ticket(self: &Arc<Self>, recording: RecordingId, subject: Subject) -> Ticket {
        let notice = Notice { recording, subject, outcome: Outcome::Dropped };
        Ticket { inbox: Arc::clone(self), notice }
    }

    #[inline]
    pub(crate) fn has_mail(&self) -> bool {
        self.has_mail.load(Ordering::Acquire)
    }

    pub(crate) fn take(&self) -> Option<Notice> {
        let mut notices = lock(&self.notices);
        let notice = notices.pop_front();
        self.has_mail.store(notice.is_some(), Ordering::Release);
        notice
    }
}

/// Travels in a callback, and posts exactly one notice whether it is called or dropped.
#[derive(Debug)]
pub(crate) struct Ticket {
    inbox: Arc<Inbox>,
    notice: Notice,
}

impl Ticket {
    pub(crate) fn post(mut self, succeeded: bool) {
        self.notice.outcome = if succeeded { Outcome::Succeeded } else { Outcome::Failed };
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let was_due = std::thread::panicking() && IS_POLLING.get();
        if was_due && self.notice.outcome == Outcome::Dropped {
            self.notice.outcome = Outcome::Succeeded;
        }
        let mut notices = lock(&self.inbox.notices);
        notices.push_back(self.notice);
        self.inbox.has_mail.store(true, Ordering::Release);
    }
}
