//! A *track* holds the scopes that one frame of one profiler has in one stream. They are kept in
//! flat lists, so a scope takes no lock and allocates nothing. One query keeps all of its ticks.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use web_time::Instant;

use super::Shared;
use super::backlog::{MAX_FRAMES, MAX_RECORDINGS, MAX_SCOPES};
use super::log::{Extras, Log};
use super::nodes::{NO_TICK, Node, Recorded};
use crate::Error;
use crate::internal::base::util::lock;
use crate::internal::ledger::{Channel, Shape};
use crate::internal::shared::{Handle, Role};
use crate::internal::stream::{Extension, Stream, Ticker};

const LEFT_OPEN: Error = Error::InvalidCall(
    "a scope stayed open for 256 frames, 4,096 flushes or a million scopes, so the profiler gave \
     it up; open scopes inside the frame loop, not around it",
);
const OUTLIVED: Error = Error::InvalidCall(
    "a scope was still open when its recording was finished; drop it before that, and before the \
     encoder is lent to a recorder",
);

/// Where an open scope is kept. The track may have been closed since.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    track: NonZeroU64,
    index: u32,
}

struct Track {
    id: NonZeroU64,
    frame: u64,
    epoch: u64,
    shared: Arc<Shared>,
    query: Arc<Handle>,
    first_tick: u32,
    log: Log,
    open_scopes: u32,
    flushes: usize,
}

impl Track {
    /// Writes a tick, and returns its place. The numbers may wrap: all ticks of a track are kept in
    /// memory, so there are fewer than 2^32.
    #[inline(always)]
    fn tick(&self, ticker: &mut Ticker<'_>) -> u32 {
        ticker.tick().map_or(NO_TICK, |number| number.wrapping_sub(self.first_tick))
    }

    fn is_overdue(&self) -> bool {
        let frames = self.shared.frame_number.load(Ordering::Relaxed).saturating_sub(self.frame);
        frames >= MAX_FRAMES as u64
            || self.flushes >= MAX_RECORDINGS
            || self.log.nodes.len() >= MAX_SCOPES
    }

    /// Notes when the track's first recording is played, and when its last has run.
    fn watch(&self, stream: &mut Stream, is_last: bool) {
        let run = Arc::clone(&self.log.run);
        stream.run(move |encoder, _| {
            run.played.get_or_init(Instant::now);
            if is_last {
                encoder.on_submitted_work_done(move || _ = run.seen.set(Instant::now()));
            }
            Ok(())
        });
    }

    fn close(mut self, stream: &mut Stream, shortfall: Option<Error>) {
        if shortfall.is_some() {
            let extras = self.log.extras.iter_mut().filter(|(_, extras)| extras.is_open);
            let counters = extras.flat_map(|(_, extras)| std::mem::take(&mut extras.counters));
            for query in counters.flatten() {
                stream.end(&query).ok();
            }
        }
        if let Some(recorded) = &mut self.log.recorded {
            recorded.span.end = Instant::now();
        }
        let backlog = &mut *lock(&self.shared.backlog);
        let ended = stream.end(&self.query);
        if let Some(frame) = backlog.close_track(self.frame, &self.query, self.log) {
            frame.error = frame.error.take().or(ended.err());
            frame.shortfall = frame.shortfall.take().or(shortfall);
        }
    }
}

#[derive(Default)]
struct Tracks {
    all: Vec<Track>,
    /// How many debug groups scopes have open here. A scope on a wrapped encoder may end in a later
    /// stream than it began in, which has none of them.
    debug_groups: u32,
}

impl Extension for Tracks {
    /// A track with a scope open goes on after a flush.
    fn on_finish(&mut self, stream: &mut Stream, is_last: bool) {
        let ends = |track: &mut Track| is_last || track.open_scopes == 0 || track.is_overdue();
        for track in self.all.extract_if(.., ends) {
            track.watch(stream, true);
            let shortfall = if is_last { OUTLIVED } else { LEFT_OPEN };
            let shortfall = (track.open_scopes > 0).then_some(shortfall);
            if let Some(error) = &shortfall {
                log::warn!("{error}");
            }
            track.close(stream, shortfall);
        }
        for track in &mut self.all {
            if track.flushes == 0 {
                track.watch(stream, false);
            }
            track.flushes += 1;
        }
    }
}

#[inline(always)]
fn find(stream: &mut Stream, test: impl Fn(&Track) -> bool) -> Option<(&mut Track, Ticker<'_>)> {
    let (Tracks { all, .. }, ticker) = stream.extension()?;
    Some((all.iter_mut().rfind(|track| test(track))?, ticker))
}

pub(super) fn push_debug_group(stream: &mut Stream, label: &str) {
    stream.push_debug_group(label);
    if let Some((Tracks { debug_groups, .. }, _)) = stream.extension() {
        *debug_groups += 1;
    }
}

pub(super) fn pop_debug_group(stream: &mut Stream) {
    if let Some((Tracks { debug_groups: open @ 1.., .. }, _)) = stream.extension() {
        *open -= 1;
        stream.pop_debug_group();
    }
}

/// Returns `None` if the frame or the stream can take no track, which the frame will say.
#[inline]
pub(super) fn open_scope(shared: &Arc<Shared>, stream: &mut Stream, label: &str) -> Option<Place> {
    let epoch = shared.epoch.load(Ordering::Relaxed);
    // A scope stays in the frame and groups of the one that encloses it.
    let is_current = |track: &Track| {
        Arc::ptr_eq(&track.shared, shared) && (track.epoch == epoch || track.open_scopes > 0)
    };
    let (track, mut ticker) = match find(stream, is_current) {
        Some(found) => found,
        None => start_track(shared, stream)?,
    };
    let label_end = u32::try_from(track.log.labels.len() + label.len()).ok()?;
    let (index, ticks) = (track.log.nodes.len() as u32, [track.tick(&mut ticker), NO_TICK]);
    track.log.nodes.push(Node { label_end, depth: track.open_scopes, ticks });
    track.open_scopes += 1;
    track.log.labels.push_str(label);
    Some(Place { track: track.id, index })
}

#[cold]
fn start_track<'a>(
    shared: &Arc<Shared>,
    stream: &'a mut Stream,
) -> Option<(&'a mut Track, Ticker<'a>)> {
    static TRACKS: AtomicU64 = AtomicU64::new(0);
    let (mut backlog, now) = (lock(&shared.backlog), Instant::now());
    if !backlog.has_room() {
        return None;
    }
    let shape = Shape { logged: true, ..Shape::detailed(Channel::Ticks) };
    let query = Handle::new(&shared.engine.core, shape, Role::Plain);
    let query = query.and_then(|query| stream.begin(&query).map(|()| Arc::new(query)));
    let query = query.map_err(|error| backlog.fail(error)).ok()?;
    let (frame, (nodes, labels, ticks)) = (backlog.add_track(&query), backlog.lists());
    let epoch = shared.epoch.load(Ordering::Relaxed);
    let groups = backlog.open_groups.clone();
    drop(backlog);
    query.core.ledger().detail_mut(query.id()).log = ticks;

    let log = Log {
        nodes,
        labels,
        extras: Vec::new(),
        recorded: Some(Recorded { thread: std::thread::current(), span: now..now }),
        run: Arc::default(),
        groups,
    };
    let (Tracks { all: tracks, .. }, ticker) = stream.extension()?;
    let track = Track {
        id: NonZeroU64::MIN.saturating_add(TRACKS.fetch_add(1, Ordering::Relaxed)),
        frame,
        epoch,
        shared: Arc::clone(shared),
        query,
        first_tick: ticker.next_number(),
        log,
        open_scopes: 0,
        flushes: 0,
    };
    tracks.push(track);
    Some((tracks.last_mut()?, ticker))
}

#[inline(always)]
pub(super) fn close_scope(stream: &mut Stream, place: Place) -> Option<()> {
    let (track, mut ticker) = find(stream, |track| track.id == place.track)?;
    let tick = track.tick(&mut ticker);
    let node = track.log.nodes.get_mut(place.index as usize)?;
    // An encoder's debug groups need not nest with the scopes on it.
    track.open_scopes = node.depth.min(track.open_scopes);
    node.ticks[1] = tick;
    Some(())
}

/// Starts what the scope that was just opened measures besides the GPU's time.
pub(super) fn begin_extras(stream: &mut Stream, place: Place, mut extras: Extras) {
    extras.counters =
        extras.counters.map(|query| query.filter(|query| stream.begin(query).is_ok()));
    if let Some((track, _)) = find(stream, |track| track.id == place.track) {
        track.log.extras.push((place.index, extras));
    }
}

pub(super) fn end_extras(stream: &mut Stream, place: Place) -> Option<()> {
    fn extras(stream: &mut Stream, place: Place) -> Option<&mut Extras> {
        let all = &mut find(stream, |track| track.id == place.track)?.0.log.extras;
        let at = all.binary_search_by_key(&place.index, |(node, _)| *node).ok()?;
        Some(&mut all[at].1)
    }
    let begun = std::mem::take(&mut extras(stream, place)?.counters);
    let ended = begun.map(|query| query.filter(|query| stream.end(query).is_ok()));
    let draws_so_far = stream.draws();
    let extras = extras(stream, place)?;
    extras.counters = ended;
    extras.is_open = false;
    if let Some(draws) = &mut extras.draws {
        draws.end = draws_so_far;
    }
    if let Some(span) = &mut extras.recorded {
        span.end = Instant::now();
    }
    Some(())
}
