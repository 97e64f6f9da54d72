//! One query's state.

use std::sync::LazyLock;
use std::task::Poll;

use super::{Channel, Channels, Clock, Detail};
use crate::error::{Error, Result};

/// A query's place in the ledger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct QueryId(pub(super) u32);

/// One issue of one query. Matches nothing once the query is reissued or dropped.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Issue {
    pub(crate) query: QueryId,
    pub(super) issue: u64,
}

/// What a bracket's draws are made again to find out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Experiment {
    VertexTime,
    VertexShares,
    PixelShares,
}

impl Experiment {
    pub(crate) const ALL: [Self; 3] = [Self::VertexTime, Self::VertexShares, Self::PixelShares];
}

/// What an issue measures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
// One whole word, so that it is copied in one move.
#[repr(align(8))]
pub(crate) struct Shape {
    pub(crate) channels: Channels,
    /// The answer is the tick written just before the end.
    pub(crate) stamp: bool,
    /// Needs a [`Detail`].
    pub(crate) detailed: bool,
    /// Needs ticks around every pass and recording.
    pub(crate) timed: bool,
    /// Keeps every tick.
    pub(crate) logged: bool,
    /// Work that these cannot measure makes fields unknown, and is no error.
    pub(crate) tolerated: Channels,
    /// Its log gets the ticks of this experiment.
    pub(crate) experiment: Option<Experiment>,
    /// The value is wanted on the GPU alone.
    pub(crate) resident: bool,
}

impl Shape {
    pub(crate) fn of(channel: Channel) -> Self {
        Self { channels: channel.only(), ..Self::default() }
    }

    /// The channel of a shape whose brackets can be [simple](super::simple).
    pub(crate) fn simple(self) -> Option<Channel> {
        [Channel::Occlusion, Channel::Counter].into_iter().find(|&only| self == Self::of(only))
    }

    pub(crate) fn detailed(channel: Channel) -> Self {
        Self { detailed: true, ..Self::of(channel) }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Phase {
    #[default]
    NeverIssued,
    /// Open in the recording that `Entry::place` names.
    Building,
    /// Open, between one recording and the next.
    Parked,
    /// Was open when its recording failed. An end keeps the error, so that it cannot pass for an
    /// empty bracket.
    Broken,
    /// Ended. Signaled once nothing is outstanding.
    Issued,
}

/// Where the parts of an issue's latest part start.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Place {
    pub(super) recording: u32,
    pub(super) part: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Entry {
    /// Unique over the whole ledger, so that an abandoned answer matches no later issue of any
    /// query. 0 before the first.
    pub(super) issue: u64,
    pub(crate) sum: u64,
    pub(super) detail: Option<Box<Detail>>,
    pub(super) error: Option<Box<Error>>,
    pub(super) place: Place,
    /// Parts of this issue that are not yet delivered.
    pub(super) outstanding: u32,
    /// Recordings that this issue has been part of.
    pub(super) parts: u16,
    pub(super) shape: Shape,
    pub(super) phase: Phase,
    /// This issue has a [`Crossing`](super::crossing::Crossing).
    pub(super) is_crossing: bool,
}

impl Entry {
    /// Stands in for the entry of a query whose signal has its answer.
    #[inline]
    pub(crate) fn answered(sum: u64) -> Self {
        Self { sum, phase: Phase::Issued, ..Self::default() }
    }

    #[inline]
    pub(crate) fn status(&self) -> Result<Poll<()>> {
        match (self.phase, &self.error) {
            (Phase::NeverIssued, _) => Err(Error::NeverIssued),
            (Phase::Broken | Phase::Issued, Some(error)) => Err(Error::clone(error)),
            (Phase::Issued, None) if self.outstanding == 0 => Ok(Poll::Ready(())),
            (Phase::Issued, None) => Ok(Poll::Pending),
            _ => Err(Error::StillBuilding),
        }
    }

    /// The detail of a query whose shape has one.
    pub(crate) fn detail(&self) -> &Detail {
        static BLANK: LazyLock<Detail> = LazyLock::new(Detail::default);
        self.detail.as_deref().unwrap_or_else(|| &BLANK)
    }

    pub(crate) fn is_resident(&self) -> bool {
        self.shape.resident
    }

    pub(crate) fn channels(&self) -> Channels {
        self.shape.channels
    }

    /// Whether there was a begin and no end since.
    pub(crate) fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Building | Phase::Parked | Phase::Broken)
    }

    /// Whether the bracket is open and can still succeed in being ended.
    pub(crate) fn is_building(&self) -> bool {
        matches!(self.phase, Phase::Building | Phase::Parked)
    }

    #[inline(never)]
    pub(super) fn reset_detail(&mut self, period: f32) {
        **self.detail.get_or_insert_default() =
            Detail { clock: Clock::new(period), ..Detail::default() };
    }

    /// Keeps the first error, which is the cause of any others.
    #[cold]
    pub(super) fn fail(&mut self, error: &Error) {
        self.error.get_or_insert_with(|| Box::new(error.clone()));
    }

    /// Notes that `channel` missed some work.
    #[cold]
    pub(super) fn miss(&mut self, channel: Channel, error: &Error) {
        match &mut self.detail {
            Some(detail) if self.shape.tolerated.has(channel) => {
                detail.unmeasured = detail.unmeasured | channel.only();
            }
            _ => self.fail(error),
        }
    }
}
