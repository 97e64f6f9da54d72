//! Builds the counting variants of a pipeline.

use std::sync::Arc;

use super::blueprint::{Blueprint, Program};
use super::method::{CountingMethod, Host, Traits, place_attachment};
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
    Attachment(Arc<Lanes>),
}

impl Way {
    pub(crate) fn method(&self) -> CountingMethod {
        match self {
            Self::Counter | Self::SecondDraw => CountingMethod::Counter,
            Self::Attachment(_) => CountingMethod::Attachment,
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
}

impl Blueprint {
    /// The kind of draw that must be checked before its counter is trusted.
    pub(super) fn counter_kind(&self) -> Option<DrawKind> {
        let Traits { fragment, writes_depth_or_stencil, host, .. } = self.traits;
        let depth = match self.depth_stencil {
            None => DepthUse::Absent,
            Some(_) if writes_depth_or_stencil => DepthUse::Written,
            Some(_) => DepthUse::Tested,
        };
        let shading = match host? {
            Host::Own if fragment.discards => Shading::Discards,
            Host::Own => Shading::Solid,
            Host::Blank | Host::SecondDraw => Shading::Silent,
        };
        Some(DrawKind { samples: self.multisample.count.min(4), depth, shading })
    }

    /// A bind group for us, if the limits leave one. An explicit layout may bind more than the
    /// shaders use, so wgpu has the last word.
    fn free_group(&self, gpu: &Gpu) -> Option<u32> {
        let (group, limits) = (self.bindings.first_free_group(), &gpu.limits);
        let storage = self.bindings.fragment_storage_buffers();
        (group < limits.max_bind_groups && storage < limits.max_storage_buffers_per_shader_stage)
            .then_some(group)
    }

    /// The same pipeline with shaders that count their runs, and a blueprint for its own variants.
    pub(super) fn with_statistics(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
    ) -> Result<(wgpu::RenderPipeline, Self)> {
        let mut counting = self.clone();
        let group = counting.bindings.add_statistics(gpu)?;
        counting.set_vertex(gpu, transform::with_statistics(&self.vertex.stage, group, false))?;
        // The store would otherwise make hidden fragments run.
        let early_tests = self.traits.may_test_early && !self.traits.fragment.discards;
        let fragment = (self.fragment.as_ref())
            .map(|own| (transform::with_statistics(&own.stage, group, early_tests), own));
        if let Some((module, own)) = &fragment {
            counting.fragment = Some(own.rewritten(module.clone())?);
            // Its runs are an effect, so no other shader may stand in for it.
            let is_per_pixel = self.multisample.count == 1;
            counting.traits.host = self.traits.host.and(is_per_pixel.then_some(Host::Own));
        }
        Ok((counting.create(gpu, plain, None, fragment, &self.targets)?, counting))
    }

    /// `None` if a counter would be wrong, or there is no room for one.
    pub(super) fn with_counter(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
    ) -> Result<Option<Variant>> {
        let (Some(host), Some(group)) = (self.traits.host, self.free_group(gpu)) else {
            return Ok(None);
        };
        let mut targets = self.targets.clone();
        let program = match self.fragment.as_ref().filter(|_| host == Host::Own) {
            Some(own) => own,
            None => {
                for target in targets.iter_mut().flatten() {
                    (target.blend, target.write_mask) = (None, wgpu::ColorWrites::empty());
                }
                &Program::blank(self.multisample.count > 1)?
            }
        };
        let module = transform::with_counter(&program.stage, group, self.traits.may_test_early);
        let way = if host == Host::SecondDraw { Way::SecondDraw } else { Way::Counter };
        let counters = Some(gpu.counter_layout(Channel::Counter)?);
        match self.create(gpu, plain, counters, Some((module, program)), &targets) {
            Err(Error::Validation(_)) => Ok(None),
            created => Ok(Some(Variant { pipeline: created?, way, counter_group: Some(group) })),
        }
    }

    pub(super) fn with_attachment(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
    ) -> Result<Variant> {
        let built = match self.free_group(gpu).map(|group| self.with_lanes(gpu, plain, Some(group)))
        {
            None | Some(Err(Error::Validation(_))) => self.with_lanes(gpu, plain, None),
            Some(built) => built,
        };
        built.map_err(|error| match error {
            Error::Validation(message) => {
                let words: Vec<_> = message.split_whitespace().collect();
                Uncountable::NoRoom(format!("wgpu says \"{}\"; change that", words.join(" ")))
                    .into()
            }
            other => other,
        })
    }

    fn with_lanes(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
        group: Option<u32>,
    ) -> Result<Variant> {
        let Traits { fragment, may_test_early, .. } = self.traits;
        let colors = self.targets.iter().map(|target| Some(target.as_ref()?.format)).collect();
        let depth_stencil = self.depth_stencil.as_ref().map(|state| state.format);
        let lanes = place_attachment(
            gpu,
            colors,
            depth_stencil,
            self.multisample,
            fragment,
            group.is_some(),
        );
        let lanes = lanes.map_err(Uncountable::NoRoom)?;
        let program = match &self.fragment {
            Some(own) => own,
            None => &Program::blank(false)?,
        };
        let add = wgpu::BlendComponent {
            src_factor: wgpu::BlendFactor::One,
            dst_factor: wgpu::BlendFactor::One,
            operation: wgpu::BlendOperation::Add,
        };
        let blend = Some(wgpu::BlendState { color: add, alpha: add });
        let added = wgpu::ColorTargetState { blend, ..lanes.format.into() };
        let targets = lanes.among(self.targets.iter().cloned(), added);
        // Noting the box is a write, which would otherwise make hidden fragments run.
        let early_tests = may_test_early && !fragment.discards;
        let module = transform::with_layer(&program.stage, lanes.location, group, early_tests);
        let counters = group.map(|_| gpu.counter_layout(Channel::Counter)).transpose()?;
        let pipeline = self.create(gpu, plain, counters, Some((module, program)), &targets)?;
        gpu.eraser(&lanes)?;
        Ok(Variant { pipeline, way: Way::Attachment(Arc::new(lanes)), counter_group: group })
    }
}
