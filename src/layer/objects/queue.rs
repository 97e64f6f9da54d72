//! The wrapped queue, which keeps the callbacks that a recording leaves on its command buffer.

use std::sync::Mutex;

use wgpu::custom::{CommandBufferInterface, DispatchCommandBuffer, DispatchQueue};

use crate::internal::base::compat::{Submission, map_index};
use crate::internal::base::util::lock;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{implement, stands_for};

#[derive(Debug)]
pub(in crate::layer) struct Queue {
    pub(in crate::layer) real: wgpu::Queue,
    pub(in crate::layer) inner: DispatchQueue,
}

stands_for!(Queue, inner: DispatchQueue);
implement!(QueueInterface for Queue);

impl Queue {
    fn submit(&self, buffers: &mut dyn Iterator<Item = DispatchCommandBuffer>) -> Submission<u64> {
        let public = buffers.filter_map(|buffer| match buffer.as_custom::<CommandBuffer>() {
            Some(ours) => lock(&ours.0).take(),
            None => Some(handles::command_buffer(buffer)),
        });
        map_index(self.real.submit(public), handles::inner_submission)
    }
}

/// Only the public handle holds the maps and callbacks that wait for a submission.
#[derive(Debug)]
struct CommandBuffer(Mutex<Option<wgpu::CommandBuffer>>);

impl CommandBufferInterface for CommandBuffer {}

pub(in crate::layer) fn wrap_command_buffer(buffer: wgpu::CommandBuffer) -> DispatchCommandBuffer {
    DispatchCommandBuffer::custom(CommandBuffer(Mutex::new(Some(buffer))))
}
