//! What is known of a query, whether its signal or its entry holds that.

use std::task::Poll;

use super::signal::State;
use super::{BatchId, Channel, Entry, Ledger, QueryId, Slicer};
use crate::{Error, Result};

/// The slices that one recording gave to a query with a single channel.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub(crate) batch: BatchId,
    pub(crate) channel: Channel,
    pub(crate) slices: std::ops::Range<u32>,
    /// No earlier recording has a part in this issue.
    pub(crate) first: bool,
}

impl<R> Ledger<R> {
    #[inline]
    pub(crate) fn read<T>(
        &mut self,
        query: QueryId,
        answer: impl FnOnce(&Entry) -> T,
    ) -> Result<Poll<T>> {
        self.check_alive()?;
        match self.state(query) {
            State::Open(_) => Err(Error::StillBuilding),
            State::Ended(_) => Ok(Poll::Pending),
            State::Answered(sum) => Ok(Poll::Ready(answer(&Entry::answered(sum)))),
            State::InEntry { .. } => {
                let entry = &self.entries[query.0 as usize];
                Ok(entry.status()?.map(|()| answer(entry)))
            }
        }
    }

    /// The entry of a query that has no signal, and so no simple brackets.
    #[inline]
    pub(crate) fn entry(&self, query: QueryId) -> Result<&Entry> {
        self.check_alive()?;
        Ok(&self.entries[query.0 as usize])
    }

    /// Whether an ended query's sum is zero so far, and if so, the parts that may change that.
    pub(crate) fn parts_while_zero(
        &mut self,
        query: QueryId,
        slicer: &Slicer,
    ) -> Result<Option<Vec<Part>>> {
        self.check_alive()?;
        match self.state(query) {
            State::Open(_) => Err(Error::StillBuilding),
            State::Ended(spot) => Ok(Some(vec![self.simple_part(query, spot, slicer)?])),
            State::Answered(sum) => Ok((sum == 0).then(Vec::new)),
            State::InEntry { .. } => {
                let entry = &self.entries[query.0 as usize];
                let _pending_or_ready = entry.status()?;
                Ok((entry.sum == 0).then(|| self.outstanding_parts(query)))
            }
        }
    }

    /// The latest part of the issue in the query's entry, while it is closed and not yet delivered.
    pub(crate) fn latest_part(&self, query: QueryId) -> Option<Part> {
        let entry = &self.entries[query.0 as usize];
        let batch = self.batches.get(entry.place.batch as usize)?;
        let credit = batch.credits.get(entry.place.credit as usize)?;
        credit.as_part(batch.id).filter(|_| credit.issue == entry.issue)
    }

    /// All closed parts of that issue that are not yet delivered.
    fn outstanding_parts(&self, query: QueryId) -> Vec<Part> {
        let entry = &self.entries[query.0 as usize];
        match (entry.outstanding, self.latest_part(query)) {
            (0, _) => Vec::new(),
            (1, Some(part)) => vec![part],
            _ => (self.batches.iter())
                .flat_map(|batch| batch.credits.iter().map(|credit| (batch.id, credit)))
                .filter(|(_, credit)| credit.issue == entry.issue)
                .filter_map(|(batch, credit)| credit.as_part(batch))
                .collect(),
        }
    }

    /// The recording that must be finished before the query can be answered, if there is one.
    #[inline]
    pub(crate) fn unfinished_recording(&mut self, query: QueryId) -> Option<BatchId> {
        let batch = match self.state(query) {
            State::Ended(spot) => self.batch_at(spot)?.id,
            State::InEntry { .. } => self.latest_part(query)?.batch,
            State::Open(_) | State::Answered(_) => return None,
        };
        self.held(batch).is_none().then_some(batch)
    }
}
