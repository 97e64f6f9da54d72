//! States and answers. Nothing here calls wgpu: values go in and values come out, so a simulated
//! GPU can drive it through any order of completion, delay or loss.
//!
//! An answer is the sum of an issue's [parts](part). Most brackets need less than that, and take
//! the short way in [`simple`]. Those that go from one encoder to another are in [`crossing`].

mod channel;
mod clock;
mod crossing;
mod delivery;
mod demand;
mod detail;
mod entry;
mod inbox;
mod issue;
mod part;
#[cfg_attr(not(feature = "layer"), expect(dead_code, reason = "only the layer sees the queue"))]
mod placement;
mod read;
mod recording;
mod signal;
mod simple;
mod slicer;
#[cfg(test)]
mod tests;
mod values;

pub(crate) use channel::{Channel, Channels, PerChannel};
pub(crate) use clock::Clock;
pub(crate) use crossing::GpuSum;
pub(crate) use demand::{Demand, SharedDemand};
pub(crate) use detail::{Detail, Host, HostCount};
pub(crate) use entry::{Entry, Experiment, Issue, QueryId, Shape};
pub(crate) use inbox::{Inbox, Notice, Outcome, Subject};
pub(crate) use part::{RecordingId, SliceRange};
#[cfg(feature = "layer")]
pub(crate) use placement::Piece;
pub(crate) use placement::Share;
pub(crate) use recording::Order;
pub(crate) use signal::Signal;
pub(crate) use slicer::{Missed, Slicer};
use values::Values;

use std::collections::BTreeMap;

use crate::error::{Error, Result};
use crate::internal::base::quirks::Quirks;
use crate::options::Options;
use crossing::Crossing;
use demand::DemandCounts;
use recording::Recording;
use signal::{State, Words};

/// Every query and every unfinished recording of one engine. `R` is whatever a recording must
/// keep alive until the GPU is done with it.
#[derive(Debug, Default)]
pub(crate) struct Ledger<R> {
    entries: Vec<Entry>,
    words: Words,
    free_entries: Vec<u32>,
    recordings: Vec<Recording<R>>,
    free_recordings: Vec<u32>,
    /// The last number given to an issue or a recording.
    serial: u64,
    /// Parts in all recordings, simple brackets that are tallied, and ticks in sealed recordings.
    load: usize,
    max_load: usize,
    /// Brackets waiting for the application's next recording.
    parked: Vec<Issue>,
    /// How many recordings of [`Order::Application`] are not yet sealed.
    open_recorders: usize,
    /// The only one of those, while no other has existed beside it.
    lone_recorder: Option<RecordingId>,
    /// By the number of their issue.
    crossings: BTreeMap<u64, Crossing>,
    /// The crossings whose begin has been submitted. Some may have ended since.
    enclosing: Vec<u64>,
    demand: DemandCounts,
    /// The last tick delivered.
    last_tick: u64,
    /// Nanoseconds a tick, as last told.
    pub(crate) period: f32,
    quirks: Quirks,
    lost: bool,
}

impl<R: Default> Ledger<R> {
    pub(crate) fn new(options: &Options, quirks: Quirks, period: f32) -> Self {
        // Slices and parts are numbered in 32 bits, and an issue cuts two slices.
        Self {
            max_load: options.max_queries_in_flight.min(1 << 30),
            quirks,
            period,
            ..Self::default()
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

    /// Forgets a query in any state. Its parts stay behind and match nothing.
    pub(crate) fn destroy(&mut self, query: QueryId) {
        if self.entries[query.0 as usize].is_crossing {
            self.leave_crossing(query);
        }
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

    /// The query's entry, unless it has been issued again or dropped since.
    fn owner(&mut self, Issue { query, issue }: Issue) -> Option<&mut Entry> {
        self.entries.get_mut(query.0 as usize).filter(|entry| entry.issue == issue)
    }

    /// Adds `words` to the log of an issue, unless it is abandoned.
    fn log(&mut self, issue: Issue, words: &[u64]) {
        if let Some(entry) = self.owner(issue) {
            entry.detail.get_or_insert_default().log.extend_from_slice(words);
        }
    }

    pub(crate) fn demand(&self) -> SharedDemand {
        self.demand.shared.clone()
    }

    #[inline]
    pub(crate) fn check_alive(&self) -> Result<()> {
        if self.lost { Err(Error::DeviceLost) } else { Ok(()) }
    }

    /// Fails every query for good, and returns what the recordings held.
    pub(crate) fn lose(&mut self) -> Vec<R> {
        self.lost = true;
        self.parked.clear();
        let recordings: Vec<_> = self.live_recordings().collect();
        recordings.into_iter().filter_map(|recording| self.retire(recording)).collect()
    }

    pub(crate) fn max_load(&self) -> usize {
        self.max_load
    }

    pub(crate) fn queries(&self) -> usize {
        self.entries.len() - self.free_entries.len()
    }

    pub(crate) fn recordings_in_flight(&self) -> usize {
        self.recordings.len() - self.free_recordings.len()
    }

    #[inline]
    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }
}
