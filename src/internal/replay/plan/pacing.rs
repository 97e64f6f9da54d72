//! Works round [`Quirk::QueriesLeakWhenFull`].
//!
//! llvmpipe collects a pass's work in 36 MiB before it draws any. If that runs out just as a query
//! begins, the query also gets the samples of earlier ones. So the memory is estimated here, and
//! the driver is made to draw before a query begins in memory that may be nearly full.

use wgpu::Features;

use crate::internal::base::quirks::{Quirk, Quirks};

const MEMORY: u64 = 36 << 20;
/// Fitted to the number of queries at which counts go wrong, from 240 to 4,096 tiles.
const BYTES_PER_DRAW: u64 = 64 << 10;
const BYTES_PER_DRAW_AND_TILE: u64 = 38;
/// A third of a triangle with a few attributes.
const BYTES_PER_VERTEX: u64 = 170;
/// The fault needs the tiles' own lists to be what fills the memory. With this few it has not
/// been seen, and is not worth a pass.
const FEW_TILES: u64 = 16;

/// How the driver is made to draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Drain {
    /// By writing this slot of the ticks that nobody reads.
    Tick(u32),
    /// A pass that cannot be split takes its chance.
    Split,
}

/// The driver's memory in one wgpu pass.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pacer {
    left: u64,
    per_draw: u64,
    next: Option<Drain>,
}

impl Pacer {
    /// A tick is cheap, and this often it even saves the driver time.
    const BETWEEN_TICKS: u64 = MEMORY / 8;

    pub(super) fn new(features: Features, quirks: Quirks, [width, height]: [u32; 2]) -> Self {
        let tiles = u64::from(width.div_ceil(64) * height.div_ceil(64));
        let timestamps = Features::TIMESTAMP_QUERY | Features::TIMESTAMP_QUERY_INSIDE_PASSES;
        let (next, left) = match quirks.has(Quirk::TimestampsDrain) && features.contains(timestamps)
        {
            _ if !quirks.has(Quirk::QueriesLeakWhenFull) => (None, u64::MAX),
            true => (Some(Drain::Tick(0)), Self::BETWEEN_TICKS),
            false => ((tiles > FEW_TILES).then_some(Drain::Split), MEMORY / 2),
        };
        Self { left, per_draw: BYTES_PER_DRAW + BYTES_PER_DRAW_AND_TILE * tiles, next }
    }

    /// `vertices` is 0 for a draw that we cannot see into.
    #[inline]
    pub(super) fn count_draw(&mut self, vertices: u32) {
        let bytes = self.per_draw + u64::from(vertices) * BYTES_PER_VERTEX;
        self.left = self.left.saturating_sub(bytes);
    }

    /// What to do before a query begins.
    #[inline]
    pub(super) fn due(&self) -> Option<Drain> {
        self.next.filter(|_| self.left == 0)
    }

    /// The tick to write before a query begins. A pass thus has no more of them than queries.
    #[inline]
    pub(super) fn take_tick(&mut self) -> Option<u32> {
        let Drain::Tick(slot) = self.due()? else { return None };
        self.left = Self::BETWEEN_TICKS;
        self.next = Some(Drain::Tick(slot + 1));
        Some(slot)
    }
}
