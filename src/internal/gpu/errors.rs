//! Turns wgpu's errors into values. Native back ends have them at once, and WebGPU only later.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};

use wgpu::ErrorFilter;

use crate::error::{Error, Result};
use crate::internal::base::util::lock;

pub(super) type Verdict = dyn Future<Output = Option<wgpu::Error>> + Send;

/// The error scopes whose verdict had not come when they were popped.
#[derive(Default)]
pub(crate) struct Errors {
    /// Spares a native device the lock.
    are_late: AtomicBool,
    late: Mutex<Late>,
}

#[derive(Default)]
struct Late {
    awaited: VecDeque<Pin<Box<Verdict>>>,
    /// How many verdicts have come, which is the number of the first awaited one.
    heard: u64,
    /// Later errors mostly follow from the first, so only that is kept.
    unreported: Option<Error>,
    ran_out_of_memory: bool,
}

impl Errors {
    /// Runs `make`, whose errors then never reach the application's handler. One that is not known
    /// yet is kept for [`Errors::take_late`].
    pub(super) fn catch<T>(&self, device: &wgpu::Device, make: impl FnOnce() -> T) -> Result<T> {
        // Locals are dropped last to first, which is the order that wgpu demands if `make` panics.
        let internal = device.push_error_scope(ErrorFilter::Internal);
        let validation = device.push_error_scope(ErrorFilter::Validation);
        let memory = device.push_error_scope(ErrorFilter::OutOfMemory);
        let made = make();
        let known = [memory, validation, internal].map(|scope| {
            let mut verdict = scope.pop();
            match look_at(Pin::new(&mut verdict)) {
                Poll::Ready(error) => error,
                Poll::Pending => {
                    self.are_late.store(true, Ordering::Release);
                    let mut late = lock(&self.late);
                    late.listen();
                    late.awaited.push_back(Box::pin(verdict));
                    None
                }
            }
        });
        known.into_iter().flatten().next().map_or(Ok(made), Err)
    }

    /// The first error that has come late since the last call.
    pub(crate) fn take_late(&self) -> Result<()> {
        if !self.are_late.load(Ordering::Acquire) {
            return Ok(());
        }
        lock(&self.late).listen().unreported.take().map_or(Ok(()), Err)
    }

    /// A test of whether every verdict has come that is awaited now.
    pub(super) fn all_heard(&self) -> impl Fn() -> bool {
        let late = lock(&self.late);
        let end = late.heard + late.awaited.len() as u64;
        move || lock(&self.late).listen().heard >= end
    }

    /// Whether an object of ours may be invalid though the device is not lost.
    pub(super) fn ran_out_of_memory(&self) -> bool {
        lock(&self.late).listen().ran_out_of_memory
    }
}

impl Late {
    fn listen(&mut self) -> &mut Self {
        while let Some(Poll::Ready(error)) =
            self.awaited.front_mut().map(|next| look_at(next.as_mut()))
        {
            self.awaited.pop_front();
            self.heard += 1;
            self.ran_out_of_memory |= error == Some(Error::OutOfMemory);
            self.unreported = self.unreported.take().or(error);
        }
        self
    }
}

/// The browser settles a verdict by itself, so nobody needs waking.
pub(super) fn look_at(
    verdict: Pin<&mut (impl Future<Output = Option<wgpu::Error>> + ?Sized)>,
) -> Poll<Option<Error>> {
    verdict.poll(&mut Context::from_waker(Waker::noop())).map(|error| match error? {
        wgpu::Error::OutOfMemory { .. } => Some(Error::OutOfMemory),
        error => Some(Error::Validation(error.to_string())),
    })
}

impl fmt::Debug for Errors {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Errors").finish_non_exhaustive()
    }
}
