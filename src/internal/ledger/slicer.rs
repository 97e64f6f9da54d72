//! Cuts one recording into slices.
//!
//! Every begin, end, pause and pass boundary ends the running slice, and the next draw starts a
//! new one. A bracket is then a range of slice numbers, whatever else overlaps it.

use std::ops::Range;

use super::{Channel, Channels, Experiment, Host, Issue, PerChannel, QueryId, RecordingId};
use crate::error::Error;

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
    /// Issues up to this number were open when the error happened.
    failures: PerChannel<Option<(u64, Error)>>,
    pub(crate) host: Host,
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
        if self.pauses == 0 { self.bracketed & Channels::ENCLOSING } else { Channels::NONE }
    }

    /// Whether a draw made now must have its vertices and primitives counted on the CPU.
    #[inline]
    pub(crate) fn counts_draws(&self) -> bool {
        self.pauses == 0 && (self.bracketed.has(Channel::Statistics) || self.times_passes())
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

    #[cfg(feature = "layer")]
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
        for channel in channels & self.bracketed {
            if !matches!(self.failures[channel], Some((issue, _)) if issue == self.newest_issue) {
                self.failures[channel] = Some((self.newest_issue, error.clone()));
            }
        }
    }

    #[inline]
    pub(super) fn failure_of(&self, channel: Channel, issue: u64) -> Option<&Error> {
        self.failures[channel]
            .as_ref()
            .filter(|(newest, _)| issue <= *newest)
            .map(|(_, error)| error)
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
    pub(super) fn open_bracket(&mut self, channel: Channel) {
        self.open_brackets[channel] += 1;
        self.bracketed = self.bracketed | channel.only();
    }

    #[inline]
    pub(super) fn close_bracket(&mut self, channel: Channel) {
        self.open_brackets[channel] -= 1;
        if self.open_brackets[channel] == 0 {
            self.bracketed = self.bracketed - channel.only();
        }
    }

    pub(super) fn has_open_brackets(&self) -> bool {
        !self.bracketed.is_empty()
    }

    pub(crate) fn wants(&self, experiment: Experiment) -> bool {
        self.experiments[experiment as usize] > 0
    }

    /// Whether an open bracket needs every pass timed.
    #[inline]
    pub(crate) fn times_passes(&self) -> bool {
        self.host.timed_brackets > 0
    }
}
