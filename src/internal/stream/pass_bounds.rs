//! Beginning and ending the application's passes.

use std::sync::Arc;

use super::base::Stream;
use crate::error::{Error, Result};
use crate::internal::replay::commands::{Attachments, Command, Id};
use crate::internal::replay::plan::{PassKind, PassSetup};

pub(super) fn describe(kind: PassKind, attachments: Attachments) -> PassSetup {
    let size = |texture: &wgpu::Texture| [texture.width(), texture.height()];
    let size_limit = attachments.textures().next().map(size).unwrap_or_default();
    PassSetup {
        kind,
        size_limit,
        extent: attachments.extent(),
        is_transient: attachments.is_transient(),
        is_multiview: attachments.multiview_mask.is_some(),
        has_own_timestamps: attachments.timestamps.is_some(),
        own_set_cause: None,
        attachments: Arc::new(attachments),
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
        self.planner.begin_pass(describe(PassKind::Render, attachments));
        self.state.debug_depth_at_pass = self.state.debug_depth;
        self.state.reset();
        Ok(())
    }

    pub(crate) fn begin_compute_pass(&mut self, descriptor: &wgpu::ComputePassDescriptor<'_>) {
        self.planner
            .begin_pass(describe(PassKind::Compute, Attachments::of_compute_pass(descriptor)));
        self.state.debug_depth_at_pass = self.state.debug_depth;
        self.state.save();
    }

    /// Ends the pass, if there is one, even if its wrapper was leaked. An implicit pass stays.
    #[inline]
    pub(crate) fn end_pass(&mut self) {
        if self.planner.target().is_some_and(|target| target.kind != PassKind::Implicit) {
            self.end_explicit_pass();
        }
    }

    fn end_explicit_pass(&mut self) {
        self.planner.load();
        for _ in self.state.debug_depth_at_pass..self.state.debug_depth {
            self.pop_debug_group();
        }
        if self.planner.is_in(PassKind::Compute) {
            self.state.restore();
        }
        self.planner.end_pass();
        self.publish_brackets();
    }

    /// Draws to `attachments` in an implicit pass. Only the viewport and scissor are forgotten.
    pub(crate) fn set_target(&mut self, attachments: &Attachments) {
        if self.target() != Some(attachments) {
            self.state.change_target();
            self.planner.begin_pass(describe(PassKind::Implicit, attachments.clone()));
        }
        self.reset_viewport_and_scissor(true);
    }

    /// Starts the implicit pass anew with other load operations.
    pub(crate) fn reload_target(&mut self, attachments: Attachments) {
        self.planner.reload(describe(PassKind::Implicit, attachments));
    }

    pub(crate) fn target(&self) -> Option<&Attachments> {
        self.planner.target().map(|target| &*target.attachments)
    }

    pub(crate) fn push_debug_group(&mut self, label: &str) {
        self.state.debug_depth += 1;
        let label = Id::push(&mut self.operands.labels, label.into());
        self.push_debug_command(Command::PushDebugGroup(label));
    }

    pub(crate) fn pop_debug_group(&mut self) {
        match self.state.debug_depth.checked_sub(1) {
            Some(depth) => self.state.debug_depth = depth,
            None => return self.refuse(Error::InvalidCall("there is no debug group to pop")),
        }
        self.push_debug_command(Command::PopDebugGroup);
    }

    pub(crate) fn insert_debug_marker(&mut self, label: &str) {
        let label = Id::push(&mut self.operands.labels, label.into());
        self.push_debug_command(Command::DebugMarker(label));
    }

    fn push_debug_command(&mut self, command: Command) {
        if self.state.is_relayed {
            self.state.hold(command);
        } else {
            self.planner.plan.commands.push(command);
        }
    }
}
