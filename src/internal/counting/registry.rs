//! Finds what we know of the shader modules and compute pipelines behind wgpu's plain handles.

use std::collections::HashMap;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::{Arc, Mutex, Weak};

use super::compute::CountableCompute;
use super::layout::derive_layout;
use super::shader::{Analysis, Stage};
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::internal::gpu::Gpu;

type Registry<Handle, Known> = Mutex<HashMap<Handle, Arc<Known>>>;

/// A handle that is in its registry for as long as this exists.
#[derive(Debug)]
struct Registered<Handle: Eq + Hash, Known> {
    handle: Handle,
    registry: Weak<Registry<Handle, Known>>,
}

impl<Handle: Clone + Eq + Hash, Known> Registered<Handle, Known> {
    fn new(registry: &Arc<Registry<Handle, Known>>, handle: Handle, known: Known) -> Arc<Self> {
        lock(registry).insert(handle.clone(), Arc::new(known));
        Arc::new(Self { handle, registry: Arc::downgrade(registry) })
    }
}

impl<Handle: Eq + Hash, Known> Drop for Registered<Handle, Known> {
    fn drop(&mut self) {
        if let Some(registry) = self.registry.upgrade() {
            lock(&registry).remove(&self.handle);
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Shaders {
    modules: Arc<Registry<wgpu::ShaderModule, Analysis>>,
    pipelines: Arc<Registry<wgpu::ComputePipeline, CountableCompute>>,
}

impl Shaders {
    pub(crate) fn create(
        &self,
        gpu: &Gpu,
        descriptor: wgpu::ShaderModuleDescriptor<'_>,
    ) -> Result<ShaderModule> {
        let analysis = Analysis::of(&descriptor.source)?;
        let module =
            gpu.checked(|device| device.create_shader_module(descriptor)).map_err(|error| {
                match error {
                    Error::Validation(message) => Error::Shader(message),
                    other => other,
                }
            })?;
        Ok(ShaderModule(Registered::new(&self.modules, module, analysis)))
    }

    pub(crate) fn stage(
        &self,
        module: &wgpu::ShaderModule,
        stage: naga::ShaderStage,
        name: Option<&str>,
    ) -> Result<Stage> {
        let analysis = lock(&self.modules).get(module).cloned().ok_or(Error::InvalidCall(
            "the pipeline's shader modules must come from this engine's `create_shader_module`, and still exist",
        ))?;
        Stage::find(analysis, stage, name)
    }

    pub(crate) fn create_compute_pipeline(
        &self,
        gpu: &Gpu,
        descriptor: &wgpu::ComputePipelineDescriptor<'_>,
    ) -> Result<ComputePipeline> {
        let stage =
            self.stage(descriptor.module, naga::ShaderStage::Compute, descriptor.entry_point)?;
        let plain = gpu.checked(|device| {
            let layout = descriptor.layout.cloned().or_else(|| derive_layout(device, &stage, None));
            device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                layout: layout.as_ref(),
                ..descriptor.clone()
            })
        })?;
        let countable =
            CountableCompute::new(plain.clone(), stage, descriptor.compilation_options.constants);
        Ok(ComputePipeline(Registered::new(&self.pipelines, plain, countable)))
    }

    pub(crate) fn countable(&self, plain: &wgpu::ComputePipeline) -> Option<Arc<CountableCompute>> {
        lock(&self.pipelines).get(plain).cloned()
    }
}

/// A shader module from [`Engine::create_shader_module`](crate::Engine::create_shader_module). It
/// dereferences to wgpu's, so it fits wgpu's own descriptors.
#[derive(Clone, Debug)]
pub struct ShaderModule(Arc<Registered<wgpu::ShaderModule, Analysis>>);

impl Deref for ShaderModule {
    type Target = wgpu::ShaderModule;

    fn deref(&self) -> &wgpu::ShaderModule {
        &self.0.handle
    }
}

/// A compute pipeline from
/// [`Engine::create_compute_pipeline`](crate::Engine::create_compute_pipeline), whose runs shaders
/// can count for as long as it exists. It dereferences to wgpu's.
#[derive(Clone, Debug)]
pub struct ComputePipeline(Arc<Registered<wgpu::ComputePipeline, CountableCompute>>);

impl Deref for ComputePipeline {
    type Target = wgpu::ComputePipeline;

    fn deref(&self) -> &wgpu::ComputePipeline {
        &self.0.handle
    }
}
