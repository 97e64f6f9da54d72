//! Reads a frame's tracks back.

use std::sync::Arc;
use std::task::Poll;

use super::frame::{Counts, Frame, Node, ReadTrack};
use crate::query::Handle;
use crate::{Error, Kind, Occlusion, PipelineStatistics, Result};

/// Queries that enclose what a scope does. One that could not be issued is taken out.
pub(super) type Counters = [Option<Handle>; 2];

#[derive(Debug, Default)]
pub(super) struct Log {
    pub(super) nodes: Vec<Node>,
    pub(super) labels: String,
    /// Those of the nodes that have any, in order.
    pub(super) counters: Vec<(u32, Counters)>,
}

fn read_counters([samples, statistics]: &Counters) -> Counts {
    fn read<K: Kind>(query: Option<&Handle>) -> Option<K::Answer> {
        match query?.poll(K::answer) {
            Ok(Poll::Ready(answer)) => Some(answer),
            _ => None,
        }
    }
    Counts {
        samples: read::<Occlusion>(samples.as_ref()),
        statistics: read::<PipelineStatistics>(statistics.as_ref()),
    }
}

/// A frame that has not been taken yet.
#[derive(Debug, Default)]
pub(super) struct Unread {
    pub(super) number: u64,
    /// Each track's query, and its log once the track is closed.
    pub(super) tracks: Vec<(Arc<Handle>, Option<Log>)>,
    pub(super) error: Option<Error>,
}

impl Unread {
    pub(super) fn new(number: u64) -> Self {
        Self { number, ..Self::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.tracks.is_empty() && self.error.is_none()
    }

    pub(super) fn is_settled(&self) -> bool {
        let is_awaited = |query: &Handle| {
            matches!(query.read(|_, _| ()), Ok(Poll::Pending) | Err(Error::StillBuilding))
        };
        self.error.is_some() || !self.tracks.iter().any(|(query, _)| is_awaited(query))
    }

    pub(super) fn into_frame(self, dropped_before: u64) -> Frame {
        let mut frame = Frame::new(self.number, dropped_before, self.error);
        for (query, log) in self.tracks {
            let Log { nodes, labels, counters } = log.unwrap_or_default();
            let counts =
                counters.iter().map(|(node, queries)| (*node, read_counters(queries))).collect();
            frame.add(ReadTrack { nodes, labels, counts, ticks: Vec::new() }, take_ticks(&query));
        }
        frame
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
