//! A finished frame, as a tree.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crate::{Error, PipelineStatistics, Result};

/// One scope. A track's scopes are listed as they open, so each is followed by its descendants.
#[derive(Clone, Debug)]
pub(super) struct Node {
    /// Its label starts where that of the node before it ends.
    pub(super) label_end: u32,
    pub(super) depth: u32,
    /// Its places among the track's ticks, or `u32::MAX` if one could not be written.
    pub(super) ticks: [u32; 2],
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Counts {
    pub(super) samples: Option<u64>,
    pub(super) statistics: Option<PipelineStatistics>,
}

#[derive(Debug)]
pub(super) struct ReadTrack {
    pub(super) nodes: Vec<Node>,
    pub(super) labels: String,
    /// Those of the nodes that have any, in order.
    pub(super) counts: Vec<(u32, Counts)>,
    pub(super) ticks: Vec<u64>,
}

impl ReadTrack {
    fn label(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |before| self.nodes[before].label_end);
        &self.labels[start as usize..self.nodes[index].label_end as usize]
    }

    fn counts(&self, index: usize) -> Option<Counts> {
        let at = self.counts.binary_search_by_key(&index, |(node, _)| *node as usize).ok()?;
        Some(self.counts[at].1)
    }

    #[inline]
    fn span(&self, node: &Node) -> Option<Range<u64>> {
        // A tick that overtook the one before it is 0.
        let tick = |end: usize| self.ticks.get(node.ticks[end] as usize).filter(|&&tick| tick != 0);
        Some(*tick(0)?..*tick(1)?)
    }
}

/// The scopes of one frame, from [`Profiler::poll`](super::Profiler::poll). It prints as a table.
#[derive(Clone, Debug)]
pub struct Frame {
    number: u64,
    dropped_before: u64,
    is_disjoint: bool,
    error: Option<Error>,
    tracks: Vec<Arc<ReadTrack>>,
    /// The earliest tick.
    pub(super) origin: u64,
    /// Nanoseconds in 2^32 ticks, or 0 before any are read.
    scale: u64,
}

impl Frame {
    pub(super) fn new(number: u64, dropped_before: u64, error: Option<Error>) -> Self {
        Self {
            number,
            dropped_before,
            is_disjoint: false,
            error,
            tracks: Vec::new(),
            origin: u64::MAX,
            scale: 0,
        }
    }

    pub(super) fn add(&mut self, mut track: ReadTrack, ticks: Result<Option<(Vec<u64>, f64)>>) {
        match ticks {
            Ok(Some((ticks, period))) => {
                let scale = (period * 2f64.powi(32)) as u64;
                self.is_disjoint |= self.scale != 0 && self.scale != scale;
                self.origin = ticks.first().map_or(self.origin, |&first| self.origin.min(first));
                (track.ticks, self.scale) = (ticks, scale);
            }
            Ok(None) => self.is_disjoint |= self.error.is_none(),
            Err(error) => self.error = self.error.take().or(Some(error)),
        }
        self.tracks.push(Arc::new(track));
    }

    /// How many times [`end_frame`](super::Profiler::end_frame) was called before this frame.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// How many frames just before this one were dropped because 256 were waiting to be taken.
    pub fn dropped_before(&self) -> u64 {
        self.dropped_before
    }

    /// Whether its timestamps cannot be trusted. Its scopes then have no times.
    pub fn is_disjoint(&self) -> bool {
        self.is_disjoint
    }

    /// Why some or all of the frame could not be measured, such as a recording that was dropped.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// The outermost scopes. Those of one recording come in the order that they were opened.
    pub fn roots(&self) -> impl Iterator<Item = Timing<'_>> {
        self.tracks.iter().flat_map(|track| Timing::siblings(self, track, 0, 0))
    }

    /// Every scope, each before its children.
    #[inline]
    pub fn scopes(&self) -> impl Iterator<Item = Timing<'_>> {
        self.tracks.iter().flat_map(move |track| {
            (0..track.nodes.len()).map(move |index| Timing { frame: self, track, index })
        })
    }

    /// The first scope with this label.
    pub fn find(&self, label: &str) -> Option<Timing<'_>> {
        self.scopes().find(|scope| scope.label() == label)
    }

    #[inline]
    pub(super) fn nanos(&self, ticks: u64) -> u64 {
        ((u128::from(ticks) * u128::from(self.scale)) >> 32) as u64
    }
}

/// One scope of a [`Frame`].
#[derive(Clone, Copy)]
pub struct Timing<'a> {
    frame: &'a Frame,
    track: &'a ReadTrack,
    index: usize,
}

impl<'a> Timing<'a> {
    /// The nodes at `depth`, from `first` until one is less deep.
    fn siblings(
        frame: &'a Frame,
        track: &'a ReadTrack,
        first: usize,
        depth: u32,
    ) -> impl Iterator<Item = Self> {
        ((first..).zip(&track.nodes[first..]))
            .take_while(move |(_, node)| node.depth >= depth)
            .filter(move |(_, node)| node.depth == depth)
            .map(move |(index, _)| Self { frame, track, index })
    }

    #[inline]
    fn node(&self) -> &'a Node {
        &self.track.nodes[self.index]
    }

    /// The nanoseconds at its two ends, from the frame's first timestamp.
    #[inline]
    pub(super) fn nanos(&self) -> Option<Range<u64>> {
        let ticks = self.track.span(self.node()).filter(|_| !self.frame.is_disjoint)?;
        let [start, end] =
            [ticks.start, ticks.end].map(|tick| self.frame.nanos(tick - self.frame.origin));
        Some(start..end)
    }

    /// The label that it was opened with.
    #[inline]
    pub fn label(&self) -> &'a str {
        self.track.label(self.index)
    }

    /// How many scopes enclose it.
    pub fn depth(&self) -> usize {
        self.node().depth as usize
    }

    /// When it began, from the frame's first timestamp. `None` where the duration is.
    pub fn start(&self) -> Option<Duration> {
        self.nanos().map(|nanos| Duration::from_nanos(nanos.start))
    }

    /// How long it took. `None` if the frame is disjoint, its recording failed, or a timestamp
    /// needed a split of a pass that cannot be split.
    #[inline]
    pub fn duration(&self) -> Option<Duration> {
        self.nanos().map(|nanos| Duration::from_nanos(nanos.end - nanos.start))
    }

    /// The samples that passed, if they were asked for and could be counted.
    pub fn samples(&self) -> Option<u64> {
        self.track.counts(self.index)?.samples
    }

    /// The pipeline statistics, if they were asked for and the device has them.
    pub fn statistics(&self) -> Option<PipelineStatistics> {
        self.track.counts(self.index)?.statistics
    }

    /// The scopes directly inside it.
    pub fn children(&self) -> impl Iterator<Item = Timing<'a>> + use<'a> {
        Self::siblings(self.frame, self.track, self.index + 1, self.node().depth + 1)
    }
}

impl fmt::Debug for Timing<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut timing = formatter.debug_struct("Timing");
        timing
            .field("label", &self.label())
            .field("duration", &self.duration())
            .finish_non_exhaustive()
    }
}
