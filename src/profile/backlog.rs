//! The frames that have not been taken yet, and the limits that keep them from piling up.

use std::collections::VecDeque;
use std::sync::Arc;

use super::frame::Frame;
use super::log::{Log, Unread};
use super::nodes::{GroupName, Node};
use crate::Error;
use crate::internal::shared::Handle;

/// Frames that may wait to be taken, and that a scope may stay open for.
pub(super) const MAX_FRAMES: usize = 256;
/// In one frame, and in one scope.
pub(super) const MAX_RECORDINGS: usize = 4096;
pub(super) const MAX_SCOPES: usize = 1 << 20;

const NEVER_ENDED: Error = Error::InvalidCall(
    "the frame has 4,096 recordings or a million scopes, so the profiler records no more of it; \
     call `Profiler::end_frame` once a frame",
);

/// Room for a track's nodes, labels and ticks.
pub(super) type Lists = (Vec<Node>, String, Vec<u64>);

#[derive(Debug, Default)]
pub(super) struct Backlog {
    current: Unread,
    /// The current frame grew too large, and what it had is among the ended ones.
    is_cut_short: bool,
    /// Those of the current frame's closed tracks.
    scopes: usize,
    ended: VecDeque<Unread>,
    /// Older than the ended ones. They were read early, for another profiler to show.
    read: VecDeque<Frame>,
    pub(super) dropped: u64,
    /// Frames dropped just before the oldest ended one.
    unreported: u64,
    /// The scopes and label bytes of the latest log.
    size_hint: (usize, usize),
    spares: Vec<Lists>,
    /// From the outermost.
    pub(super) open_groups: Vec<GroupName>,
}

impl Backlog {
    /// Whether the current frame takes another track.
    pub(super) fn has_room(&mut self) -> bool {
        if self.current.tracks.len() >= MAX_RECORDINGS || self.scopes >= MAX_SCOPES {
            // A program that ends no frame may well take none either.
            log::warn!("{NEVER_ENDED}");
            self.fall_short(NEVER_ENDED);
            self.start_frame(self.current.number);
            self.is_cut_short = true;
        }
        !self.is_cut_short
    }

    /// Returns the number of the frame that the track is in.
    pub(super) fn add_track(&mut self, query: &Arc<Handle>) -> u64 {
        self.current.tracks.push((Arc::clone(query), None));
        self.current.number
    }

    pub(super) fn lists(&mut self) -> Lists {
        let (scopes, label_bytes) = self.size_hint;
        let new = || (Vec::with_capacity(scopes), String::with_capacity(label_bytes), Vec::new());
        self.spares.pop().unwrap_or_else(new)
    }

    /// Keeps the frame's large lists, which are slow to allocate. Only well-filled ones are kept, or
    /// in the end every small track would have a large one.
    pub(super) fn recycle(&mut self, frame: Frame) {
        const SPARES: usize = 16;
        const LARGE: usize = 64;
        for mut track in frame.into_tracks() {
            let is_filled = track.nodes.len() >= LARGE.max(track.nodes.capacity() / 2);
            if is_filled && self.spares.len() < SPARES {
                track.nodes.clear();
                track.labels.clear();
                track.ticks.clear();
                self.spares.push((track.nodes, track.labels, track.ticks));
            }
        }
    }

    /// Gives a track its log. Returns its frame, unless that was dropped.
    pub(super) fn close_track(
        &mut self,
        number: u64,
        query: &Arc<Handle>,
        log: Log,
    ) -> Option<&mut Unread> {
        self.size_hint = (log.nodes.len(), log.labels.len());
        let current = (!self.is_cut_short).then_some(&mut self.current);
        if current.as_ref().is_some_and(|current| current.number == number) {
            self.scopes += log.nodes.len();
        }
        let frame = self.ended.iter_mut().chain(current).rfind(|frame| frame.number == number)?;
        frame.tracks.iter_mut().rfind(|(own, _)| Arc::ptr_eq(own, query))?.1 = Some(log);
        Some(frame)
    }

    pub(super) fn fail(&mut self, error: Error) {
        self.current.error = Some(error);
    }

    /// Says why a part of the current frame is missing.
    pub(super) fn fall_short(&mut self, cause: Error) {
        self.current.shortfall.get_or_insert(cause);
    }

    /// Returns the number of the frame that ends.
    pub(super) fn end_frame(&mut self) -> u64 {
        let number = self.current.number;
        self.start_frame(number + 1);
        number
    }

    fn start_frame(&mut self, number: u64) {
        let ended = std::mem::replace(&mut self.current, Unread::new(number));
        self.scopes = 0;
        if !std::mem::take(&mut self.is_cut_short) && !ended.is_empty() {
            self.ended.push_back(ended);
        }
        if self.read.len() + self.ended.len() > MAX_FRAMES {
            self.drop_oldest();
        }
    }

    fn drop_oldest(&mut self) {
        let oldest = self.read.pop_front();
        if oldest.is_none() {
            self.ended.pop_front();
        }
        let before_next =
            self.read.front_mut().map_or(&mut self.unreported, |next| &mut next.dropped_before);
        *before_next += 1 + oldest.map_or(0, |oldest| oldest.dropped_before);
        self.dropped += 1;
    }

    /// Whether the oldest ended frame can be read, if there is one.
    pub(super) fn is_settled(&self) -> Option<bool> {
        self.ended.front().map(Unread::is_settled)
    }

    /// That frame, and how many were dropped just before it.
    pub(super) fn take_settled(&mut self) -> Option<(Unread, u64)> {
        let unread = self.ended.pop_front_if(|unread| unread.is_settled())?;
        Some((unread, std::mem::take(&mut self.unreported)))
    }

    pub(super) fn keep_read(&mut self, frame: Frame) {
        self.read.push_back(frame);
    }

    pub(super) fn take_read(&mut self) -> Option<Frame> {
        self.read.pop_front()
    }
}
