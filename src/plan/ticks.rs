//! Where timestamps are written.

use wgpu::Features;

use super::planner::Planner;
use crate::commands::Command;
use crate::error::{Error, Result};
use crate::ledger::Channel;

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
        let follows_pass = !self.device.features.intersects(finer)
            && self.plan.commands.iter().rfind(|command| !is_debugging(command))
                == Some(&Command::Close);
        let just_closed = self.plan.segments.last_mut().filter(|segment| {
            follows_pass
                && !(segment.end_tick
                    || segment.target.has_own_timestamps
                    || segment.target.is_multiview)
        });
        match just_closed {
            Some(segment) => segment.end_tick = true,
            None => self.plan.commands.push(Command::Tick),
        }
        self.has_work = true;
        self.slicer.start(Channel::Ticks.only());
        self.slicer.slices()[Channel::Ticks] - 1
    }

    /// Times the start or the end of a recording, for a bracket that divides the GPU's time.
    pub(crate) fn mark_edge_of_recording(&mut self) {
        if self.slicer.times_passes() {
            self.tick_between_passes();
        }
    }
}
