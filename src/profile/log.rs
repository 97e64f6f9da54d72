//! Gives each frame a *track* in every stream that has scopes of it, and reads the tracks back. A
//! single query keeps all of a track's ticks.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Poll;

use super::frame::{Counts, Frame, ReadTrack};
use super::{Measure, Shared};
use crate::ledger::{Channel, Shape};
use crate::query::{Handle, Role};
use crate::stream::Stream;
use crate::stream::track::{Counters, Log, TrackId};
use crate::util::lock;
use crate::{Error, Kind, Occlusion, PipelineStatistics, Result};

/// Opens a scope. Returns `None`, and fails the frame, if the stream can take no track.
#[inline]
pub(super) fn open(
    shared: &Arc<Shared>,
    stream: &mut Stream,
    label: &str,
    measure: Measure,
) -> Option<(TrackId, u32)> {
    let (profiler, frame) =
        (Arc::as_ptr(shared).addr(), shared.frame_number.load(Ordering::Relaxed));
    if !stream.select_track(TrackId { profiler, frame }) {
        start_track(shared, stream, profiler)?;
    }
    let place = stream.open_scope(label)?;
    if measure != Measure::TIME {
        stream.count_in_scope(place.1, counters(shared, measure));
    }
    Some(place)
}

#[cold]
fn start_track(shared: &Arc<Shared>, stream: &mut Stream, profiler: usize) -> Option<()> {
    let shape = Shape { logged: true, ..Shape::detailed(Channel::Ticks) };
    let query = Handle::new(&shared.engine.core, shape, Role::Plain).and_then(|query| {
        stream.begin(&query)?;
        Ok(Arc::new(query))
    });
    let mut state = lock(&shared.state);
    let query = query.map_err(|error| state.current.error = Some(error)).ok()?;
    state.current.tracks.push((Arc::clone(&query), None));
    let ((scopes, label_bytes), frame) = (state.size_hint, state.current.number);
    let log = Log {
        nodes: Vec::with_capacity(scopes),
        labels: String::with_capacity(label_bytes),
        counters: Vec::new(),
    };
    let shared = Arc::clone(shared);
    let on_close = move |log, stream: &mut _| close_track(&shared, frame, &query, log, stream);
    stream.add_track(TrackId { profiler, frame }, log, Box::new(on_close));
    Some(())
}

fn close_track(shared: &Shared, number: u64, query: &Arc<Handle>, log: Log, stream: &mut Stream) {
    let mut state = lock(&shared.state);
    let state = &mut *state;
    state.size_hint = (log.nodes.len(), log.labels.len());
    let ended = stream.end(query);
    let mut frames = state.ended.iter_mut().chain([&mut state.current]);
    let Some(frame) = frames.rfind(|frame| frame.number == number) else { return };
    frame.error = frame.error.take().or(ended.err());
    if let Some(track) = frame.tracks.iter_mut().find(|(other, _)| Arc::ptr_eq(other, query)) {
        track.1 = Some(log);
    }
}

/// A query that cannot be made leaves its value unknown.
#[cold]
fn counters(shared: &Shared, measure: Measure) -> Counters {
    fn create<K: Kind>(shared: &Shared, is_wanted: bool) -> Option<Handle> {
        is_wanted.then(|| shared.engine.create::<K>().ok()).flatten().map(|query| query.handle)
    }
    [
        create::<Occlusion>(shared, measure.samples),
        create::<PipelineStatistics>(shared, measure.statistics),
    ]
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
    number: u64,
    /// Each track's query, and its log once the track is closed.
    tracks: Vec<(Arc<Handle>, Option<Log>)>,
    error: Option<Error>,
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
