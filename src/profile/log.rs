//! Reads a frame's tracks back.

use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::task::Poll;

use web_time::Instant;

use super::frame::Frame;
use super::nodes::{GroupName, Measured, Node, ReadTrack, Recorded};
use super::timeline::Sighting;
use crate::internal::ledger::Channel;
use crate::internal::shared::Handle;
use crate::{Error, Kind, Occlusion, PipelineStatistics, Result};

/// What a scope measures besides the GPU's time.
#[derive(Debug)]
pub(super) struct Extras {
    /// Its queries for samples and for statistics. One that could not be issued is taken out.
    pub(super) counters: [Option<Handle>; 2],
    /// The stream's count of draws at its two ends.
    pub(super) draws: Option<Range<u64>>,
    pub(super) recorded: Option<Range<Instant>>,
    pub(super) is_open: bool,
}

/// The moments that a track's ticks lie between.
#[derive(Debug, Default)]
pub(super) struct Run {
    pub(super) played: OnceLock<Instant>,
    pub(super) seen: OnceLock<Instant>,
}

#[derive(Debug, Default)]
pub(super) struct Log {
    pub(super) nodes: Vec<Node>,
    pub(super) labels: String,
    /// Those of the nodes that have any, in order.
    pub(super) extras: Vec<(u32, Extras)>,
    pub(super) recorded: Option<Recorded>,
    pub(super) run: Arc<Run>,
    pub(super) groups: Vec<GroupName>,
}

impl Extras {
    fn read(&self) -> Measured {
        fn read<K: Kind>(query: Option<&Handle>) -> Option<K::Answer> {
            match query?.poll(K::answer) {
                Ok(Poll::Ready(answer)) => Some(answer),
                _ => None,
            }
        }
        let [samples, statistics] = self.counters.each_ref().map(Option::as_ref);
        Measured {
            samples: read::<Occlusion>(samples),
            statistics: read::<PipelineStatistics>(statistics),
            draws: match &self.draws {
                Some(draws) if !self.is_open => Some(draws.end - draws.start),
                _ => None,
            },
            counts_in_shaders: samples
                .is_some_and(|query| query.shape.channels.has(Channel::Counter))
                || statistics.is_some_and(|query| query.core.gpu.counts_runs),
            recorded: self.recorded.clone().filter(|_| !self.is_open),
        }
    }
}

/// A frame that has not been taken yet.
#[derive(Debug, Default)]
pub(super) struct Unread {
    pub(super) number: u64,
    /// Each track's query, and its log once the track is closed.
    pub(super) tracks: Vec<(Arc<Handle>, Option<Log>)>,
    /// It is not worth waiting for.
    pub(super) error: Option<Error>,
    /// Why a part of it is missing. The rest is waited for.
    pub(super) shortfall: Option<Error>,
}

impl Unread {
    pub(super) fn new(number: u64) -> Self {
        Self { number, ..Self::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.tracks.is_empty() && self.error.is_none() && self.shortfall.is_none()
    }

    pub(super) fn is_settled(&self) -> bool {
        let is_awaited = |query: &Handle| {
            matches!(query.read(|_, _| ()), Ok(Poll::Pending) | Err(Error::StillBuilding))
        };
        self.error.is_some() || !self.tracks.iter().any(|(query, _)| is_awaited(query))
    }

    pub(super) fn into_frame(self, dropped_before: u64) -> (Frame, Vec<Sighting>) {
        let mut frame = Frame::new(self.number, dropped_before, self.error);
        let mut sightings = Vec::new();
        for (query, log) in self.tracks {
            let Log { nodes, labels, extras, recorded, run, groups } = log.unwrap_or_default();
            let measured = extras.iter().map(|(node, extras)| (*node, extras.read())).collect();
            let track = ReadTrack { groups, ..ReadTrack::new(nodes, labels, measured, recorded) };
            let ticks = frame.add(track, take_ticks(&query));
            if let Some((ticks, &played)) = ticks.zip(run.played.get()) {
                // Another thread may be about to run the callback.
                let seen = run.seen.get().copied().unwrap_or_else(Instant::now);
                sightings.push(Sighting { ticks, between: [played, seen] });
            }
        }
        frame.error = frame.error.or(self.shortfall);
        frame.arrange();
        (frame, sightings)
    }
}

/// The ticks of a track and the nanoseconds in each, or `None` if they are disjoint.
fn take_ticks(query: &Handle) -> Result<Option<(Vec<u64>, f64)>> {
    let read = query.read(|entry, _| {
        let clock = &entry.detail().clock;
        (!clock.is_disjoint()).then(|| clock.period())
    })?;
    let Poll::Ready(Some(period)) = read else { return Ok(None) };
    Ok(Some((std::mem::take(&mut query.core.ledger().detail_mut(query.id()).log), period)))
}
