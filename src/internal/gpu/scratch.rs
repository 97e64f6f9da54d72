//! The two buffers that one play of a plan borrows.

use std::sync::Arc;

use super::{Gpu, Kernel, Pooled, Purpose};
use crate::error::{Error, Result};

pub(crate) struct Scratch<'a> {
    pub(crate) gpu: &'a Gpu,
    uploads: Result<Arc<Pooled>>,
    workspace: Result<Arc<Pooled>>,
}

impl<'a> Scratch<'a> {
    pub(crate) fn new(gpu: &'a Gpu, data: &[u8], workspace_bytes: u64) -> Self {
        let borrow = |purpose, bytes| match bytes {
            0 => Err(Error::InvalidCall("no scratch memory was reserved")),
            _ => gpu.borrow_buffer(purpose, bytes),
        };
        // The queue's write happens at the next submit, which is ours or one before it.
        let uploads = borrow(Purpose::Upload, data.len() as u64).and_then(|uploads| {
            gpu.checked(|_| gpu.queue.write_buffer(&uploads.buffer, 0, data))?;
            Ok(uploads)
        });
        Self { gpu, uploads, workspace: borrow(Purpose::Workspace, workspace_bytes) }
    }

    pub(crate) fn uploads(&self) -> Result<&wgpu::Buffer> {
        self.uploads.as_ref().map(|pooled| &pooled.buffer).map_err(Error::clone)
    }

    pub(crate) fn workspace(&self) -> Result<&wgpu::Buffer> {
        self.workspace.as_ref().map(|pooled| &pooled.buffer).map_err(Error::clone)
    }

    pub(crate) fn buffers(&self) -> impl Iterator<Item = &Arc<Pooled>> {
        self.uploads.iter().chain(&self.workspace)
    }

    pub(crate) fn into_workspace(self) -> Option<Arc<Pooled>> {
        self.workspace.ok()
    }

    /// Runs `count` uploaded jobs of type `J` on the workspace, and perhaps on a heap's buffer.
    pub(crate) fn dispatch<J>(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        kernel: Kernel,
        jobs_at: u64,
        count: usize,
        heap: Option<&wgpu::Buffer>,
    ) -> Result<()> {
        /// Within every device's limits on workgroups and on the size of a binding.
        const JOBS_PER_DISPATCH: usize = 1 << 20;
        for first in (0..count).step_by(JOBS_PER_DISPATCH) {
            let count = (count - first).min(JOBS_PER_DISPATCH);
            let jobs = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                buffer: self.uploads()?,
                offset: jobs_at + (first * size_of::<J>()) as u64,
                size: wgpu::BufferSize::new((count * size_of::<J>()) as u64),
            });
            let whole =
                [self.workspace()?].into_iter().chain(heap).map(wgpu::Buffer::as_entire_binding);
            let dispatch = self.gpu.bound_kernel(kernel, [jobs].into_iter().chain(whole))?;
            dispatch.record_jobs(encoder, count as u32);
            self.gpu.activity.dispatches.add(1);
        }
        Ok(())
    }
}
