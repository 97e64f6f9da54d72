//! Acts on notices: copies mapped answers out of wgpu, and tells the ledger.

use std::cell::Cell;
use std::sync::Arc;

use super::{Core, InFlight, Readback};
use crate::error::{Error, Result};
use crate::internal::base::util::{Shrinker, lock};
use crate::internal::gpu::SliceMap;
use crate::internal::ledger::{Channel, Notice, Outcome, RecordingId, Subject};

/// Held by the one thread that is acting on notices, which keeps them in order.
#[derive(Debug, Default)]
pub(super) struct Reader {
    words: Vec<u64>,
    shrinker: Shrinker,
    notices: u32,
}

/// Marks this thread as acting on notices. wgpu may call the application's lost callback at any
/// time, and if that polls a query it must not wait for the reader that its own thread holds.
struct Draining;

thread_local!(static IS_DRAINING: Cell<bool> = const { Cell::new(false) });

impl Draining {
    fn enter() -> Option<Self> {
        if IS_DRAINING.replace(true) { None } else { Some(Self) }
    }
}

impl Drop for Draining {
    fn drop(&mut self) {
        IS_DRAINING.set(false);
    }
}

/// Pooled objects that lie unused for this many notices, two to a recording, are freed.
const NOTICES_BETWEEN_TRIMS: u32 = 512;

impl Core {
    /// Lets wgpu run its callbacks, and acts on them. Returns whether anything may have changed.
    /// It polls and may submit, so it is only for calls by which the application reads or waits.
    #[inline]
    pub(crate) fn pump(&self) -> bool {
        self.gpu.poll(wgpu::PollType::Poll);
        let had_mail = self.drain();
        self.fetch_late_ticks() || had_mail || self.gpu.is_lost()
    }

    /// Acts on the notices so far. Returns whether there were any. It never polls, submits or waits
    /// for the GPU.
    #[inline]
    pub(crate) fn drain(&self) -> bool {
        let has_mail = self.inbox.has_mail();
        if has_mail {
            self.work_through_inbox();
        }
        has_mail
    }

    fn work_through_inbox(&self) {
        let Some(_draining) = Draining::enter() else { return };
        let mut reader = lock(&self.reader);
        while let Some(notice) = self.inbox.take() {
            // wgpu's objects are dropped here, outside the ledger's lock.
            let _retired = match notice.subject {
                Subject::Encoder => self
                    .ledger()
                    .commands_ended(notice.recording, notice.outcome == Outcome::Succeeded),
                _ => self.collect(notice, &mut reader),
            };
            reader.notices = (reader.notices + 1) % NOTICES_BETWEEN_TRIMS;
            if reader.notices == 0 {
                self.ledger().trim();
                self.gpu.trim();
            }
        }
        drop(reader);
        self.waiters.wake();
    }

    fn collect(&self, notice: Notice, reader: &mut Reader) -> Option<InFlight> {
        let Notice { recording, subject, outcome } = notice;
        let (readback, _) = self.readback_of(recording)?;
        if outcome == Outcome::Failed {
            self.gpu.map_failed();
        }
        if let Err(error) = outcome.of_map().and_then(|()| self.read(&readback, reader)) {
            return self.fail_readback(recording, &readback, error);
        }
        if subject == Subject::ReadbackWithoutTicks {
            return self.put_off_ticks(recording);
        }
        let period = self.gpu.queue.get_timestamp_period();
        let mut ledger = self.ledger();
        ledger.period = period;
        ledger.readback_ended(recording, Ok(&mut reader.words[1..]))
    }

    fn readback_of(&self, recording: RecordingId) -> Option<(Readback, Arc<SliceMap>)> {
        let ledger = self.ledger();
        let held = ledger.held(recording)?;
        Some((held.readback.clone()?, Arc::clone(&held.slices)))
    }

    fn fail_readback(
        &self,
        recording: RecordingId,
        readback: &Readback,
        error: Error,
    ) -> Option<InFlight> {
        self.gpu.probe_loss();
        self.gpu.discard_buffer(&readback.buffer);
        self.ledger().readback_ended(recording, Err(error))
    }

    /// Leaves a recording for [`Core::fetch_late_ticks`]. If the application never reads a result,
    /// the oldest are given up, so that it can go on recording.
    fn put_off_ticks(&self, recording: RecordingId) -> Option<InFlight> {
        let limit = (self.options.max_recordings_in_flight / 2).max(1);
        let mut waiting = lock(&self.late_ticks);
        waiting.push_back(recording);
        if waiting.len() <= limit {
            return None;
        }
        let oldest = waiting.pop_front()?;
        drop(waiting);
        let error = Error::TooMuchInFlight { what: "recordings with unread timestamps", limit };
        self.ledger().readback_ended(oldest, Err(error))
    }

    /// Submits the resolves of deferred timestamps whose commands have run. Returns whether there
    /// were any. A submission runs the application's callbacks, so no lock is held across it.
    #[inline]
    pub(crate) fn fetch_late_ticks(&self) -> bool {
        if !self.capabilities.defers_timestamps {
            return false;
        }
        let mut has_fetched = false;
        loop {
            let Some(recording) = lock(&self.late_ticks).pop_front() else { break };
            has_fetched = true;
            if let Some((readback, slices)) = self.readback_of(recording)
                && let Err(error) = self.fetch_ticks(recording, &readback, &slices)
            {
                self.fail_readback(recording, &readback, error);
            }
        }
        has_fetched
    }

    /// Copies the mapped words out, because `Device::destroy` panics while a view exists.
    fn read(&self, readback: &Readback, reader: &mut Reader) -> Result<()> {
        let Reader { words, shrinker, .. } = reader;
        let pooled = &readback.buffer;
        let length = readback.bytes as usize / 8;
        words.resize(length, 0);
        shrinker.review(words, length);
        let view =
            pooled.buffer.get_mapped_range(..readback.bytes).map_err(|_| Error::MapFailed)?;
        bytemuck::cast_slice_mut(words).copy_from_slice(&view);
        drop(view);
        let scope = self.gpu.device.push_error_scope(wgpu::ErrorFilter::Validation);
        pooled.buffer.unmap();
        drop(scope);
        let expected = pooled.next_stamp();
        pooled.saw_stamp(words[0]);
        if words[0] != expected {
            self.gpu.activity.rejections.add(1);
            return Err(Error::Rejected);
        }
        Ok(())
    }

    fn fetch_ticks(
        &self,
        recording: RecordingId,
        readback: &Readback,
        slices: &SliceMap,
    ) -> Result<()> {
        self.gpu.checked(|_| {
            let mut encoder = self.gpu.create_encoder("wgpu-query timestamps");
            slices.resolve(&mut encoder, Channel::Ticks, 0..slices.runs[Channel::Ticks].len());
            readback.copy(&mut encoder, slices, Channel::Ticks);
            readback.map_on_submit(self, &mut encoder, recording, Subject::Readback)?;
            self.submit(encoder).map(drop)
        })?
    }

    /// Submits an encoder of our own. Call it inside [`Gpu::checked`](crate::internal::gpu::Gpu::checked).
    pub(crate) fn submit(
        &self,
        encoder: wgpu::CommandEncoder,
    ) -> Result<Option<wgpu::SubmissionIndex>> {
        self.gpu.activity.submissions.add(1);
        self.gpu.submit(encoder.finish())
    }
}
