//! A stand-in for a queue's inner handle, which no call of wgpu 30 shows.

use std::cell::Cell;

use wgpu::custom::*;

use super::handles;
use super::interfaces::{Custom, implement, stands_for};
use super::unchecked::unsafe_methods;

/// A back-end queue that passes every call on to `queue`.
pub(in crate::layer) fn stand_in(queue: wgpu::Queue) -> DispatchQueue {
    DispatchQueue::custom(Custom(StandIn { queue }))
}

#[derive(Debug)]
struct StandIn {
    queue: wgpu::Queue,
}

stands_for!(StandIn, queue: wgpu::Queue);
implement!(QueueInterface for StandIn);

thread_local! {
    /// `Queue::write_buffer_with` names the buffer in one call, and asks for memory in the next.
    static VALIDATED: Cell<Option<wgpu::QueueWriteBufferView>> = const { Cell::new(None) };
}

impl StandIn {
    fn write_buffer(&self, buffer: &DispatchBuffer, offset: u64, data: &[u8]) {
        self.queue.write_buffer(&handles::buffer(buffer), offset, data);
    }

    fn validate_write_buffer(
        &self,
        buffer: &DispatchBuffer,
        offset: u64,
        size: wgpu::BufferSize,
    ) -> Option<()> {
        let view = self.queue.write_buffer_with(&handles::buffer(buffer), offset, size)?;
        VALIDATED.set(Some(view));
        Some(())
    }

    fn create_staging_buffer(&self, _: wgpu::BufferSize) -> Option<DispatchQueueWriteBuffer> {
        VALIDATED.take().map(|view| DispatchQueueWriteBuffer::custom(StagedWrite(view)))
    }

    /// wgpu drops the staging buffer next, and the view in it then writes itself.
    fn write_staging_buffer(&self, _: &DispatchBuffer, _: u64, _: &DispatchQueueWriteBuffer) {}

    fn submit(&self, buffers: &mut dyn Iterator<Item = DispatchCommandBuffer>) -> u64 {
        handles::inner_submission(self.queue.submit(buffers.map(handles::command_buffer)))
    }

    fn compact_blas(&self, blas: &DispatchBlas) -> (Option<u64>, DispatchBlas) {
        let compacted = self.queue.compact_blas(&handles::blas(blas));
        (compacted.handle(), handles::inner_blas(&compacted))
    }

    fn present(&self, detail: &DispatchSurfaceOutputDetail) {
        self.queue.present(handles::surface_texture(detail));
    }
}

#[derive(Debug)]
struct StagedWrite(wgpu::QueueWriteBufferView);

impl QueueWriteBufferInterface for StagedWrite {
    unsafe_methods!(QueueWriteBufferInterface);

    fn len(&self) -> usize {
        self.0.len()
    }
}
