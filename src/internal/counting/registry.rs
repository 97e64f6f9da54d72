//! Finds what we know of the shader modules and compute pipelines behind wgpu's plain handles.

use std::collections::HashMap;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::{Arc, Mutex, Weak};

use super::compute::CountableCompute;
use super::layout::derive_layout;
use super::program::{Program, Source};
use super::shader::Analysis;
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
    modules: Arc<Registry<wgpu::ShaderModule, Source>>,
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
        Ok(ShaderModule(Registered::new(&self.modules, module, Source::parsed(Ok(analysis)))))
    }

    pub(super) fn program(
        &self,
        module: &wgpu::ShaderModule,
        stage: naga::ShaderStage,
        entry_point: Option<&str>,
        options: &wgpu::PipelineCompilationOptions<'_>,
    ) -> Result<Program> {
        let source = lock(&self.modules).get(module).cloned().ok_or(Error::InvalidCall(
            "the pipeline's shader modules must come from this engine's `create_shader_module`, \
             and still exist",
        ))?;
        Ok(Program::new(module, source, stage, entry_point, options))
    }

    pub(crate) fn create_compute_pipeline(
        &self,
        gpu: &Gpu,
        descriptor: &wgpu::ComputePipelineDescriptor<'_>,
    ) -> Result<ComputePipeline> {
        let program = self.program(
            descriptor.module,
            naga::ShaderStage::Compute,
            descriptor.entry_point,
            &descriptor.compilation_options,
        )?;
        program.stage()?;
        let plain = gpu.checked(|device| {
            let layout = descriptor.layout.cloned().or_else(|| derive_layout(device, [&program]));
            device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                layout: layout.as_ref(),
                ..descriptor.clone()
            })
        })?;
        let countable = CountableCompute::new(plain.clone(), program);
        countable.bindings(gpu)?;
        Ok(ComputePipeline(Registered::new(&self.pipelines, plain, countable)))
    }

    pub(crate) fn countable(&self, plain: &wgpu::ComputePipeline) -> Option<Arc<CountableCompute>> {
        lock(&self.pipelines).get(plain).cloned()
    }
}

/// A shader module from [`Engine::create_shader_module`](crate::Engine::create_shader_module). It
/// dereferences to wgpu's, so it fits wgpu's own descriptors.
#[derive(Clone, Debug)]
pub struct ShaderModule(Arc<Registered<wgpu::ShaderModule, Source>>);

impl Deref for ShaderModule {
    type Target = wgpu::ShaderModule;

    fn deref(&self) -> &wgpu::ShaderModule {
        &self.0.handle
    }
}

/// A compute pipeline from
/// [`Engine::create_compute_pipeline`](crate::Engine::create_compute_pipeline), whose invocations
/// can be counted in shaders for as long as it exists. It dereferences to wgpu's.
#[derive(Clone, Debug)]
pub struct ComputePipeline(Arc<Registered<wgpu::ComputePipeline, CountableCompute>>);

impl Deref for ComputePipeline {
    type Target = wgpu::ComputePipeline;

    fn deref(&self) -> &wgpu::ComputePipeline {
        &self.0.handle
    }
}
