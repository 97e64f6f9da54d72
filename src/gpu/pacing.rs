//! Keeps llvmpipe's occlusion queries right.
//!
//! llvmpipe collects a pass's work in 36 MiB before it draws any. If that runs out just as a query
//! begins, the query also gets the samples of earlier ones. So the memory is estimated here, and
//! the driver is made to draw before a query begins in memory that may be nearly full.

use super::slots::PAGE_SLOTS;
use super::{Gpu, once};
use crate::Result;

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
pub(crate) enum Relief {
    /// By writing this slot of [`Gpu::nudges`].
    Nudge(u32),
    Split,
}

/// The driver's memory in one wgpu pass.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pacer {
    left: u64,
    budget: u64,
    per_draw: u64,
    next: Option<Relief>,
}

impl Pacer {
    const UNLIMITED: Self = Self { left: u64::MAX, budget: u64::MAX, per_draw: 0, next: None };

    /// `vertices` is 0 for a draw that we cannot see into.
    #[inline]
    pub(crate) fn count_draw(&mut self, vertices: u32) {
        let bytes = self.per_draw + u64::from(vertices) * BYTES_PER_VERTEX;
        self.left = self.left.saturating_sub(bytes);
    }

    #[inline]
    pub(crate) fn is_due(&self) -> bool {
        self.left == 0
    }

    /// What to do before a query begins. A pass thus has no more nudges than queries.
    pub(crate) fn take_relief(&mut self) -> Option<Relief> {
        if !self.is_due() {
            return None;
        }
        self.left = self.budget;
        match self.next? {
            Relief::Nudge(slot) => self.next.replace(Relief::Nudge(slot + 1)),
            Relief::Split => self.next,
        }
    }
}

impl Gpu {
    /// `target` is any texture that the pass draws to.
    pub(crate) fn pacer(&self, target: Option<&wgpu::Texture>) -> Pacer {
        let Some(target) = target.filter(|_| self.is_llvmpipe) else { return Pacer::UNLIMITED };
        let tiles = u64::from(target.width().div_ceil(64) * target.height().div_ceil(64));
        let timestamps =
            wgpu::Features::TIMESTAMP_QUERY | wgpu::Features::TIMESTAMP_QUERY_INSIDE_PASSES;
        let can_nudge = self.backend == wgpu::Backend::Vulkan && self.has(timestamps);
        // A nudge is cheap, and this often it even saves the driver time.
        let (next, budget) = match can_nudge {
            true => (Relief::Nudge(0), MEMORY / 8),
            false if tiles > FEW_TILES => (Relief::Split, MEMORY / 2),
            false => return Pacer::UNLIMITED,
        };
        let per_draw = BYTES_PER_DRAW + BYTES_PER_DRAW_AND_TILE * tiles;
        Pacer { left: budget, budget, per_draw, next: Some(next) }
    }

    /// Timestamps that nobody reads. Writing one makes lavapipe draw without leaving the pass.
    pub(crate) fn nudges(&self) -> Result<&wgpu::QuerySet> {
        once(&self.nudges, || {
            self.checked(|device| {
                device.create_query_set(&wgpu::QuerySetDescriptor {
                    label: Some("wgpu-query nudges"),
                    ty: wgpu::QueryType::Timestamp,
                    count: PAGE_SLOTS,
                })
            })
        })
    }
}
