//! Emptied lists of commands, kept for their memory.

use std::any::Any;
use std::sync::Mutex;

use crate::internal::base::util::lock;

const MOST_BYTES: usize = 64 << 20;
const MOST_LISTS: usize = 16;

/// Each with its size in bytes.
#[derive(Debug, Default)]
pub(crate) struct Spares(Mutex<Vec<(Box<dyn Any + Send>, usize)>>);

impl Spares {
    /// The one of its type that was put back last, or a new one.
    pub(crate) fn take<T: Any + Default>(&self) -> T {
        let mut spares = lock(&self.0);
        let found = spares.iter().rposition(|(spare, _)| spare.is::<T>());
        let spare = found.and_then(|at| spares.remove(at).0.downcast().ok());
        spare.map_or_else(T::default, |spare| *spare)
    }

    /// Makes room by dropping the oldest.
    pub(crate) fn put(&self, spare: impl Any + Send, bytes: usize) {
        let mut spares = lock(&self.0);
        spares.push((Box::new(spare), bytes));
        while spares.len() > MOST_LISTS || total(&spares) > MOST_BYTES {
            spares.remove(0);
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        total(&lock(&self.0))
    }
}

fn total<T>(spares: &[(T, usize)]) -> usize {
    spares.iter().map(|(_, bytes)| bytes).sum()
}
