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

/// Marks this thread as acting on notices. A submission of ours runs the application's callbacks,
/// and one that polls a query must not wait for the reader that its own thread holds.
struct Reading;

thread_local!(static IS_READING: Cell<bool> = const { Cell::new(false) });

impl Reading {
    fn enter() -> Option<Self> {
        if IS_READING.replace(true) { None } else { Some(Self) }
    }
}

impl Drop for Reading {
    fn drop(&mut self) {
        IS_READING.set(false);
    }
}

/// Pooled objects that lie unused for this many notices, two to a recording, are freed.
const NOTICES_BETWEEN_TRIMS: u32 = 512;

impl Core {
    /// Lets wgpu run its callbacks, and acts on them. Returns whether anything may have changed.
    #[inline]
    pub(crate) fn pump(&self) -> bool {
        self.gpu.poll(wgpu::PollType::Poll);
        self.drain() || self.gpu.is_lost()
    }

    /// Acts on the notices so far. Returns whether there were any.
    #[inline]
    pub(crate) fn drain(&self) -> bool {
        let has_mail = self.inbox.has_mail();
        if has_mail {
            self.work_through_inbox();
        }
        has_mail
    }

    fn work_through_inbox(&self) {
        let Some(_reading) = Reading::enter() else { return };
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
        let shared = |held: &InFlight| Some((held.readback.clone()?, Arc::clone(&held.slices)));
        let (readback, slices) = self.ledger().held(recording).and_then(shared)?;
        let mut result = outcome.of_map().and_then(|()| self.read(&readback, reader));
        if result.is_ok() && subject == Subject::ReadbackWithoutTicks {
            result = Err(self.fetch_ticks(recording, &readback, &slices).err()?);
        }
        if outcome == Outcome::Failed {
            self.gpu.map_failed();
        }
        if result.is_err() {
            self.gpu.probe_loss();
            self.gpu.discard_buffer(&readback.buffer);
        }
        let period = self.gpu.queue.get_timestamp_period();
        let mut ledger = self.ledger();
        ledger.period = period;
        ledger.readback_ended(recording, result.map(|()| &mut reader.words[1..]))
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
        self.gpu.activity.rejections.add((words[0] != expected).into());
        if words[0] == expected { Ok(()) } else { Err(Error::Rejected) }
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
