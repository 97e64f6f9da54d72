//! Shader modules. Each keeps its source, which is parsed only if a counting variant needs it.

use std::sync::Arc;

use wgpu::custom::{DispatchDevice, DispatchShaderModule};

use crate::error::Uncountable;
use crate::internal::counting::{Compile, Program, Source};
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};

#[derive(Debug)]
struct Module {
    inner: DispatchShaderModule,
    real: wgpu::ShaderModule,
    source: Option<Arc<Source>>,
}

stands_for!(Module, inner: DispatchShaderModule);
implement!(ShaderModuleInterface for Module);

pub(in crate::layer) fn create(
    device: &DispatchDevice,
    descriptor: wgpu::ShaderModuleDescriptor<'_>,
    checks: wgpu::ShaderRuntimeChecks,
) -> DispatchShaderModule {
    // Other checks would give a variant other results, as where a shader divides by zero.
    let compiler = device.clone();
    let compile: Compile = Arc::new(move |variant| {
        handles::shader_module(&compiler.create_shader_module(variant, checks))
    });
    let source = Source::keep(&descriptor.source, Some(compile)).map(Arc::new);
    let inner = device.create_shader_module(descriptor, checks);
    DispatchShaderModule::custom(Custom(Module {
        real: handles::shader_module(&inner),
        inner,
        source,
    }))
}

/// Points a descriptor's field at the real module.
pub(in crate::layer) fn unwrap(module: &mut &wgpu::ShaderModule) {
    if let Some(ours) = module.as_custom::<Custom<Module>>() {
        *module = &ours.0.real;
    }
}

/// A stage of a descriptor, with the real module.
pub(in crate::layer) fn program(
    module: &wgpu::ShaderModule,
    stage: naga::ShaderStage,
    entry_point: Option<&str>,
    options: &wgpu::PipelineCompilationOptions<'_>,
) -> Result<Program, Uncountable> {
    let Some(Custom(module)) = module.as_custom::<Custom<Module>>() else {
        return Err(Uncountable::Opaque("a pass-through shader, or one of the real device"));
    };
    let source = module.source.clone().ok_or(Uncountable::Opaque(
        "SPIR-V or GLSL without the cargo feature `spirv` or `glsl` of wgpu-query",
    ))?;
    Ok(Program::new(&module.real, source, stage, entry_point, options))
}
