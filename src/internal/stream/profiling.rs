//! What the profiler asks of a stream: a place for its state, and timestamps.

use std::any::Any;

use super::base::{Extension, Stream};
use crate::error::Result;
use crate::internal::replay::plan::Planner;

impl Stream {
    /// The stream's one extension, which is made at first use. `None` if it has another type.
    #[inline(always)]
    pub(crate) fn extension<E: Extension + Default>(&mut self) -> Option<(&mut E, Ticker<'_>)> {
        let extension: &mut dyn Any =
            &mut **self.extension.get_or_insert_with(|| Box::<E>::default());
        Some((extension.downcast_mut()?, Ticker(&mut self.planner)))
    }
}

/// Writes timestamps into a stream while its extension is borrowed.
pub(crate) struct Ticker<'a>(&'a mut Planner);

impl Ticker<'_> {
    /// The number that the next tick gets. The numbers wrap.
    pub(crate) fn next_number(&self) -> u32 {
        self.0.next_tick()
    }

    /// Writes a tick, and returns its number.
    #[inline(always)]
    pub(crate) fn tick(&mut self) -> Result<u32> {
        // Splitting a pass can write ticks of its own, so ours is numbered afterwards.
        self.0.tick()?;
        Ok(self.0.next_tick().wrapping_sub(1))
    }
}
