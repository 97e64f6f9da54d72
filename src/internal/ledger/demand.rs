//! What every recording must measure, because a query may enclose it in the queue's order.
//!
//! Draws are measured as they are recorded, which is before their place in the queue is known.

use std::ops::{BitOr, Sub};
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use super::channel::{Channel, Channels};
use super::entry::{Experiment, Shape};

/// A set of things to measure: channels, the time of each pass, and experiments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Demand(u16);

impl Demand {
    const TIMES_BIT: u16 = 1 << Channel::ALL.len();
    const FIRST_EXPERIMENT: u16 = Self::TIMES_BIT << 1;
    const BITS: usize = Channel::ALL.len() + 1 + Experiment::ALL.len();

    pub(crate) const PASS_TIMES: Self = Self(Self::TIMES_BIT);
    /// What a dispatch adds to.
    pub(crate) const DISPATCH: Self =
        Self(Channel::Statistics.only().bits() as u16 | Self::TIMES_BIT);
    /// What a draw adds to, which is all but the timestamps that the application asks for.
    pub(crate) const DRAW: Self =
        Self(Channels::ENCLOSING.bits() as u16 | ((1 << Self::BITS) - Self::TIMES_BIT));

    pub(super) fn of(shape: Shape) -> Self {
        let pass_times = if shape.timed { Self::TIMES_BIT } else { 0 };
        let experiment = shape.experiment.map_or(0, |own| Self::FIRST_EXPERIMENT << own as u16);
        Self(u16::from(shape.channels.bits()) | pass_times | experiment)
    }

    #[inline]
    pub(crate) fn channels(self) -> Channels {
        Channels::from_bits((self.0 % Self::TIMES_BIT) as u8)
    }

    #[inline]
    pub(crate) fn times_passes(self) -> bool {
        self.0 & Self::TIMES_BIT != 0
    }

    #[cfg(feature = "stage-timings")]
    pub(super) fn wants(self, experiment: Experiment) -> bool {
        self.0 & Self::FIRST_EXPERIMENT << experiment as u16 != 0
    }

    /// What a pause does not stop.
    #[inline]
    pub(super) fn despite_pause(self) -> Self {
        Self(self.0 & Self::TIMES_BIT)
    }

    #[inline]
    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl BitOr for Demand {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Sub for Demand {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

/// The engine's demand, which recordings read at every draw without a lock.
#[derive(Clone, Debug, Default)]
pub(crate) struct SharedDemand(Arc<AtomicU16>);

impl SharedDemand {
    #[inline]
    pub(crate) fn get(&self) -> Demand {
        Demand(self.0.load(Ordering::Acquire))
    }
}

/// Counts the queries that want each thing measured.
#[derive(Debug, Default)]
pub(super) struct DemandCounts {
    counts: [u32; Demand::BITS],
    pub(super) shared: SharedDemand,
}

impl DemandCounts {
    pub(super) fn add(&mut self, demand: Demand) {
        self.change(demand, 1);
    }

    pub(super) fn remove(&mut self, demand: Demand) {
        self.change(demand, -1);
    }

    fn change(&mut self, demand: Demand, by: i32) {
        let mut total = 0;
        for (bit, count) in self.counts.iter_mut().enumerate() {
            if demand.0 & 1 << bit != 0 {
                *count = count.strict_add_signed(by);
            }
            total |= u16::from(*count > 0) << bit;
        }
        self.shared.0.store(total, Ordering::Release);
    }
}
