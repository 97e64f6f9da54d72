//! The application's command buffers.

use std::sync::Mutex;

use wgpu::custom::{CommandBufferInterface, DispatchCommandBuffer};

use super::notes::Notes;
use crate::internal::base::util::lock;
use crate::layer::glue::handles;

/// It keeps the public handle, as only that holds the maps and callbacks that wait for a submit.
#[derive(Debug)]
struct CommandBuffer(Mutex<Option<(wgpu::CommandBuffer, Notes)>>);

impl CommandBufferInterface for CommandBuffer {}

pub(super) fn wrap(real: wgpu::CommandBuffer, notes: Notes) -> DispatchCommandBuffer {
    DispatchCommandBuffer::custom(CommandBuffer(Mutex::new(Some((real, notes)))))
}

pub(in crate::layer) fn unwrap(
    buffer: DispatchCommandBuffer,
) -> Option<(wgpu::CommandBuffer, Notes)> {
    match buffer.as_custom::<CommandBuffer>() {
        Some(ours) => lock(&ours.0).take(),
        None => Some((handles::command_buffer(buffer), Notes::of_unseen_commands())),
    }
}
