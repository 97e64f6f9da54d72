//! The application's passes, and the segments that they are split into.

use std::sync::Arc;

use super::script::{Command, Segment, Step};
use super::{Attachments, Drawing, Setting, Stream};
use crate::gpu::Pacer;
use crate::gpu::slots::PAGE_SLOTS;
use crate::ledger::{Channel, Channels, PerChannel};
use crate::{Error, Result, TimestampSupport, Unsplittable};

#[derive(Clone, Debug)]
pub(super) struct Target {
    pub(super) attachments: Arc<Attachments>,
    pub(super) is_compute: bool,
}

#[derive(Debug)]
pub(super) struct Pass {
    pub(super) target: Target,
    pub(super) is_multiview: bool,
    /// Its load operations have been given to a segment.
    loaded: bool,
    /// Its latest segment, while that is in the script.
    latest: Option<usize>,
    pub(super) open: Option<Open>,
    debug_depth: u32,
}

/// The segment that takes draws now.
#[derive(Debug)]
pub(super) struct Open {
    /// The slices before it.
    pub(super) start: PerChannel<u32>,
    /// The occlusion slices that it has room for.
    pub(super) room: u32,
    pub(super) pacer: Pacer,
    pub(super) has_work: bool,
    /// Its latest draw needed no more than a query of wgpu's, in a plain render pass.
    pub(super) is_plain: bool,
    pub(super) is_layered: bool,
    /// It has been played and handed out, so it can no longer be changed.
    pub(super) is_raw: bool,
    tick_before: Option<u32>,
}

impl Pass {
    fn new(attachments: Attachments, is_compute: bool, debug_depth: u32) -> Self {
        Self {
            is_multiview: attachments.multiview_mask.is_some(),
            target: Target { attachments: Arc::new(attachments), is_compute },
            loaded: false,
            latest: None,
            open: None,
            debug_depth,
        }
    }

    pub(super) fn check_splittable(&self) -> Result<()> {
        match &self.open {
            Some(open) if open.is_raw => Err(Unsplittable::RawPass.into()),
            _ if self.target.attachments.is_transient() => {
                Err(Unsplittable::TransientAttachment.into())
            }
            _ => Ok(()),
        }
    }

    /// The script has been played.
    pub(super) fn forget_segments(&mut self) {
        self.latest = None;
    }
}

impl Stream {
    pub(crate) fn begin_render_pass(
        &mut self,
        descriptor: &wgpu::RenderPassDescriptor<'_>,
    ) -> Result<()> {
        let attachments = Attachments::of_render_pass(descriptor);
        if descriptor.occlusion_query_set.is_some() {
            return Err(Error::InvalidCall(
                "a pass takes one occlusion query set, and the engine supplies it",
            ));
        }
        if attachments.textures().next().is_none() {
            return Err(Error::InvalidCall("a render pass needs an attachment"));
        }
        if attachments.clears() {
            self.check_unpredicated("a load operation that clears")?;
        }
        self.end_pass();
        self.pass = Some(Pass::new(attachments, false, self.debug_depth));
        self.clear_state();
        Ok(())
    }

    pub(crate) fn clear_state(&mut self) {
        self.close_segment();
        self.script.set(Setting::Reset);
        (self.drawing, self.counting) = (Drawing::Nothing, false);
    }

    pub(crate) fn begin_compute_pass(&mut self, descriptor: &wgpu::ComputePassDescriptor<'_>) {
        self.end_stray_pass();
        self.settle();
        self.interrupted = self.pass.take().map(|pass| (pass, self.drawing.clone()));
        self.pass =
            Some(Pass::new(Attachments::of_compute_pass(descriptor), true, self.debug_depth));
        self.script.set(Setting::Save);
        self.drawing = Drawing::Nothing;
    }

    pub(crate) fn end_pass(&mut self) {
        let Some(pass) = &self.pass else { return };
        let (is_compute, debug_depth) = (pass.target.is_compute, pass.debug_depth);
        if !pass.loaded && (!is_compute || pass.target.attachments.timestamps.is_some()) {
            self.open_segment();
        }
        for _ in debug_depth..self.debug_depth {
            self.pop_debug_group();
        }
        self.settle();
        if is_compute {
            self.script.set(Setting::Restore);
        }
        let (pass, drawing) = self.interrupted.take().unzip();
        (self.pass, self.drawing) = (pass, drawing.unwrap_or_default());
    }

    /// Ends a pass whose wrapper was leaked. A context's own target stays.
    #[inline]
    pub(crate) fn end_stray_pass(&mut self) {
        if self.pass.as_ref().is_some_and(|pass| pass.target.is_compute || self.frame.is_none()) {
            self.end_pass();
        }
    }

    /// Gives a context its target. Only the viewport and scissor are forgotten.
    pub(crate) fn set_target(&mut self, attachments: &Attachments) {
        if self.target() != Some(attachments) {
            self.settle();
            self.script.set(Setting::NewTarget);
            self.pass =
                Some(Pass { loaded: true, ..Pass::new(attachments.clone(), false, u32::MAX) });
        }
        self.reset_viewport_and_scissor(true);
    }

    /// Starts a context's target anew with other load operations.
    pub(crate) fn reload_target(&mut self, attachments: Attachments) {
        self.close_segment();
        let Some(pass) = &mut self.pass else { return };
        let plain = std::mem::replace(&mut pass.target.attachments, Arc::new(attachments));
        pass.loaded = false;
        self.open_segment();
        if let Some(pass) = &mut self.pass {
            pass.target.attachments = plain;
        }
    }

    pub(crate) fn target(&self) -> Option<&Attachments> {
        self.pass.as_ref().map(|pass| &*pass.target.attachments)
    }

    pub(crate) fn in_compute_pass(&self) -> bool {
        self.pass.as_ref().is_some_and(|pass| pass.target.is_compute)
    }

    #[inline]
    pub(super) fn open(&self) -> Option<&Open> {
        self.pass.as_ref()?.open.as_ref()
    }

    #[inline]
    pub(super) fn open_mut(&mut self) -> Option<&mut Open> {
        self.pass.as_mut()?.open.as_mut()
    }

    /// The open segment, unless it has been played.
    pub(super) fn segment(&mut self) -> Option<&mut Segment> {
        let pass = self.pass.as_ref().filter(|pass| pass.open.is_some())?;
        self.script.segments.get_mut(pass.latest?)
    }

    pub(super) fn open_segment(&mut self) {
        let is_timed = self.slicer.times_passes() && !self.in_compute_pass();
        let tick_before = is_timed.then(|| self.tick_between_passes());
        let Some(pass) = &mut self.pass else { return };
        if self.core.capabilities.timestamps == TimestampSupport::InsidePasses && !pass.is_multiview
        {
            self.max_ticks_in_pass = self.max_ticks as u32;
        }
        pass.latest = Some(self.script.segments.len());
        pass.open = Some(Open {
            start: *self.slicer.slices(),
            room: PAGE_SLOTS,
            pacer: self.core.gpu.pacer(pass.target.attachments.textures().next()),
            has_work: false,
            is_plain: false,
            is_layered: false,
            is_raw: false,
            tick_before,
        });
        self.script.commands.push(Command::Open);
        self.script.segments.push(Segment {
            target: pass.target.clone(),
            first: !std::mem::replace(&mut pass.loaded, true),
            last: false,
            slices: PerChannel::default(),
            layers: None,
            end_tick: false,
            hoisted: Vec::new(),
            jobs: Vec::new(),
            jobs_at: 0,
        });
        self.has_work = true;
    }

    /// The slices that the open segment has so far.
    pub(super) fn slices_in_segment(&self) -> PerChannel<u32> {
        let now = self.slicer.slices();
        PerChannel::from_fn(|channel| {
            self.open().map_or(0, |open| now[channel] - open.start[channel])
        })
    }

    /// Ends the open segment. The next draw opens another, so the caller knows that this is allowed.
    pub(crate) fn close_segment(&mut self) {
        self.cut(Channels::ENCLOSING);
        let slices = self.slices_in_segment();
        if let Some(segment) = self.segment() {
            segment.slices = slices;
        }
        let Some(open) = self.pass.as_mut().and_then(|pass| pass.open.take()) else { return };
        self.max_ticks_in_pass = 0;
        self.script.commands.push(Command::Close);
        if let Some(before) = open.tick_before {
            let after = self.tick_between_passes();
            self.slicer.render_spans.push((before, after));
        }
    }

    /// Leaves the wgpu pass for a moment, if one is open.
    pub(crate) fn split(&mut self) -> Result<()> {
        if let Some(pass) = self.pass.as_ref().filter(|pass| pass.open.is_some()) {
            pass.check_splittable()?;
            self.close_segment();
        }
        Ok(())
    }

    /// Leaves the wgpu pass with its attachments stored and resolved as the application asked.
    pub(crate) fn settle(&mut self) {
        self.close_segment();
        if let Some(latest) = self.pass.as_ref().and_then(|pass| pass.latest) {
            self.script.segments[latest].last = true;
        }
    }

    /// Runs `step` before the open segment, or now if there is none. The segment is not raw.
    pub(super) fn hoist(&mut self, step: Step) {
        self.has_work = true;
        let follows_step = self.script.commands.last() == Some(&Command::Step);
        if let Some(segment) = self.segment() {
            if !segment.hoisted.last_mut().is_some_and(|last| last.absorb(&step)) {
                segment.hoisted.push(step);
            }
        } else if !(follows_step
            && self.script.steps.last_mut().is_some_and(|last| last.absorb(&step)))
        {
            self.script.commands.push(Command::Step);
            self.script.steps.push(step);
        }
    }

    /// Plays everything so far, and leaves the segment open in wgpu.
    pub(super) fn play_open_segment(&mut self, encoder: &mut wgpu::CommandEncoder) {
        /// Slots for the queries still to come, as the pass cannot get another set.
        const SPARE_SLOTS: u32 = PAGE_SLOTS / 2;
        let mut slices = self.slices_in_segment();
        let used = slices[Channel::Occlusion];
        // A context ends its raw pass before another query can begin.
        if !self.in_compute_pass() && self.frame.is_none() {
            slices[Channel::Occlusion] = PAGE_SLOTS.min(used + SPARE_SLOTS);
        }
        if let Some(segment) = self.segment() {
            (segment.slices, segment.last) = (slices, true);
        }
        self.play(encoder);
        let room = used + self.player.occlusion_room();
        if let Some(open) = self.open_mut() {
            (open.is_raw, open.room) = (true, room);
        }
    }
}
