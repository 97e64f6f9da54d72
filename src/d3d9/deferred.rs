//! Issues that change their query's state on one thread, and are recorded later on another.

use std::sync::Arc;

use super::hresult::{D3D_OK, HResult};
use super::query_state::{QueryState, Step, Ticket};
use crate::internal::base::util::lock;
use crate::{Error, Record, Result};

/// A begin or an end from [`Query::defer`](super::Query::defer), for a render thread to record.
///
/// Record a query's issues in the order in which they were made. If one is dropped instead, its
/// query fails with [`NotRecorded`](Error::NotRecorded), and is never left waiting.
#[derive(Debug)]
#[must_use = "call `record`, or the query fails"]
pub struct DeferredIssue {
    query: Arc<QueryState>,
    /// `None` once it is recorded, and for a begin that Windows ignores.
    ticket: Option<Ticket>,
}

impl DeferredIssue {
    pub(super) fn new(query: &Arc<QueryState>, step: Option<Step>) -> Self {
        let ticket = step.map(|step| {
            let mut ahead = lock(&query.ahead);
            if ahead.issued.measurement == 0 && query.is_open() {
                // It was begun directly.
                ahead.issued = Ticket { measurement: 1, step: Step::Begin, has_begin: true };
                ahead.handled = ahead.issued;
            }
            let is_open = ahead.issued.measurement > 0 && ahead.issued.step == Step::Begin;
            let closes = is_open && step == Step::End;
            let measurement = ahead.issued.measurement + u64::from(!closes);
            ahead.issued = Ticket { measurement, step, has_begin: closes || step == Step::Begin };
            query.note_issued(step);
            query.note_deferred();
            ahead.issued
        });
        Self { query: Arc::clone(query), ticket }
    }

    /// Records the issue at this point of an encoder, a pass, a recorder or a context.
    ///
    /// If that is refused, the query fails with the same cause.
    pub fn record(mut self, target: &mut impl Record) -> HResult {
        let recorded = target.with_stream(|stream| {
            self.handle(|query, ticket| {
                if ticket.step == Step::End && !ticket.has_begin && query.is_open() {
                    // An earlier end was overtaken, and this one must not take its place.
                    query.record(stream, Step::Begin)?;
                }
                query.record(stream, ticket.step)
            })
        });
        let recorded = recorded.unwrap_or_else(|refusal| self.handle(|_, _| Err(refusal)));
        recorded.map_or_else(|error| self.query.fail(error), |()| D3D_OK)
    }

    fn handle(&mut self, record: impl FnOnce(&QueryState, Ticket) -> Result<()>) -> Result<()> {
        let Some(ticket) = self.ticket.take() else { return Ok(()) };
        let mut ahead = lock(&self.query.ahead);
        if ticket < ahead.handled {
            // The query has been issued again since, or has failed for lack of this.
            return Ok(());
        }
        let lacks_begin = ticket.step == Step::End
            && ticket.has_begin
            && ahead.handled.measurement != ticket.measurement;
        ahead.handled = ticket;
        let result = match ahead.failure.clone() {
            Some((failed, error)) if failed == ticket.measurement => Err(error),
            _ if lacks_begin => Err(Error::WrongOrder),
            _ => record(&self.query, ticket),
        };
        if let Err(error) = &result {
            ahead.failure = Some((ticket.measurement, error.clone()));
            self.query.give_up(error);
        }
        result
    }
}

impl Drop for DeferredIssue {
    fn drop(&mut self) {
        self.handle(|_, _| Err(Error::NotRecorded)).ok();
    }
}
