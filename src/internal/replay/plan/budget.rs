//! Works round [`Quirk::FewCommandBuffers`](crate::Quirk::FewCommandBuffers).

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::error::{Result, Unsplittable};

/// Half of what wgpu allows. The rest is the application's.
const FOR_THE_ENGINE: u32 = 1024;
const BETWEEN_FLUSHES: u32 = 128;

/// One recording's wgpu passes. They count towards the engine's total until this is dropped.
#[derive(Debug, Default)]
pub(crate) struct PassBudget {
    /// `None` where there is no limit.
    total: Option<Arc<AtomicU32>>,
    own: u32,
}

impl PassBudget {
    pub(crate) fn new(total: Option<Arc<AtomicU32>>) -> Self {
        Self { total, own: 0 }
    }

    pub(crate) fn add(&mut self, passes: u32) {
        if let Some(total) = &self.total {
            total.fetch_add(passes, Ordering::Relaxed);
            self.own += passes;
        }
    }

    /// Fails if nothing more may be recorded that needs a pass of ours.
    pub(crate) fn check(&self) -> Result<()> {
        let is_spent = |total: &Arc<AtomicU32>| total.load(Ordering::Relaxed) >= FOR_THE_ENGINE;
        if self.total.as_ref().is_some_and(is_spent) {
            Err(Unsplittable::TooManyPasses.into())
        } else {
            Ok(())
        }
    }

    /// Whether a context should submit now, so as never to be refused.
    #[inline]
    pub(crate) fn wants_flush(&self) -> bool {
        self.own >= BETWEEN_FLUSHES
    }

    /// The passes so far, for whoever knows when they are submitted.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.total.clone()))
    }
}

impl Drop for PassBudget {
    fn drop(&mut self) {
        if let Some(total) = &self.total {
            total.fetch_sub(self.own, Ordering::Relaxed);
        }
    }
}
