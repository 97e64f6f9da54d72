//! Records scopes. All scopes of one frame in one stream share a *track*: flat lists, and a single
//! query that keeps every tick. A scope therefore takes no lock and allocates nothing.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Poll;

use super::frame::{Counts, Frame, ReadTrack};
use super::{Measure, Shared};
use crate::ledger::{Channel, Shape};
use crate::query::{Handle, Role};
use crate::stream::{Journal, Stream};
use crate::util::lock;
use crate::{Error, Occlusion, PipelineStatistics, Query, Result};

pub(super) const NONE: u32 = u32::MAX;

/// One scope. A track's scopes are listed as they open, so each is followed by its descendants.
#[derive(Clone, Debug)]
pub(super) struct Node {
    pub(super) label: Range<u32>,
    pub(super) parent: u32,
    /// The first node after its descendants.
    pub(super) end: u32,
    /// Its places among the track's ticks, or [`NONE`] if one could not be written.
    pub(super) ticks: [u32; 2],
    pub(super) counts: u32,
}

#[derive(Debug)]
struct Counters {
    samples: Option<Query<Occlusion>>,
    statistics: Option<Query<PipelineStatistics>>,
}

#[derive(Debug, Default)]
struct Log {
    nodes: Vec<Node>,
    labels: String,
    counters: Vec<Counters>,
}

/// Unique among the tracks of one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct TrackId {
    profiler: usize,
    frame: u64,
}

/// A track that is being written.
struct Track {
    id: TrackId,
    shared: Arc<Shared>,
    query: Arc<Handle>,
    first_tick: u64,
    log: Log,
    /// The innermost open scope.
    open: u32,
}

#[inline]
fn find(stream: &mut Stream, test: impl Fn(&Track) -> bool) -> Option<&mut Track> {
    let tracks = stream
        .journals
        .iter_mut()
        .filter_map(|journal| (&mut **journal as &mut dyn Any).downcast_mut());
    tracks.into_iter().find(|track: &&mut Track| test(track))
}

/// Opens a scope. Returns `None`, and fails the frame, if the stream can take no track.
#[inline]
pub(super) fn open(
    shared: &Arc<Shared>,
    stream: &mut Stream,
    label: &str,
    measure: Measure,
) -> Option<(TrackId, u32)> {
    let now = TrackId {
        profiler: Arc::as_ptr(shared).addr(),
        frame: shared.frame_number.load(Ordering::Relaxed),
    };
    // A scope stays in the frame of the one that encloses it.
    let fits =
        |track: &Track| track.id == now || track.id.profiler == now.profiler && track.open != NONE;
    let id = match find(stream, fits) {
        Some(track) => track.id,
        None => start_track(shared, stream, now.profiler)?,
    };
    let tick = write_tick(stream);
    let counters = (measure != Measure::TIME).then(|| Counters::begin(shared, stream, measure));

    let track = find(stream, |track| track.id == id)?;
    let Log { nodes, labels, counters: all_counters } = &mut track.log;
    let (index, start) = (nodes.len() as u32, labels.len() as u32);
    let end = u32::try_from(labels.len() + label.len()).ok()?;
    labels.push_str(label);
    nodes.push(Node {
        label: start..end,
        parent: std::mem::replace(&mut track.open, index),
        end: NONE,
        ticks: [place(tick, track.first_tick), NONE],
        counts: counters.as_ref().map_or(NONE, |_| all_counters.len() as u32),
    });
    all_counters.extend(counters);
    Some((id, index))
}

#[inline]
pub(super) fn close(stream: &mut Stream, id: TrackId, index: u32) {
    let tick = write_tick(stream);
    let Some(track) = find(stream, |track| track.id == id) else { return };
    let end = track.log.nodes.len() as u32;
    let Some(node) = track.log.nodes.get_mut(index as usize) else { return };
    (node.end, node.ticks[1], track.open) = (end, place(tick, track.first_tick), node.parent);
    let counts = node.counts as usize;
    if let Some(counters) = track.log.counters.get_mut(counts) {
        let ended =
            Counters { samples: counters.samples.take(), statistics: counters.statistics.take() }
                .end(stream);
        if let Some(track) = find(stream, |track| track.id == id) {
            track.log.counters[counts] = ended;
        }
    }
}

#[inline]
fn write_tick(stream: &mut Stream) -> Option<u64> {
    // Splitting a pass can write ticks of its own, so ours is numbered afterwards.
    stream.tick().ok().map(|()| stream.next_tick() - 1)
}

#[inline]
fn place(tick: Option<u64>, first_tick: u64) -> u32 {
    tick.and_then(|tick| u32::try_from(tick - first_tick).ok()).unwrap_or(NONE)
}

#[cold]
fn start_track(shared: &Arc<Shared>, stream: &mut Stream, profiler: usize) -> Option<TrackId> {
    let shape = Shape { logged: true, ..Shape::detailed(Channel::Ticks) };
    let query = Handle::new(&shared.engine.core, shape, Role::Plain).and_then(|query| {
        stream.begin(&query)?;
        Ok(Arc::new(query))
    });
    let mut state = lock(&shared.state);
    let query = query.map_err(|error| state.current.error = Some(error)).ok()?;
    state.current.tracks.push((Arc::clone(&query), None));
    let (scopes, label_bytes) = state.size_hint;
    let id = TrackId { profiler, frame: state.current.number };
    let log = Log {
        nodes: Vec::with_capacity(scopes),
        labels: String::with_capacity(label_bytes),
        counters: Vec::new(),
    };
    let first_tick = stream.next_tick();
    stream.journals.push(Box::new(Track {
        id,
        shared: Arc::clone(shared),
        query,
        first_tick,
        log,
        open: NONE,
    }));
    Some(id)
}

impl Journal for Track {
    fn is_in_use(&self) -> bool {
        self.open != NONE
    }

    fn close(self: Box<Self>, stream: &mut Stream) {
        let mut state = lock(&self.shared.state);
        let state = &mut *state;
        state.size_hint = (self.log.nodes.len(), self.log.labels.len());
        let ended = stream.end(&self.query);
        let mut frames = state.ended.iter_mut().chain([&mut state.current]);
        let Some(frame) = frames.rfind(|frame| frame.number == self.id.frame) else { return };
        frame.error = frame.error.take().or(ended.err());
        if let Some((_, log)) =
            frame.tracks.iter_mut().find(|(query, _)| Arc::ptr_eq(query, &self.query))
        {
            *log = Some(self.log);
        }
    }
}

impl Counters {
    /// A query that cannot be made or issued leaves its value unknown.
    fn begin(shared: &Shared, stream: &mut Stream, measure: Measure) -> Self {
        fn begin<K: crate::Bracket>(shared: &Shared, stream: &mut Stream) -> Option<Query<K>> {
            shared.engine.create().ok().filter(|query| stream.begin(&query.handle).is_ok())
        }
        Self {
            samples: measure.samples.then(|| begin(shared, stream)).flatten(),
            statistics: measure.statistics.then(|| begin(shared, stream)).flatten(),
        }
    }

    fn end(self, stream: &mut Stream) -> Self {
        Self {
            samples: self.samples.filter(|query| stream.end(&query.handle).is_ok()),
            statistics: self.statistics.filter(|query| stream.end(&query.handle).is_ok()),
        }
    }

    fn read(&self) -> Counts {
        fn read<K: crate::Kind>(query: Option<&Query<K>>) -> Option<K::Answer> {
            match query?.poll() {
                Ok(Poll::Ready(answer)) => Some(answer),
                _ => None,
            }
        }
        Counts { samples: read(self.samples.as_ref()), statistics: read(self.statistics.as_ref()) }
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
            let counts = counters.iter().map(Counters::read).collect();
            frame.add(ReadTrack { nodes, labels, counts, ticks: Vec::new() }, read_ticks(&query));
        }
        frame
    }
}

/// The ticks of a track and the nanoseconds in each, or `None` if they are disjoint.
fn read_ticks(query: &Handle) -> Result<Option<(Vec<u64>, f64)>> {
    let read = query.read(|entry, _| {
        let detail = entry.detail();
        (!detail.clock.is_disjoint()).then(|| (detail.log.clone(), detail.clock.period()))
    })?;
    let Poll::Ready(mut read) = read else { return Ok(None) };
    // A track that spans flushes may have been read out of order. Its ticks never fall.
    if let Some((ticks, _)) = &mut read {
        ticks.sort_unstable();
    }
    Ok(read)
}
