//! The two buffers that one play of a script borrows.

use std::sync::Arc;

use crate::engine::Core;
use crate::gpu::{Kernel, Pooled, Purpose};
use crate::stream::script::Script;
use crate::{Error, Result};

pub(crate) struct Scratch<'a> {
    pub(super) core: &'a Core,
    uploads: Result<Arc<Pooled>>,
    workspace: Result<Arc<Pooled>>,
}

impl<'a> Scratch<'a> {
    pub(super) fn new(core: &'a Core, script: &mut Script) -> Self {
        let gpu = &core.gpu;
        let mut segments = std::mem::take(&mut script.segments);
        for segment in segments.iter_mut().filter(|segment| !segment.jobs.is_empty()) {
            let alignment = gpu.limits.min_storage_buffer_offset_alignment;
            segment.jobs_at = script.upload(bytemuck::cast_slice(&segment.jobs), alignment);
        }
        script.segments = segments;

        let borrow = |purpose, bytes| match bytes {
            0 => Err(Error::InvalidCall("no scratch memory was reserved")),
            _ => gpu.borrow_buffer(purpose, bytes),
        };
        // The queue's write happens at the next submit, which is ours or one before it.
        let uploads = borrow(Purpose::Upload, script.uploads.len() as u64).and_then(|uploads| {
            gpu.checked(|_| gpu.queue.write_buffer(&uploads.buffer, 0, &script.uploads))?;
            Ok(uploads)
        });
        Self { core, uploads, workspace: borrow(Purpose::Workspace, script.workspace) }
    }

    pub(crate) fn uploads(&self) -> Result<&wgpu::Buffer> {
        self.uploads.as_ref().map(|pooled| &pooled.buffer).map_err(Error::clone)
    }

    pub(super) fn workspace(&self) -> Result<&wgpu::Buffer> {
        self.workspace.as_ref().map(|pooled| &pooled.buffer).map_err(Error::clone)
    }

    pub(super) fn buffers(&self) -> impl Iterator<Item = &Arc<Pooled>> {
        self.uploads.iter().chain(&self.workspace)
    }

    pub(super) fn into_workspace(self) -> Option<Arc<Pooled>> {
        self.workspace.ok()
    }

    /// Runs `count` uploaded jobs of type `J` on the workspace, and perhaps on a heap's buffer.
    pub(in crate::stream) fn dispatch<J>(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        kernel: Kernel,
        jobs_at: u64,
        count: usize,
        heap: Option<&wgpu::Buffer>,
    ) -> Result<()> {
        /// Within every device's limits on workgroups and on the size of a binding.
        const JOBS_PER_DISPATCH: usize = 1 << 20;
        let gpu = &self.core.gpu;
        for first in (0..count).step_by(JOBS_PER_DISPATCH) {
            let count = (count - first).min(JOBS_PER_DISPATCH);
            let jobs = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                buffer: self.uploads()?,
                offset: jobs_at + (first * size_of::<J>()) as u64,
                size: wgpu::BufferSize::new((count * size_of::<J>()) as u64),
            });
            let whole =
                [self.workspace()?].into_iter().chain(heap).map(wgpu::Buffer::as_entire_binding);
            let (pipeline, group) = gpu.bound_kernel(kernel, [jobs].into_iter().chain(whole))?;
            Kernel::dispatch(encoder, &pipeline, &group, count as u32);
            self.core.activity.dispatches.add(1);
        }
        Ok(())
    }
}
