//! The application's passes, and the segments that they are split into.

use std::sync::Arc;

use super::budget::PassBudget;
use super::pacing::Pacer;
use super::segment::{PassKind, PassSetup, Plan, Redraws, Segment};
use crate::error::{Result, Unsplittable};
use crate::internal::base::quirks::Quirks;
use crate::internal::gpu::Lanes;
use crate::internal::gpu::slots::PAGE_SLOTS;
use crate::internal::ledger::{Channel, Channels, PerChannel, Slicer};
use crate::internal::replay::commands::{Command, Step};

/// All that the planner knows of a device.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DeviceFacts {
    pub(crate) features: wgpu::Features,
    pub(crate) quirks: Quirks,
    /// The most that one recording may write.
    pub(crate) max_ticks: u32,
}

pub(super) struct Pass {
    pub(super) target: PassSetup,
    /// Its load operations have been given to a segment.
    is_loaded: bool,
    /// Its latest segment, while that is in the plan.
    latest: Option<usize>,
}

/// The segment that takes draws now.
pub(super) struct Open {
    /// The slices before it.
    pub(super) start: PerChannel<u32>,
    /// The occlusion slices that it has room for.
    pub(super) room: u32,
    pub(super) pacer: Pacer,
    pub(super) has_draws: bool,
    pub(super) lanes: Option<Arc<Lanes>>,
    /// It has been played and handed out, so it can no longer be changed.
    pub(super) is_raw: bool,
    /// The types of the application's own queries that are open in it.
    own_queries: Channels,
    pub(super) takes_ticks: bool,
    tick_before: Option<u32>,
}

/// The application's own occlusion queries that we measure in a pass.
#[derive(Clone, Copy, Debug)]
pub(super) struct OwnRoom {
    /// How many more the pass may begin.
    pub(super) queries_left: u32,
    pub(super) is_open: bool,
}

pub(crate) struct Planner {
    pub(super) device: DeviceFacts,
    pub(crate) slicer: Slicer,
    pub(crate) plan: Plan,
    pub(super) pass: Option<Pass>,
    /// An implicit pass, while a compute pass interrupts it.
    interrupted: Option<Pass>,
    pub(super) open: Option<Open>,
    pub(super) own_room: Option<OwnRoom>,
    /// The channels whose running slice nothing of ours may end, as no slot is left for another.
    pub(super) uncut: Channels,
    /// What follows the open segment.
    pub(crate) redraws: Vec<Redraws>,
    /// Ticks written by the recordings before this one.
    pub(super) earlier_ticks: u32,
    /// No work has come since the latest tick, and no bracket that it should not be in.
    pub(super) may_share_tick: bool,
    pub(crate) passes: PassBudget,
    /// Draws and dispatches so far, over all recordings.
    pub(crate) draws: u64,
    /// Something has been recorded that a submission would run or answer.
    pub(crate) has_work: bool,
}

impl Planner {
    pub(crate) fn new(device: DeviceFacts, slicer: Slicer, plan: Plan, passes: PassBudget) -> Self {
        let (pass, interrupted, open) = (None, None, None);
        let mut planner = Self {
            device,
            slicer,
            plan,
            pass,
            interrupted,
            open,
            own_room: None,
            uncut: Channels::NONE,
            redraws: Vec::new(),
            earlier_ticks: 0,
            may_share_tick: false,
            passes,
            draws: 0,
            has_work: false,
        };
        planner.mark_edge_of_recording();
        planner
    }

    /// Carries on in another recording, with the same pass.
    pub(crate) fn next_recording(&mut self, slicer: Slicer) {
        self.earlier_ticks = self.next_tick();
        self.slicer = slicer;
        self.mark_edge_of_recording();
        self.has_work = false;
    }

    /// The plan has been played.
    pub(crate) fn clear_plan(&mut self) {
        self.plan.clear();
        self.forget_redraws();
        self.may_share_tick = false;
        for pass in self.pass.iter_mut().chain(&mut self.interrupted) {
            pass.latest = None;
        }
    }

    #[inline]
    pub(crate) fn target(&self) -> Option<&PassSetup> {
        self.pass.as_ref().map(|pass| &pass.target)
    }

    #[inline]
    pub(crate) fn is_in(&self, kind: PassKind) -> bool {
        self.target().is_some_and(|target| target.kind == kind)
    }

    pub(crate) fn is_raw(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.is_raw)
    }

    /// No pass is in progress, unless it is an implicit one.
    pub(crate) fn begin_pass(&mut self, target: PassSetup) {
        self.settle();
        let (kind, is_loaded) = (target.kind, target.kind == PassKind::Implicit);
        let before = self.pass.replace(Pass { target, is_loaded, latest: None });
        self.interrupted = before.filter(|_| kind == PassKind::Compute);
    }

    /// Opens the pass in wgpu if its load operations or its timestamps still need that.
    pub(crate) fn load(&mut self) {
        let is_needed = |pass: &Pass| {
            !pass.is_loaded
                && (pass.target.kind != PassKind::Compute || pass.target.has_own_timestamps)
        };
        if self.pass.as_ref().is_some_and(is_needed) {
            self.open_segment();
        }
    }

    pub(crate) fn end_pass(&mut self) {
        self.settle();
        self.pass = self.interrupted.take();
    }

    /// Starts the pass anew in a segment that has the load operations of `target`.
    pub(crate) fn reload(&mut self, target: PassSetup) {
        self.close_segment();
        self.open_segment();
        if let Some(segment) = self.segment() {
            segment.target = target;
            segment.first = true;
        }
    }

    /// The open segment, unless it has been played.
    pub(crate) fn segment(&mut self) -> Option<&mut Segment> {
        self.plan.segments.get_mut(self.open.as_ref().and(self.pass.as_ref())?.latest?)
    }

    /// For a call that needs a wgpu pass and is no draw.
    #[cfg(feature = "layer")]
    pub(crate) fn keep_open(&mut self) {
        if self.open.is_none() {
            self.open_segment();
        }
    }

    /// Makes sure of a segment with no counting attachment, which `stays_so` if a pipeline is set
    /// that lacks one. Returns whether wgpu may lack the state.
    #[cfg(feature = "layer")]
    pub(crate) fn open_without_attachment(&mut self, stays_so: bool) -> bool {
        if self.open.as_ref().is_some_and(|open| open.lanes.is_some()) {
            self.close_segment();
        }
        self.keep_open();
        let lacks_state = !self.segment_has_draws();
        if let Some(open) = &mut self.open {
            open.has_draws |= stays_so;
        }
        lacks_state
    }

    #[cfg(feature = "layer")]
    pub(crate) fn is_in_first_segment(&self) -> bool {
        let latest = self.pass.as_ref().and_then(|pass| pass.latest);
        latest.is_none_or(|latest| self.open.is_some() && self.plan.segments[latest].first)
    }

    /// One of the application's own queries begins in wgpu. No split may come before its end.
    #[cfg(feature = "layer")]
    pub(crate) fn begin_own_query(&mut self, channel: Channel) {
        if self.is_short_of_own_room() {
            self.split().ok();
        }
        // The next draw might have no use for the attachment.
        self.open_without_attachment(false);
        // wgpu runs one query of each type at a time.
        self.cut(channel.only());
        if let Some(open) = &mut self.open {
            open.own_queries = open.own_queries | channel.only();
        }
    }

    #[cfg(feature = "layer")]
    pub(crate) fn end_own_query(&mut self, channel: Channel) {
        self.cut(channel.only());
        if let Some(open) = &mut self.open {
            open.own_queries = open.own_queries - channel.only();
        }
    }

    pub(crate) fn has_own_query(&self) -> bool {
        self.open.as_ref().is_some_and(|open| !open.own_queries.is_empty())
    }

    pub(crate) fn has_own_query_on(&self, channel: Channel) -> bool {
        self.open.as_ref().is_some_and(|open| open.own_queries.has(channel))
    }

    pub(super) fn open_segment(&mut self) {
        let is_timed = self.slicer.times_passes() && !self.is_in(PassKind::Compute);
        let tick_before = is_timed.then(|| self.tick_before_pass()).flatten();
        self.passes.add(1);
        let Some(pass) = &mut self.pass else { return };
        let has_ticks_inside =
            self.device.features.contains(wgpu::Features::TIMESTAMP_QUERY_INSIDE_PASSES);
        pass.latest = Some(self.plan.segments.len());
        self.open = Some(Open {
            start: *self.slicer.slices(),
            room: PAGE_SLOTS,
            pacer: Pacer::new(self.device.features, self.device.quirks, pass.target.size_limit),
            has_draws: false,
            lanes: None,
            is_raw: false,
            own_queries: Channels::NONE,
            takes_ticks: has_ticks_inside && !pass.target.is_multiview,
            tick_before,
        });
        let first = !std::mem::replace(&mut pass.is_loaded, true);
        self.plan.segments.push(Segment {
            target: pass.target.clone(),
            first,
            ..Segment::default()
        });
        self.plan.commands.push(Command::Open);
        self.has_work = true;
    }

    /// The slices that the open segment has so far.
    pub(super) fn slices_in_segment(&self) -> PerChannel<u32> {
        let (now, open) = (self.slicer.slices(), self.open.as_ref());
        PerChannel::from_fn(|channel| open.map_or(0, |open| now[channel] - open.start[channel]))
    }

    pub(crate) fn segment_has_draws(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.has_draws)
    }

    /// Whether any slice before `end` is in the open segment, and so has no value until that closes.
    pub(crate) fn is_unwritten(&self, channel: Channel, end: u32) -> bool {
        self.open.as_ref().is_some_and(|open| end > open.start[channel])
    }

    /// Ends the open segment. The next draw opens another, so the caller knows that this is allowed.
    pub(crate) fn close_segment(&mut self) {
        self.uncut = Channels::NONE;
        self.cut(Channels::ENCLOSING);
        let slices = self.slices_in_segment();
        if let Some(segment) = self.segment() {
            segment.slices = slices;
            let dispatches =
                u32::from(segment.lanes.is_some()) + u32::from(!segment.jobs.is_empty());
            self.passes.add(dispatches);
        }
        let Some(open) = self.open.take() else { return };
        self.plan.commands.push(Command::Close);
        if let Some(before) = open.tick_before {
            let after = self.tick_between_passes();
            self.slicer.render_spans.push((before, after));
        }
        if !self.redraws.is_empty() {
            self.redraw();
        }
    }

    pub(crate) fn check_splittable(&self) -> Result<()> {
        match self.target() {
            _ if self.is_raw() => Err(Unsplittable::RawPass.into()),
            _ if self.has_own_query() => Err(Unsplittable::OwnQuery.into()),
            Some(target) if target.is_transient => Err(Unsplittable::TransientAttachment.into()),
            _ => self.passes.check(),
        }
    }

    /// Leaves the wgpu pass for a moment, if one is open.
    pub(crate) fn split(&mut self) -> Result<()> {
        if self.open.is_some() {
            self.check_splittable()?;
            self.close_segment();
        }
        Ok(())
    }

    /// Leaves the wgpu pass with its attachments stored and resolved as the application asked.
    pub(crate) fn settle(&mut self) {
        self.close_segment();
        if let Some(latest) = self.pass.as_ref().and_then(|pass| pass.latest) {
            self.plan.segments[latest].last = true;
        }
    }

    /// Ends the running slices among `channels`.
    #[inline]
    pub(crate) fn cut(&mut self, channels: Channels) {
        let ended = self.slicer.cut(channels - self.uncut);
        if !ended.is_empty() {
            self.plan.commands.push(Command::Stop(ended));
        }
    }

    /// The same, for a begin or an end, which a submission must answer.
    #[inline]
    pub(crate) fn cut_for_query(&mut self, channels: Channels) {
        self.cut(channels);
        self.has_work = true;
    }

    /// Runs `step` before the open segment, or now if there is none. The segment is not raw.
    pub(crate) fn hoist(&mut self, step: Step) {
        self.has_work = true;
        let absorbs =
            |steps: &mut Vec<Step>| steps.last_mut().is_some_and(|last| last.absorb(&step));
        if let Some(segment) = self.segment() {
            if !absorbs(&mut segment.hoisted) {
                segment.hoisted.push(step);
            }
        } else if !(self.plan.commands.last() == Some(&Command::Step)
            && absorbs(&mut self.plan.steps))
        {
            self.plan.commands.push(Command::Step);
            self.plan.steps.push(step);
        }
    }

    /// Makes the open segment fit to be played while it is still open.
    pub(crate) fn finalize_segment(&mut self) {
        /// Slots for the queries still to come, as the pass cannot get another set.
        const SPARE_SLOTS: u32 = PAGE_SLOTS / 2;
        let mut slices = self.slices_in_segment();
        // An implicit pass is taken back before another query can begin.
        if self.is_in(PassKind::Render) {
            slices[Channel::Occlusion] = PAGE_SLOTS.min(slices[Channel::Occlusion] + SPARE_SLOTS);
        }
        if let Some(segment) = self.segment() {
            segment.slices = slices;
            segment.last = true;
        }
    }

    /// The application now has the open segment's wgpu pass, whose set has so many slots left.
    pub(crate) fn hand_out(&mut self, slots: u32) {
        let room = self.slices_in_segment()[Channel::Occlusion] + slots;
        if let Some(open) = &mut self.open {
            open.is_raw = true;
            open.room = room;
        }
    }
}
