//! Keeps GPU objects for reuse, within a bound. It makes no wgpu calls.

use std::sync::Arc;

#[derive(Debug)]
struct Kept<T> {
    item: Arc<T>,
    bytes: u64,
    /// The pool's clock when it was last taken.
    last_use: u64,
}

impl<T> Kept<T> {
    fn is_idle(&self) -> bool {
        Arc::strong_count(&self.item) == 1
    }
}

/// An item is idle when only the pool holds it. Those in use are bounded by the caps on work in
/// flight. Past the pool's bounds, the idle ones that were used longest ago are freed.
#[derive(Debug)]
pub(super) struct Pool<T> {
    /// The earliest come first and are offered first, so that later ones fall idle after a burst.
    items: Vec<Kept<T>>,
    bytes: u64,
    max_idle_bytes: u64,
    max_idle_items: usize,
    clock: u64,
    last_trim: u64,
}

impl<T> Pool<T> {
    pub(super) fn new(max_idle_bytes: u64, max_idle_items: usize) -> Self {
        Self { items: Vec::new(), bytes: 0, max_idle_bytes, max_idle_items, clock: 0, last_trim: 0 }
    }

    /// What `take` makes of the first item that suits it.
    pub(super) fn find<R>(&mut self, mut take: impl FnMut(&Arc<T>) -> Option<R>) -> Option<R> {
        self.clock += 1;
        let found = self.items.iter_mut().find_map(|kept| {
            let taken = take(&kept.item)?;
            kept.last_use = self.clock;
            Some(taken)
        });
        self.keep_within_bounds();
        found
    }

    pub(super) fn add(&mut self, item: T, bytes: u64) -> Arc<T> {
        let item = Arc::new(item);
        self.clock += 1;
        self.items.push(Kept { item: Arc::clone(&item), bytes, last_use: self.clock });
        self.bytes += bytes;
        item
    }

    /// Frees the idle items that nobody has taken since the last call.
    pub(super) fn trim(&mut self) {
        let last_trim = std::mem::replace(&mut self.last_trim, self.clock);
        self.retain(|kept| kept.last_use > last_trim || !kept.is_idle());
        self.keep_within_bounds();
    }

    pub(super) fn remove(&mut self, item: &Arc<T>) {
        self.retain(|kept| !Arc::ptr_eq(&kept.item, item));
    }

    pub(super) fn clear(&mut self) {
        self.retain(|_| false);
    }

    pub(super) fn items(&self) -> impl ExactSizeIterator<Item = &T> {
        self.items.iter().map(|kept| &*kept.item)
    }

    /// How many items it has, idle or not, and their bytes.
    pub(super) fn size(&self) -> (usize, u64) {
        (self.items.len(), self.bytes)
    }

    fn keep_within_bounds(&mut self) {
        if self.bytes <= self.max_idle_bytes && self.items.len() <= self.max_idle_items {
            return;
        }
        let idle = self.items.iter().filter(|kept| kept.is_idle());
        let mut idle: Vec<_> = idle.map(|kept| (kept.last_use, kept.bytes)).collect();
        idle.sort_unstable();
        let mut bytes = 0;
        for (newer, (last_use, size)) in idle.into_iter().rev().enumerate() {
            bytes += size;
            if bytes > self.max_idle_bytes || newer >= self.max_idle_items {
                self.retain(|kept| kept.last_use > last_use || !kept.is_idle());
                return;
            }
        }
    }

    fn retain(&mut self, keep: impl FnMut(&Kept<T>) -> bool) {
        self.items.retain(keep);
        self.bytes = self.items.iter().map(|kept| kept.bytes).sum();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take(pool: &mut Pool<u64>, bytes: u64) -> Arc<u64> {
        let found = pool.find(|item| (**item == bytes).then(|| Arc::clone(item)));
        found.unwrap_or_else(|| pool.add(bytes, bytes))
    }

    fn items(pool: &Pool<u64>) -> Vec<u64> {
        pool.items().copied().collect()
    }

    #[test]
    fn past_its_bytes_it_frees_what_has_been_idle_longest() {
        let mut pool = Pool::new(100, usize::MAX);
        let _in_use = take(&mut pool, 500);
        for bytes in [30, 40, 30, 50, 1] {
            take(&mut pool, bytes);
        }
        assert_eq!((items(&pool), pool.size()), (vec![500, 30, 50, 1], (4, 581)));
    }

    #[test]
    fn it_keeps_so_many_idle_items_and_trims_the_unused() {
        let mut pool = Pool::new(u64::MAX, 2);
        for bytes in 1..=9 {
            take(&mut pool, bytes);
        }
        assert_eq!(items(&pool), [7, 8, 9]);
        pool.trim();
        take(&mut pool, 8);
        pool.trim();
        assert_eq!(items(&pool), [8]);
    }
}
