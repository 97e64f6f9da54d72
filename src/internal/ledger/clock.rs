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
    /// A tick that overtakes another is left to the reader of the log.
    pub(super) may_overlap: bool,
    /// The GPU said that it could not take one of them.
    pub(super) has_error: bool,
}

/// The first tick and the last, if there are any.
type Ends = Option<(u64, u64)>;

/// A summary of all ticks in a bracket. Its recordings may report in any order.
#[derive(Debug, Default)]
pub(crate) struct Clock {
    /// Nanoseconds a tick, when the bracket began.
    period: f32,
    disjoint: bool,
    /// The first and last tick of the parts before `next_part`.
    span: Ends,
    next_part: u16,
    /// How many ticks those parts have.
    ticks: usize,
    /// Parts that arrived before an earlier one, with their ends and how many ticks they have.
    early: Vec<(u16, Ends, usize)>,
    busy: u64,
    rendering: u64,
    /// Ticks spent on experiments, which are no part of any share.
    left_out: u64,
}

impl Clock {
    pub(super) fn new(period: f32) -> Self {
        Self { period, disjoint: !(period.is_finite() && period > 0.0), ..Self::default() }
    }

    /// Returns how many of the ticks so far come before these.
    pub(super) fn add(&mut self, stretch: Stretch<'_>) -> usize {
        let Stretch { ordinal, ticks, floor, period, rendering, may_overlap, has_error } = stretch;
        let ends = ticks.first().copied().zip(ticks.last().copied());
        // Equal ticks are fine: a coarse clock gives them.
        let is_sorted = ticks.is_sorted();
        let lowest = if is_sorted { ticks.first() } else { ticks.iter().min() };
        self.disjoint |= period != self.period
            || has_error
            || !(is_sorted || may_overlap)
            || lowest.is_some_and(|&lowest| lowest == 0 || lowest < floor);
        let length = ends.map_or(0, |(first, last)| last.saturating_sub(first));
        self.busy = self.busy.saturating_add(length);
        self.rendering = self.rendering.saturating_add(rendering);

        let earlier = self.early.iter().filter(|(other, ..)| *other < ordinal);
        let before = self.ticks + earlier.map(|(.., ticks)| ticks).sum::<usize>();
        let mut next = Some((ordinal, ends, ticks.len()));
        self.early.extend(next.take_if(|_| ordinal != self.next_part));
        while let Some((_, ends, ticks)) = next {
            (self.next_part, self.ticks) = (self.next_part.wrapping_add(1), self.ticks + ticks);
            if let Some((first, last)) = ends {
                let (start, previous) = self.span.unwrap_or((first, first));
                self.disjoint |= first < previous && !may_overlap;
                self.span = Some((start, last));
            }
            let at = self.early.iter().position(|(part, ..)| *part == self.next_part);
            next = at.map(|at| self.early.swap_remove(at));
        }
        before
    }

    /// Takes the time from the first of `ticks` to the last as not having passed.
    pub(super) fn leave_out(&mut self, ticks: &[u64]) {
        if let [first, .., last] = ticks {
            self.left_out = self.left_out.saturating_add(last.saturating_sub(*first));
        }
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
        last.checked_sub(first)?.checked_sub(self.left_out).filter(|&ticks| ticks > 0)
    }

    /// Ticks spent inside recordings.
    pub(crate) fn busy(&self) -> u64 {
        self.busy.saturating_sub(self.left_out)
    }

    pub(crate) fn rendering(&self) -> u64 {
        self.rendering
    }
}
