//! An encoder and passes that measure nothing. They unwrap their arguments and call the real ones.
//!
//! Streams are played into these, so a stream may hold wrapped and real objects alike.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard};

use wgpu::custom::*;

use super::bindings::{Lookup, inner_group};
use super::interfaces::{Custom, implement};
use super::{bundle, compute_pipelines, pipelines, query_sets};
use crate::compat::SliceSize;
use crate::error::Error;
use crate::util::lock;

/// Why our commands are refused on the encoder of a recorder or context.
pub(super) const LENT: Error = Error::InvalidCall(
    "a recorder or context is using this encoder or pass; give the command to that instead",
);

#[derive(Clone, Debug)]
pub(super) struct Encoder(Arc<Mutex<DispatchCommandEncoder>>);

implement!(CommandEncoderInterface for Encoder, |this| this.real());

impl Encoder {
    pub(super) fn new(real: DispatchCommandEncoder) -> Self {
        Self(Arc::new(Mutex::new(real)))
    }

    pub(super) fn real(&self) -> MutexGuard<'_, DispatchCommandEncoder> {
        lock(&self.0)
    }

    /// `cause` is the error of our commands on the pass.
    pub(super) fn render_pass(
        &self,
        descriptor: &wgpu::RenderPassDescriptor<'_>,
        cause: Error,
    ) -> DispatchRenderPass {
        let mut real = descriptor.clone();
        let own_set = descriptor.occlusion_query_set.and_then(query_sets::of_public).cloned();
        let timestamps = real.timestamp_writes.as_mut().map(|writes| &mut writes.query_set);
        timestamps.into_iter().chain(&mut real.occlusion_query_set).for_each(query_sets::unwrap);
        let real = self.real().begin_render_pass(&real);
        DispatchRenderPass::custom(Custom(Pass { own_set, ..Pass::new(real, cause) }))
    }

    pub(super) fn compute_pass(
        &self,
        descriptor: &wgpu::ComputePassDescriptor<'_>,
        cause: Error,
    ) -> DispatchComputePass {
        let mut real = descriptor.clone();
        real.timestamp_writes
            .iter_mut()
            .for_each(|writes| query_sets::unwrap(&mut writes.query_set));
        DispatchComputePass::custom(Custom(Pass::new(self.real().begin_compute_pass(&real), cause)))
    }

    fn begin_render_pass(&self, descriptor: &wgpu::RenderPassDescriptor<'_>) -> DispatchRenderPass {
        self.render_pass(descriptor, LENT)
    }

    fn begin_compute_pass(
        &self,
        descriptor: &wgpu::ComputePassDescriptor<'_>,
    ) -> DispatchComputePass {
        self.compute_pass(descriptor, LENT)
    }

    #[cfg(not(wgpu_30))]
    pub(super) fn begin_ray_tracing_pass(
        &self,
        descriptor: &wgpu::RayTracingPassDescriptor<'_>,
    ) -> DispatchRayTracingPass {
        let real = self.real().begin_ray_tracing_pass(descriptor);
        DispatchRayTracingPass::custom(Custom(Pass::new(real, LENT)))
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

    pub(super) fn finish(&self) -> DispatchCommandBuffer {
        self.real().finish()
    }
}

/// A call that a stream has no command for, to be made on the pass that it is played into.
pub(super) type Errand<Real> = Arc<dyn Fn(&mut Pass<Real>) + Send + Sync>;

pub(super) struct Pass<Real> {
    real: Real,
    pub(super) cause: Error,
    slices: Lookup,
    own_set: Option<Arc<query_sets::Shadow>>,
    /// wgpu lends a custom pass only by `&`, so this is left here and run by the next debug marker.
    pub(super) errand: Mutex<Option<Errand<Real>>>,
}

pub(super) type RenderPass = Pass<DispatchRenderPass>;
pub(super) type ComputePass = Pass<DispatchComputePass>;

implement!(RenderPassInterface for RenderPass);
implement!(ComputePassInterface for ComputePass);
#[cfg(not(wgpu_30))]
implement!(RayTracingPassInterface for Pass<DispatchRayTracingPass>);

impl<Real> Pass<Real> {
    fn new(real: Real, cause: Error) -> Self {
        Self { real, cause, slices: Lookup::default(), own_set: None, errand: Mutex::new(None) }
    }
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

impl<Real: fmt::Debug> fmt::Debug for Pass<Real> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.real.fmt(formatter)
    }
}

/// The methods that render and compute passes have alike.
macro_rules! common_methods {
    () => {
        #[inline]
        pub(super) fn set_bind_group(
            &mut self,
            index: u32,
            group: Option<&DispatchBindGroup>,
            offsets: &[u32],
        ) {
            self.real.set_bind_group(index, group.map(inner_group), offsets);
        }

        fn insert_debug_marker(&mut self, label: &str) {
            let errand = lock(&self.errand).take();
            match errand {
                Some(errand) => errand(self),
                None => self.real.insert_debug_marker(label),
            }
        }

        pub(super) fn write_timestamp(&mut self, set: &DispatchQuerySet, index: u32) {
            self.real.write_timestamp(query_sets::inner(set), index);
        }

        pub(super) fn begin_pipeline_statistics_query(
            &mut self,
            set: &DispatchQuerySet,
            index: u32,
        ) {
            query_sets::of(set).inspect(|shadow| shadow.note_real_write(index));
            self.real.begin_pipeline_statistics_query(query_sets::inner(set), index);
        }
    };
}

impl ComputePass {
    common_methods!();

    fn set_pipeline(&mut self, pipeline: &DispatchComputePipeline) {
        self.real.set_pipeline(compute_pipelines::inner(pipeline));
    }
}

#[cfg(not(wgpu_30))]
impl Pass<DispatchRayTracingPass> {
    fn set_bind_group(&mut self, index: u32, group: Option<&DispatchBindGroup>, offsets: &[u32]) {
        self.real.set_bind_group(index, group.map(inner_group), offsets);
    }
}

impl RenderPass {
    common_methods!();

    fn set_pipeline(&mut self, pipeline: &DispatchRenderPipeline) {
        self.real.set_pipeline(pipelines::inner(pipeline));
    }

    #[inline]
    fn set_index_buffer(
        &mut self,
        buffer: &DispatchBuffer,
        format: wgpu::IndexFormat,
        offset: u64,
        size: Option<SliceSize>,
    ) {
        match self.slices.find(buffer, offset) {
            Some(slice) => {
                self.real.set_index_buffer(&slice.buffer, format, slice.offset, slice.size)
            }
            None => self.real.set_index_buffer(buffer, format, offset, size),
        }
    }

    #[inline]
    pub(super) fn set_vertex_buffer(
        &mut self,
        slot: u32,
        buffer: Option<&DispatchBuffer>,
        offset: u64,
        size: Option<SliceSize>,
    ) {
        match buffer.and_then(|buffer| self.slices.find(buffer, offset)) {
            Some(slice) => {
                self.real.set_vertex_buffer(slot, Some(&slice.buffer), slice.offset, slice.size)
            }
            None => self.real.set_vertex_buffer(slot, buffer, offset, size),
        }
    }

    pub(super) fn begin_occlusion_query(&mut self, index: u32) {
        self.own_set.iter().for_each(|shadow| shadow.note_real_write(index));
        self.real.begin_occlusion_query(index);
    }

    pub(super) fn execute_bundles(
        &mut self,
        bundles: &mut dyn Iterator<Item = &DispatchRenderBundle>,
    ) {
        self.real.execute_bundles(&mut bundles.map(bundle::inner));
    }
}
