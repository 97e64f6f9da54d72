//! A recording that is just one render pass.

use super::{Draw, HasStream, Record, Recorder};
use crate::engine::Engine;
use crate::error::Result;
use crate::internal::stream::Stream;

/// A render pass that is a whole recording, from [`Engine::render_pass`]. It is the smallest change
/// to a renderer that has its own passes: it stands in for wgpu's, and finishes when it is dropped.
///
/// Each has its own resolve and map. For many passes in a frame, one [`Recorder`] is cheaper.
///
/// ```
/// # use wgpu_query::{testing::Harness, *};
/// # let gpu = Harness::new()?;
/// # let (engine, queue) = (gpu.engine(), gpu.queue());
/// # let pipeline = gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?;
/// # let descriptor = wgpu::RenderPassDescriptor {
/// #     color_attachments: &[Some(gpu.color_attachment())],
/// #     depth_stencil_attachment: Some(gpu.depth_stencil_attachment()),
/// #     ..Default::default()
/// # };
/// # let mut encoder = gpu.device().create_command_encoder(&Default::default());
/// let shows = engine.create::<BinaryOcclusion>()?;
/// {
///     let mut pass = engine.render_pass(&mut encoder, &descriptor)?;
///     pass.set_pipeline(&pipeline);
///     pass.bracket(&shows, |pass| pass.draw(0..6, 0..1))?;
/// }
/// queue.submit([encoder.finish()]);
/// assert!(shows.wait(std::time::Duration::from_secs(10))?);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
pub struct SinglePass<'a>(Recorder<'a>);

impl Engine {
    /// Records one render pass on `encoder`, as [`Engine::record`] and [`Recorder::render_pass`]
    /// would together.
    pub fn render_pass<'a>(
        &self,
        encoder: &'a mut wgpu::CommandEncoder,
        descriptor: &wgpu::RenderPassDescriptor<'_>,
    ) -> Result<SinglePass<'a>> {
        let mut pass = SinglePass(self.record(encoder)?);
        pass.0.stream.begin_render_pass(descriptor)?;
        Ok(pass)
    }
}

impl SinglePass<'_> {
    /// The wgpu pass, with the limits of [`RenderPass::raw`](crate::RenderPass::raw).
    pub fn raw(&mut self) -> Result<&mut wgpu::RenderPass<'static>> {
        self.0.stream.raw_render_pass(self.0.encoder)
    }

    /// Ends the pass, and returns what [`Recorder::finish`] would. If the pass is dropped instead,
    /// its queries give that error.
    pub fn finish(mut self) -> Result<()> {
        self.0.finish_in_place()
    }
}

impl HasStream for SinglePass<'_> {
    #[inline]
    fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> Result<T> {
        Ok(work(&mut self.0.stream))
    }
}

impl Record for SinglePass<'_> {}
impl Draw for SinglePass<'_> {}

impl Drop for SinglePass<'_> {
    fn drop(&mut self) {
        if !self.0.is_finished
            && let Err(error) = self.0.finish_in_place()
        {
            self.0.stream.core.ledger().fail(self.0.stream.recording(), &error);
        }
    }
}
