//! Buffers that recordings borrow.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use wgpu::BufferUsages as Usage;

use super::{Gpu, once};
use crate::error::Result;
use crate::internal::base::util::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Carries answers to the CPU.
    Readback,
    /// Carries jobs, proxy boxes and buffer writes from the CPU.
    Upload,
    /// Holds what our kernels read and write.
    Workspace,
}

/// A buffer that is free again when only the pool holds it.
#[derive(Debug)]
pub(crate) struct Pooled {
    pub(crate) buffer: wgpu::Buffer,
    purpose: Purpose,
    /// The first word of a readback buffer when it was last read.
    last_stamp: AtomicU64,
}

impl Pooled {
    /// The first word that the next use of a readback buffer must bring. When wgpu rejects a
    /// command buffer the map still succeeds, and this is how old contents are told from new.
    pub(crate) fn next_stamp(&self) -> u64 {
        if self.last_stamp.load(Ordering::Relaxed) == STAMPS[0] { STAMPS[1] } else { STAMPS[0] }
    }

    pub(crate) fn saw_stamp(&self, stamp: u64) {
        self.last_stamp.store(stamp, Ordering::Relaxed);
    }
}

const STAMPS: [u64; 2] = [1, 2];

#[derive(Debug, Default)]
pub(super) struct BufferPool {
    /// Each buffer, and whether it was borrowed since the last trim.
    buffers: Mutex<Vec<(Arc<Pooled>, bool)>>,
    stamps: OnceLock<wgpu::Buffer>,
}

impl BufferPool {
    pub(super) fn trim(&self) {
        lock(&self.buffers)
            .retain_mut(|(pooled, used)| std::mem::take(used) || Arc::strong_count(pooled) > 1);
    }
}

impl Gpu {
    pub(crate) fn borrow_buffer(&self, purpose: Purpose, bytes: u64) -> Result<Arc<Pooled>> {
        let size = bytes.max(256).next_power_of_two().min(self.limits.max_buffer_size).max(bytes);
        for (pooled, used) in lock(&self.buffers.buffers).iter_mut() {
            if Arc::strong_count(pooled) == 1
                && pooled.purpose == purpose
                && pooled.buffer.size() == size
            {
                *used = true;
                return Ok(Arc::clone(pooled));
            }
        }
        let storage = if self.has_compute() { Usage::STORAGE } else { Usage::empty() };
        let (label, usage) = match purpose {
            Purpose::Readback => ("wgpu-query readback", Usage::MAP_READ),
            Purpose::Upload => ("wgpu-query upload", Usage::COPY_SRC | Usage::VERTEX | storage),
            Purpose::Workspace => {
                ("wgpu-query workspace", Usage::COPY_SRC | Usage::INDIRECT | storage)
            }
        };
        let buffer = self.create_buffer(label, size, usage | Usage::COPY_DST)?;
        let pooled = Arc::new(Pooled { buffer, purpose, last_stamp: AtomicU64::new(0) });
        lock(&self.buffers.buffers).push((Arc::clone(&pooled), true));
        Ok(pooled)
    }

    /// Takes a buffer whose state is in doubt out of the pool.
    pub(crate) fn discard_buffer(&self, doubtful: &Arc<Pooled>) {
        lock(&self.buffers.buffers).retain(|(pooled, _)| !Arc::ptr_eq(pooled, doubtful));
    }

    /// Records the copy of [`Pooled::next_stamp`] into the buffer's first word.
    pub(crate) fn stamp(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        readback: &Pooled,
    ) -> Result<()> {
        let stamps = once(&self.buffers.stamps, || {
            self.filled_buffer("wgpu-query stamps", bytemuck::cast_slice(&STAMPS), Usage::COPY_SRC)
        })?;
        let offset = if readback.next_stamp() == STAMPS[0] { 0 } else { 8 };
        encoder.copy_buffer_to_buffer(stamps, offset, &readback.buffer, 0, 8);
        Ok(())
    }

    /// Like wgpu's `create_buffer_init`, which panics on a lost device.
    pub(crate) fn filled_buffer(
        &self,
        label: &str,
        contents: &[u8],
        usage: Usage,
    ) -> Result<wgpu::Buffer> {
        let buffer = self.create_buffer(label, contents.len() as u64, usage | Usage::COPY_DST)?;
        self.checked(|_| self.queue.write_buffer(&buffer, 0, contents))?;
        Ok(buffer)
    }

    /// How many buffers the pool has, and their bytes.
    pub(crate) fn pooled_buffers(&self) -> (usize, u64) {
        let buffers = lock(&self.buffers.buffers);
        (buffers.len(), buffers.iter().map(|(pooled, _)| pooled.buffer.size()).sum())
    }
}
