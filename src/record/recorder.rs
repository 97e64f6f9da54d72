//! A recording on an encoder of the application's.

use super::{Encode, HasEncoder, HasStream, Record, RenderPass};
use crate::engine::Engine;
use crate::error::Result;
use crate::internal::stream::Stream;

/// Records queries and passes into the application's own encoder.
///
/// 1. Wrap the encoder with [`Engine::record`].
/// 2. Record passes and queries.
/// 3. Call [`finish`](Recorder::finish). Without it the commands still run, and the queries fail
///    with [`NotFinished`](crate::Error::NotFinished).
/// 4. Submit the encoder. Until then the queries are pending, and if it is dropped they fail with
///    [`NotSubmitted`](crate::Error::NotSubmitted).
///
/// Any number of threads can record at once. On a wrapped device, a query that is still open at
/// `finish` measures what the queue runs until its `end`, as on any encoder. On another device it
/// carries on in the engine's next recorder, which must be submitted after this one. It then fails
/// with [`UnknownOrder`](crate::Error::UnknownOrder) if another recorder exists beside either.
///
/// ```
/// # use wgpu_query::{testing::Harness, *};
/// # let gpu = Harness::new()?;
/// # let (engine, device, queue) = (gpu.engine(), gpu.device(), gpu.queue());
/// # let pipeline = gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?;
/// # let descriptor = wgpu::RenderPassDescriptor {
/// #     color_attachments: &[Some(gpu.color_attachment())],
/// #     depth_stencil_attachment: Some(gpu.depth_stencil_attachment()),
/// #     ..Default::default()
/// # };
/// let sun = engine.create::<Occlusion>()?;
///
/// let mut encoder = device.create_command_encoder(&Default::default());
/// let mut frame = engine.record(&mut encoder)?;
/// let mut pass = frame.render_pass(&descriptor)?;
/// pass.set_pipeline(&pipeline);
/// pass.begin(&sun)?;
/// pass.draw(0..6, 0..1); // 100 by 50 pixels
/// pass.end(&sun)?;
/// drop(pass);
/// frame.finish()?;
/// queue.submit([encoder.finish()]);
///
/// assert_eq!(sun.wait(std::time::Duration::from_secs(10))?, 5000);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
#[must_use = "call `finish`, or the queries are never answered"]
pub struct Recorder<'a> {
    pub(super) stream: Stream,
    pub(super) encoder: &'a mut wgpu::CommandEncoder,
    pub(super) is_finished: bool,
}

impl Engine {
    /// Starts a recording on an encoder of the engine's device. What the encoder already holds
    /// comes first, and it can be used again after [`Recorder::finish`].
    pub fn record<'a>(&self, encoder: &'a mut wgpu::CommandEncoder) -> Result<Recorder<'a>> {
        #[cfg(feature = "layer")]
        let stream = crate::layer::lend(encoder, &self.core)?;
        #[cfg(not(feature = "layer"))]
        let stream = Stream::new(&self.core, crate::internal::ledger::Order::Application)?;
        stream.watch(encoder);
        Ok(Recorder { stream, encoder, is_finished: false })
    }
}

impl Recorder<'_> {
    /// Begins a render pass. The descriptor must have no occlusion query set.
    pub fn render_pass(
        &mut self,
        descriptor: &wgpu::RenderPassDescriptor<'_>,
    ) -> Result<RenderPass<'_>> {
        self.stream.begin_render_pass(descriptor)?;
        Ok(RenderPass { stream: &mut self.stream, encoder: self.encoder })
    }

    /// Writes everything into the encoder, with the commands that read the answers back.
    ///
    /// # Errors
    ///
    /// The first command that was refused, or what keeps the recording's queries from being
    /// answered. The encoder can be submitted either way.
    pub fn finish(mut self) -> Result<()> {
        self.finish_in_place()
    }

    pub(super) fn finish_in_place(&mut self) -> Result<()> {
        self.is_finished = true;
        self.stream.finish(self.encoder)
    }
}

impl HasStream for Recorder<'_> {
    #[inline]
    fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> Result<T> {
        let result = work(self.stream());
        self.stream.publish_brackets();
        Ok(result)
    }
}

impl HasEncoder for Recorder<'_> {
    #[inline]
    fn stream_and_encoder(&mut self) -> (&mut Stream, &mut wgpu::CommandEncoder) {
        self.stream.end_pass();
        (&mut self.stream, self.encoder)
    }
}

impl Record for Recorder<'_> {}
impl Encode for Recorder<'_> {}

impl Drop for Recorder<'_> {
    fn drop(&mut self) {
        if !self.is_finished {
            self.stream.abandon(Some(self.encoder));
        }
        #[cfg(feature = "layer")]
        crate::layer::take_back(self.encoder);
    }
}
