//! The recording behind a wrapped encoder, and where it is at the moment.

use std::fmt;

use crate::error::{Error, Result};
use crate::internal::ledger::Order;
use crate::internal::stream::Stream;
use crate::layer::objects::bindings::Slices;
use crate::layer::observer::{Event, Watch};
use crate::layer::shared::Shared;

pub(in crate::layer) struct Recording {
    pub(in crate::layer) stream: Stream,
    pub(in crate::layer) slices: Slices,
    watches: Vec<Box<dyn Watch>>,
    /// The debug groups that the watches have seen open.
    groups: u32,
    /// The first of our own commands that was refused. It fails the recording's queries.
    pub(in crate::layer) refusal: Option<Error>,
    is_finished: bool,
}

impl Recording {
    pub(in crate::layer) fn start(
        shared: &Shared,
        label: Option<&str>,
        encoder: &wgpu::CommandEncoder,
    ) -> Result<Box<Self>> {
        let engine = shared.engine().ok_or(Error::InvalidCall(
            "the device had no engine when this pass or command began; call `Engine::new` first",
        ))?;
        let stream = Stream::new(&engine.core, Order::Application)?;
        stream.watch(encoder);
        let observers = shared.observers.alive();
        let mut recording = Box::new(Self {
            stream,
            slices: Slices::new(&shared.spare_slices),
            watches: observers.iter().filter_map(|observer| observer.watch(label)).collect(),
            groups: 0,
            refusal: None,
            is_finished: false,
        });
        recording.tell(Event::Start);
        Ok(recording)
    }

    pub(in crate::layer) fn tell(&mut self, event: Event<'_>) {
        match event {
            Event::PushGroup(_) => self.groups += 1,
            Event::PopGroup if self.groups == 0 => return,
            Event::PopGroup => self.groups -= 1,
            _ => {}
        }
        self.watches.iter_mut().for_each(|watch| watch.see(&mut self.stream, event));
        self.keep_refusal();
    }

    /// Runs commands of ours.
    pub(in crate::layer) fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> T {
        let result = work(&mut self.stream);
        self.keep_refusal();
        result
    }

    /// Leaves the stream with no refusal, so that the next one is known to be the application's.
    #[inline]
    pub(in crate::layer) fn keep_refusal(&mut self) {
        if let Err(error) = self.stream.take_refusal() {
            self.refusal.get_or_insert(error);
        }
    }

    /// A query of the application's is open in a shadow, and must miss no draw. Ours give way.
    pub(in crate::layer) fn lift_pauses(&mut self) {
        while self.stream.planner.slicer.resume() {
            self.refusal.get_or_insert(Error::InvalidCall(
                "a pause inside a pass overlapped one of wgpu's own queries; pause around the pass",
            ));
        }
    }

    /// Writes everything so far into the encoder. No pass is open.
    pub(in crate::layer) fn play(&mut self, encoder: &mut wgpu::CommandEncoder) {
        if !self.stream.planner.plan.commands.is_empty() {
            self.slices.play(|| self.stream.play(encoder));
        }
    }

    /// wgpu's `finish` returns no error, so the queries give it.
    pub(in crate::layer) fn finish(mut self: Box<Self>, encoder: &mut wgpu::CommandEncoder) {
        self.tell(Event::Finish);
        for callback in self.watches.iter_mut().filter_map(|watch| watch.when_run()) {
            encoder.on_submitted_work_done(callback);
        }
        let Self { stream, slices, refusal, is_finished, .. } = &mut *self;
        *is_finished = true;
        let mut result = Ok(());
        slices.play(|| result = stream.finish(encoder));
        if let Some(error) = refusal.take().or(result.err()) {
            stream.core.ledger().fail(stream.planner.slicer.recording(), &error);
        }
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        if !self.is_finished {
            self.stream.abandon(None);
        }
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stream.fmt(formatter)
    }
}

#[derive(Debug, Default)]
pub(in crate::layer) enum Phase {
    /// Nothing so far could be measured. An encoder that only copies stays so, and costs nothing.
    #[default]
    Idle,
    Between(Box<Recording>),
    /// The pass has the recording, so that its draws need no lock.
    InPass,
    /// So many recorders are using the encoder.
    Lent(u32),
}

impl Phase {
    /// Takes the recording if it is here, and only then goes on to `next`.
    pub(in crate::layer) fn replace_recording(&mut self, next: Self) -> Option<Box<Recording>> {
        match std::mem::replace(self, next) {
            Self::Between(recording) => Some(recording),
            other => {
                *self = other;
                None
            }
        }
    }
}
