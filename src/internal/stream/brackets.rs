//! Begin, end and pause.

use super::base::Stream;
use crate::error::{Error, Result};
use crate::internal::ledger::{Channel, Channels, QueryId, Shape};
use crate::internal::shared::Handle;

impl Stream {
    #[inline(always)]
    pub(crate) fn begin(&mut self, query: &Handle) -> Result<()> {
        match self.cut_for_simple(query) {
            Some(channel) if self.planner.slicer.begin_simple(&query.signal, channel) => Ok(()),
            _ => self.issue_in_ledger(query, false),
        }
    }

    #[inline(always)]
    pub(crate) fn end(&mut self, query: &Handle) -> Result<()> {
        match self.cut_for_simple(query) {
            Some(channel) if self.planner.slicer.end_simple(&query.signal, channel) => Ok(()),
            _ => self.issue_in_ledger(query, true),
        }
    }

    /// Returns the query's channel if a begin or end may need no lock.
    #[inline]
    fn cut_for_simple(&mut self, query: &Handle) -> Option<Channel> {
        let is_usable = self.check_engine(&query.core).is_ok() && !self.core.gpu.is_lost();
        let channel = query.simple.filter(|_| is_usable)?;
        self.planner.cut_for_query(channel.only());
        Some(channel)
    }

    fn issue_in_ledger(&mut self, query: &Handle, is_end: bool) -> Result<()> {
        self.check_engine(&query.core)?;
        if let Some(name) = query.role.name() {
            let accounts = self.accounts.as_ref().ok_or(Error::NeedsContext(name))?;
            accounts.read_clock(&mut self.planner);
            if is_end {
                return accounts.end(&mut self.planner, query);
            }
            return self.begin_entry(query.id(), query.shape);
        }
        if is_end {
            self.has_new_event |= query.shape == Shape::of(Channel::Done);
            return self.end_entry(query.id(), query.shape);
        }
        if let Some(channel) = query.simple
            && self.core.ledger().begin_simple(&query.signal, channel, &mut self.planner.slicer)
        {
            return Ok(());
        }
        self.begin_entry(query.id(), query.shape)
    }

    pub(crate) fn begin_entry(&mut self, query: QueryId, shape: Shape) -> Result<()> {
        if shape.timed {
            self.planner.passes.check()?;
            self.planner.split()?;
        }
        self.planner.cut_for_query(shape.channels);
        if shape.channels.has(Channel::Ticks) {
            self.planner.share_no_tick();
        }
        self.core.ledger().begin(query, shape, &mut self.planner.slicer)?;
        if shape.timed {
            self.planner.tick_between_passes();
        }
        Ok(())
    }

    pub(crate) fn end_entry(&mut self, query: QueryId, shape: Shape) -> Result<()> {
        self.follow_demand();
        if shape.stamp {
            self.planner.tick()?;
        } else if shape.timed {
            self.planner.split()?;
            self.planner.tick_between_passes();
        }
        self.planner.cut_for_query(shape.channels);
        self.core.ledger().end(query, shape, &mut self.planner.slicer)
    }

    /// Ends `query` so that its log gets the first words of `buffer`, as they are when this
    /// recording ends.
    #[cfg(feature = "cull")]
    pub(crate) fn end_with_payload(
        &mut self,
        query: &Handle,
        buffer: &wgpu::Buffer,
        words: u32,
    ) -> Result<()> {
        self.end(query)?;
        let (issue, issues) =
            (self.core.ledger().latest_issue(query.id()), &mut self.planner.slicer.payloads);
        if let Some(at) = self.payloads.iter().position(|(earlier, _)| earlier == buffer) {
            issues.remove(at);
            self.payloads.remove(at);
        }
        if words > 0 {
            issues.push((issue, words));
            self.payloads.push((buffer.clone(), u64::from(words) * 8));
        }
        Ok(())
    }

    pub(crate) fn pause(&mut self) {
        self.planner.cut(Channels::ENCLOSING);
        self.planner.slicer.pause();
    }

    pub(crate) fn resume(&mut self) -> Result<()> {
        let unpaired = Error::InvalidCall("`resume` has no `pause` before it");
        self.planner.slicer.resume().then_some(()).ok_or(unpaired)
    }
}
