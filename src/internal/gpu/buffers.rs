//! Buffers that recordings borrow.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use wgpu::BufferUsages;

use super::pool::Pool;
use super::{Gpu, once};
use crate::error::Result;
use crate::internal::base::util::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Carries results to the CPU.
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

const MAX_IDLE_BYTES: u64 = 64 << 20;

#[derive(Debug)]
pub(super) struct BufferPool {
    pub(super) pool: Mutex<Pool<Pooled>>,
    stamps: OnceLock<wgpu::Buffer>,
}

impl Default for BufferPool {
    fn default() -> Self {
        Self { pool: Mutex::new(Pool::new(MAX_IDLE_BYTES, usize::MAX)), stamps: OnceLock::new() }
    }
}

impl Gpu {
    pub(crate) fn borrow_buffer(&self, purpose: Purpose, bytes: u64) -> Result<Arc<Pooled>> {
        let size = bytes.max(256).next_power_of_two().min(self.limits.max_buffer_size).max(bytes);
        let free = lock(&self.buffers.pool).find(|pooled| {
            let is_free = Arc::strong_count(pooled) == 1;
            let suits = is_free && pooled.purpose == purpose && pooled.buffer.size() == size;
            suits.then(|| Arc::clone(pooled))
        });
        if let Some(pooled) = free {
            return Ok(pooled);
        }
        let storage =
            if self.has_compute() { BufferUsages::STORAGE } else { BufferUsages::empty() };
        let (label, usage) = match purpose {
            Purpose::Readback => ("wgpu-query readback", BufferUsages::MAP_READ),
            Purpose::Upload => {
                ("wgpu-query upload", BufferUsages::COPY_SRC | BufferUsages::VERTEX | storage)
            }
            Purpose::Workspace => {
                ("wgpu-query workspace", BufferUsages::COPY_SRC | BufferUsages::INDIRECT | storage)
            }
        };
        let buffer = self.create_buffer(label, size, usage | BufferUsages::COPY_DST)?;
        let pooled = Pooled { buffer, purpose, last_stamp: AtomicU64::new(0) };
        Ok(lock(&self.buffers.pool).add(pooled, size))
    }

    /// Takes a buffer whose state is in doubt out of the pool.
    pub(crate) fn discard_buffer(&self, doubtful: &Arc<Pooled>) {
        lock(&self.buffers.pool).remove(doubtful);
    }

    /// Records the copy of [`Pooled::next_stamp`] into the buffer's first word.
    pub(crate) fn stamp(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        readback: &Pooled,
    ) -> Result<()> {
        let stamps = once(&self.buffers.stamps, || {
            self.filled_buffer(
                "wgpu-query stamps",
                bytemuck::cast_slice(&STAMPS),
                BufferUsages::COPY_SRC,
            )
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
        usage: BufferUsages,
    ) -> Result<wgpu::Buffer> {
        let buffer =
            self.create_buffer(label, contents.len() as u64, usage | BufferUsages::COPY_DST)?;
        self.checked(|_| self.queue.write_buffer(&buffer, 0, contents))?;
        Ok(buffer)
    }

    /// How many buffers the pool has, and their bytes.
    pub(crate) fn pooled_buffers(&self) -> (usize, u64) {
        lock(&self.buffers.pool).size()
    }
}
