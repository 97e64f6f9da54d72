//! Finds out that the device is lost. The lost callback is the application's, so this uses the one
//! other sign that wgpu gives: a request to map a sound buffer fails.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use super::buffer_descriptor;
use crate::internal::base::util::lock;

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
        let mut sentinel = lock(&self.sentinel);
        // A sentinel that was made on a lost device is invalid, which is a validation error.
        let _scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
        let mut has_failed = sentinel.fails(self.answers_late);
        // On wgpu 30, another thread's poll can finish a cancelled request and leave the buffer
        // mapped. A new buffer has had no request.
        if has_failed && !self.answers_late {
            sentinel.buffer = create_sentinel(device);
            has_failed = sentinel.fails(false);
        }
        if has_failed {
            self.mark();
        }
    }
}

pub(super) fn create_sentinel(device: &wgpu::Device) -> wgpu::Buffer {
    device.create_buffer(&buffer_descriptor("sentinel", 8, wgpu::BufferUsages::MAP_READ))
}

impl Sentinel {
    fn fails(&mut self, answers_late: bool) -> bool {
        let outcome = self.request.get_or_insert_with(|| {
            let outcome = Arc::new(OnceLock::new());
            let report = Arc::clone(&outcome);
            self.buffer.map_async(wgpu::MapMode::Read, .., move |result| {
                report.set(result.is_ok()).ok();
            });
            outcome
        });
        // Unmapping cancels the request, which reports an error too, so look first.
        let succeeded = outcome.get().copied();
        if succeeded.is_some() || !answers_late {
            self.buffer.unmap();
            self.request = None;
        }
        succeeded == Some(false)
    }
}
