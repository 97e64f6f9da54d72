//! A *track* holds the scopes that one frame of one profiler has in one stream. They are kept in
//! flat lists, so a scope takes no lock and allocates nothing. One query keeps all of its ticks.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Shared;
use super::frame::Node;
use super::log::{Counters, Log};
use crate::ledger::{Channel, Shape};
use crate::plan::Planner;
use crate::query::{Handle, Role};
use crate::stream::{Extension, Stream};
use crate::util::lock;

/// Unique among the tracks of one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct TrackId {
    profiler: usize,
    frame: u64,
}

struct Track {
    id: TrackId,
    shared: Arc<Shared>,
    query: Arc<Handle>,
    first_tick: u32,
    log: Log,
    open_scopes: u32,
}

impl Track {
    /// Writes a tick, and returns its place. The numbers may wrap: all ticks of a track are kept in
    /// memory, so there are fewer than 2^32.
    #[inline]
    fn tick(&self, planner: &mut Planner) -> u32 {
        // Splitting a pass can write ticks of its own, so ours is numbered afterwards.
        planner.tick().map_or(u32::MAX, |()| {
            planner.next_tick().wrapping_sub(self.first_tick).wrapping_sub(1)
        })
    }

    fn close(self, stream: &mut Stream) {
        let state = &mut *lock(&self.shared.state);
        state.size_hint = (self.log.nodes.len(), self.log.labels.len());
        let ended = stream.end(&self.query);
        let mut frames = state.ended.iter_mut().chain([&mut state.current]);
        let Some(frame) = frames.rfind(|frame| frame.number == self.id.frame) else { return };
        frame.error = frame.error.take().or(ended.err());
        if let Some(track) =
            frame.tracks.iter_mut().find(|(query, _)| Arc::ptr_eq(query, &self.query))
        {
            track.1 = Some(self.log);
        }
    }
}

#[derive(Default)]
struct Tracks(Vec<Track>);

impl Extension for Tracks {
    /// A track with a scope open goes on after a flush.
    fn on_finish(&mut self, stream: &mut Stream, is_last: bool) {
        for track in self.0.extract_if(.., |track| is_last || track.open_scopes == 0) {
            track.close(stream);
        }
    }
}

#[inline]
fn find(stream: &mut Stream, test: impl Fn(&Track) -> bool) -> Option<(&mut Track, &mut Planner)> {
    let (Tracks(tracks), planner) = stream.extension()?;
    tracks.iter_mut().rfind(|track| test(track)).map(|track| (track, planner))
}

/// Returns the scope's place. Returns `None`, and fails the frame, if the stream can take no track.
#[inline]
pub(super) fn open_scope(
    shared: &Arc<Shared>,
    stream: &mut Stream,
    label: &str,
) -> Option<(TrackId, u32)> {
    let (profiler, frame) =
        (Arc::as_ptr(shared).addr(), shared.frame_number.load(Ordering::Relaxed));
    // A scope stays in the frame of the one that encloses it.
    let is_current = |track: &Track| {
        track.id.profiler == profiler && (track.id.frame == frame || track.open_scopes > 0)
    };
    let (track, planner) = match find(stream, is_current) {
        Some(found) => found,
        None => start_track(shared, stream, profiler)
            .and_then(|id| find(stream, |track| track.id == id))?,
    };
    let label_end = u32::try_from(track.log.labels.len() + label.len()).ok()?;
    let (index, ticks) = (track.log.nodes.len() as u32, [track.tick(planner), u32::MAX]);
    track.log.nodes.push(Node { label_end, depth: track.open_scopes, ticks });
    track.open_scopes += 1;
    track.log.labels.push_str(label);
    Some((track.id, index))
}

#[cold]
fn start_track(shared: &Arc<Shared>, stream: &mut Stream, profiler: usize) -> Option<TrackId> {
    let shape = Shape { logged: true, ..Shape::detailed(Channel::Ticks) };
    let query = Handle::new(&shared.engine.core, shape, Role::Plain);
    let query = query.and_then(|query| stream.begin(&query).map(|()| Arc::new(query)));
    let mut state = lock(&shared.state);
    let query = query.map_err(|error| state.current.error = Some(error)).ok()?;
    state.current.tracks.push((Arc::clone(&query), None));
    let ((scopes, label_bytes), frame) = (state.size_hint, state.current.number);
    let (nodes, labels) = (Vec::with_capacity(scopes), String::with_capacity(label_bytes));
    let log = Log { nodes, labels, counters: Vec::new() };
    let (id, first_tick) = (TrackId { profiler, frame }, stream.planner.next_tick());
    if stream.extension::<Tracks>().is_none() {
        stream.attach(Tracks::default());
    }
    let track = Track { id, shared: Arc::clone(shared), query, first_tick, log, open_scopes: 0 };
    stream.extension::<Tracks>()?.0.0.push(track);
    Some(id)
}

/// Has the scope that was just opened begin and end `counters`.
pub(super) fn count_in_scope(stream: &mut Stream, (id, index): (TrackId, u32), counters: Counters) {
    let begun = counters.map(|query| query.filter(|query| stream.begin(query).is_ok()));
    if let Some((track, _)) = find(stream, |track| track.id == id) {
        track.log.counters.push((index, begun));
    }
}

#[inline(always)]
pub(super) fn close_scope(stream: &mut Stream, (id, index): (TrackId, u32)) -> Option<()> {
    let (track, planner) = find(stream, |track| track.id == id)?;
    let (tick, node) = (track.tick(planner), track.log.nodes.get_mut(index as usize)?);
    (node.ticks[1], track.open_scopes) = (tick, node.depth);
    let at = track.log.counters.binary_search_by_key(&index, |(node, _)| *node).ok()?;
    let begun = std::mem::take(&mut track.log.counters[at].1);
    let ended = begun.map(|query| query.filter(|query| stream.end(query).is_ok()));
    find(stream, |track| track.id == id).map(|(track, _)| track.log.counters[at].1 = ended)
}
