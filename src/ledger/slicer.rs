//! Cuts one recording into slices.
//!
//! Every begin, end, pause and pass boundary ends the running slice, and the next draw starts a
//! new one. A bracket is then a range of slice numbers, whatever else overlaps it.

use super::simple::Draft;
use super::{BatchId, Channel, Channels, Host, PerChannel};
use crate::Error;

/// The part of a recording's accounts that needs no lock.
#[derive(Debug)]
pub(crate) struct Slicer {
    pub(super) batch: BatchId,
    pub(super) draft: Draft,
    /// Slices started so far, which is also the number of the next one.
    slices: PerChannel<u32>,
    open_brackets: PerChannel<u32>,
    /// The channels with at least one open bracket.
    bracketed: Channels,
    running: Channels,
    pauses: u32,
    issues: u32,
    /// The highest issue number begun here.
    newest_issue: u64,
    /// Issues up to this number were open when the error happened.
    spoiled: PerChannel<Option<(u64, Error)>>,
    pub(crate) host: Host,
    /// Pairs of ticks that enclose a render pass.
    pub(crate) render_spans: Vec<(u32, u32)>,
}

impl Slicer {
    pub(super) fn new(batch: BatchId) -> Self {
        Self {
            batch,
            draft: Draft::default(),
            slices: PerChannel::default(),
            open_brackets: PerChannel::default(),
            bracketed: Channels::NONE,
            running: Channels::NONE,
            pauses: 0,
            issues: 0,
            newest_issue: 0,
            spoiled: PerChannel::default(),
            host: Host::default(),
            render_spans: Vec::new(),
        }
    }

    /// Takes over what outlives a recording.
    pub(super) fn continue_from(&mut self, earlier: &Self) {
        self.pauses = earlier.pauses;
        self.host = earlier.host;
    }

    pub(crate) fn batch(&self) -> BatchId {
        self.batch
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

    /// Starts a slice and returns its number.
    #[inline]
    pub(crate) fn start(&mut self, channel: Channel) -> u32 {
        self.running = self.running | (channel.only() & Channels::ENCLOSING);
        self.slices[channel] += 1;
        self.slices[channel] - 1
    }

    /// Ends the running slices among `channels`, and returns which those were.
    #[inline]
    pub(crate) fn cut(&mut self, channels: Channels) -> Channels {
        let ended = self.running & channels;
        self.running = self.running - ended;
        ended
    }

    #[inline]
    pub(super) fn count_issue(&mut self) {
        self.issues += 1;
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
    pub(crate) fn spoil(&mut self, channels: Channels, error: &Error) {
        for channel in channels & self.bracketed {
            if !matches!(self.spoiled[channel], Some((issue, _)) if issue == self.newest_issue) {
                self.spoiled[channel] = Some((self.newest_issue, error.clone()));
            }
        }
    }

    #[inline]
    pub(super) fn spoiled(&self, channel: Channel, issue: u64) -> Option<&Error> {
        self.spoiled[channel]
            .as_ref()
            .filter(|(newest, _)| issue <= *newest)
            .map(|(_, error)| error)
    }

    /// The latest error that any bracket on the channel met.
    #[inline]
    pub(super) fn spoiler(&self, channel: Channel) -> Option<&Error> {
        self.spoiled(channel, 0)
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

    /// Whether an open bracket needs every pass timed.
    #[inline]
    pub(crate) fn times_passes(&self) -> bool {
        self.host.timed_brackets > 0
    }
}
