//! An encoder and passes that measure nothing. They unwrap their arguments and call the real ones.
//!
//! Streams are played into these, so a stream may hold wrapped and real objects alike.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard};

use wgpu::custom::*;

use crate::error::Error;
use crate::internal::base::compat::SliceSize;
use crate::internal::base::util::lock;
use crate::layer::glue::interfaces::{Custom, implement};
use crate::layer::objects::bindings::{Lookup, inner_group};
use crate::layer::objects::{bundle, compute_pipelines, pipelines, query_sets};

/// Why our commands are refused on the encoder of a recorder or context.
pub(in crate::layer) const LENT: Error = Error::InvalidCall(
    "a recorder or context is using this encoder or pass; give the command to that instead",
);

#[derive(Clone, Debug)]
pub(in crate::layer) struct Encoder(Arc<Mutex<DispatchCommandEncoder>>);

implement!(CommandEncoderInterface for Encoder, |this| this.real());

impl Encoder {
    pub(in crate::layer) fn new(real: DispatchCommandEncoder) -> Self {
        Self(Arc::new(Mutex::new(real)))
    }

    pub(in crate::layer) fn real(&self) -> MutexGuard<'_, DispatchCommandEncoder> {
        lock(&self.0)
    }

    /// `cause` is the error of our commands on the pass.
    pub(in crate::layer) fn render_pass(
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

    pub(in crate::layer) fn compute_pass(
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
    pub(in crate::layer) fn begin_ray_tracing_pass(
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

    pub(in crate::layer) fn write_timestamp(&self, set: &DispatchQuerySet, index: u32) {
        self.real().write_timestamp(query_sets::inner(set), index);
    }

    pub(in crate::layer) fn resolve_query_set(
        &self,
        set: &DispatchQuerySet,
        first: u32,
        count: u32,
        destination: &DispatchBuffer,
        offset: u64,
    ) {
        self.real().resolve_query_set(query_sets::inner(set), first, count, destination, offset);
    }

    pub(in crate::layer) fn finish(&self) -> DispatchCommandBuffer {
        self.real().finish()
    }
}

/// A call that a stream has no command for, to be made on the pass that it is played into.
pub(in crate::layer) type Errand<Real> = Arc<dyn Fn(&mut Pass<Real>) + Send + Sync>;

pub(in crate::layer) struct Pass<Real> {
    real: Real,
    pub(in crate::layer) cause: Error,
    slices: Lookup,
    own_set: Option<Arc<query_sets::Shadow>>,
    /// wgpu lends a custom pass only by `&`, so this is left here and run by the next debug marker.
    pub(in crate::layer) errand: Mutex<Option<Errand<Real>>>,
}

pub(in crate::layer) type RenderPass = Pass<DispatchRenderPass>;
pub(in crate::layer) type ComputePass = Pass<DispatchComputePass>;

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
        pub(in crate::layer) fn set_bind_group(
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

        pub(in crate::layer) fn write_timestamp(&mut self, set: &DispatchQuerySet, index: u32) {
            self.real.write_timestamp(query_sets::inner(set), index);
        }

        pub(in crate::layer) fn begin_pipeline_statistics_query(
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
    pub(in crate::layer) fn set_vertex_buffer(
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

    pub(in crate::layer) fn begin_occlusion_query(&mut self, index: u32) {
        self.own_set.iter().for_each(|shadow| shadow.note_real_write(index));
        self.real.begin_occlusion_query(index);
    }

    pub(in crate::layer) fn execute_bundles(
        &mut self,
        bundles: &mut dyn Iterator<Item = &DispatchRenderBundle>,
    ) {
        self.real.execute_bundles(&mut bundles.map(bundle::inner));
    }
}
