//! The life of a batch: opened, sealed, then delivered or failed.

use super::clock::Stretch;
use super::entry::Phase;
use super::simple::Simple;
use super::{Channel, Entry, Issue, Ledger, Part, QueryId, Slicer, Values};
use crate::util::Slack;
use crate::{Error, Uncountable};

/// Names a batch. Once the batch is retired, the name matches nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct BatchId {
    pub(super) index: u32,
    pub(super) serial: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Credit {
    pub(super) issue: u64,
    pub(super) query: QueryId,
    pub(super) start: u32,
    /// `None` while the bracket is open.
    pub(super) end: Option<u32>,
    pub(super) part: u16,
    pub(super) channel: Channel,
}

impl Credit {
    #[inline]
    pub(super) fn as_part(&self, batch: BatchId) -> Option<Part> {
        let slices = self.start..self.end?;
        Some(Part { batch, channel: self.channel, slices, first: self.part == 0 })
    }

    /// The query, unless it has been reissued or dropped since.
    #[inline]
    fn owner<'a>(&self, entries: &'a mut [Entry]) -> Option<&'a mut Entry> {
        entries.get_mut(self.query.0 as usize).filter(|entry| entry.issue == self.issue)
    }
}

#[derive(Debug)]
pub(super) struct Batch<R> {
    /// The default while the place is free.
    pub(super) id: BatchId,
    pub(super) credits: Vec<Credit>,
    /// Empty until the recording is finished.
    pub(super) simple: Vec<Simple>,
    slack: [Slack; 2],
    /// The first so many credits belong to brackets that an earlier recording opened.
    pub(super) adopted: usize,
    /// Another of the application's recordings existed at the same time.
    pub(super) crowded: bool,
    /// Some credit is wanted on the CPU.
    pub(super) has_readers: bool,
    /// Its share of the ledger's load, besides its credits.
    pub(super) other_load: usize,
    tick_floor: u64,
    render_spans: Vec<(u32, u32)>,
    /// `Some` once sealed.
    held: Option<R>,
}

/// Which recording a new one follows.
#[derive(Debug)]
pub(crate) enum Order<'a> {
    /// The application's latest, if it is finished.
    Application,
    /// None: this is the first of a context.
    First,
    /// This one, of the same context.
    After(&'a Slicer, &'a [Issue]),
}

/// What [`Ledger::suspend`] found.
#[derive(Debug, Default)]
pub(crate) struct Sealed {
    /// The brackets that were still open.
    pub(crate) carried: Vec<Issue>,
    /// Some query needs this batch's values on the CPU.
    pub(crate) has_readers: bool,
}

impl<R> Ledger<R> {
    pub(crate) fn open(&mut self, order: Order<'_>) -> Slicer {
        let index = self.free_batches.pop().unwrap_or_else(|| {
            self.batches.push(Batch::default());
            self.batches.len() as u32 - 1
        });
        let id = BatchId { index, serial: self.next_serial() };
        let (batch, mut slicer) = (&mut self.batches[index as usize], Slicer::new(id));
        (batch.id, slicer.draft.brackets) = (id, std::mem::take(&mut batch.simple));
        match order {
            Order::First => {}
            Order::After(earlier, carried) => {
                slicer.continue_from(earlier);
                slicer.host.timed_brackets = 0;
                self.adopt(carried, &mut slicer);
            }
            Order::Application => {
                // A recording that is crowded stays so, and only the first can be alone.
                if let Some(&other) = self.recorders.first() {
                    self.batches[other as usize].crowded = true;
                    self.batches[index as usize].crowded = true;
                }
                self.recorders.push(index);
                let parked = std::mem::take(&mut self.parked);
                self.adopt(&parked, &mut slicer);
            }
        }
        self.tally(&mut slicer);
        slicer
    }

    fn adopt(&mut self, carried: &[Issue], slicer: &mut Slicer) {
        for &Issue { query, issue } in carried {
            let entry = self.entries.get(query.0 as usize);
            if entry.is_some_and(|entry| entry.issue == issue && entry.phase == Phase::Parked) {
                self.open_part(query, slicer);
            }
        }
        let batch = &mut self.batches[slicer.batch.index as usize];
        batch.adopted = batch.credits.len();
    }

    /// Closes the parts that are still open, as the first step of finishing a recording.
    pub(crate) fn suspend(&mut self, slicer: &mut Slicer) -> Sealed {
        self.file(slicer);
        let Some(batch) = self.batch(slicer.batch) else { return Sealed::default() };
        let mut sealed = Sealed { carried: Vec::new(), has_readers: batch.has_readers };
        for at in 0..batch.credits.len() {
            if !slicer.has_open_brackets() {
                break;
            }
            let credit = self.batches[slicer.batch.index as usize].credits[at];
            if credit.end.is_none() && credit.owner(&mut self.entries).is_some() {
                self.close_part(credit.query, slicer);
                self.entries[credit.query.0 as usize].phase = Phase::Parked;
                sealed.carried.push(Issue { query: credit.query, issue: credit.issue });
            }
        }
        sealed
    }

    /// Leaves brackets for the application's next recording. Fails them if there is no telling
    /// which that is.
    pub(crate) fn park(&mut self, batch: BatchId, carried: Vec<Issue>) -> crate::Result<()> {
        if carried.is_empty() || self.batch(batch).is_some_and(|batch| !batch.crowded) {
            self.parked.extend(carried);
            self.recorders.retain(|&index| index != batch.index);
            return Ok(());
        }
        self.break_carried(&carried, &Error::UnknownOrder);
        Err(Error::UnknownOrder)
    }

    pub(crate) fn break_carried(&mut self, carried: &[Issue], error: &Error) {
        for &Issue { query, issue } in carried {
            if let Some(entry) = self.entries.get_mut(query.0 as usize).filter(|e| e.issue == issue)
            {
                entry.fail(error);
                entry.phase = Phase::Broken;
            }
        }
    }

    /// Marks the recording as finished, keeping `held` until the batch is retired. Gives it back
    /// if that has already happened.
    pub(crate) fn seal(&mut self, slicer: &mut Slicer, held: R) -> Option<R> {
        let tick_floor = self.last_tick;
        let Some(batch) = self.batch_mut(slicer.batch) else { return Some(held) };
        batch.held = Some(held);
        batch.tick_floor = tick_floor;
        batch.render_spans = std::mem::take(&mut slicer.render_spans);
        // A timestamp query has a credit for its tick, and is not counted twice.
        let ticks = (slicer.slices()[Channel::Ticks] as usize).saturating_sub(batch.credits.len());
        batch.other_load += ticks;
        self.load += ticks;
        self.recorders.retain(|&index| index != slicer.batch.index);
        None
    }

    /// Fails every issue of a recording that will not be finished.
    pub(crate) fn abandon(&mut self, slicer: &mut Slicer) {
        self.file(slicer);
        self.fail(slicer.batch, &Error::NotFinished);
    }

    /// Fails every issue with a part in the batch. The batch stays until it is retired, because
    /// its commands may still run.
    pub(crate) fn fail(&mut self, id: BatchId, error: &Error) {
        if self.batch(id).is_none() {
            return;
        }
        self.settle_simple(id, Err(error));
        let Batch { credits, simple, other_load, .. } = &mut self.batches[id.index as usize];
        self.load -= credits.len() + simple.len();
        *other_load -= simple.drain(..).len();
        for credit in credits.drain(..) {
            let Some(entry) = credit.owner(&mut self.entries) else { continue };
            entry.outstanding -= 1;
            entry.fail(error);
            if credit.end.is_none() {
                entry.phase = Phase::Broken;
            }
        }
    }

    /// Adds a finished batch's values to its queries, and retires it. `values` is `None` for a
    /// batch that was not read back.
    pub(crate) fn deliver(
        &mut self,
        id: BatchId,
        values: Option<&Values<'_>>,
        period: f32,
    ) -> Option<R> {
        self.batch(id)?;
        self.period = period;
        if let Some(values) = values {
            self.settle_simple(id, Ok(values));
        }
        let batch = &self.batches[id.index as usize];
        for credit in &batch.credits {
            let Some(entry) = credit.owner(&mut self.entries) else { continue };
            entry.outstanding -= 1;
            if let Some(values) = values.filter(|_| !entry.shape.resident) {
                batch.pay(credit, entry, values, period);
            }
        }
        let last_tick = values.and_then(|values| values.ticks().iter().rfind(|&&tick| tick != 0));
        self.last_tick = last_tick.copied().unwrap_or(self.last_tick);
        self.retire(id)
    }

    /// Frees the batch and returns what it held. Credits still in it are forgotten.
    pub(crate) fn retire(&mut self, id: BatchId) -> Option<R> {
        let batch = self.batch_mut(id)?;
        let Batch { mut credits, mut simple, mut slack, other_load, held, .. } =
            std::mem::take(batch);
        let load = credits.len() + other_load;
        slack[0].clear(&mut credits);
        slack[1].clear(&mut simple);
        *batch = Batch { credits, simple, slack, ..Batch::default() };
        self.load -= load;
        self.recorders.retain(|&index| index != id.index);
        self.free_batches.push(id.index);
        held
    }

    /// Frees the lists of batches that have lain unused under the few that are in turn.
    pub(crate) fn trim(&mut self) {
        for &index in self.free_batches.iter().rev().skip(8) {
            self.batches[index as usize] = Batch::default();
        }
    }

    pub(crate) fn held(&self, id: BatchId) -> Option<&R> {
        self.batch(id)?.held.as_ref()
    }

    pub(crate) fn held_mut(&mut self, id: BatchId) -> Option<&mut R> {
        self.batch_mut(id)?.held.as_mut()
    }

    pub(super) fn live_batches(&self) -> impl Iterator<Item = BatchId> {
        self.batches.iter().map(|batch| batch.id).filter(|id| id.serial != 0)
    }

    #[inline]
    pub(super) fn batch(&self, id: BatchId) -> Option<&Batch<R>> {
        self.batches.get(id.index as usize).filter(|batch| batch.id.serial == id.serial)
    }

    pub(super) fn batch_mut(&mut self, id: BatchId) -> Option<&mut Batch<R>> {
        self.batches.get_mut(id.index as usize).filter(|batch| batch.id.serial == id.serial)
    }
}

impl<R> Default for Batch<R> {
    fn default() -> Self {
        Self {
            id: BatchId::default(),
            credits: Vec::new(),
            simple: Vec::new(),
            slack: Default::default(),
            adopted: 0,
            crowded: false,
            has_readers: false,
            other_load: 0,
            tick_floor: 0,
            render_spans: Vec::new(),
            held: None,
        }
    }
}

impl<R> Batch<R> {
    #[inline]
    fn pay(&self, credit: &Credit, entry: &mut Entry, values: &Values<'_>, period: f32) {
        let slices = credit.start..credit.end.unwrap_or(credit.start);
        match (credit.channel, &mut entry.detail) {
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
            (Channel::Ticks, None) => entry.sum = values.ticks()[credit.start as usize],
            (Channel::Ticks, Some(detail)) => {
                let all = values.ticks();
                let ticks = &all[slices.start as usize..slices.end as usize];
                let rendering = (self.render_spans.iter())
                    .filter(|(before, after)| slices.contains(before) && slices.contains(after))
                    .map(|&(before, after)| {
                        all[after as usize].saturating_sub(all[before as usize])
                    })
                    .fold(0, u64::saturating_add);
                let floor = self.tick_floor;
                detail.clock.add(Stretch { part: credit.part, ticks, floor, period, rendering });
                if entry.shape.logged {
                    let is_late = detail.log.last() > ticks.first() && !ticks.is_empty();
                    detail.log.extend_from_slice(ticks);
                    // Recordings may be read in any order, and ticks that can be trusted never fall.
                    if is_late {
                        detail.log.sort_unstable();
                    }
                }
            }
            (Channel::Statistics, None) | (Channel::Done, _) => {}
        }
    }
}
