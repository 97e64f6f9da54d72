//! A finished frame, as a tree.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use web_time::{Duration, Instant};

use super::nodes::{self, Node, ReadTrack, Recorded};
use super::timeline::Placement;
use crate::{Error, PipelineStatistics, Result};

/// The scopes of one frame, from [`Profiler::poll`](super::Profiler::poll). It prints as a table.
#[derive(Clone, Debug)]
pub struct Frame {
    number: u64,
    pub(super) dropped_before: u64,
    is_disjoint: bool,
    pub(super) error: Option<Error>,
    /// As they were recorded.
    tracks: Vec<Arc<ReadTrack>>,
    /// The same with their groups, once the frame is [arranged](Frame::arrange).
    trees: Vec<Arc<ReadTrack>>,
    /// The earliest tick.
    origin: u64,
    last_tick: u64,
    /// Of the earliest tick.
    pub(super) placement: Option<Placement>,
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
            trees: Vec::new(),
            origin: u64::MAX,
            last_tick: 0,
            placement: None,
            scale: 0,
        }
    }

    /// Returns the track's earliest and latest tick.
    pub(super) fn add(
        &mut self,
        mut track: ReadTrack,
        ticks: Result<Option<(Vec<u64>, f64)>>,
    ) -> Option<[u64; 2]> {
        match ticks {
            Ok(Some((ticks, period))) => {
                let scale = (period * 2f64.powi(32)) as u64;
                self.is_disjoint |= self.scale != 0 && self.scale != scale;
                track.ticks = ticks;
                self.scale = scale;
            }
            Ok(None) => self.is_disjoint |= self.error.is_none(),
            Err(error) => self.error = self.error.take().or(Some(error)),
        }
        let extremes = extremes(&track.ticks);
        track.extremes = extremes;
        self.tracks.push(Arc::new(track));
        if let Some([first, last]) = extremes {
            self.origin = self.origin.min(first);
            self.last_tick = self.last_tick.max(last);
        }
        extremes
    }

    /// Puts the tracks in the order that the GPU ran them, and under their groups. A track with no
    /// ticks stays behind the one that was recorded before it.
    pub(super) fn arrange(&mut self) {
        let mut start = 0;
        let mut by_start = Vec::with_capacity(self.tracks.len());
        for track in self.tracks.drain(..) {
            if let Some([first, _]) = track.extremes {
                start = first;
            }
            by_start.push((start, track));
        }
        by_start.sort_by_key(|(start, _)| *start);
        self.tracks.extend(by_start.into_iter().map(|(_, track)| track));
        self.trees = nodes::gather(&self.tracks);
    }

    /// Those that no clone of the frame shares.
    pub(super) fn into_tracks(mut self) -> impl Iterator<Item = ReadTrack> {
        self.trees.clear();
        self.tracks.into_iter().filter_map(Arc::into_inner)
    }

    /// The earliest and the latest, if they can be trusted.
    pub(super) fn ticks(&self) -> Option<[u64; 2]> {
        (!self.is_disjoint && self.last_tick > 0).then_some([self.origin, self.last_tick])
    }

    /// Nanoseconds a tick.
    pub(super) fn period(&self) -> f64 {
        self.scale as f64 / 2f64.powi(32)
    }

    /// How far the [spans](Timing::span) of its scopes may be from the truth, all by about the same
    /// amount. `None` if they have none, or if the GPU's clock counted more time than had passed.
    ///
    /// It is small if the GPU has lately been idle, or after
    /// [`calibrate`](super::Profiler::calibrate).
    pub fn clock_error(&self) -> Option<Duration> {
        self.placement?.error
    }

    /// How many frames were ended before this one, which is what
    /// [`end_numbered_frame`](super::Profiler::end_numbered_frame) returned for it.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// How many frames just before this one were dropped because 256 were waiting to be taken.
    pub fn dropped_before(&self) -> u64 {
        self.dropped_before
    }

    /// Whether its timestamps cannot be trusted, as by [`TimestampDisjoint`](crate::TimestampDisjoint).
    /// Its scopes then have no times.
    pub fn is_disjoint(&self) -> bool {
        self.is_disjoint
    }

    /// Why some or all of the frame could not be measured, such as an encoder that was dropped.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// The outermost scopes and groups, in the order that the GPU ran their encoders. Those of one
    /// encoder come in the order that they were opened.
    pub fn roots(&self) -> impl Iterator<Item = Timing<'_>> {
        self.trees.iter().flat_map(|track| Timing::siblings(self, track, 0, 0))
    }

    /// Every scope, each before its children.
    #[inline]
    pub fn scopes(&self) -> impl Iterator<Item = Timing<'_>> {
        self.trees.iter().flat_map(move |track| {
            (0..track.nodes.len()).map(move |index| Timing { frame: self, track, index })
        })
    }

    /// The same, tree by tree. A tree is an outermost group, or a track that is in none.
    pub(super) fn trees(&self) -> impl Iterator<Item = impl Iterator<Item = Timing<'_>>> {
        self.trees.iter().map(move |track| {
            (0..track.nodes.len()).map(move |index| Timing { frame: self, track, index })
        })
    }

    /// The scopes as they were recorded, track by track and with no groups.
    pub(super) fn tracks(
        &self,
    ) -> impl Iterator<Item = (Option<&Recorded>, impl Iterator<Item = Timing<'_>>)> {
        self.tracks.iter().map(move |track| {
            let scope = move |index| Timing { frame: self, track, index };
            (track.recorded.as_ref(), (0..track.nodes.len()).map(scope))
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

/// The least and the greatest tick. They may be in any order, and one that is zero was not written.
fn extremes(ticks: &[u64]) -> Option<[u64; 2]> {
    let widen = |[least, greatest]: [u64; 2], &tick: &u64| {
        [least.min(tick.wrapping_sub(1)), greatest.max(tick)]
    };
    let [before_least, greatest] = ticks.iter().fold([u64::MAX, 0], widen);
    (greatest > 0).then(|| [before_least + 1, greatest])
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

    /// How long it took. `None` if the frame is disjoint, its encoder never ran, or it lies in a
    /// pass that could not be split for a timestamp.
    #[inline]
    pub fn duration(&self) -> Option<Duration> {
        self.nanos().map(|nanos| Duration::from_nanos(nanos.end - nanos.start))
    }

    /// When the GPU ran it, on the CPU's clock, to within [`Frame::clock_error`]. `None` where the
    /// duration is. The type is `std::time::Instant`, or in a browser `web_time::Instant`.
    pub fn span(&self) -> Option<Range<Instant>> {
        let (nanos, origin) = (self.nanos()?, self.frame.placement?.instant);
        let instant = |nanos| origin.checked_add(Duration::from_nanos(nanos));
        Some(instant(nanos.start)?..instant(nanos.end)?)
    }

    /// When it was open on the CPU, after [`set_cpu_times`](super::Profiler::set_cpu_times).
    pub fn cpu_span(&self) -> Option<Range<Instant>> {
        self.track.measured(self.index)?.recorded.clone()
    }

    /// Whether its time includes the work of counting in shaders, because it, a scope around it
    /// or one inside it has a [`Measure`](super::Measure) that this device counts so.
    pub fn includes_counting(&self) -> bool {
        self.track.includes_counting.get(self.index) == Some(&true)
    }

    /// The samples that passed, if they were asked for and could be counted.
    pub fn samples(&self) -> Option<u64> {
        self.track.measured(self.index)?.samples
    }

    /// The pipeline statistics, if they were asked for and the device has them.
    pub fn statistics(&self) -> Option<PipelineStatistics> {
        self.track.measured(self.index)?.statistics
    }

    /// How many draws and dispatches were recorded in it, if that was asked for. See
    /// [`Measure::DRAWS`](super::Measure::DRAWS).
    pub fn draws(&self) -> Option<u64> {
        self.track.measured(self.index)?.draws
    }

    /// Each count that is known, with its name.
    pub(super) fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        let statistic = |get: fn(&PipelineStatistics) -> Option<u64>| get(&self.statistics()?);
        let all = [
            ("samples", self.samples()),
            ("draws", self.draws()),
            ("vertex_invocations", statistic(PipelineStatistics::vertex_invocations)),
            ("clipper_invocations", statistic(PipelineStatistics::clipper_invocations)),
            ("clipper_primitives", statistic(PipelineStatistics::clipper_primitives)),
            ("fragment_invocations", statistic(PipelineStatistics::fragment_invocations)),
            ("compute_invocations", statistic(PipelineStatistics::compute_invocations)),
        ];
        all.into_iter().filter_map(|(name, count)| Some((name, count?)))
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
