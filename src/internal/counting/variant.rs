//! Builds the counting variants of a pipeline.

use std::sync::Arc;

use super::blueprint::Blueprint;
use super::method::{CountingMethod, Host, Traits, place_attachment};
use super::program::Program;
use super::shader::Stage;
use super::transform;
use crate::error::{Error, Result, Uncountable};
use crate::internal::gpu::{DepthUse, DrawKind, Gpu, Lanes, Shading};
use crate::internal::ledger::Channel;

/// How a variant counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Way {
    Counter,
    /// By a counter, in a second draw that changes no attachment.
    SecondDraw,
    /// By a counter, in a first draw that writes only depth.
    FirstDraw,
    Attachment(Arc<Lanes>),
}

impl Way {
    pub(crate) fn draws_twice(&self) -> bool {
        matches!(self, Self::FirstDraw | Self::SecondDraw)
    }

    pub(crate) fn method(&self) -> CountingMethod {
        match self {
            Self::Attachment(_) => CountingMethod::Attachment,
            _ => CountingMethod::Counter,
        }
    }
}

/// A pipeline that counts the samples of the plain one.
#[derive(Debug)]
pub(crate) struct Variant {
    pub(crate) pipeline: wgpu::RenderPipeline,
    pub(crate) way: Way,
    /// Where the counter or the lane is bound, if it needs that.
    pub(crate) counter_group: Option<u32>,
    /// What draws the picture after a [`Way::FirstDraw`], if the plain pipeline cannot.
    pub(super) shading: Option<wgpu::RenderPipeline>,
    /// A statistics query would see fragment shader invocations that the plain pipeline lacks. No
    /// draw is made twice inside one.
    pub(crate) adds_invocations: bool,
}

impl Blueprint {
    /// The kind of draw that the counter must have got right at start-up.
    pub(super) fn counter_kind(&self) -> Option<DrawKind> {
        let Traits { fragment, writes_depth_or_stencil, host, .. } = self.traits;
        let depth = match self.descriptor.depth_stencil {
            None => DepthUse::Absent,
            Some(_) if writes_depth_or_stencil => DepthUse::Written,
            Some(_) => DepthUse::Tested,
        };
        let shading = match host? {
            Host::Own if fragment.discards => Shading::Discards,
            Host::Own => Shading::Solid,
            _ => Shading::Silent,
        };
        let samples = if self.is_multisampled() { 4 } else { 1 };
        Some(DrawKind { samples, depth, shading })
    }

    fn is_multisampled(&self) -> bool {
        self.descriptor.multisample.count > 1
    }

    /// A bind group for us, if the limits leave one. An explicit layout may bind more than the
    /// shaders use, so wgpu has the last word.
    pub(super) fn free_group(&self, gpu: &Gpu) -> Option<u32> {
        let group = self.bindings.first_free_group();
        let has_room = group < gpu.limits.max_bind_groups
            && self.bindings.fragment_storage_buffers()
                < gpu.limits.max_storage_buffers_per_shader_stage;
        has_room.then_some(group)
    }

    /// The same pipeline, with shaders that count their invocations.
    pub(super) fn with_statistics(&self, gpu: &Gpu) -> Result<Self> {
        let mut counting = self.clone();
        let group = counting.bindings.add_statistics(gpu)?;
        counting.rewrite_vertex(gpu, |stage| transform::with_statistics(stage, group, false))?;
        if self.descriptor.fragment.is_some() {
            // The store would otherwise make hidden fragments run.
            let early_tests = self.traits.may_test_early && !self.traits.fragment.discards;
            counting.rewrite_fragment(gpu, |stage| {
                transform::with_statistics(stage, group, early_tests)
            })?;
            // Its invocations are now an effect, so no other shader may stand in for it.
            counting.traits.host = match self.traits.host {
                Some(_) if !self.is_multisampled() => Some(Host::Own),
                _ => None,
            };
        }
        Ok(counting)
    }

    /// `None` if a counter would be wrong, or there is no room for one.
    pub(super) fn with_counter(&self, gpu: &Gpu) -> Result<Option<Variant>> {
        let (Some(host), Some(group)) = (self.traits.host, self.free_group(gpu)) else {
            return Ok(None);
        };
        match self.clone().add_counter(gpu, host, group) {
            Err(Error::Validation(_)) => Ok(None),
            built => built.map(Some),
        }
    }

    fn add_counter(mut self, gpu: &Gpu, host: Host, group: u32) -> Result<Variant> {
        let adds_invocations =
            self.descriptor.fragment.is_none() || host == Host::Blank && self.is_multisampled();
        // The two draws must agree in depth to the last bit.
        let mut shading = None;
        if host == Host::FirstDraw
            && let Some(module) =
                transform::with_invariant_position(&self.descriptor.vertex.stage()?)
        {
            self.rewrite_vertex(gpu, |_| module)?;
            shading = Some(self.create(gpu, None)?);
        }
        let early_tests = self.traits.may_test_early;
        let count = |stage: &Stage| transform::with_counter(stage, group, early_tests);
        if host == Host::Own {
            self.rewrite_fragment(gpu, count)?;
        } else {
            let blank = Stage::blank(self.is_multisampled())?;
            self.descriptor.fragment = Some(Program::own(gpu, count(&blank))?);
            for target in self.descriptor.targets.iter_mut().flatten() {
                target.blend = None;
                target.write_mask = wgpu::ColorWrites::empty();
            }
        }
        Ok(Variant {
            pipeline: self.create(gpu, Some(gpu.counter_layout(Channel::Counter)?))?,
            way: match host {
                Host::Own | Host::Blank => Way::Counter,
                Host::FirstDraw => Way::FirstDraw,
                Host::SecondDraw => Way::SecondDraw,
            },
            counter_group: Some(group),
            shading,
            adds_invocations,
        })
    }

    /// The variant that writes to a counting attachment in a format that `is_allowed`. With a
    /// `group`, it notes there where it draws, if wgpu lets it.
    pub(super) fn with_attachment(
        &self,
        gpu: &Gpu,
        group: Option<u32>,
        is_allowed: &dyn Fn(wgpu::TextureFormat) -> bool,
    ) -> Result<Variant> {
        let group = group.filter(|_| !self.traits.may_draw_unshaded);
        match self.clone().add_attachment(gpu, group, is_allowed) {
            Err(Error::Validation(_)) if group.is_some() => {
                self.with_attachment(gpu, None, is_allowed)
            }
            Err(Error::Validation(message)) => {
                let words: Vec<_> = message.split_whitespace().collect();
                let cause = format!("wgpu says \"{}\"; change that", words.join(" "));
                Err(Uncountable::NoRoom(cause).into())
            }
            built => built,
        }
    }

    fn add_attachment(
        mut self,
        gpu: &Gpu,
        group: Option<u32>,
        is_allowed: &dyn Fn(wgpu::TextureFormat) -> bool,
    ) -> Result<Variant> {
        let Traits { fragment, may_test_early, .. } = self.traits;
        let lanes = place_attachment(gpu, &self.descriptor, fragment, group.is_some(), is_allowed)?;
        let adds_invocations = self.descriptor.fragment.is_none();
        // Noting the box is a store, which would otherwise make hidden fragments run.
        let early_tests = may_test_early && !fragment.discards;
        self.rewrite_fragment(gpu, |stage| {
            transform::with_attachment(stage, lanes.location, group, early_tests)
        })?;
        let add = wgpu::BlendComponent {
            src_factor: wgpu::BlendFactor::One,
            dst_factor: wgpu::BlendFactor::One,
            operation: wgpu::BlendOperation::Add,
        };
        let blend = Some(wgpu::BlendState { color: add, alpha: add });
        let added = wgpu::ColorTargetState { blend, ..lanes.format.into() };
        self.descriptor.targets = lanes.among(self.descriptor.targets.iter().cloned(), added);
        let counters = group.map(|_| gpu.counter_layout(Channel::Counter)).transpose()?;
        Ok(Variant {
            pipeline: self.create(gpu, counters)?,
            way: Way::Attachment(Arc::new(lanes)),
            counter_group: group,
            shading: None,
            adds_invocations,
        })
    }
}
