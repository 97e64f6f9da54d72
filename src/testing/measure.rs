//! Runs a closure, and measures what it draws.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Harness;
use super::meter::{FigureMeter, Measurement, Meter, Place};
use crate::record::HasEncoder;
use crate::{Context, Error, Event, Record, Result};

impl Harness {
    /// Runs `draw` on a new [`context`](Harness::context), and waits for its figures. With
    /// `Setup::layer` they include whatever else `draw` submits.
    ///
    /// # Errors
    ///
    /// Any command that was refused, or [`Timeout`](Error::Timeout). Without `Setup::layer`,
    /// [`InvalidCall`](Error::InvalidCall) if `draw` used the queue and drew nothing on the context.
    pub fn measure(&self, draw: impl FnOnce(&mut Context)) -> Result<Measurement> {
        self.measure_context::<FigureMeter>(draw)
    }

    /// Runs `render`, which makes its own encoders and submits them, and waits for the figures of
    /// all that it submitted, from any thread. The harness needs [`Setup::layer`](super::Setup::layer).
    ///
    /// # Errors
    ///
    /// [`NotWrapped`](Error::NotWrapped), or [`Timeout`](Error::Timeout).
    #[cfg(feature = "layer")]
    pub fn measure_submits(
        &self,
        render: impl FnOnce(&wgpu::Device, &wgpu::Queue),
    ) -> Result<Measurement> {
        self.measure_queue::<FigureMeter>(|| {
            render(self.device(), self.queue());
            Ok(())
        })
    }

    #[cfg(feature = "layer")]
    pub(super) fn measure_queue<M: Meter>(
        &self,
        submit: impl FnOnce() -> Result<()>,
    ) -> Result<M::Result> {
        let meter = M::new(self.engine());
        meter.issue(&mut Place::Queue(self.queue()), false)?;
        let submitted = submit();
        meter.issue(&mut Place::Queue(self.queue()), true)?;
        submitted?;
        self.wait_for_queue()?;
        Ok(meter.read(self.timeout))
    }

    pub(super) fn measure_context<M: Meter>(
        &self,
        draw: impl FnOnce(&mut Context),
    ) -> Result<M::Result> {
        // The clear is not timed, and comes before anything that `draw` submits by itself.
        self.context()?.flush()?;
        self.wait_for_queue()?;
        let new_context = || -> Result<Context> {
            let mut context = self.engine().context()?;
            context.set_target(&self.target())?;
            Ok(context)
        };
        #[cfg(feature = "layer")]
        if self.has_layer {
            return self.measure_queue::<M>(|| {
                let mut context = new_context()?;
                draw(&mut context);
                context.flush()
            });
        }

        let meter = M::new(self.engine());
        let mut context = new_context()?;
        meter.issue(&mut Place::Stream(context.stream()), false)?;
        let used_queue = self.notices_use_of_queue(|| draw(&mut context));
        meter.issue(&mut Place::Stream(context.stream()), true)?;
        context.flush()?;
        if used_queue && context.stream().draws() == 0 {
            return Err(Error::InvalidCall(
                "the closure used the queue and drew nothing on the context, so its draws cannot be \
                 measured; open the harness with `Setup::layer`, which needs the feature `layer`",
            ));
        }
        self.wait_for_queue()?;
        Ok(meter.read(self.timeout))
    }

    /// The queue is idle, so wgpu runs a callback at the next submit or poll, whoever makes it.
    fn notices_use_of_queue(&self, work: impl FnOnce()) -> bool {
        let was_used = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&was_used);
        self.queue().on_submitted_work_done(move || flag.store(true, Ordering::Release));
        work();
        was_used.load(Ordering::Acquire)
    }

    fn wait_for_queue(&self) -> Result<()> {
        let done = self.engine().create::<Event>()?;
        let mut context = self.engine().context()?;
        context.end(&done)?;
        context.wait(&done, self.timeout)
    }
}
