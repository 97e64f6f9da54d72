//! The GPU culler's compute shaders, and the buffers that they work on.

use wgpu::BufferUsages as Usage;

use crate::error::{Error, Result};
use crate::internal::gpu::Gpu;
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

pub(in crate::cull) fn bind(
    gpu: &Gpu,
    layout: &wgpu::BindGroupLayout,
    entries: &[wgpu::BindGroupEntry<'_>],
) -> Result<wgpu::BindGroup> {
    let descriptor = wgpu::BindGroupDescriptor { label: Some(LABEL), layout, entries };
    gpu.checked(|device| device.create_bind_group(&descriptor))
}

/// An entry point of `select.wgsl`.
#[derive(Debug)]
pub(in crate::cull) struct Kernel {
    pipeline: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
}

/// A kernel and its buffers.
#[derive(Clone, Debug)]
pub(in crate::cull) struct Job(wgpu::ComputePipeline, wgpu::BindGroup);

impl Kernel {
    pub(in crate::cull) fn new(
        gpu: &Gpu,
        module: &wgpu::ShaderModule,
        entry_point: &str,
    ) -> Result<Self> {
        gpu.checked(|device| {
            let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(entry_point),
                layout: None,
                module,
                entry_point: Some(entry_point),
                compilation_options: Default::default(),
                cache: None,
            });
            Self { layout: pipeline.get_bind_group_layout(0), pipeline }
        })
    }

    pub(in crate::cull) fn on(
        &self,
        gpu: &Gpu,
        entries: &[wgpu::BindGroupEntry<'_>],
    ) -> Result<Job> {
        Ok(Job(self.pipeline.clone(), bind(gpu, &self.layout, entries)?))
    }
}

/// Runs each job in turn, with so many threads in each of `rows`. No segment is open.
pub(in crate::cull) fn run<const N: usize>(stream: &mut Stream, rows: u32, jobs: [(Job, u32); N]) {
    stream.core.gpu.activity.dispatches.add(N as u64);
    stream.run(move |encoder, _| {
        let descriptor = wgpu::ComputePassDescriptor { label: Some(LABEL), timestamp_writes: None };
        let mut pass = encoder.begin_compute_pass(&descriptor);
        for (Job(pipeline, group), threads) in jobs {
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &group, &[]);
            pass.dispatch_workgroups(threads.div_ceil(GROUP), rows, 1);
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
                "their tables exceed the largest storage binding",
            ));
        }
        let size = (bytes as u64).max(256).next_power_of_two().min(largest & !3);
        let buffer = gpu.create_buffer(LABEL, size, usage | Usage::STORAGE | Usage::COPY_DST)?;
        Ok(self.0.insert(buffer).clone())
    }
}
