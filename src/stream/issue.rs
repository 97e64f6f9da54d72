//! Begin, end, pause and timestamps.

use super::Stream;
use super::script::Command;
use crate::ledger::{Channel, Channels, QueryId, Shape};
use crate::query::{Handle, Role};
use crate::{Error, Result};

impl Stream {
    #[inline]
    pub(crate) fn begin(&mut self, query: &Handle) -> Result<()> {
        match self.cut_for_simple(query) {
            Some(channel) if self.slicer.begin_simple(&query.signal, channel) => Ok(()),
            _ => self.begin_in_ledger(query),
        }
    }

    #[inline]
    pub(crate) fn end(&mut self, query: &Handle) -> Result<()> {
        match self.cut_for_simple(query) {
            Some(channel) if self.slicer.end_simple(&query.signal, channel) => Ok(()),
            _ => self.end_in_ledger(query),
        }
    }

    /// Returns the query's channel if a begin or end may need no lock.
    #[inline]
    fn cut_for_simple(&mut self, query: &Handle) -> Option<Channel> {
        let is_usable = self.check_engine(&query.core).is_ok() && !self.core.gpu.is_lost();
        let channel = query.simple.filter(|_| is_usable)?;
        self.cut(channel.only());
        self.has_work = true;
        Some(channel)
    }

    fn begin_in_ledger(&mut self, query: &Handle) -> Result<()> {
        self.check_engine(&query.core)?;
        if let Some(channel) = query.simple
            && self.core.ledger().begin_simple(&query.signal, channel, &mut self.slicer)
        {
            return Ok(());
        }
        if query.role != Role::Plain {
            self.read_frame_clock(query.role)?;
        }
        self.begin_entry(query.id(), query.shape)
    }

    fn end_in_ledger(&mut self, query: &Handle) -> Result<()> {
        self.check_engine(&query.core)?;
        match query.role {
            Role::Plain => self.end_entry(query.id(), query.shape),
            _ => self.end_in_frame(query),
        }
    }

    pub(crate) fn begin_entry(&mut self, query: QueryId, shape: Shape) -> Result<()> {
        if shape.timed {
            self.split()?;
        }
        self.cut(shape.channels);
        self.has_work = true;
        self.core.ledger().begin(query, shape, &mut self.slicer)?;
        if shape.timed {
            self.tick_between_passes();
        }
        Ok(())
    }

    pub(crate) fn end_entry(&mut self, query: QueryId, shape: Shape) -> Result<()> {
        if shape.stamp {
            self.tick()?;
        } else if shape.timed {
            self.split()?;
            self.tick_between_passes();
        }
        self.cut(shape.channels);
        self.has_work = true;
        self.core.ledger().end(query, shape, &mut self.slicer)
    }

    /// Ends the running slices among `channels`.
    #[inline]
    pub(super) fn cut(&mut self, channels: Channels) {
        let ended = self.slicer.cut(channels);
        if ended.is_empty() {
            return;
        }
        match self.script.commands.last_mut() {
            Some(Command::Direct { stop, .. }) => *stop = *stop | ended,
            _ => self.script.commands.push(Command::Stop(ended)),
        }
    }

    pub(crate) fn pause(&mut self) {
        self.cut(Channels::ENCLOSING);
        self.slicer.pause();
    }

    pub(crate) fn resume(&mut self) -> Result<()> {
        self.slicer
            .resume()
            .then_some(())
            .ok_or(Error::InvalidCall("`resume` has no `pause` before it"))
    }

    /// The number that the next tick of this stream gets.
    #[inline]
    pub(super) fn next_tick(&self) -> u32 {
        self.earlier_ticks.wrapping_add(self.slicer.slices()[Channel::Ticks])
    }

    /// Writes a timestamp, splitting the pass if the device cannot write one inside it.
    pub(super) fn tick(&mut self) -> Result<()> {
        if self.slicer.slices()[Channel::Ticks] as usize >= self.max_ticks {
            return Err(Error::TooMuchInFlight { what: "timestamps", limit: self.max_ticks });
        }
        if !self.tick_inside_pass() {
            self.split()?;
            self.tick_between_passes();
        }
        Ok(())
    }

    /// The common case of [`Stream::tick`]. Returns false if this is not it.
    #[inline]
    pub(super) fn tick_inside_pass(&mut self) -> bool {
        let can = self.slicer.slices()[Channel::Ticks] < self.max_ticks_in_pass;
        if can {
            self.slicer.start(Channel::Ticks);
            match self.script.commands.last_mut() {
                Some(Command::Direct { ticks, .. }) if *ticks < u8::MAX => *ticks += 1,
                _ => self.script.commands.push(Command::Tick),
            }
        }
        can
    }

    pub(super) fn tick_between_passes(&mut self) -> u32 {
        let finer = wgpu::Features::TIMESTAMP_QUERY_INSIDE_ENCODERS
            | wgpu::Features::TIMESTAMP_QUERY_INSIDE_PASSES;
        let only_at_boundaries = !self.core.gpu.features.intersects(finer);
        // A pass of our own could overlap the one before it, so that pass's end is used if it can be.
        let last = self
            .script
            .commands
            .iter()
            .rfind(|&&command| command != Command::Set || !only_at_boundaries);
        let just_closed = self.script.segments.last_mut().filter(|segment| {
            let attachments = &segment.target.attachments;
            only_at_boundaries
                && last == Some(&Command::Close)
                && !segment.end_tick
                && attachments.timestamps.is_none()
                && attachments.multiview_mask.is_none()
        });
        match just_closed {
            Some(segment) => segment.end_tick = true,
            None => self.script.commands.push(Command::Tick),
        }
        self.has_work = true;
        self.slicer.start(Channel::Ticks)
    }

    /// Times the start or the end of a recording, for a bracket that divides the GPU's time.
    pub(super) fn mark_edge_of_recording(&mut self) {
        if self.slicer.times_passes() {
            self.tick_between_passes();
        }
    }
}
