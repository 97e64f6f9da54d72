//! Hands out ranges of query slots. Makes no wgpu calls: a page is whatever the caller says.
//!
//! Recordings share pages, because Metal loses the device past 32 live timestamp sets. Pages
//! start small, because wgpu goes through all of a set's slots for each pass that uses it.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::pool::Pool;
use crate::error::{Error, Result};
use crate::internal::base::util::lock;

/// The most slots that wgpu allows in a set.
pub(crate) const PAGE_SLOTS: u32 = wgpu::QUERY_SET_MAX_QUERIES;
/// Ranges start at multiples of this, which keeps resolve offsets at multiples of 256 bytes.
pub(crate) const BLOCK_SLOTS: u32 = PAGE_SLOTS / u128::BITS;

/// For each pool.
const MAX_IDLE_BYTES: u64 = 32 << 20;

#[derive(Debug)]
struct Page<P> {
    contents: P,
    blocks: u32,
    /// One bit for each block that is leased.
    leased: Mutex<u128>,
    is_reused: bool,
}

/// Sole use of a range of a page's slots, until dropped.
#[derive(Debug)]
pub(crate) struct Lease<P> {
    page: Arc<Page<P>>,
    blocks: u128,
}

impl<P> Lease<P> {
    fn take(page: &Arc<Page<P>>, count: u32) -> Option<Self> {
        let mut leased = lock(&page.leased);
        if page.blocks - leased.count_ones() < count {
            return None;
        }
        let lowest = u128::MAX >> (u128::BITS - count);
        let mut places = (0..=page.blocks - count).map(|shift| lowest << shift);
        let blocks = places.find(|blocks| *leased & blocks == 0)?;
        *leased |= blocks;
        Some(Self { page: Arc::clone(page), blocks })
    }

    pub(crate) fn page(&self) -> &P {
        &self.page.contents
    }

    pub(crate) fn slots(&self) -> Range<u32> {
        let first = self.blocks.trailing_zeros() * BLOCK_SLOTS;
        first..first + self.blocks.count_ones() * BLOCK_SLOTS
    }
}

impl<P> Drop for Lease<P> {
    fn drop(&mut self) {
        if self.page.is_reused {
            *lock(&self.page.leased) &= !self.blocks;
        }
    }
}

#[derive(Debug)]
pub(crate) struct SlotPool<P> {
    pages: Mutex<Pool<Page<P>>>,
    slot_bytes: u64,
    max_pages: usize,
    smallest_page: u32,
    is_reused: bool,
}

impl<P> SlotPool<P> {
    pub(crate) fn new(max_pages: usize, smallest_page: u32) -> Self {
        let pages = Mutex::new(Pool::new(MAX_IDLE_BYTES, usize::MAX));
        Self { pages, slot_bytes: 8, max_pages, smallest_page, is_reused: true }
    }

    /// For slots that hold more than one word.
    pub(crate) fn with_slot_bytes(self, slot_bytes: u64) -> Self {
        Self { slot_bytes, ..self }
    }

    /// A pool whose every lease has slots that were never written.
    pub(crate) fn single_use(smallest_page: u32) -> Self {
        Self { is_reused: false, ..Self::new(usize::MAX, smallest_page) }
    }

    /// Leases `wanted` slots in one page, or as few as `needed` if no page may be added.
    /// `create` makes a page with so many slots.
    pub(crate) fn lease(
        &self,
        needed: u32,
        wanted: u32,
        create: impl FnOnce(u32) -> Result<P>,
    ) -> Result<Lease<P>> {
        let blocks = |slots: u32| slots.clamp(1, PAGE_SLOTS).div_ceil(BLOCK_SLOTS);
        let mut pages = lock(&self.pages);
        let full = pages.items().len() >= self.max_pages;
        let mut find = |count| pages.find(|page| Lease::take(page, count));
        let count = blocks(wanted.max(needed));
        if let Some(lease) = find(count) {
            return Ok(lease);
        }
        if full {
            let limit = self.max_pages * PAGE_SLOTS as usize;
            return find(blocks(needed))
                .ok_or(Error::TooMuchInFlight { what: "timestamps", limit });
        }
        // A page's slots that are left over may never suit a lease, so only its leases keep it.
        if !self.is_reused {
            pages.clear();
        }
        // Each page doubles the pool, so that there are few.
        let so_far = pages.items().map(|page| page.blocks).sum();
        let size = count.max(so_far).max(blocks(self.smallest_page));
        let size = size.next_power_of_two().min(u128::BITS);
        let slots = size * BLOCK_SLOTS;
        let blocks = u128::MAX >> (u128::BITS - count);
        let page = Page {
            contents: create(slots)?,
            blocks: size,
            leased: Mutex::new(blocks),
            is_reused: self.is_reused,
        };
        Ok(Lease { page: pages.add(page, u64::from(slots) * self.slot_bytes), blocks })
    }

    /// Frees the pages that nobody has leased since the last call.
    pub(crate) fn trim(&self) {
        lock(&self.pages).trim();
    }

    pub(crate) fn pages(&self) -> usize {
        lock(&self.pages).size().0
    }

    pub(crate) fn bytes(&self) -> u64 {
        lock(&self.pages).size().1
    }
}

/// Consecutive slices in consecutive slots.
#[derive(Debug)]
struct Run<P> {
    lease: Lease<P>,
    slots: Range<u32>,
    first_slice: u32,
    used: u32,
}

/// Where one channel's slices lie, in one recording.
#[derive(Debug)]
pub(crate) struct Runs<P> {
    runs: Vec<Run<P>>,
}

/// Slots that hold consecutive slices.
#[derive(Debug)]
pub(crate) struct Span<'a, P> {
    pub(crate) page: &'a P,
    pub(crate) slots: Range<u32>,
    /// The slice in the first slot.
    pub(crate) first_slice: u32,
}

impl<P> Default for Runs<P> {
    fn default() -> Self {
        Self { runs: Vec::new() }
    }
}

impl<P> Runs<P> {
    /// Slices that have a slot.
    pub(crate) fn len(&self) -> u32 {
        self.runs.last().map_or(0, |run| run.first_slice + run.used)
    }

    /// The slots left in the current page.
    #[inline]
    pub(crate) fn room(&self) -> u32 {
        self.runs.last().map_or(0, |run| run.slots.end - run.slots.start - run.used)
    }

    pub(crate) fn push(&mut self, lease: Lease<P>) {
        self.runs.push(Run { first_slice: self.len(), used: 0, slots: lease.slots(), lease });
    }

    /// Gives the next slice its slot, if there is room.
    #[inline]
    pub(crate) fn take(&mut self) -> Option<(&P, u32)> {
        let run = self.runs.last_mut()?;
        let slot = run.slots.start + run.used;
        (slot < run.slots.end).then(|| {
            run.used += 1;
            (run.lease.page(), slot)
        })
    }

    /// The slot that the next slice will get, if there is room for it.
    pub(crate) fn next(&self) -> Option<(&P, u32)> {
        self.runs.last().map(|run| (run.lease.page(), run.slots.start + run.used))
    }

    /// The slot of the latest slice.
    pub(crate) fn latest(&self) -> Option<(&P, u32)> {
        let run = self.runs.last()?;
        Some((run.lease.page(), run.slots.start + run.used.checked_sub(1)?))
    }

    pub(crate) fn spans(&self, slices: Range<u32>) -> impl Iterator<Item = Span<'_, P>> {
        self.runs.iter().filter_map(move |run| {
            let first_slice = slices.start.max(run.first_slice);
            let end = slices.end.min(run.first_slice + run.used);
            let slot = |slice| run.slots.start + (slice - run.first_slice);
            (first_slice < end).then(|| Span {
                page: run.lease.page(),
                slots: slot(first_slice)..slot(end),
                first_slice,
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A GPU that leaves a slot as it was when a query draws nothing.
    #[test]
    fn a_single_use_slot_never_holds_an_older_result() {
        for (pool, expected) in [(SlotPool::new(9, 128), true), (SlotPool::single_use(128), false)]
        {
            let is_stale = (0..100).any(|frame| {
                let create = |slots| Ok(Mutex::new(vec![false; slots as usize]));
                let lease = pool.lease(40, 40, create).unwrap();
                let mut slots = lock(lease.page());
                std::mem::replace(&mut slots[lease.slots().start as usize], frame % 2 == 0)
            });
            assert_eq!((is_stale, pool.pages()), (expected, 1));
        }
    }

    #[test]
    fn pages_double_and_no_lease_passes_the_end_of_one() {
        let pool = SlotPool::new(usize::MAX, 128);
        let lease = |slots| pool.lease(slots, slots, Ok).unwrap();
        let place = |lease: &Lease<u32>| (*lease.page(), lease.slots());
        let [first, _second, _third] = [32; 3].map(lease);
        drop(first);
        // The first page has 64 slots free, but not side by side.
        let leases = [64, 128, 300, 4096].map(lease);
        let expected = [(128, 0..64), (256, 0..128), (512, 0..320), (4096, 0..4096)];
        assert_eq!(leases.each_ref().map(place), expected);
    }
}
