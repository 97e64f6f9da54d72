//! Gives each draw or dispatch a segment that suits it, and the slices that measure it.

use super::planner::Planner;
use super::segment::PassKind;
use super::splits::Needs;
use crate::commands::Command;
use crate::count::CountingMethod;
use crate::error::{Error, Result, Uncountable};
use crate::ledger::{Channel, Channels};

/// What the state must be brought up to date for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Planned {
    pub(crate) is_first_in_segment: bool,
    /// If the draw is counted in shaders, whether it has a new counter.
    pub(crate) counting: Option<bool>,
}

impl Planner {
    /// Prepares for a draw of so many vertices, or 0 if only the GPU knows, which the slicer's
    /// `wanted` channels measure. `method` says how shaders would count it. Returns `None` outside
    /// a pass.
    #[inline(always)]
    pub(crate) fn draw(
        &mut self,
        vertices: u32,
        mut wanted: Channels,
        method: impl FnOnce() -> Result<CountingMethod>,
    ) -> Option<Planned> {
        let target = self.target()?;
        if target.kind == PassKind::Compute {
            wanted = wanted & Channel::Statistics.only();
        } else if target.is_multiview {
            wanted = wanted - self.give_up(wanted, Uncountable::Multiview.into());
        }
        let mut is_layered = false;
        if wanted.has(Channel::Counter) {
            match self.needs_attachment(method) {
                Ok(needed) => is_layered = needed,
                Err(error) => wanted = wanted - self.give_up(Channel::Counter.only(), error),
            }
        }
        let needs = Needs { starting: wanted - self.slicer.running(), is_layered };
        match self.open.as_ref().map(|open| open.refuses(needs, self.slicer.slices())) {
            Some(None) => {}
            refusal => wanted = wanted - self.change_segment(refusal.flatten().unwrap_or_default()),
        }
        if is_layered && let Some(segment) = self.segment() {
            segment.is_layered = true;
        }

        let (open, starting) = (self.open.as_mut()?, wanted - self.slicer.running());
        if !starting.is_empty() {
            if starting.has(Channel::Occlusion)
                && let Some(slot) = open.pacer.take_tick()
            {
                self.plan.commands.push(Command::UnreadTick(slot));
            }
            self.slicer.start(starting);
            self.plan.commands.push(Command::Start(starting));
        }
        open.pacer.count_draw(vertices);
        (open.is_layered, self.draws) = (is_layered, self.draws + 1);
        Some(Planned {
            is_first_in_segment: !std::mem::replace(&mut open.has_draws, true),
            counting: wanted.has(Channel::Counter).then_some(starting.has(Channel::Counter)),
        })
    }

    fn needs_attachment(&self, method: impl FnOnce() -> Result<CountingMethod>) -> Result<bool> {
        if self.is_raw() {
            return Err(Uncountable::RawPass.into());
        }
        let is_needed = method()? == CountingMethod::Attachment;
        if is_needed {
            self.check_splittable()?;
            self.target().and_then(|target| target.extent).ok_or(Uncountable::UnknownTargetSize)?;
        }
        Ok(is_needed)
    }

    /// Opens a segment, or else stays in the open one without `lost`. Returns what it gave up.
    #[cold]
    fn change_segment(&mut self, lost: Channels) -> Channels {
        match self.split() {
            Ok(()) => self.open_segment(),
            Err(error) => return self.give_up(lost, error),
        }
        Channels::NONE
    }

    #[cold]
    fn give_up(&mut self, lost: Channels, error: Error) -> Channels {
        self.slicer.fail_open_brackets(lost, &error);
        lost
    }
}
