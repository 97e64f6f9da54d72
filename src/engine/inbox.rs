//! Where wgpu's callbacks leave word. They run on whichever thread polls, perhaps inside the
//! application's own `submit`, so they do nothing else.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::Core;
use crate::ledger::BatchId;
use crate::util::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    /// The encoder that a batch was recorded into.
    Encoder,
    /// The map of a batch's readback buffer.
    Readback,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    /// wgpu dropped the callback without calling it: the commands were never submitted.
    Dropped,
    Failed,
    Succeeded,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Notice {
    pub(super) batch: BatchId,
    pub(super) subject: Subject,
    pub(super) outcome: Outcome,
}

#[derive(Debug, Default)]
pub(super) struct Inbox {
    notices: Mutex<VecDeque<Notice>>,
    /// Cleared only once every notice has been acted on, and not merely taken.
    has_mail: AtomicBool,
}

impl Inbox {
    #[inline]
    pub(super) fn has_mail(&self) -> bool {
        self.has_mail.load(Ordering::Acquire)
    }

    pub(super) fn take(&self) -> Option<Notice> {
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
        let mut notices = lock(&self.inbox.notices);
        notices.push_back(self.notice);
        self.inbox.has_mail.store(true, Ordering::Release);
    }
}

impl Core {
    pub(crate) fn ticket(&self, batch: BatchId, subject: Subject) -> Ticket {
        let notice = Notice { batch, subject, outcome: Outcome::Dropped };
        Ticket { inbox: Arc::clone(&self.inbox), notice }
    }
}
