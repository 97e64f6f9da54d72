//! When a context submits, and when it waits.

use std::task::Poll;

use web_time::{Duration, Instant};

use super::Context;
use crate::error::{Result, check_buffer};
use crate::internal::base::platform::{self, CAN_BLOCK};
use crate::internal::ledger::HostCount;
use crate::internal::shared::Handle;
use crate::query::{Kind, Query};

impl Context {
    /// Submits what is recorded, if anything is.
    ///
    /// # Errors
    ///
    /// The first command that was refused since the last flush or present.
    /// [`Validation`](crate::Error::Validation) if wgpu rejected commands in that time, which then
    /// did not run, even if it was a poll or a wait that submitted them. The context can be used
    /// again either way.
    #[doc(alias = "Flush")]
    pub fn flush(&mut self) -> Result<()> {
        self.overtaken_events = 0;
        let submitted = self.submit();
        submitted.and(self.stream.take_refusal())
    }

    /// Ends the frame: flushes, restarts the per-frame statistics, and waits while too many frames
    /// are unfinished. To show a window's picture, call [`wgpu::Queue::present`] afterwards.
    /// In a browser it never waits, as `requestAnimationFrame` sets the pace.
    ///
    /// # Errors
    ///
    /// As for [`flush`](Context::flush).
    #[doc(alias = "Present")]
    pub fn present(&mut self) -> Result<()> {
        let flushed = self.flush();
        self.stream.next_frame();
        self.frames.extend(self.last_submission.clone().filter(|_| CAN_BLOCK));
        while self.frames.len() > self.max_frames_in_flight {
            let oldest = self.frames.pop_front();
            self.wait_for(oldest, HostCount::NanosAtFrameLimit)?;
        }
        flushed
    }

    /// Sets how many presented frames the GPU may be behind. The default is 3. With 0,
    /// [`present`](Context::present) waits for its own frame.
    #[doc(alias = "SetMaximumFrameLatency")]
    pub fn set_max_frames_in_flight(&mut self, frames: usize) {
        self.max_frames_in_flight = frames;
    }

    /// Like [`Query::poll`], but first submits the query's commands if this context still has them.
    /// A loop around it therefore ends.
    ///
    /// # Errors
    ///
    /// As for [`Query::poll`], [`WrongEngine`](crate::Error::WrongEngine), or
    /// [`Validation`](crate::Error::Validation) if wgpu rejects the commands that it submits.
    #[doc(alias = "D3DGETDATA_FLUSH")]
    pub fn poll<K: Kind>(&mut self, query: &Query<K>) -> Result<Poll<K::Answer>> {
        self.flush_for(&query.handle)?;
        query.poll()
    }

    /// Like [`Query::wait`], but first submits the query's commands if this context still has them.
    ///
    /// # Errors
    ///
    /// As for [`Context::poll`], [`Timeout`](crate::Error::Timeout), or in a browser
    /// [`WouldBlock`](crate::Error::WouldBlock).
    pub fn wait<K: Kind>(&mut self, query: &Query<K>, timeout: Duration) -> Result<K::Answer> {
        self.flush_for(&query.handle)?;
        self.timed(HostCount::NanosWaiting, |_| query.wait(timeout))
    }

    /// Flushes, waits, and returns `size` bytes of a buffer that has `COPY_SRC`.
    ///
    /// # Errors
    ///
    /// [`Buffer`](crate::Error::Buffer) if the buffer lacks `COPY_SRC`, or the range overruns it or
    /// is not in multiples of 4 bytes. Otherwise as for [`flush`](Context::flush), or in a browser
    /// [`WouldBlock`](crate::Error::WouldBlock).
    pub fn read_buffer(
        &mut self,
        buffer: &wgpu::Buffer,
        offset: u64,
        size: u64,
    ) -> Result<Vec<u8>> {
        platform::check_blocking("reading a buffer", "await `Context::read_buffer_async`")?;
        pollster::block_on(self.read_buffer_async(buffer, offset, size))
    }

    /// Like [`read_buffer`](Context::read_buffer), for any executor. It is the only way in a
    /// browser.
    ///
    /// # Errors
    ///
    /// As for [`read_buffer`](Context::read_buffer) outside a browser.
    pub async fn read_buffer_async(
        &mut self,
        buffer: &wgpu::Buffer,
        offset: u64,
        size: u64,
    ) -> Result<Vec<u8>> {
        check_buffer(buffer, wgpu::BufferUsages::COPY_SRC, offset, size)?;
        self.flush()?;
        if size == 0 {
            return Ok(Vec::new());
        }
        let (gpu, start) = (&self.stream.core.gpu, Instant::now());
        let copy = |encoder: &mut wgpu::CommandEncoder, readback: &wgpu::Buffer| {
            encoder.copy_buffer_to_buffer(buffer, offset, readback, 0, size)
        };
        let bytes = gpu.read_back_async(size, copy).await;
        self.note_time(HostCount::NanosWaiting, start);
        bytes
    }

    #[inline]
    pub(crate) fn check_engine(&self, query: &Handle) -> Result<()> {
        self.stream.check_engine(&query.core)
    }

    #[inline]
    pub(crate) fn flush_for(&mut self, query: &Handle) -> Result<()> {
        self.check_engine(query)?;
        self.submit_what_followed_event()?;
        if query.signal.answer().is_some() {
            return Ok(());
        }
        let unfinished = query.core.ledger().unfinished_recording(query.id());
        if unfinished == Some(self.stream.recording()) {
            self.overtaken_events = 0;
            self.submit()
        } else {
            Ok(())
        }
    }

    pub(super) fn take_encoder(&mut self) -> wgpu::CommandEncoder {
        self.encoder.take().unwrap_or_else(|| {
            let encoder = self.stream.core.gpu.create_encoder("wgpu-query context");
            #[cfg(feature = "layer")]
            crate::layer::add_recording(&encoder, &mut self.stream);
            self.stream.watch(&encoder);
            encoder
        })
    }

    /// wgpu reports only whole submissions, so an event would wait for the work that is about to be
    /// recorded. Only the 1st, 2nd, 4th, 8th and so on get their own, which keeps thousands cheap.
    #[cold]
    pub(super) fn submit_for_event(&mut self) {
        self.overtaken_events = self.overtaken_events.wrapping_add(1);
        if self.overtaken_events.is_power_of_two() {
            self.submit_unasked();
            self.has_split_at_event = true;
        }
    }

    /// Programs rely on a wait for an event to submit the commands after it too. So the first wait
    /// or poll submits them, even though the event has gone ahead.
    #[inline]
    pub(crate) fn submit_what_followed_event(&mut self) -> Result<()> {
        if self.has_split_at_event { self.submit() } else { Ok(()) }
    }

    /// The next flush gives any error.
    #[cold]
    pub(super) fn submit_unasked(&mut self) {
        if let Err(error) = self.submit() {
            self.stream.refuse(error);
        }
    }

    fn submit(&mut self) -> Result<()> {
        self.has_split_at_event = false;
        self.stream.end_pass();
        if !self.stream.has_work() && !self.stream.is_long() {
            return self.stream.core.ledger().check_alive();
        }
        let submitted = self.timed(HostCount::NanosSubmitting, |context| {
            let mut encoder = context.take_encoder();
            let recording = context.stream.recording();
            let sealed = context.stream.turn_over(&mut encoder);
            let core = &context.stream.core;
            match core.gpu.checked(|_| core.submit(encoder)).flatten() {
                Ok(index) => context.last_submission = index.or(context.last_submission.take()),
                Err(error) => {
                    core.gpu.activity.rejections.add(1);
                    context.stream.fail_recording(recording, &error);
                    // A query's poll may have caused this submission, and only sees its own part.
                    context.stream.refuse(error.clone());
                    return Err(error);
                }
            }
            sealed
        });
        let core = &self.stream.core;
        core.drain();
        core.fetch_late_ticks();
        if core.ledger().recordings_in_flight() > core.options.max_recordings_in_flight {
            let instead = "the commands are submitted, so `.await` an `Event`";
            platform::check_blocking("waiting for room among the recordings in flight", instead)?;
            self.wait_for(self.last_submission.clone(), HostCount::NanosSubmitting)?;
        }
        submitted
    }

    fn wait_for(
        &mut self,
        submission: Option<wgpu::SubmissionIndex>,
        cause: HostCount,
    ) -> Result<()> {
        self.timed(cause, |context| {
            let core = &context.stream.core;
            while !core.gpu.wait_briefly(submission.clone())? {
                core.check_device()?;
            }
            core.drain();
            core.fetch_late_ticks();
            Ok(())
        })
    }

    pub(crate) fn timed<T>(&mut self, cause: HostCount, work: impl FnOnce(&mut Self) -> T) -> T {
        let start = Instant::now();
        let result = work(self);
        self.note_time(cause, start);
        result
    }

    fn note_time(&mut self, cause: HostCount, start: Instant) {
        self.stream.note_time(cause, start.elapsed());
    }
}
