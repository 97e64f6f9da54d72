//! Gives each draw or dispatch a segment that suits it, and the slices that measure it.

use super::planner::Planner;
use super::segment::PassKind;
use super::splits::Needs;
use crate::error::{Error, Result, Uncountable, Unsplittable};
use crate::internal::base::quirks::Quirk;
use crate::internal::counting::{Samples, Way};
use crate::internal::ledger::{Channel, Channels, Demand};
use crate::internal::replay::commands::Command;

/// What the state must be brought up to date for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Planned {
    pub(crate) is_first_in_segment: bool,
    /// The channels that measure it, and those among them that start a slice. The caller adds
    /// the [`Command::Start`] for those, once it has set the state.
    pub(crate) channels: Channels,
    pub(crate) started: Channels,
    pub(crate) samples: Samples,
    /// It is counted only when it is made a second time.
    pub(crate) is_repeated: bool,
}

impl Planner {
    /// Prepares for a draw of so many vertices, or 0 if only the GPU knows, which the slicer's
    /// `wanted` channels measure. `way` says how shaders would count it. Returns `None` outside
    /// a pass.
    #[inline(always)]
    pub(crate) fn draw<'a>(
        &mut self,
        vertices: u32,
        mut wanted: Channels,
        way: impl FnOnce() -> Result<&'a Way>,
    ) -> Option<Planned> {
        let target = self.target()?;
        let mut work = Demand::DRAW;
        if target.kind == PassKind::Compute {
            work = Demand::DISPATCH;
            wanted = wanted & Channel::Statistics.only();
        } else if target.is_multiview {
            wanted = wanted - self.give_up(wanted, Uncountable::Multiview.into());
        } else if let Some(cause) = target.own_set_cause {
            let error = Uncountable::OwnOcclusionSet(cause).into();
            wanted = wanted - self.give_up(wanted & Channels::OCCLUSION, error);
        }
        self.slicer.note_work(work);
        let mut counting = None;
        if wanted.has(Channel::Counter) {
            match self.allowed_way(way) {
                Ok(way) => counting = Some(way),
                Err(error) => wanted = wanted - self.give_up(Channel::Counter.only(), error),
            }
        }
        let lanes = if let Some(Way::Attachment(lanes)) = counting { Some(lanes) } else { None };
        let needs = Needs { starting: wanted - self.slicer.running(), lanes };
        match self.open.as_ref().map(|open| open.refuses(needs, self.slicer.slices())) {
            Some(None) => {}
            refusal => wanted = wanted - self.change_segment(refusal.flatten().unwrap_or_default()),
        }
        if lanes.is_some() && !self.segment_has_draws() {
            self.segment()?.lanes = lanes.cloned();
            self.open.as_mut()?.lanes = lanes.cloned();
        }

        let (open, starting) = (self.open.as_mut()?, wanted - self.slicer.running());
        if !starting.is_empty() {
            if starting.has(Channel::Occlusion)
                && let Some(slot) = open.pacer.take_tick()
            {
                self.plan.commands.push(Command::UnreadTick(slot));
            }
            self.slicer.start(starting);
        }
        open.pacer.count_draw(vertices);
        self.draws += 1;
        let way = counting.filter(|_| wanted.has(Channel::Counter));
        Some(Planned {
            is_first_in_segment: !std::mem::replace(&mut open.has_draws, true),
            channels: wanted,
            started: starting,
            samples: match way {
                Some(Way::Counter) => Samples::InCounter,
                Some(Way::Attachment(_)) => Samples::InLane,
                Some(Way::SecondDraw) | None => Samples::Uncounted,
            },
            is_repeated: matches!(way, Some(Way::SecondDraw)),
        })
    }

    /// Keeps the next draw out of our statistics query, whose brackets fail. Returns the rest of
    /// `wanted`.
    #[cold]
    pub(crate) fn leave_out_statistics(&mut self, wanted: Channels) -> Channels {
        let lost = wanted & Channel::Statistics.only();
        self.cut(lost);
        let is_multiview = self.target().is_some_and(|target| target.is_multiview);
        let cause = if is_multiview { Uncountable::Multiview } else { Uncountable::MeshStatistics };
        wanted - self.give_up(lost, cause.into())
    }

    fn allowed_way<'a>(&self, way: impl FnOnce() -> Result<&'a Way>) -> Result<&'a Way> {
        if self.is_raw() {
            return Err(Uncountable::RawPass.into());
        }
        let way = way()?;
        // The application's own query would count a second draw, and the attachment needs a split.
        if matches!(way, Way::SecondDraw) && self.has_own_query() {
            return Err(Unsplittable::OwnQuery.into());
        }
        if let Way::Attachment(_) = way {
            self.check_splittable()?;
            // The player finds the size by which passes wgpu refuses.
            let is_unknown = self.target().is_some_and(|target| target.extent.is_none());
            if is_unknown && self.device.quirks.has(Quirk::LateErrors) {
                return Err(Uncountable::UnknownTargetSize.into());
            }
        }
        Ok(way)
    }

    /// Opens a segment, or else stays in the open one without `lost`. Returns what it gave up.
    #[cold]
    fn change_segment(&mut self, lost: Channels) -> Channels {
        // No draw can stay with an attachment that it lacks.
        if self.open.as_ref().is_some_and(|open| open.lanes.is_some()) {
            self.close_segment();
        }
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
