//! States and answers. Nothing here calls wgpu: values go in and values come out, so a simulated
//! GPU can drive it through any order of completion, delay or loss.
//!
//! A *batch* is the ledger's side of one recording. A *credit* says that a range of a batch's
//! slices belongs to one issue of one query. An answer is the sum of its credits. Most brackets
//! need less than that, and take the short way in [`simple`].

mod batch;
mod channel;
mod clock;
mod detail;
mod entry;
mod issue;
mod read;
mod signal;
mod simple;
mod slicer;
#[cfg(test)]
mod tests;
mod values;

pub(crate) use batch::{BatchId, Order};
pub(crate) use channel::{Channel, Channels, PerChannel};
pub(crate) use clock::Clock;
pub(crate) use detail::{Detail, Host, HostCount};
pub(crate) use entry::{Entry, Issue, QueryId, Shape};
pub(crate) use read::Part;
pub(crate) use signal::Signal;
pub(crate) use slicer::Slicer;
pub(crate) use values::Values;

use crate::{Error, Options, Result};
use batch::Batch;
use signal::{State, Words};

/// Every query and every unfinished recording of one engine. `R` is whatever a recording must
/// keep alive until the GPU is done with it.
#[derive(Debug)]
pub(crate) struct Ledger<R> {
    entries: Vec<Entry>,
    words: Words,
    free_entries: Vec<u32>,
    batches: Vec<Batch<R>>,
    free_batches: Vec<u32>,
    /// The last number given to an issue or a batch.
    serial: u64,
    /// Credits in all batches, simple brackets that are tallied, and ticks in sealed batches.
    load: usize,
    max_load: usize,
    /// Brackets waiting for the application's next recording.
    parked: Vec<Issue>,
    /// The application's recordings that are not yet sealed.
    recorders: Vec<u32>,
    /// The last tick delivered.
    last_tick: u64,
    /// Nanoseconds a tick, as last told.
    period: f32,
    lost: bool,
}

impl<R> Ledger<R> {
    pub(crate) fn new(options: &Options, period: f32) -> Self {
        Self {
            entries: Vec::new(),
            words: Words::default(),
            free_entries: Vec::new(),
            batches: Vec::new(),
            free_batches: Vec::new(),
            serial: 0,
            load: 0,
            // Slices and credits are numbered in 32 bits, and an issue cuts two slices.
            max_load: options.max_queries_in_flight.min(1 << 30),
            parked: Vec::new(),
            recorders: Vec::new(),
            last_tick: 0,
            period,
            lost: false,
        }
    }

    pub(crate) fn create(&mut self) -> QueryId {
        QueryId(self.free_entries.pop().unwrap_or_else(|| {
            self.entries.push(Entry::default());
            self.words.resize(self.entries.len());
            self.entries.len() as u32 - 1
        }))
    }

    pub(crate) fn signal(&self, query: QueryId) -> Signal {
        self.words.signal(query)
    }

    /// Forgets a query in any state. Its credits stay behind and match nothing.
    pub(crate) fn destroy(&mut self, query: QueryId) {
        self.entries[query.0 as usize] = Entry::default();
        self.words[query].set(State::InEntry { is_open: false });
        self.free_entries.push(query.0);
        self.shrink_entries();
    }

    /// Gives memory back after a burst, whenever the free entries reach a power of two and are
    /// most of the table, or reach all of it.
    fn shrink_entries(&mut self) {
        let (free, all) = (self.free_entries.len(), self.entries.len());
        if free < 1 << 15 || !(free == all || free.is_power_of_two() && free * 2 > all) {
            return;
        }
        self.free_entries.sort_unstable();
        while self.free_entries.pop_if(|last| *last as usize + 1 == self.entries.len()).is_some() {
            self.entries.pop();
        }
        // Low numbers are handed out first, so that the end of the table empties.
        self.free_entries.reverse();
        self.free_entries.shrink_to_fit();
        self.entries.shrink_to_fit();
        self.words.resize(self.entries.len());
    }

    pub(crate) fn detail_mut(&mut self, query: QueryId) -> &mut Detail {
        self.entries[query.0 as usize].detail.get_or_insert_default()
    }

    pub(crate) fn latest_issue(&self, query: QueryId) -> Issue {
        Issue { query, issue: self.entries[query.0 as usize].issue }
    }

    /// Adds `words` to the log of an issue, unless it is abandoned.
    pub(crate) fn log(&mut self, Issue { query, issue }: Issue, words: &[u64]) {
        if self.entries.get(query.0 as usize).is_some_and(|entry| entry.issue == issue) {
            self.detail_mut(query).log.extend_from_slice(words);
        }
    }

    #[inline]
    pub(crate) fn check_alive(&self) -> Result<()> {
        if self.lost { Err(Error::DeviceLost) } else { Ok(()) }
    }

    /// Fails every query for good, and returns what the batches held.
    pub(crate) fn lose(&mut self) -> Vec<R> {
        self.lost = true;
        self.parked.clear();
        let batches: Vec<_> = self.live_batches().collect();
        batches.into_iter().filter_map(|batch| self.retire(batch)).collect()
    }

    pub(crate) fn max_load(&self) -> usize {
        self.max_load
    }

    pub(crate) fn queries(&self) -> usize {
        self.entries.len() - self.free_entries.len()
    }

    pub(crate) fn batches_in_flight(&self) -> usize {
        self.batches.len() - self.free_batches.len()
    }

    #[inline]
    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }
}
