//! What the query commands take.

use std::ops::Deref;

use super::Query;
use crate::error::Result;

/// A [`Query`] or a [`Latest`](crate::Latest), or anything that dereferences to one.
#[expect(private_bounds, reason = "seals the trait")]
pub trait AsQuery<K>: ToQuery<K> {}

impl<K, Q: ToQuery<K> + ?Sized> AsQuery<K> for Q {}

/// Lends a command the query that it is for.
pub(crate) trait ToQuery<K> {
    fn begin_with(&self, begin: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()>;
    fn end_with(&self, end: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()>;
    fn with_last_issue(&self, work: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()>;
}

impl<K> ToQuery<K> for Query<K> {
    #[inline]
    fn begin_with(&self, begin: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        begin(self)
    }

    #[inline]
    fn end_with(&self, end: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        end(self)
    }

    fn with_last_issue(&self, work: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        work(self)
    }
}

/// A generic argument gets no deref coercion, so this stands in for it.
impl<K, P: Deref<Target: ToQuery<K>> + ?Sized> ToQuery<K> for P {
    #[inline]
    fn begin_with(&self, begin: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()> {
        P::Target::begin_with(self, begin)
    }

    #[inline]
    fn end_with(&self, end: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()> {
        P::Target::end_with(self, end)
    }

    fn with_last_issue(&self, work: impl FnOnce(&Query<K>) -> Result<()>) -> Result<()> {
        P::Target::with_last_issue(self, work)
    }
}
