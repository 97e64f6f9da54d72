//! What becomes of a recording's queries when the GPU reports, in whatever order it does.

use super::clock::Stretch;
use super::entry::Phase;
use super::part::Part;
use super::recording::{Recording, Sealed};
use super::{Channel, Entry, Ledger, RecordingId, Slicer, Values};
use crate::error::{Error, Result, Uncountable};
use crate::internal::base::quirks::{Quirk, Quirks};

impl<R: Default> Ledger<R> {
    /// The recording's commands have run, or were dropped. Returns what it held, if that retires it.
    pub(crate) fn commands_ended(&mut self, id: RecordingId, have_run: bool) -> Option<R> {
        match &mut self.recording_mut(id)?.sealed {
            Some(sealed) if sealed.awaits_map => {
                sealed.has_run = true;
                return None;
            }
            Some(_) if have_run => self.deliver(id, None),
            Some(_) => self.fail(id, &Error::NotSubmitted),
            None => self.fail(id, &Error::NotFinished),
        }
        self.retire(id)
    }

    /// The recording's readback has arrived, with each channel's slices and then the payloads, or
    /// never will. Returns what it held, if that retires it.
    pub(crate) fn readback_ended(
        &mut self,
        id: RecordingId,
        words: Result<&mut [u64]>,
    ) -> Option<R> {
        let sealed = self.recording_mut(id)?.sealed.as_mut()?;
        sealed.awaits_map = false;
        let (slices, has_run) = (sealed.slices, sealed.has_run);
        let (values, mut rest) = match words {
            Ok(words) => Values::new(words, &slices),
            Err(error) => {
                self.fail(id, &error);
                // A map can fail while the commands still run, and their slots must wait for them.
                return has_run.then(|| self.retire(id)).flatten();
            }
        };
        for (issue, words) in std::mem::take(&mut sealed.payloads) {
            self.log(issue, rest.split_off(..words as usize).unwrap_or_default());
        }
        self.settle_simple(id, Ok(&values));
        self.deliver(id, Some(&values));
        let last_tick =
            values.ticks().iter().rfind(|&&tick| tick != 0 && !is_error(tick, self.quirks));
        self.last_tick = last_tick.copied().unwrap_or(self.last_tick);
        self.retire(id)
    }

    /// Adds the values to their queries. There are none if only the GPU wants them.
    fn deliver(&mut self, id: RecordingId, values: Option<&Values<'_>>) {
        let Recording { parts, sealed, .. } = &self.recordings[id.index as usize];
        for part in parts {
            let Some(entry) = part.owner(&mut self.entries) else { continue };
            entry.outstanding -= 1;
            if let (Some(values), Some(sealed), false) = (values, sealed, entry.shape.resident) {
                sealed.add_part(part, entry, values, self.period, self.quirks);
            }
        }
    }

    /// Fails every issue of a recording that will not be finished.
    pub(crate) fn abandon(&mut self, slicer: &mut Slicer) {
        self.file(slicer);
        self.fail(slicer.recording, &Error::NotFinished);
    }

    /// Fails every issue with a part in the recording. The recording stays until it is retired, because
    /// its commands may still run.
    pub(crate) fn fail(&mut self, id: RecordingId, error: &Error) {
        let Some(recording) = self.recording_mut(id) else { return };
        recording.failure.get_or_insert_with(|| Box::new(error.clone()));
        for issue in recording.crossings.clone() {
            self.fail_crossing(issue, error);
        }
        self.settle_simple(id, Err(error));
        let Recording { parts, simple, other_load, .. } = &mut self.recordings[id.index as usize];
        self.load -= parts.len() + simple.len();
        *other_load -= simple.drain(..).len();
        for part in parts.drain(..) {
            let Some(entry) = part.owner(&mut self.entries) else { continue };
            entry.outstanding -= 1;
            entry.fail(error);
            if entry.phase == Phase::Building && part.end.is_none() {
                entry.phase = Phase::Broken;
            }
        }
    }
}

impl<R> Sealed<R> {
    #[inline]
    fn add_part(
        &self,
        part: &Part,
        entry: &mut Entry,
        values: &Values<'_>,
        period: f32,
        quirks: Quirks,
    ) {
        let slices = part.start..part.end.unwrap_or(part.start);
        match (part.channel, &mut entry.detail) {
            (Channel::Counter, _) if values.counter_overflowed(slices.clone()) => {
                entry.miss(Channel::Counter, &Uncountable::TooManyLayers.into());
            }
            (channel @ (Channel::Occlusion | Channel::Counter), _) => {
                entry.sum = entry.sum.saturating_add(values.sum(channel, slices, 0));
            }
            (Channel::Statistics, Some(detail)) => {
                for (field, total) in detail.statistics.iter_mut().enumerate() {
                    let sum = values.sum(Channel::Statistics, slices.clone(), field);
                    *total = total.saturating_add(sum);
                }
            }
            (Channel::Ticks, None) => entry.sum = values.ticks()[part.start as usize],
            (Channel::Ticks, Some(detail)) => {
                let all = values.ticks();
                let ticks = &all[slices.start as usize..slices.end as usize];
                let rendering = (self.render_spans.iter())
                    .filter(|(before, after)| slices.contains(before) && slices.contains(after))
                    .map(|&(before, after)| {
                        all[after as usize].saturating_sub(all[before as usize])
                    })
                    .fold(0, u64::saturating_add);
                for (experiment, own) in &self.experiment_ticks {
                    if slices.start <= own.start && own.end <= slices.end {
                        let own = &all[own.start as usize..own.end as usize];
                        detail.clock.leave_out(own);
                        let is_wanted = entry.shape.experiment == Some(*experiment);
                        detail.log.extend(own.iter().filter(|_| is_wanted));
                    }
                }
                let (ordinal, floor) = (part.ordinal, self.tick_floor);
                let may_overlap = entry.shape.logged && quirks.has(Quirk::OverlappingTicks);
                let has_error = ticks.iter().any(|&tick| is_error(tick, quirks));
                let stretch =
                    Stretch { ordinal, ticks, floor, period, rendering, may_overlap, has_error };
                // Recordings may be read in any order.
                let at = detail.clock.add(stretch);
                if entry.shape.logged {
                    detail.log.splice(at..at, ticks.iter().copied());
                }
                if may_overlap {
                    zero_overtakers(&mut detail.log);
                }
            }
            (Channel::Statistics, None) | (Channel::Redraws | Channel::Done, _) => {}
        }
    }
}

fn is_error(tick: u64, quirks: Quirks) -> bool {
    tick == u64::MAX && quirks.has(Quirk::ErrorTicks)
}

/// A tick that is less than one before it was taken too early, and tells nothing.
fn zero_overtakers(ticks: &mut [u64]) {
    let mut latest = 0;
    for tick in ticks {
        latest = latest.max(*tick);
        *tick = if *tick < latest { 0 } else { *tick };
    }
}
