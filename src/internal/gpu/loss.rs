//! Finds out that the device is lost. The lost callback is the application's, so this uses the one
//! other sign that WebGPU defines: a lost device reports no errors.
//!
//! A failed map would be a sign too, but wgpu can panic in a map that races with `Device::destroy`.

use std::fmt;
use std::pin::Pin;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;

use super::errors::{Verdict, look_at};
use crate::internal::base::util::lock;

#[derive(Default)]
pub(super) struct Loss {
    is_lost: AtomicBool,
    /// A probe whose error scope the browser has not settled yet.
    unsettled: Mutex<Option<Pin<Box<Verdict>>>>,
}

impl Loss {
    #[inline]
    pub(super) fn is_lost(&self) -> bool {
        self.is_lost.load(Ordering::Acquire)
    }

    pub(super) fn mark(&self) {
        self.is_lost.store(true, Ordering::Release);
    }

    /// Natively the outcome is known at once. On WebGPU this learns that of an earlier call.
    pub(super) fn probe(&self, device: &wgpu::Device) {
        let earlier = lock(&self.unsettled).take();
        let mut verdict = earlier.unwrap_or_else(|| provoke_error(device));
        match look_at(verdict.as_mut()) {
            Poll::Ready(Some(_)) => {}
            Poll::Ready(None) => self.mark(),
            Poll::Pending => *lock(&self.unsettled) = Some(verdict),
        }
    }
}

/// Makes a call that validation refuses, and that so never reaches the driver.
fn provoke_error(device: &wgpu::Device) -> Pin<Box<Verdict>> {
    let scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
    drop(device.create_sampler(&wgpu::SamplerDescriptor {
        label: Some("wgpu-query loss probe, invalid on purpose"),
        lod_min_clamp: -1.0,
        ..Default::default()
    }));
    Box::pin(scope.pop())
}

impl fmt::Debug for Loss {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Loss").field("is_lost", &self.is_lost()).finish_non_exhaustive()
    }
}
