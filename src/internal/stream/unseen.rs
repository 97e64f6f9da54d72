//! What the layer needs in order to record any program that wgpu would take.

use super::base::Stream;
use crate::error::Error;
use crate::internal::ledger::Channel;
use crate::internal::replay::commands::{Bound, Id, Rare, State, User};

impl Stream {
    pub(crate) fn set_bound(&mut self, pipeline: Bound) {
        self.state.set_pipeline(pipeline);
    }

    /// Names a buffer for the calls that [`Stream::set`] takes, until the next play.
    pub(crate) fn add_buffer(&mut self, buffer: &wgpu::Buffer) -> Id {
        self.operands.buffers.add(buffer)
    }

    #[inline]
    pub(crate) fn has_vertex_slot(&self, slot: u32) -> bool {
        slot < self.core.gpu.limits.max_vertex_buffers.min(State::MAX_VERTEX_BUFFERS)
    }

    /// Whether a bundle's draws would be miscounted or not predicated.
    pub(crate) fn needs_to_see_draws(&self) -> bool {
        let slicer = &self.planner.slicer;
        self.predicate.is_some() || slicer.wanted().has(Channel::Counter) || slicer.counts_draws()
    }

    pub(crate) fn has_open_debug_group(&self) -> bool {
        self.state.debug_depth > self.state.debug_depth_at_pass
    }

    /// Makes a call on the wgpu pass that neither draws nor reads the state.
    pub(crate) fn call(&mut self, call: Rare) {
        self.planner.keep_open();
        self.push_rare(call);
    }

    /// Makes a call that draws with the current state. No predicate applies to it.
    pub(crate) fn draw_unseen(&mut self, call: Rare, indexed: bool) {
        if !matches!(self.state.pipeline(), Bound::Nothing) {
            self.prepare_unseen(User::Draw { indexed });
        }
        self.call(call);
    }

    pub(crate) fn draw_mesh(&mut self, call: Rare) {
        self.refuse_if_predicated("a mesh draw");
        if !matches!(self.state.pipeline(), Bound::Nothing) {
            self.prepare_mesh();
        }
        self.call(call);
    }

    /// Makes a call that runs bundles. No predicate applies to it.
    pub(crate) fn execute_unseen(&mut self, call: Rare) {
        self.refuse_if_predicated("a render bundle of the real device");
        self.prepare_unseen(User::Bundles);
        self.call(call);
    }

    /// A pass is about to be recorded on the encoder itself.
    pub(crate) fn miss_pass(&mut self, cause: &Error) {
        self.refuse_if_predicated("a pass that cannot be measured");
        let slicer = &mut self.planner.slicer;
        slicer.fail_open_brackets(slicer.wanted(), cause);
    }

    pub(crate) fn refuse_if_predicated(&mut self, what: &'static str) {
        self.check_unpredicated(what).unwrap_or_else(|error| self.refuse(error));
    }
}
