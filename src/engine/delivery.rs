//! Acts on notices: reads mapped answers into the ledger, or fails their batch.

use std::cell::Cell;
use std::sync::Arc;

use super::inbox::{Notice, Outcome};
use super::{Core, Readback, Subject};
use crate::gpu::SliceMap;
use crate::ledger::{BatchId, Channel, Values};
use crate::util::{Slack, lock};
use crate::{Error, Result};

/// Held by the one thread that is acting on notices, which keeps them in order.
#[derive(Debug, Default)]
pub(super) struct Desk {
    words: Vec<u64>,
    slack: Slack,
    notices: u32,
}

/// Marks this thread as acting on notices. A submission of ours runs the application's callbacks,
/// and one that polls a query must not wait for the desk that its own thread holds.
struct AtDesk;

thread_local!(static IS_AT_DESK: Cell<bool> = const { Cell::new(false) });

impl AtDesk {
    fn enter() -> Option<Self> {
        if IS_AT_DESK.replace(true) { None } else { Some(Self) }
    }
}

impl Drop for AtDesk {
    fn drop(&mut self) {
        IS_AT_DESK.set(false);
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
        let Some(_at_desk) = AtDesk::enter() else { return };
        let mut desk = lock(&self.desk);
        while let Some(Notice { batch, subject, outcome }) = self.inbox.take() {
            match subject {
                Subject::Encoder => self.settle(batch, outcome),
                Subject::Readback => self.collect(batch, outcome, &mut desk),
            }
            desk.notices = (desk.notices + 1) % NOTICES_BETWEEN_TRIMS;
            if desk.notices == 0 {
                self.ledger().trim();
                self.gpu.trim();
            }
        }
        drop(desk);
        self.waiters.wake();
    }

    /// The batch's commands have run, or never will.
    fn settle(&self, batch: BatchId, outcome: Outcome) {
        let period = self.gpu.queue.get_timestamp_period();
        let mut ledger = self.ledger();
        match ledger.held_mut(batch) {
            Some(flight) if flight.readback.is_some() => return flight.settled = true,
            Some(_) if outcome == Outcome::Succeeded => {}
            Some(_) => ledger.fail(batch, &Error::NotSubmitted),
            None => ledger.fail(batch, &Error::NotFinished),
        }
        let flight = ledger.deliver(batch, None, period);
        drop(ledger);
        drop(flight);
    }

    fn collect(&self, batch: BatchId, outcome: Outcome, desk: &mut Desk) {
        let held = self
            .ledger()
            .held(batch)
            .and_then(|flight| Some((flight.readback.clone()?, Arc::clone(&flight.slices))));
        let Some((readback, slices)) = held else { return };
        let result = match outcome {
            Outcome::Dropped => Err(Error::NotSubmitted),
            Outcome::Failed => Err(Error::MapFailed),
            Outcome::Succeeded => self.read(&readback, desk),
        };
        let result = result.and_then(|()| match readback.lacks_ticks {
            true => self.fetch_ticks(batch, &readback, &slices),
            false => {
                self.deliver(batch, &readback, &slices, &mut desk.words);
                Ok(())
            }
        });
        let Err(error) = result else { return };
        self.gpu.probe_loss();
        self.gpu.discard_buffer(&readback.buffer);
        let mut ledger = self.ledger();
        ledger.fail(batch, &error);
        // A map can fail while the commands still run, and their slots must wait for them.
        let settled = ledger.held_mut(batch).is_some_and(|flight| {
            flight.readback = None;
            flight.settled
        });
        let flight = settled.then(|| ledger.retire(batch));
        drop(ledger);
        drop(flight);
    }

    /// Copies the mapped words out, because `Device::destroy` panics while a view exists.
    fn read(&self, readback: &Readback, desk: &mut Desk) -> Result<()> {
        let Desk { words, slack, .. } = desk;
        let pooled = &readback.buffer;
        let length = readback.bytes as usize / 8;
        words.resize(length, 0);
        slack.review(words, length);
        let view =
            pooled.buffer.get_mapped_range(..readback.bytes).map_err(|_| Error::MapFailed)?;
        bytemuck::cast_slice_mut(words).copy_from_slice(&view);
        drop(view);
        let scope = self.gpu.device.push_error_scope(wgpu::ErrorFilter::Validation);
        pooled.buffer.unmap();
        drop(scope);
        let expected = pooled.next_stamp();
        pooled.saw_stamp(words[0]);
        if words[0] == expected { Ok(()) } else { Err(Error::Rejected) }
    }

    fn fetch_ticks(&self, batch: BatchId, readback: &Readback, slices: &SliceMap) -> Result<()> {
        let held = Readback { lacks_ticks: false, ..readback.clone() };
        if let Some(flight) = self.ledger().held_mut(batch) {
            flight.readback = Some(held);
        }
        self.gpu.checked(|_| {
            let mut encoder = self.gpu.create_encoder("wgpu-query timestamps");
            slices.resolve(&mut encoder, Channel::Ticks, 0..slices.runs[Channel::Ticks].len());
            readback.copy(&mut encoder, slices, Channel::Ticks);
            readback.map_on_submit(self, &mut encoder, batch)?;
            self.submit(encoder).map(drop)
        })?
    }

    fn deliver(&self, batch: BatchId, readback: &Readback, slices: &SliceMap, words: &mut [u64]) {
        let period = self.gpu.queue.get_timestamp_period();
        let payloads_at = Readback::offset_of(slices, Channel::Done) as usize / 8;
        let (sliced, mut payloads) = words.split_at_mut(payloads_at);
        let values = Values::new(&mut sliced[1..], &slices.slices());
        let mut ledger = self.ledger();
        for payload in &readback.payloads {
            let (own, rest) = payloads.split_at_mut(payload.words as usize);
            ledger.log(payload.issue, own);
            payloads = rest;
        }
        let flight = ledger.deliver(batch, Some(&values), period);
        drop(ledger);
        drop(flight);
    }

    /// Submits an encoder of our own. Call it inside [`Gpu::checked`](crate::gpu::Gpu::checked).
    pub(crate) fn submit(
        &self,
        encoder: wgpu::CommandEncoder,
    ) -> Result<Option<wgpu::SubmissionIndex>> {
        self.activity.submissions.add(1);
        self.gpu.submit(encoder.finish())
    }
}
