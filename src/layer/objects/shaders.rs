//! Shader modules. Each keeps its source, which is analysed only if a counting variant needs it.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use wgpu::ShaderSource;
use wgpu::custom::{DispatchDevice, DispatchShaderModule};

use crate::error::{Result, Uncountable};
use crate::internal::counting::{Analysis, Stage};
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

#[derive(Debug)]
struct Source {
    code: ShaderSource<'static>,
    analysis: OnceLock<Result<Arc<Analysis>>>,
}

impl Source {
    fn of(module: &wgpu::ShaderModule) -> Result<Arc<Self>, Uncountable> {
        let cause = match module.as_custom::<Custom<Module>>().map(|ours| &ours.0.source) {
            Some(Some(source)) => return Ok(Arc::clone(source)),
            Some(None) => {
                "SPIR-V or GLSL without the cargo feature `spirv` or `glsl` of wgpu-query"
            }
            None => "a pass-through shader, or one of the real device",
        };
        Err(Uncountable::Opaque(cause))
    }

    fn analysis(&self) -> Result<Arc<Analysis>> {
        self.analysis.get_or_init(|| Analysis::of(&self.code).map(Arc::new)).clone()
    }
}

pub(in crate::layer) fn create(
    device: &DispatchDevice,
    descriptor: wgpu::ShaderModuleDescriptor<'_>,
    checks: wgpu::ShaderRuntimeChecks,
) -> DispatchShaderModule {
    let code = match &descriptor.source {
        ShaderSource::Wgsl(wgsl) => Some(ShaderSource::Wgsl(Cow::Owned(wgsl.to_string()))),
        ShaderSource::Naga(module) => Some(ShaderSource::Naga(module.clone())),
        #[cfg(feature = "spirv")]
        ShaderSource::SpirV(words) => Some(ShaderSource::SpirV(Cow::Owned(words.to_vec()))),
        _ => None,
    };
    let source = code.map(|code| Arc::new(Source { code, analysis: OnceLock::new() }));
    // Its defines are only borrowed, so it is read at once.
    #[cfg(feature = "glsl")]
    let source = source.or_else(|| {
        let ShaderSource::Glsl { .. } = descriptor.source else { return None };
        let analysis = OnceLock::from(Analysis::of(&descriptor.source).map(Arc::new));
        Some(Arc::new(Source { code: ShaderSource::Wgsl("".into()), analysis }))
    });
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

/// A shader stage of a descriptor, owned.
#[derive(Debug)]
pub(in crate::layer) struct Program {
    pub(in crate::layer) real: wgpu::ShaderModule,
    source: Arc<Source>,
    pub(in crate::layer) entry_point: Option<String>,
    constants: Vec<(String, f64)>,
}

impl Program {
    pub(in crate::layer) fn new(
        mut module: &wgpu::ShaderModule,
        entry_point: Option<&str>,
        options: &wgpu::PipelineCompilationOptions<'_>,
    ) -> Result<Self, Uncountable> {
        let source = Source::of(module)?;
        unwrap(&mut module);
        let constants =
            options.constants.iter().map(|&(name, value)| (name.into(), value)).collect();
        Ok(Self {
            real: module.clone(),
            source,
            entry_point: entry_point.map(String::from),
            constants,
        })
    }

    pub(in crate::layer) fn stage(&self, stage: naga::ShaderStage) -> Result<Stage> {
        Stage::find(self.source.analysis()?, stage, self.entry_point.as_deref())
    }

    pub(in crate::layer) fn constants(&self) -> Vec<(&str, f64)> {
        self.constants.iter().map(|(name, value)| (name.as_str(), *value)).collect()
    }
}
