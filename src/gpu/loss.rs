//! Finds out that the device is lost. The lost callback is the application's, so this uses the one
//! other sign that wgpu gives: a request to map a sound buffer fails.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use crate::util::lock;

#[derive(Debug)]
pub(super) struct Loss {
    is_lost: AtomicBool,
    /// The outcome of a request comes only from the browser's event loop.
    answers_late: bool,
    /// Never used by the GPU, so that nothing else can keep it from being mapped.
    sentinel: Mutex<Sentinel>,
}

#[derive(Debug)]
struct Sentinel {
    buffer: wgpu::Buffer,
    /// Whether the open request succeeded, once that is known.
    request: Option<Arc<OnceLock<bool>>>,
}

impl Loss {
    pub(super) fn new(buffer: wgpu::Buffer, answers_late: bool) -> Self {
        let sentinel = Mutex::new(Sentinel { buffer, request: None });
        Self { is_lost: AtomicBool::new(false), answers_late, sentinel }
    }

    #[inline]
    pub(super) fn is_lost(&self) -> bool {
        self.is_lost.load(Ordering::Acquire)
    }

    pub(super) fn mark(&self) {
        self.is_lost.store(true, Ordering::Release);
    }

    /// Natively a request on a lost device fails before it returns. On WebGPU this learns the
    /// outcome of an earlier call's request.
    pub(super) fn probe(&self, device: &wgpu::Device) {
        let Sentinel { buffer, request } = &mut *lock(&self.sentinel);
        // A sentinel that was made on a lost device is invalid, which is a validation error.
        let _scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
        let outcome = request.get_or_insert_with(|| {
            let outcome = Arc::new(OnceLock::new());
            let report = Arc::clone(&outcome);
            buffer.map_async(wgpu::MapMode::Read, .., move |result| {
                report.set(result.is_ok()).ok();
            });
            outcome
        });
        // Unmapping cancels the request, which reports an error too, so look first.
        match outcome.get() {
            None if self.answers_late => return,
            Some(false) => self.mark(),
            _ => {}
        }
        buffer.unmap();
        *request = None;
    }
}
