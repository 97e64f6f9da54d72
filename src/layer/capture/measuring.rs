//! The recording of a wrapped encoder. There is one only once something is measured on it.

use std::fmt;
use std::sync::Arc;

use super::call_log::Log;
use crate::error::Error;
use crate::internal::stream::Stream;
use crate::layer::observer::{EncoderEvent, Watch};

pub(super) struct Measuring {
    pub(super) stream: Stream,
    watches: Vec<Box<dyn Watch>>,
    /// The debug groups that the watches have seen open on the encoder.
    groups: u32,
    /// The first of our own commands that was refused. It fails the recording's queries.
    refusal: Option<Error>,
    is_finished: bool,
}

impl Measuring {
    pub(super) fn new(stream: Stream, watches: Vec<Box<dyn Watch>>) -> Box<Self> {
        let mut measuring =
            Box::new(Self { stream, watches, groups: 0, refusal: None, is_finished: false });
        measuring.tell(EncoderEvent::Start);
        measuring
    }

    pub(super) fn tell(&mut self, event: EncoderEvent<'_>) {
        for watch in &mut self.watches {
            watch.see(&mut self.stream, event);
        }
        self.keep_refusal();
    }

    pub(super) fn push_group(&mut self, label: &str) {
        self.groups += 1;
        self.tell(EncoderEvent::PushGroup(label));
    }

    /// The group may be from before the recording.
    pub(super) fn pop_group(&mut self) {
        if self.groups > 0 {
            self.groups -= 1;
            self.tell(EncoderEvent::PopGroup);
        }
    }

    /// Runs commands of ours.
    #[inline]
    pub(super) fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> T {
        let result = work(&mut self.stream);
        self.keep_refusal();
        result
    }

    /// Leaves the stream with no refusal, so that the next call's can be told from it.
    #[inline]
    pub(super) fn keep_refusal(&mut self) {
        if let Err(error) = self.stream.take_refusal() {
            self.refusal.get_or_insert(error);
        }
    }

    /// We measure a query of the application's, which must miss no draw. Ours give way.
    pub(super) fn lift_pauses(&mut self) {
        while self.stream.is_paused() && self.stream.resume().is_ok() {
            self.refusal.get_or_insert(Error::InvalidCall(
                "a pause inside a pass overlapped a query of your own query set; pause around the \
                 whole pass",
            ));
        }
    }

    /// Writes everything so far into the encoder. No pass is open.
    pub(super) fn play(&mut self, log: &mut Log, encoder: &mut wgpu::CommandEncoder) {
        if self.stream.has_commands() {
            self.with_log(log, |stream| stream.play(encoder));
        }
    }

    /// wgpu's `finish` returns no error, so the queries give it.
    pub(super) fn finish(mut self: Box<Self>, log: &mut Log, encoder: &mut wgpu::CommandEncoder) {
        self.tell(EncoderEvent::Finish);
        for callback in self.watches.iter_mut().filter_map(|watch| watch.when_run()) {
            encoder.on_submitted_work_done(callback);
        }
        self.is_finished = true;
        let result = self.with_log(log, |stream| stream.finish(encoder));
        if let Some(error) = self.refusal.take().or(result.err()) {
            self.stream.fail_recording(self.stream.recording(), &error);
        }
    }

    /// Lends the stream the log, and empties it.
    fn with_log<T>(&mut self, log: &mut Log, play: impl FnOnce(&mut Stream) -> T) -> T {
        let lent = Arc::new(std::mem::take(log));
        let result = self.stream.with_log(Arc::clone(&lent) as _, play);
        *log = Arc::into_inner(lent).unwrap_or_default();
        log.clear();
        result
    }
}

impl Drop for Measuring {
    fn drop(&mut self) {
        if !self.is_finished {
            self.stream.abandon(None);
        }
    }
}

impl fmt::Debug for Measuring {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stream.fmt(formatter)
    }
}
