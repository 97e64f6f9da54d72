//! Nested, labelled pairs of ticks, for the profiler. They are kept in flat lists, so a scope
//! takes no lock and allocates nothing.

use super::Stream;
use crate::query::Handle;

const NONE: u32 = u32::MAX;

/// One scope. A track's scopes are listed as they open, so each is followed by its descendants.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    /// Its label starts where that of the node before it ends.
    pub(crate) label_end: u32,
    pub(crate) depth: u32,
    /// Its places among the track's ticks, or [`NONE`] if one could not be written.
    pub(crate) ticks: [u32; 2],
}

/// Queries that enclose what a scope does. One that could not be issued is taken out.
pub(crate) type Counters = [Option<Handle>; 2];

#[derive(Debug, Default)]
pub(crate) struct Log {
    pub(crate) nodes: Vec<Node>,
    pub(crate) labels: String,
    /// Those of the nodes that have any, in order.
    pub(crate) counters: Vec<(u32, Counters)>,
}

/// Unique among the tracks of one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TrackId {
    pub(crate) profiler: usize,
    pub(crate) frame: u64,
}

type OnClose = dyn FnOnce(Log, &mut Stream) + Send + Sync;

/// The scopes that one frame of one profiler has in a stream.
pub(super) struct Track {
    id: TrackId,
    first_tick: u32,
    log: Log,
    open_scopes: u32,
    on_close: Box<OnClose>,
}

impl Track {
    /// The numbers may wrap: all ticks of a track are kept in memory, so there are fewer than 2^32.
    #[inline]
    fn place(&self, tick: Option<u32>) -> u32 {
        tick.map_or(NONE, |tick| tick.wrapping_sub(self.first_tick))
    }
}

impl Stream {
    /// Adds a track and selects it. `on_close` gets its log when the recording is finished, or at
    /// the first flush with no scope open.
    pub(crate) fn add_track(&mut self, id: TrackId, log: Log, on_close: Box<OnClose>) {
        self.tracks.push(Track { id, first_tick: self.next_tick(), log, open_scopes: 0, on_close });
    }

    /// Selects the track for a new scope, if there is one. A scope stays in the frame of the one
    /// that encloses it.
    #[inline]
    pub(crate) fn select_track(&mut self, now: TrackId) -> bool {
        self.select(move |track| {
            track.id.profiler == now.profiler
                && (track.id.frame == now.frame || track.open_scopes > 0)
        })
    }

    /// The selected track is the last.
    #[inline]
    fn select(&mut self, test: impl Fn(&Track) -> bool) -> bool {
        self.tracks.last().is_some_and(&test) || self.select_other(test)
    }

    #[cold]
    fn select_other(&mut self, test: impl Fn(&Track) -> bool) -> bool {
        let found = self.tracks.iter().position(test);
        found.map(|index| self.tracks[index..].rotate_left(1)).is_some()
    }

    /// Opens a scope in the selected track.
    #[inline]
    pub(crate) fn open_scope(&mut self, label: &str) -> Option<(TrackId, u32)> {
        let tick = self.numbered_tick();
        let track = self.tracks.last_mut()?;
        let label_end = u32::try_from(track.log.labels.len() + label.len()).ok()?;
        let (index, ticks) = (track.log.nodes.len() as u32, [track.place(tick), NONE]);
        track.log.nodes.push(Node { label_end, depth: track.open_scopes, ticks });
        track.open_scopes += 1;
        track.log.labels.push_str(label);
        Some((track.id, index))
    }

    /// Has the scope that was just opened begin and end `counters`.
    pub(crate) fn count_in_scope(&mut self, index: u32, counters: Counters) {
        let begun = counters.map(|query| query.filter(|query| self.begin(query).is_ok()));
        if let Some(track) = self.tracks.last_mut() {
            track.log.counters.push((index, begun));
        }
    }

    #[inline(always)]
    pub(crate) fn close_scope(&mut self, id: TrackId, index: u32) {
        let tick = self.numbered_tick();
        if self.select(move |track| track.id == id)
            && let Some(track) = self.tracks.last_mut()
            && let tick = track.place(tick)
            && let Some(node) = track.log.nodes.get_mut(index as usize)
        {
            (node.ticks[1], track.open_scopes) = (tick, node.depth);
            if !track.log.counters.is_empty() {
                self.end_counters(index);
            }
        }
    }

    #[inline(never)]
    fn end_counters(&mut self, index: u32) {
        let Some(mut track) = self.tracks.pop() else { return };
        let all = &mut track.log.counters;
        if let Ok(at) = all.binary_search_by_key(&index, |(node, _)| *node) {
            for query in &mut all[at].1 {
                query.take_if(|query| self.end(query).is_err());
            }
        }
        self.tracks.push(track);
    }

    #[inline]
    fn numbered_tick(&mut self) -> Option<u32> {
        // Splitting a pass can write ticks of its own, so ours is numbered afterwards.
        (self.tick_inside_pass() || self.try_tick()).then(|| self.next_tick().wrapping_sub(1))
    }

    #[cold]
    fn try_tick(&mut self) -> bool {
        self.tick().is_ok()
    }

    /// Closes all tracks, or those with no scope open.
    pub(super) fn close_tracks(&mut self, all: bool) {
        for track in std::mem::take(&mut self.tracks) {
            if all || track.open_scopes == 0 {
                (track.on_close)(track.log, self);
            } else {
                self.tracks.push(track);
            }
        }
    }
}
