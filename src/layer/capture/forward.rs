//! An encoder and passes that measure nothing. They unwrap their arguments and call the real ones.
//!
//! Everything reaches wgpu through these, so a stream may hold wrapped and real objects alike.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard};

use wgpu::custom::*;

use super::notes::Notes;
use crate::internal::base::util::lock;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, exclusive, implement};
use crate::layer::objects::query_sets::{self, OwnSet};
use crate::layer::objects::{bundle, compute_pipelines, pipelines};

#[derive(Clone, Debug)]
pub(in crate::layer) struct Encoder(Arc<Beneath>);

#[derive(Debug)]
struct Beneath {
    real: Mutex<DispatchCommandEncoder>,
    notes: Mutex<Notes>,
}

implement!(CommandEncoderInterface for Encoder, |this| this.real());

impl Encoder {
    pub(in crate::layer) fn new(real: DispatchCommandEncoder) -> Self {
        Self(Arc::new(Beneath { real: Mutex::new(real), notes: Mutex::default() }))
    }

    /// A public handle, whose `finish` gives a real command buffer.
    pub(in crate::layer) fn to_public(&self) -> wgpu::CommandEncoder {
        handles::encoder(DispatchCommandEncoder::custom(Custom(self.clone())))
    }

    pub(super) fn real(&self) -> MutexGuard<'_, DispatchCommandEncoder> {
        lock(&self.0.real)
    }

    pub(super) fn notes(&self) -> MutexGuard<'_, Notes> {
        lock(&self.0.notes)
    }

    pub(super) fn render_pass(
        &self,
        descriptor: &wgpu::RenderPassDescriptor<'_>,
    ) -> RealRenderPass {
        let mut real = descriptor.clone();
        if let Some(writes) = &mut real.timestamp_writes {
            query_sets::unwrap(&mut writes.query_set);
        }
        if let Some(set) = &mut real.occlusion_query_set {
            query_sets::unwrap(set);
        }
        let mut pass = self.pass(self.real().begin_render_pass(&real));
        let own_set = descriptor.occlusion_query_set.and_then(query_sets::of_public);
        pass.occlusion = own_set.map(|set| (Arc::clone(set), Vec::new()));
        pass
    }

    pub(super) fn compute_pass(
        &self,
        descriptor: &wgpu::ComputePassDescriptor<'_>,
    ) -> RealComputePass {
        let mut real = descriptor.clone();
        if let Some(writes) = &mut real.timestamp_writes {
            query_sets::unwrap(&mut writes.query_set);
        }
        self.pass(self.real().begin_compute_pass(&real))
    }

    fn pass<Real>(&self, real: Real) -> Pass<Real> {
        Pass { real, encoder: self.clone(), occlusion: None }
    }

    pub(super) fn begin_render_pass(
        &self,
        descriptor: &wgpu::RenderPassDescriptor<'_>,
    ) -> DispatchRenderPass {
        DispatchRenderPass::custom(Custom(Mutex::new(self.render_pass(descriptor))))
    }

    pub(super) fn begin_compute_pass(
        &self,
        descriptor: &wgpu::ComputePassDescriptor<'_>,
    ) -> DispatchComputePass {
        DispatchComputePass::custom(Custom(Mutex::new(self.compute_pass(descriptor))))
    }

    #[cfg(not(wgpu_30))]
    fn begin_ray_tracing_pass(
        &self,
        descriptor: &wgpu::RayTracingPassDescriptor<'_>,
    ) -> DispatchRayTracingPass {
        self.real().begin_ray_tracing_pass(descriptor)
    }

    fn push_debug_group(&self, label: &str) {
        self.real().push_debug_group(label);
    }

    fn pop_debug_group(&self) {
        self.real().pop_debug_group();
    }

    pub(super) fn write_timestamp(&self, set: &DispatchQuerySet, index: u32) {
        self.real().write_timestamp(query_sets::inner(set), index);
    }

    pub(super) fn resolve_query_set(
        &self,
        set: &DispatchQuerySet,
        first: u32,
        count: u32,
        destination: &DispatchBuffer,
        offset: u64,
    ) {
        self.real().resolve_query_set(query_sets::inner(set), first, count, destination, offset);
    }

    fn finish(&self) -> DispatchCommandBuffer {
        self.real().finish()
    }
}

#[derive(Debug)]
pub(super) struct Pass<Real> {
    real: Real,
    encoder: Encoder,
    /// The application's occlusion set, and the queries that the pass writes.
    occlusion: Option<(Arc<OwnSet>, Vec<u32>)>,
}

pub(super) type RealRenderPass = Pass<DispatchRenderPass>;
pub(super) type RealComputePass = Pass<DispatchComputePass>;

// wgpu lends a custom pass only by `&`. Its own calls come by `&mut`, and need not lock.
implement!(RenderPassInterface for Mutex<RealRenderPass>, |this| exclusive(this));
implement!(ComputePassInterface for Mutex<RealComputePass>, |this| exclusive(this));

#[inline]
pub(super) fn of_render_pass<'a>(
    pass: &'a wgpu::RenderPass<'_>,
) -> Option<MutexGuard<'a, RealRenderPass>> {
    pass.as_custom::<Custom<Mutex<RealRenderPass>>>().map(|ours| lock(&ours.0))
}

#[inline]
pub(super) fn of_compute_pass<'a>(
    pass: &'a wgpu::ComputePass<'_>,
) -> Option<MutexGuard<'a, RealComputePass>> {
    pass.as_custom::<Custom<Mutex<RealComputePass>>>().map(|ours| lock(&ours.0))
}

impl<Real> Deref for Pass<Real> {
    type Target = Real;

    fn deref(&self) -> &Real {
        &self.real
    }
}

impl<Real> DerefMut for Pass<Real> {
    fn deref_mut(&mut self) -> &mut Real {
        &mut self.real
    }
}

impl<Real> Drop for Pass<Real> {
    fn drop(&mut self) {
        if let Some((set, indices)) = &self.occlusion {
            self.encoder.notes().add_written(set, indices);
        }
    }
}

/// The methods that render and compute passes have alike.
macro_rules! query_methods {
    () => {
        pub(super) fn write_timestamp(&mut self, set: &DispatchQuerySet, index: u32) {
            self.real.write_timestamp(query_sets::inner(set), index);
        }

        pub(super) fn begin_pipeline_statistics_query(
            &mut self,
            set: &DispatchQuerySet,
            index: u32,
        ) {
            if let Some(own) = query_sets::of(set) {
                self.encoder.notes().add_written(own, &[index]);
            }
            self.real.begin_pipeline_statistics_query(query_sets::inner(set), index);
        }
    };
}

impl RealComputePass {
    query_methods!();

    pub(super) fn set_pipeline(&mut self, pipeline: &DispatchComputePipeline) {
        self.real.set_pipeline(compute_pipelines::inner(pipeline));
    }
}

impl RealRenderPass {
    query_methods!();

    pub(super) fn set_pipeline(&mut self, pipeline: &DispatchRenderPipeline) {
        self.real.set_pipeline(pipelines::inner(pipeline));
    }

    pub(super) fn begin_occlusion_query(&mut self, index: u32) {
        if let Some((_, indices)) = &mut self.occlusion {
            indices.push(index);
        }
        self.real.begin_occlusion_query(index);
    }

    pub(super) fn execute_bundles(
        &mut self,
        bundles: &mut dyn Iterator<Item = &DispatchRenderBundle>,
    ) {
        self.real.execute_bundles(&mut bundles.map(bundle::inner));
    }
}
