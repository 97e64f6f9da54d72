//! The wrapped device. It wraps only what the layer must see into, or must pass on at every draw.

use std::ops::Deref;
use std::sync::{Arc, Weak};

use wgpu::BufferUsages as Usage;
use wgpu::custom::*;

use super::{bundle, compute_pipelines, pipelines, query_sets, shaders};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::internal::shared::Core;
use crate::layer::capture::encoder;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};
use crate::layer::observer::Observer;
use crate::layer::shared::Shared;

#[derive(Debug)]
pub(in crate::layer) struct WrappedDevice {
    pub(in crate::layer) shared: Arc<Shared>,
    /// The wrapped one.
    queue: DispatchQueue,
    user: User,
}

#[derive(Debug)]
enum User {
    /// It is told of no more than it asked for, so that it takes the same paths as without us.
    Application { features: wgpu::Features, limits: Box<wgpu::Limits> },
    /// It has recordings of its own, so its encoders only forward.
    Engine,
}

impl Deref for WrappedDevice {
    type Target = DispatchDevice;

    fn deref(&self) -> &DispatchDevice {
        &self.shared.inner
    }
}

implement!(DeviceInterface for WrappedDevice);

fn shared(device: &wgpu::Device) -> Option<&Arc<Shared>> {
    device.as_custom::<Custom<WrappedDevice>>().map(|ours| &ours.0.shared)
}

/// The device that an engine on `device` should work with.
pub(in crate::layer) fn for_engine(device: &wgpu::Device) -> wgpu::Device {
    let Some(ours) = device.as_custom::<Custom<WrappedDevice>>() else { return device.clone() };
    let (shared, queue) = (Arc::clone(&ours.0.shared), ours.0.queue.clone());
    wgpu::Device::from_custom(Custom(WrappedDevice { shared, queue, user: User::Engine }))
}

/// Makes the encoders of a wrapped device record for `engine`.
pub(in crate::layer) fn attach(engine: &Engine) {
    if let Some(shared) = shared(engine.device()) {
        shared.engines.add(Arc::downgrade(&engine.core));
    }
}

/// Shows `observer` the encoders of the engine's device, for as long as it exists.
#[allow(dead_code, reason = "not every set of features watches")]
pub(crate) fn observe(engine: &Engine, observer: Weak<dyn Observer>) -> Result<()> {
    shared(engine.device()).map(|shared| shared.observers.add(observer)).ok_or(Error::NotWrapped)
}

impl WrappedDevice {
    pub(super) fn for_application(
        shared: Arc<Shared>,
        queue: DispatchQueue,
        features: wgpu::Features,
        limits: wgpu::Limits,
    ) -> DispatchDevice {
        let user = User::Application { features, limits: Box::new(limits) };
        DispatchDevice::custom(Custom(Self { shared, queue, user }))
    }

    fn is_applications(&self) -> bool {
        matches!(self.user, User::Application { .. })
    }

    /// Whether the engine rewrites the application's shaders, as one that is still to come may.
    fn may_rewrite(&self, rewrites: fn(Arc<Core>) -> bool) -> bool {
        self.is_applications() && self.shared.engines.newest().is_none_or(rewrites)
    }

    fn features(&self) -> wgpu::Features {
        match self.user {
            User::Application { features, .. } => features,
            User::Engine => self.shared.inner.features(),
        }
    }

    fn limits(&self) -> wgpu::Limits {
        match &self.user {
            User::Application { limits, .. } => (**limits).clone(),
            User::Engine => self.shared.inner.limits(),
        }
    }

    #[cfg(not(wgpu_30))]
    fn is_surface_supported(&self, surface: &DispatchSurface) -> bool {
        self.shared.inner.is_surface_supported(Surface::inner(surface))
    }

    #[cfg(not(wgpu_30))]
    fn queue(&self) -> DispatchQueue {
        self.queue.clone()
    }

    /// Predication copies indirect arguments, and a mirrored query set is resolved by a copy.
    fn create_buffer(&self, descriptor: &wgpu::BufferDescriptor<'_>) -> DispatchBuffer {
        let mut usage = descriptor.usage;
        for (asked, added) in
            [(Usage::INDIRECT, Usage::COPY_SRC), (Usage::QUERY_RESOLVE, Usage::COPY_DST)]
        {
            if self.is_applications() && usage.contains(asked) {
                usage |= added;
            }
        }
        self.shared.inner.create_buffer(&wgpu::BufferDescriptor { usage, ..*descriptor })
    }

    fn create_query_set(&self, descriptor: &wgpu::QuerySetDescriptor<'_>) -> DispatchQuerySet {
        let set = self.shared.inner.create_query_set(descriptor);
        if self.is_applications() { query_sets::wrap(set, descriptor) } else { set }
    }

    fn create_shader_module(
        &self,
        descriptor: wgpu::ShaderModuleDescriptor<'_>,
        checks: wgpu::ShaderRuntimeChecks,
    ) -> DispatchShaderModule {
        shaders::create(&self.shared.inner, descriptor, checks)
    }

    fn create_render_pipeline(
        &self,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
    ) -> DispatchRenderPipeline {
        let may_need_variant = descriptor.layout.is_none()
            && self.may_rewrite(|core| core.capabilities.needs_variants());
        pipelines::create(&self.shared, descriptor, may_need_variant)
    }

    fn create_mesh_pipeline(
        &self,
        descriptor: &wgpu::MeshPipelineDescriptor<'_>,
    ) -> DispatchRenderPipeline {
        pipelines::create_mesh(&self.shared, descriptor)
    }

    fn create_compute_pipeline(
        &self,
        descriptor: &wgpu::ComputePipelineDescriptor<'_>,
    ) -> DispatchComputePipeline {
        let may_need_variant =
            descriptor.layout.is_none() && self.may_rewrite(|core| core.gpu.counts_runs);
        compute_pipelines::create(&self.shared, descriptor, may_need_variant)
    }

    #[cfg(not(wgpu_30))]
    fn create_ray_tracing_pipeline(
        &self,
        descriptor: &wgpu::RayTracingPipelineDescriptor<'_>,
    ) -> DispatchRayTracingPipeline {
        let mut intersections = descriptor.intersections.to_vec();
        for wgpu::RayTracingIntersectionDescriptor::Triangle { closest_hit, any_hit } in
            &mut intersections
        {
            any_hit
                .iter_mut()
                .chain([closest_hit])
                .for_each(|stage| shaders::unwrap(&mut stage.module));
        }
        let intersections = &intersections;
        let mut real = wgpu::RayTracingPipelineDescriptor { intersections, ..descriptor.clone() };
        [&mut real.ray_generation.module, &mut real.miss.module]
            .into_iter()
            .for_each(shaders::unwrap);
        self.shared.inner.create_ray_tracing_pipeline(&real)
    }

    fn create_command_encoder(
        &self,
        descriptor: &wgpu::CommandEncoderDescriptor<'_>,
    ) -> DispatchCommandEncoder {
        match self.user {
            User::Application { .. } => encoder::for_application(&self.shared, descriptor),
            User::Engine => encoder::for_engine(&self.shared, descriptor),
        }
    }

    fn create_render_bundle_encoder(
        &self,
        descriptor: &wgpu::RenderBundleEncoderDescriptor<'_>,
    ) -> DispatchRenderBundleEncoder {
        bundle::wrap_encoder(self.shared.inner.create_render_bundle_encoder(descriptor))
    }
}

/// It is wrapped because the real one would panic at the sight of a wrapped device.
#[derive(Debug)]
pub(in crate::layer) struct Surface {
    pub(in crate::layer) inner: DispatchSurface,
    pub(in crate::layer) real: wgpu::Surface<'static>,
}

stands_for!(Surface, inner: DispatchSurface);

impl Surface {
    pub(in crate::layer) fn inner(surface: &DispatchSurface) -> &DispatchSurface {
        surface.as_custom::<Custom<Self>>().map_or(surface, |ours| &ours.0.inner)
    }
}
