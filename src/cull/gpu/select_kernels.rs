//! The GPU culler's compute shaders, and the buffers that they work on.

use wgpu::BufferUsages as Usage;

use crate::error::{Error, Result};
use crate::internal::gpu::{Dispatch, Gpu};
use crate::internal::stream::Stream;

pub(in crate::cull) const LABEL: &str = "wgpu-query culling";
pub(in crate::cull) const WGSL: &str = include_str!("../../../shaders/select.wgsl");
/// Mirrors `GROUP` in `select.wgsl`.
pub(in crate::cull) const GROUP: u32 = 128;

/// The bindings of `select.wgsl`, in order.
#[derive(Clone, Copy, Debug)]
pub(in crate::cull) enum Binding {
    Answers,
    Frame,
    Objects,
    States,
    Candidates,
    Pages,
    Order,
    Draws,
    Lists,
    Changes,
    Table,
}

impl Binding {
    pub(in crate::cull) fn to(self, buffer: &wgpu::Buffer) -> wgpu::BindGroupEntry<'_> {
        wgpu::BindGroupEntry { binding: self as u32, resource: buffer.as_entire_binding() }
    }
}

/// Runs each job in turn, with so many threads in each of `rows`. No segment is open.
pub(in crate::cull) fn run<const N: usize>(
    stream: &mut Stream,
    rows: u32,
    jobs: [(Dispatch, u32); N],
) {
    stream.core.gpu.activity.dispatches.add(N as u64);
    stream.run(move |encoder, _| {
        let descriptor = wgpu::ComputePassDescriptor { label: Some(LABEL), timestamp_writes: None };
        let mut pass = encoder.begin_compute_pass(&descriptor);
        for (job, threads) in jobs {
            job.record(&mut pass, [threads.div_ceil(GROUP), rows]);
        }
        Ok(())
    });
}

/// A storage buffer that is replaced by a larger one, of zeros, when it is too small.
#[derive(Debug, Default)]
pub(in crate::cull) struct Storage(Option<wgpu::Buffer>);

impl Storage {
    pub(in crate::cull) fn holds(&self, bytes: usize) -> bool {
        self.0.as_ref().is_some_and(|buffer| buffer.size() >= bytes as u64)
    }

    pub(in crate::cull) fn reserve(
        &mut self,
        gpu: &Gpu,
        bytes: usize,
        usage: Usage,
    ) -> Result<wgpu::Buffer> {
        if let Some(buffer) = self.0.as_ref().filter(|_| self.holds(bytes)) {
            return Ok(buffer.clone());
        }
        let largest = gpu.limits.max_storage_buffer_binding_size.min(gpu.limits.max_buffer_size);
        if bytes as u64 > largest {
            return Err(Error::unsupported(
                "culling so many objects or meshes on the GPU",
                "their tables exceed `max_storage_buffer_binding_size`; raise it, or use several cullers",
            ));
        }
        let size = (bytes as u64).max(256).next_power_of_two().min(largest & !3);
        let buffer = gpu.create_buffer(LABEL, size, usage | Usage::STORAGE | Usage::COPY_DST)?;
        Ok(self.0.insert(buffer).clone())
    }
}
