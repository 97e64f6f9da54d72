//! Cuts one recording into slices.
//!
//! Every begin, end, pause and pass boundary ends the running slice, and the next draw starts a
//! new one. A bracket is then a range of slice numbers, whatever else overlaps it.

use std::ops::Range;

use super::demand::Demand;
use super::{Channel, Channels, Experiment, Host, Issue, PerChannel, QueryId, RecordingId};
use crate::error::{Error, Result, Uncountable};

/// A [simple](super::simple) bracket.
#[derive(Clone, Copy, Debug)]
pub(super) struct Simple {
    pub(super) query: QueryId,
    pub(super) start: u32,
    pub(super) end: u32,
    pub(super) channel: Channel,
}

/// The simple brackets of a recording that is not yet finished.
#[derive(Debug, Default)]
pub(super) struct SimpleList {
    pub(super) brackets: Vec<Simple>,
    /// How many of them the ledger's load includes.
    pub(super) tallied: usize,
    /// How many there may be before the next tally.
    pub(super) limit: usize,
}

/// For each channel, its latest error, and the newest issue that had begun when it happened.
#[derive(Debug, Default)]
pub(super) struct Failures(PerChannel<Option<(u64, Error)>>);

impl Failures {
    /// The error that a bracket which is still open has met.
    #[inline]
    pub(super) fn of(&self, channel: Channel, issue: u64) -> Option<&Error> {
        let (newest, error) = self.0[channel].as_ref()?;
        (issue <= *newest).then_some(error)
    }
}

/// Work that was recorded while it was not in the demand, and so cannot be added to a crossing.
#[derive(Clone, Debug, Default)]
pub(crate) struct Missed {
    what: Demand,
    /// Unless it is the usual [`Missed::CAUSE`].
    cause: Option<Error>,
}

impl Missed {
    pub(super) const CAUSE: Error = Error::Uncountable(Uncountable::RecordedBeforeBegin);

    pub(crate) fn new(what: Demand, cause: Option<Error>) -> Self {
        Self { what, cause }
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.what = self.what | other.what;
        if self.cause.is_none() {
            self.cause.clone_from(&other.cause);
        }
    }

    pub(super) fn check(&self, needed: Demand) -> Result<()> {
        match self.what.overlaps(needed) {
            true => Err(self.cause.clone().unwrap_or(Self::CAUSE)),
            false => Ok(()),
        }
    }
}

/// What a crossing needs to know of a finished recording, besides its slices.
#[derive(Debug)]
pub(super) struct Report {
    pub(super) host: Host,
    pub(super) failures: Failures,
    pub(super) missed: Missed,
}

/// How many issues, simple brackets and parts a recording had when it last looked for crossings.
#[derive(Debug, Default)]
pub(super) struct Published {
    issues: u32,
    pub(super) simple: usize,
    pub(super) parts: usize,
}

/// The part of a recording's accounts that needs no lock.
#[derive(Debug, Default)]
pub(crate) struct Slicer {
    pub(super) recording: RecordingId,
    pub(super) list: SimpleList,
    /// Slices started so far, which is also the number of the next one.
    slices: PerChannel<u32>,
    open_brackets: PerChannel<u32>,
    /// The channels with at least one open bracket.
    bracketed: Channels,
    running: Channels,
    pauses: u32,
    pub(super) issues: u32,
    /// The highest issue number begun here.
    newest_issue: u64,
    failures: Failures,
    /// Its brackets may become crossings.
    pub(super) follows_queue: bool,
    pub(super) published: Published,
    /// What it measures for crossings now, and all that it has.
    demand: Demand,
    pub(super) demanded: Demand,
    pub(crate) missed: Missed,
    pub(crate) host: Host,
    /// A context's totals run on from one recording to the next.
    host_at_start: Host,
    /// Pairs of ticks that enclose a render pass.
    pub(crate) render_spans: Vec<(u32, u32)>,
    /// The open brackets that want each experiment.
    pub(super) experiments: [u32; Experiment::ALL.len()],
    /// The ticks that time each experiment.
    pub(crate) experiment_ticks: Vec<(Experiment, Range<u32>)>,
    /// Issues whose logs get so many words of the readback, after the slices.
    pub(crate) payloads: Vec<(Issue, u32)>,
}

impl Slicer {
    pub(super) fn new(recording: RecordingId) -> Self {
        Self { recording, ..Self::default() }
    }

    /// Takes over what outlives a recording.
    pub(super) fn continue_from(&mut self, earlier: &Self) {
        self.pauses = earlier.pauses;
        self.host = earlier.host;
        self.host_at_start = earlier.host;
    }

    pub(super) fn report(&mut self) -> Report {
        let mut host = self.host;
        host.combine(&self.host_at_start, u64::wrapping_sub);
        let (failures, missed) = (std::mem::take(&mut self.failures), self.missed.clone());
        Report { host, failures, missed }
    }

    /// Whether a bracket may be open that should be a crossing, and is not yet.
    #[inline]
    pub(crate) fn has_unpublished(&self) -> bool {
        self.follows_queue && self.has_open_brackets() && self.issues != self.published.issues
    }

    pub(super) fn note_published(&mut self, parts: usize) {
        self.published = Published { issues: self.issues, simple: self.list.brackets.len(), parts };
    }

    #[inline]
    pub(crate) fn demand(&self) -> Demand {
        self.demand
    }

    /// The caller has cut the running slices.
    pub(crate) fn set_demand(&mut self, demand: Demand) {
        self.demand = demand;
        self.demanded = self.demanded | demand;
    }

    /// Notes a draw or dispatch, which adds to `work`.
    #[inline]
    pub(crate) fn note_work(&mut self, work: Demand) {
        let work = if self.pauses == 0 { work } else { work.despite_pause() };
        self.missed.what = self.missed.what | (work - self.demand);
    }

    /// The channels that a bracket here, or a crossing, is open on.
    #[inline]
    fn measured(&self) -> Channels {
        self.bracketed | self.demand.channels()
    }

    pub(crate) fn recording(&self) -> RecordingId {
        self.recording
    }

    #[inline]
    pub(crate) fn slices(&self) -> &PerChannel<u32> {
        &self.slices
    }

    /// How many brackets have been begun or issued empty here.
    #[inline]
    pub(crate) fn issues(&self) -> u32 {
        self.issues
    }

    #[inline]
    pub(crate) fn running(&self) -> Channels {
        self.running
    }

    /// The channels that must measure a draw made now.
    #[inline]
    pub(crate) fn wanted(&self) -> Channels {
        if self.pauses == 0 { self.measured() & Channels::ENCLOSING } else { Channels::NONE }
    }

    /// Whether a draw made now must have its vertices and primitives counted on the CPU.
    #[inline]
    pub(crate) fn counts_draws(&self) -> bool {
        self.pauses == 0 && (self.measured().has(Channel::Statistics) || self.times_passes())
    }

    /// Starts a slice on each of `channels`.
    #[inline]
    pub(crate) fn start(&mut self, channels: Channels) {
        self.running = self.running | (channels & Channels::ENCLOSING);
        for channel in Channel::ALL {
            self.slices[channel] += u32::from(channels.has(channel));
        }
    }

    /// Ends the running slices among `channels`, and returns which those were.
    #[inline]
    pub(crate) fn cut(&mut self, channels: Channels) -> Channels {
        let ended = self.running & channels;
        self.running = self.running - ended;
        ended
    }

    #[cfg(any(test, feature = "layer"))]
    pub(crate) fn is_paused(&self) -> bool {
        self.pauses > 0
    }

    pub(crate) fn pause(&mut self) {
        self.pauses = self.pauses.saturating_add(1);
    }

    /// Returns false if there was no pause to end.
    pub(crate) fn resume(&mut self) -> bool {
        let paused = self.pauses > 0;
        self.pauses -= u32::from(paused);
        paused
    }

    /// Fails every bracket that is open on one of `channels`.
    pub(crate) fn fail_open_brackets(&mut self, channels: Channels, error: &Error) {
        for channel in channels & self.measured() {
            if !matches!(self.failures.0[channel], Some((issue, _)) if issue == self.newest_issue) {
                self.failures.0[channel] = Some((self.newest_issue, error.clone()));
            }
        }
    }

    #[inline]
    pub(super) fn failure_of(&self, channel: Channel, issue: u64) -> Option<&Error> {
        self.failures.of(channel, issue)
    }

    /// The latest error that any bracket on the channel met.
    #[inline]
    pub(super) fn latest_failure(&self, channel: Channel) -> Option<&Error> {
        self.failure_of(channel, 0)
    }

    #[inline]
    pub(super) fn note_issue(&mut self, issue: u64) {
        self.newest_issue = self.newest_issue.max(issue);
    }

    #[inline]
    pub(crate) fn open_bracket(&mut self, channel: Channel) {
        self.open_brackets[channel] += 1;
        self.bracketed = self.bracketed | channel.only();
    }

    #[inline]
    pub(crate) fn close_bracket(&mut self, channel: Channel) {
        self.open_brackets[channel] -= 1;
        if self.open_brackets[channel] == 0 {
            self.bracketed = self.bracketed - channel.only();
        }
    }

    pub(super) fn has_open_brackets(&self) -> bool {
        !self.bracketed.is_empty()
    }

    #[cfg(feature = "stage-timings")]
    pub(crate) fn wants(&self, experiment: Experiment) -> bool {
        self.experiments[experiment as usize] > 0 || self.demand.wants(experiment)
    }

    /// Whether an open bracket needs every pass timed.
    #[inline]
    pub(crate) fn times_passes(&self) -> bool {
        self.host.timed_brackets > 0 || self.demand.times_passes()
    }
}
