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
    /// What it counts its samples in when it is made a second time, if it is.
    pub(crate) repeat: Option<Samples>,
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
        if self.own_room.is_some() {
            // The mask changes nothing, but lets the compiler drop the other channels' code.
            wanted = self.keep_own_room(wanted) & (wanted | Channels::OCCLUSION);
        }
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
                Some(Way::Counter | Way::FirstDraw) => Samples::InCounter,
                Some(Way::Attachment(_)) => Samples::InLane,
                Some(Way::SecondDraw) | None => Samples::Uncounted,
            },
            repeat: match way {
                Some(Way::FirstDraw) => Some(Samples::CountedBefore),
                Some(Way::SecondDraw) => Some(Samples::InCounter),
                _ => None,
            },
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

    /// Works around [`Quirk::CoveredTilesSkipped`] for a draw whose shaders count `in_shaders`.
    /// Returns the channels that are then to measure it.
    pub(crate) fn keep_covered_tiles(
        &mut self,
        wanted: Channels,
        in_shaders: Channels,
    ) -> Channels {
        let Some(target) = self.target() else { return wanted };
        if target.kind == PassKind::Compute
            || target.attachments.depth.is_some()
            || self.is_raw()
            || self.has_own_query_on(Channel::Occlusion)
        {
            return wanted;
        }
        match target.own_set_cause {
            None => wanted | Channels::OCCLUSION,
            Some(cause) => {
                wanted - self.give_up(in_shaders, Uncountable::OwnOcclusionSet(cause).into())
            }
        }
    }

    /// Lets our next statistics query begin in a new wgpu pass, or else fails its brackets. Returns
    /// the rest of `wanted`.
    #[cold]
    pub(crate) fn split_for_statistics(&mut self, wanted: Channels) -> Channels {
        match self.split() {
            Ok(()) => wanted,
            Err(error) => wanted - self.give_up(Channel::Statistics.only(), error),
        }
    }

    fn allowed_way<'a>(&self, way: impl FnOnce() -> Result<&'a Way>) -> Result<&'a Way> {
        if self.is_raw() {
            return Err(Uncountable::RawPass.into());
        }
        let way = way()?;
        // The application's own query would count a second draw, and the attachment needs a split.
        if way.draws_twice() && self.has_own_query() {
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
            // The application's queries need the slots, and the budget leaves it passes to spare.
            Err(Error::CannotSplit(Unsplittable::TooManyPasses))
                if self.own_room.is_some() && lost.has(Channel::Occlusion) =>
            {
                self.close_segment();
                self.open_segment();
            }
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
