//! Waits for work that the engine submits by itself, and reads buffers back.

use std::sync::Arc;

use web_time::{Duration, Instant};
use wgpu::BufferUsages as Usage;

use super::Gpu;
use crate::error::{Error, Result};
use crate::internal::base::platform::{self, CAN_BLOCK};
use crate::internal::base::quirks::Quirk;

/// How long our work may wait behind the application's.
const PATIENCE: Duration = Duration::from_secs(60);

impl Gpu {
    /// Blocks for [`Gpu::read_back_async`].
    #[cfg(any(test, feature = "testing"))]
    pub(crate) fn read_back(
        &self,
        size: u64,
        fill: impl FnOnce(&mut wgpu::CommandEncoder, &wgpu::Buffer),
    ) -> Result<Vec<u8>> {
        pollster::block_on(self.read_back_async(size, fill))
    }

    /// Submits `fill`, which copies `size` bytes into a buffer, and waits for them.
    pub(crate) async fn read_back_async(
        &self,
        size: u64,
        fill: impl FnOnce(&mut wgpu::CommandEncoder, &wgpu::Buffer),
    ) -> Result<Vec<u8>> {
        let readback =
            self.create_buffer("wgpu-query read", size, Usage::MAP_READ | Usage::COPY_DST)?;
        let (token, is_over) = token();
        self.checked(|_| {
            let mut encoder = self.create_encoder("wgpu-query read");
            fill(&mut encoder, &readback);
            encoder.map_buffer_on_submit(&readback, wgpu::MapMode::Read, .., move |_| drop(token));
            self.submit(encoder.finish())
        })??;
        self.until(is_over).await?;
        // A copy that was refused leaves zeros, which map like any other bytes.
        self.validated().await?;
        let bytes = readback.get_mapped_range(..).map(|view| view.to_vec());
        bytes.map_err(|_| if self.map_failed() { Error::DeviceLost } else { Error::MapFailed })
    }

    /// Waits for all that is submitted now.
    pub(crate) async fn finished(&self) -> Result<()> {
        let (token, is_over) = token();
        self.queue.on_submitted_work_done(move || drop(token));
        self.until(is_over).await
    }

    /// Waits for the verdict on every [checked](Gpu::checked) call so far, and gives the first
    /// error that came too late for its call.
    pub(crate) async fn validated(&self) -> Result<()> {
        self.until(self.errors.all_heard()).await?;
        self.errors.take_late()
    }

    /// Notes that a buffer of ours could not be mapped. Returns whether the device is lost.
    pub(crate) fn map_failed(&self) -> bool {
        // The probe would answer too late, and WebGPU has no third cause.
        if self.quirks.has(Quirk::LateErrors) && !self.errors.ran_out_of_memory() {
            self.mark_lost();
        }
        self.probe_loss()
    }

    async fn until(&self, is_done: impl Fn() -> bool) -> Result<()> {
        let start = Instant::now();
        while !is_done() {
            if start.elapsed() > PATIENCE {
                return Err(Error::Timeout(PATIENCE));
            }
            platform::yield_now().await;
            if CAN_BLOCK {
                self.wait_briefly(None)?;
            } else {
                self.poll(wgpu::PollType::Poll);
            }
        }
        Ok(())
    }
}

/// Something for a callback to hold, and a test of whether wgpu has called or dropped that.
fn token() -> (Arc<()>, impl Fn() -> bool) {
    let token = Arc::new(());
    let watcher = Arc::downgrade(&token);
    (token, move || watcher.strong_count() == 0)
}
