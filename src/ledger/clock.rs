//! Decides whether the timestamps in a bracket can be trusted.

/// The ticks that one recording gave to a bracket.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch<'a> {
    /// Which of the bracket's recordings this is, from 0.
    pub(super) ordinal: u16,
    pub(super) ticks: &'a [u64],
    /// The last tick read before this recording was finished. Anything lower is an old value.
    pub(super) floor: u64,
    /// Nanoseconds a tick, when the ticks were read.
    pub(super) period: f32,
    /// Ticks spent in render passes.
    pub(super) rendering: u64,
}

/// A summary of all ticks in a bracket. Its recordings may report in any order.
#[derive(Debug, Default)]
pub(crate) struct Clock {
    /// Nanoseconds a tick, when the bracket began.
    period: f32,
    disjoint: bool,
    /// The first and last tick of the parts before `next_part`.
    span: Option<(u64, u64)>,
    next_part: u16,
    /// Parts that arrived before an earlier one.
    early: Vec<(u16, Option<(u64, u64)>)>,
    busy: u64,
    rendering: u64,
}

impl Clock {
    pub(super) fn new(period: f32) -> Self {
        Self { period, disjoint: !(period.is_finite() && period > 0.0), ..Self::default() }
    }

    pub(super) fn add(&mut self, stretch: Stretch<'_>) {
        let Stretch { ordinal, ticks, floor, period, rendering } = stretch;
        let ends = ticks.first().copied().zip(ticks.last().copied());
        // Equal ticks are fine: a coarse clock gives them.
        self.disjoint |= period != self.period
            || !ticks.is_sorted()
            || ends.is_some_and(|(first, _)| first == 0 || first < floor);
        let length = ends.map_or(0, |(first, last)| last.saturating_sub(first));
        self.busy = self.busy.saturating_add(length);
        self.rendering = self.rendering.saturating_add(rendering);

        if ordinal != self.next_part {
            self.early.push((ordinal, ends));
            return;
        }
        self.append(ends);
        while let Some(at) = self.early.iter().position(|(part, _)| *part == self.next_part) {
            let (_, ends) = self.early.swap_remove(at);
            self.append(ends);
        }
    }

    fn append(&mut self, ends: Option<(u64, u64)>) {
        self.next_part = self.next_part.wrapping_add(1);
        let Some((first, last)) = ends else { return };
        let (start, previous) = self.span.unwrap_or((first, first));
        self.disjoint |= first < previous;
        self.span = Some((start, last));
    }

    pub(crate) fn is_disjoint(&self) -> bool {
        self.disjoint
    }

    pub(crate) fn period(&self) -> f64 {
        f64::from(self.period)
    }

    pub(crate) fn frequency(&self) -> u64 {
        (1e9 / self.period()).round() as u64
    }

    /// Ticks from the first to the last, if they can be trusted and time moved at all.
    pub(crate) fn elapsed(&self) -> Option<u64> {
        let (first, last) = self.span.filter(|_| !self.disjoint)?;
        Some(last - first).filter(|&ticks| ticks > 0)
    }

    /// Ticks spent inside recordings.
    pub(crate) fn busy(&self) -> u64 {
        self.busy
    }

    pub(crate) fn rendering(&self) -> u64 {
        self.rendering
    }
}
