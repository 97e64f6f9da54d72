//! Small mechanisms that several layers share.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks `mutex`. No lock of ours guards a half-made change across a call that may panic, so
/// poison carries no information.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Gives memory back once a reused `Vec` has been far too large for a while. Shrinking at once
/// would reallocate all the time when large and small recordings alternate.
#[derive(Debug, Default)]
pub(crate) struct Shrinker {
    oversized_for: u32,
}

impl Shrinker {
    const PATIENCE: u32 = 128;

    /// Empties `items`, which is full from its latest use.
    pub(crate) fn clear<T>(&mut self, items: &mut Vec<T>) {
        let used = items.len();
        items.clear();
        self.review(items, used);
    }

    /// Call after each use of `items`, with the number of elements that it needed.
    pub(crate) fn review<T>(&mut self, items: &mut Vec<T>, used: usize) {
        let enough = used.max(64) * 2;
        self.oversized_for = if items.capacity() > enough * 2 { self.oversized_for + 1 } else { 0 };
        if self.oversized_for >= Self::PATIENCE {
            items.shrink_to(enough);
        }
    }
}
