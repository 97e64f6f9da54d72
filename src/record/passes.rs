//! Render and compute passes.

use super::{Draw, HasStream, Record};
use crate::error::Result;
use crate::internal::replay::commands::{Arguments, Indirect};
use crate::internal::stream::Stream;

/// A render pass from [`Recorder::render_pass`](crate::Recorder::render_pass), which ends when it
/// is dropped. Its commands are those of [`Draw`] and [`Record`].
///
/// The engine may split it into several wgpu passes, with the same picture and all state kept.
#[derive(Debug)]
pub struct RenderPass<'a> {
    pub(super) stream: &'a mut Stream,
    pub(super) encoder: &'a mut wgpu::CommandEncoder,
}

impl RenderPass<'_> {
    /// The wgpu pass, with all state so far set, for code that wants one.
    ///
    /// Open queries measure what is drawn on it, and queries can be begun and ended between calls.
    /// But from the first call on, the pass cannot be split. That rules out predication, counting
    /// in shaders, timestamps on a device that cannot write them inside a pass, and more than
    /// 2,048 further occlusion queries. Do not begin wgpu's own queries on it.
    pub fn raw(&mut self) -> Result<&mut wgpu::RenderPass<'static>> {
        self.stream.raw_render_pass(self.encoder)
    }
}

impl HasStream for RenderPass<'_> {
    #[inline]
    fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> Result<T> {
        Ok(work(self.stream))
    }
}

impl Record for RenderPass<'_> {}
impl Draw for RenderPass<'_> {}

impl Drop for RenderPass<'_> {
    fn drop(&mut self) {
        self.stream.end_pass();
    }
}

/// A compute pass from [`Encode::compute_pass`](crate::Encode::compute_pass), which ends when it is
/// dropped. Each method does what [`wgpu::ComputePass`]'s of that name does.
#[derive(Debug)]
pub struct ComputePass<'a> {
    stream: &'a mut Stream,
    encoder: &'a mut wgpu::CommandEncoder,
}

impl<'a> ComputePass<'a> {
    pub(super) fn begin(
        stream: &'a mut Stream,
        encoder: &'a mut wgpu::CommandEncoder,
        descriptor: &wgpu::ComputePassDescriptor<'_>,
    ) -> Self {
        stream.begin_compute_pass(descriptor);
        Self { stream, encoder }
    }

    /// Sets the pipeline: a [`ComputePipeline`](crate::ComputePipeline) or a plain one.
    pub fn set_pipeline(&mut self, pipeline: &wgpu::ComputePipeline) {
        #[cfg(feature = "layer")]
        crate::layer::set_compute_pipeline(self.stream, pipeline);
        #[cfg(not(feature = "layer"))]
        self.stream.set_compute_pipeline(pipeline);
    }

    /// Binds a group, or with `None` unbinds it.
    pub fn set_bind_group<'b>(
        &mut self,
        index: u32,
        group: impl Into<Option<&'b wgpu::BindGroup>>,
        offsets: &[u32],
    ) {
        self.stream.set_bind_group(index, group.into(), offsets);
    }

    /// Sets immediate data.
    pub fn set_immediates(&mut self, offset: u32, data: &[u8]) {
        self.stream.set_immediates(offset, data);
    }

    /// Dispatches workgroups.
    #[doc(alias = "Dispatch")]
    pub fn dispatch_workgroups(&mut self, x: u32, y: u32, z: u32) {
        self.stream.draw(Arguments::Dispatch([x, y, z]));
    }

    /// Dispatches workgroups, with their numbers in a buffer.
    pub fn dispatch_workgroups_indirect(&mut self, buffer: &wgpu::Buffer, offset: u64) {
        self.stream.draw_indirect(Indirect::new(false, buffer, offset, 1));
    }

    /// The wgpu pass, with the limits of [`RenderPass::raw`].
    pub fn raw(&mut self) -> Result<&mut wgpu::ComputePass<'static>> {
        self.stream.raw_compute_pass(self.encoder)
    }
}

impl HasStream for ComputePass<'_> {
    #[inline]
    fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> Result<T> {
        Ok(work(self.stream))
    }
}

impl Record for ComputePass<'_> {}

impl Drop for ComputePass<'_> {
    fn drop(&mut self) {
        self.stream.end_pass();
    }
}
