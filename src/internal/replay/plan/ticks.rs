//! Where timestamps are written.

use wgpu::Features;

use super::planner::Planner;
use crate::error::{Error, Result};
use crate::internal::base::quirks::Quirk;
use crate::internal::ledger::{Channel, Demand, Missed};
use crate::internal::replay::commands::Command;

impl Planner {
    /// The number that the next tick gets, over all recordings.
    #[inline]
    pub(crate) fn next_tick(&self) -> u32 {
        self.earlier_ticks.wrapping_add(self.slicer.slices()[Channel::Ticks])
    }

    /// Writes a timestamp, splitting the pass if the device cannot write one inside it.
    #[inline]
    pub(crate) fn tick(&mut self) -> Result<()> {
        let limit = self.device.max_ticks;
        if self.slicer.slices()[Channel::Ticks] >= limit {
            return Err(Error::TooMuchInFlight { what: "timestamps", limit: limit as usize });
        }
        if self.open.as_ref().is_some_and(|open| open.takes_ticks) {
            self.slicer.start(Channel::Ticks.only());
            self.plan.commands.push(Command::Tick);
        } else {
            self.passes.check()?;
            self.split()?;
            self.tick_between_passes();
        }
        Ok(())
    }

    /// Returns its slice. No segment is open.
    pub(crate) fn tick_between_passes(&mut self) -> u32 {
        let finer =
            Features::TIMESTAMP_QUERY_INSIDE_ENCODERS | Features::TIMESTAMP_QUERY_INSIDE_PASSES;
        // A pass of our own could overlap the one before it, so that pass's end is used if it can be.
        let is_debugging = |command: &&Command| {
            matches!(
                command,
                Command::PushDebugGroup(_) | Command::PopDebugGroup | Command::DebugMarker(_)
            )
        };
        let latest = self.plan.commands.iter().rfind(|command| !is_debugging(command)).copied();
        let just_closed = self.plan.segments.last_mut().filter(|segment| {
            let is_free = !(segment.target.has_own_timestamps || segment.target.is_multiview);
            latest == Some(Command::Close) && is_free && !self.device.features.intersects(finer)
        });
        let follows_tick = latest == Some(Command::Tick)
            || just_closed.as_ref().is_some_and(|segment| segment.end_tick);
        if !(follows_tick && self.may_share_tick) {
            match just_closed.filter(|segment| !segment.end_tick) {
                Some(segment) => segment.end_tick = true,
                None => {
                    self.plan.commands.push(Command::Tick);
                    self.passes.add(1);
                }
            }
            self.slicer.start(Channel::Ticks.only());
        }
        // A tick that needs a pass of its own can overtake on any device.
        self.may_share_tick = !self.device.features.intersects(finer)
            || self.device.quirks.has(Quirk::OverlappingTicks);
        self.has_work = true;
        self.slicer.slices()[Channel::Ticks] - 1
    }

    /// A bracket begins that needs every tick inside it to be new.
    pub(crate) fn share_no_tick(&mut self) {
        self.may_share_tick = false;
    }

    /// The tick before a pass, for a bracket that divides the GPU's time.
    pub(super) fn tick_before_pass(&mut self) -> Option<u32> {
        let fail = |error| self.slicer.fail_open_brackets(Channel::Ticks.only(), &error);
        self.passes.check().map_err(fail).ok().map(|()| self.tick_between_passes())
    }

    /// A bracket on another encoder may have started to divide the GPU's time.
    pub(crate) fn start_timing_passes(&mut self) {
        if !self.slicer.times_passes() {
            return;
        }
        match self.split() {
            Ok(()) => self.mark_edge_of_recording(),
            // The open segment has no timestamp before it.
            Err(error) => self.slicer.missed.add(&Missed::new(Demand::PASS_TIMES, Some(error))),
        }
    }

    /// Times the start or the end of a recording, for a bracket that divides the GPU's time.
    pub(crate) fn mark_edge_of_recording(&mut self) {
        if self.slicer.times_passes() {
            self.tick_between_passes();
        }
    }
}
