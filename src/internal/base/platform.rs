//! What a thread may do here. A browser's must go back to its event loop for the GPU to answer.

use crate::error::{Error, Result};

pub(crate) const CAN_BLOCK: bool = !cfg!(target_family = "wasm");

/// Fails where `what` may not block. `instead` is what to do there.
pub(crate) fn check_blocking(what: &'static str, instead: &'static str) -> Result<()> {
    if CAN_BLOCK { Ok(()) } else { Err(Error::WouldBlock { what, instead }) }
}

/// Lets the executor run its other tasks.
#[cfg(not(target_family = "wasm"))]
pub(crate) async fn yield_now() {
    let mut has_yielded = false;
    let once = std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return std::task::Poll::Ready(());
        }
        context.waker().wake_by_ref();
        std::task::Poll::Pending
    });
    once.await;
}

/// Lets the event loop turn. A task that only woke itself would keep it from doing so.
#[cfg(target_family = "wasm")]
pub(crate) async fn yield_now() {
    futures_timer::Delay::new(std::time::Duration::from_millis(1)).await;
}
