//! Takes the calls of a plain wgpu pass, and gives them to wgpu unchecked and in their order.
//!
//! Calls are held until the next draw, which decides the wgpu pass that they go into and the
//! variant that stands in for their pipeline. Those that name wgpu's objects stay in the caller's
//! [`CallLog`], and are known here by their place in it.

use std::ops::Range;
use std::sync::Arc;

use super::base::Stream;
use super::gather::{Base, Ungathered};
use super::pass_bounds::describe;
use crate::internal::counting::Choice;
use crate::internal::ledger::{Channel, Channels, Demand, SliceRange};
use crate::internal::replay::commands::{
    Arguments, Attachments, Binding, Bound, Call, CallLog, Command, Indirect, User,
};
use crate::internal::replay::plan::{PassKind, PassSetup};
use crate::internal::shared::HeapStore;

/// A query of the application's own that is measured in our slices.
#[derive(Debug)]
pub(crate) struct Borrowing {
    channel: Channel,
    start: u32,
}

impl Stream {
    /// Runs `work`, in which the stream may be played.
    pub(crate) fn with_log<T>(
        &mut self,
        log: Arc<dyn CallLog>,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        self.operands.log = Some(log);
        let result = work(self);
        self.operands.log = None;
        result
    }

    pub(crate) fn has_commands(&self) -> bool {
        !self.planner.plan.commands.is_empty()
    }

    /// Whether a pass made now must be seen call by call.
    pub(crate) fn measures(&mut self, kind: PassKind) -> bool {
        self.follow_demand();
        let slicer = &self.planner.slicer;
        self.predicate.is_some()
            || slicer.counts_draws()
            || kind != PassKind::Compute && !slicer.wanted().is_empty()
    }

    /// The channels that would measure a draw made now.
    pub(crate) fn wanted(&self) -> Channels {
        self.planner.slicer.wanted()
    }

    pub(crate) fn has_own_occlusion_set(&self) -> bool {
        self.planner.target().is_some_and(|target| target.own_set_cause.is_some())
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.planner.slicer.is_paused()
    }

    pub(crate) fn is_predicated(&self) -> bool {
        self.predicate.is_some()
    }

    /// `own_set_cause` says why the pass keeps an occlusion set of the application's, if it has one.
    pub(crate) fn begin_relayed_pass(
        &mut self,
        kind: PassKind,
        attachments: Attachments,
        own_set_cause: Option<&'static str>,
    ) {
        self.planner.begin_pass(PassSetup { own_set_cause, ..describe(kind, attachments) });
        self.state.debug_depth_at_pass = self.state.debug_depth;
        self.state.reset();
        self.state.is_relayed = true;
    }

    pub(crate) fn end_relayed_pass(&mut self) {
        // wgpu must find a debug group that is left open.
        let is_unbalanced = self.state.debug_depth > self.state.debug_depth_at_pass;
        while self.state.debug_depth > self.state.debug_depth_at_pass {
            self.pop_debug_group();
        }
        self.send_held();
        if is_unbalanced {
            self.planner.keep_open();
            self.planner.plan.commands.push(Command::Call(Call::OpenDebugGroup));
        }
        self.planner.expect_own_queries(None);
        self.planner.load();
        self.planner.end_pass();
        self.state.reset();
        self.state.is_relayed = false;
    }

    /// Records a pass with all of its calls at once. Its `draws` add to `work`, which nothing wants.
    pub(crate) fn relay_unmeasured(
        &mut self,
        kind: PassKind,
        attachments: Attachments,
        calls: Range<u32>,
        draws: u64,
        work: Demand,
    ) {
        self.planner.begin_pass(describe(kind, attachments));
        self.planner.keep_open();
        self.planner.plan.commands.push(Command::Call(Call::logged(calls)));
        self.planner.slicer.note_work(work);
        self.planner.draws += draws;
        self.planner.end_pass();
    }

    #[inline]
    pub(crate) fn relay_binding(&mut self, binding: Binding, place: u32) {
        self.state.hold_binding(binding, place);
    }

    /// For the viewport, the scissor, the blend constant and the stencil reference.
    #[inline]
    pub(crate) fn relay_setting(&mut self, call: Call) {
        self.state.hold_setting(call);
    }

    pub(crate) fn relay_immediates(&mut self, offset: u32, data: &[u8], place: u32) {
        self.state.hold_immediates(offset, data, place);
    }

    pub(crate) fn relay_pipeline(&mut self, pipeline: Bound) {
        self.send_held();
        self.state.hold_pipeline(pipeline);
    }

    /// wgpu has done so, and what we set again must agree.
    #[cfg(wgpu_30)]
    pub(crate) fn zero_immediates(&mut self) {
        self.state.zero_immediates();
    }

    /// For the pipeline of a bundle whose draws are made one by one.
    pub(crate) fn set_bound(&mut self, pipeline: Bound) {
        self.state.set_pipeline(pipeline);
    }

    /// Makes a call that neither draws nor changes the state.
    pub(crate) fn relay_call(&mut self, place: u32) {
        self.state.hold(Command::Call(Call::logged(place..place + 1)));
        self.send_held();
    }

    /// Gives wgpu the calls that are held, where no draw follows them.
    pub(super) fn send_held(&mut self) {
        if !self.state.is_holding() {
            return;
        }
        if self.state.owes_pipeline() || !self.planner.segment_has_draws() {
            self.send_state();
        }
        self.state.release(&mut self.planner.plan.commands);
    }

    /// Brings wgpu up to date, with the pipeline as the application made it.
    fn send_state(&mut self) {
        let has_pipeline = !matches!(self.state.pipeline(), Bound::Nothing);
        if self.planner.open_without_attachment(has_pipeline) {
            self.state.enter_segment();
        }
        let (operands, commands) = (&mut self.operands, &mut self.planner.plan.commands);
        self.state.apply(User::RawPass, Choice::default(), Channels::NONE, operands, commands);
    }

    /// The call at `place` is the same draw or dispatch. `None` stands for arguments that wgpu will
    /// not take.
    #[inline]
    pub(crate) fn relay_draw(&mut self, arguments: Option<Arguments>, place: u32) {
        let indexed = matches!(arguments, Some(Arguments::Indexed { .. }));
        match arguments {
            Some(arguments) if self.state.can_draw(indexed) => self.draw(arguments),
            _ => self.relay_mistake(place),
        }
    }

    /// `indirect` is asked for only under a predicate.
    pub(crate) fn relay_indirect(
        &mut self,
        indexed: bool,
        place: u32,
        indirect: impl FnOnce() -> Indirect,
    ) {
        if !self.state.can_draw(indexed) {
            self.relay_mistake(place);
        } else if self.predicate.is_some() {
            self.draw_indirect(indirect());
        } else if self.prepare_unseen(User::Draw { indexed }) {
            self.push_draw(Call::logged(place..place + 1));
        }
    }

    /// Makes a draw that lacks something, in a wgpu pass where nothing of ours can make up for it.
    #[cold]
    fn relay_mistake(&mut self, place: u32) {
        self.planner.split().ok();
        self.send_state();
        self.relay_call(place);
    }

    pub(crate) fn relay_mesh_draw(&mut self, place: u32) {
        self.refuse_if_predicated("a mesh draw");
        if !self.state.can_draw(false) {
            return self.relay_mistake(place);
        }
        self.prepare_mesh();
        self.planner.plan.commands.push(Command::Call(Call::logged(place..place + 1)));
    }

    /// Whether a bundle's draws would be miscounted, or not predicated.
    pub(crate) fn needs_to_see_draws(&mut self) -> bool {
        self.follow_demand();
        let slicer = &self.planner.slicer;
        self.predicate.is_some() || slicer.wanted().has(Channel::Counter) || slicer.counts_draws()
    }

    /// Whether the pass is, or is about to be, in more than one wgpu pass.
    pub(crate) fn is_split(&self) -> bool {
        !self.planner.is_in_first_segment()
    }

    /// Runs the bundle at `place`, which has so many draws. No predicate applies to it.
    pub(crate) fn relay_bundle(&mut self, place: u32, draws: u64) {
        self.refuse_if_predicated("a render bundle of the real device");
        self.send_held();
        if self.prepare_unseen(User::Bundles) {
            self.planner.plan.commands.push(Command::Call(Call::logged(place..place + 1)));
            self.planner.draws = self.planner.draws - 1 + draws;
        }
        self.state.forget_bindings();
    }

    /// Lets `draw` make a bundle's draws one by one, with a stencil reference that may not be the
    /// pass's own.
    pub(crate) fn relay_bundle_draws(
        &mut self,
        own_reference: u32,
        reference: u32,
        draw: impl FnOnce(&mut Self),
    ) {
        self.send_held();
        if reference == own_reference {
            draw(self);
        } else {
            self.set(Call::StencilReference(reference));
            draw(self);
            self.set(Call::StencilReference(own_reference));
        }
        self.state.forget_bindings();
    }

    /// Begins a query of the application's own in wgpu, where it keeps the pass from being split.
    pub(crate) fn begin_own_query(&mut self, channel: Channel, place: u32) {
        self.send_held();
        self.planner.begin_own_query(channel);
        self.relay_call(place);
    }

    pub(crate) fn end_own_query(&mut self, channel: Channel, place: u32) {
        self.relay_call(place);
        self.planner.end_own_query(channel);
    }

    /// The pass will borrow at most so many occlusion queries.
    pub(crate) fn expect_borrowings(&mut self, queries: u32) {
        self.planner.expect_own_queries(Some(queries));
    }

    /// Begins a query of the application's own in our slices. It takes no place in the ledger, so
    /// no cap applies, and any number of encoders can have the same index open.
    pub(crate) fn begin_borrowing(&mut self, channel: Channel) -> Borrowing {
        if channel == Channel::Occlusion {
            self.planner.set_own_query_open(true);
        }
        self.planner.cut(channel.only());
        self.planner.slicer.open_bracket(channel);
        self.state.lends_statistics |= channel == Channel::Statistics;
        Borrowing { channel, start: self.planner.slicer.slices()[channel] }
    }

    /// Has `mark` plus its value written to `index` of `store`, by the next [`Self::gather_heaps`].
    pub(crate) fn end_borrowing(
        &mut self,
        Borrowing { channel, start }: Borrowing,
        store: &Arc<HeapStore>,
        index: u32,
        mark: u64,
    ) {
        if channel == Channel::Occlusion {
            self.planner.set_own_query_open(false);
        }
        self.planner.cut(channel.only());
        self.state.lends_statistics &= channel != Channel::Statistics;
        let slicer = &mut self.planner.slicer;
        slicer.close_bracket(channel);
        let slices = start..slicer.slices()[channel];
        let part = SliceRange { recording: slicer.recording(), channel, slices, first: true };
        if index < store.count {
            let (store, base) = (Arc::clone(store), Base::Each(mark));
            self.gather.add(Ungathered { store, index, part, base });
        }
    }

    pub(crate) fn refuse_if_predicated(&mut self, what: &'static str) {
        if let Err(error) = self.check_unpredicated(what) {
            self.refuse(error);
        }
    }
}
