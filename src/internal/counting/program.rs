//! A shader module's source, and one stage of a pipeline descriptor, owned.

use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, OnceLock};

use wgpu::ShaderSource;

use super::shader::{Analysis, Stage};
use crate::error::Result;
use crate::internal::gpu::{Gpu, describe_ir};

/// Creates a module with the runtime checks that the application chose for one of its own.
pub(crate) type Compile =
    Arc<dyn Fn(wgpu::ShaderModuleDescriptor<'_>) -> wgpu::ShaderModule + Send + Sync>;

/// What a shader module was made from. It is parsed when a query first needs it.
pub(crate) struct Source {
    code: ShaderSource<'static>,
    analysis: OnceLock<Result<Arc<Analysis>>>,
    /// `None` for a module with all of wgpu's checks.
    compile: Option<Compile>,
}

impl Source {
    /// Keeps a copy of `code`. `None` if it is in a language that we cannot read.
    #[cfg(feature = "layer")]
    pub(crate) fn keep(code: &ShaderSource<'_>, compile: Option<Compile>) -> Option<Self> {
        let code = match code {
            ShaderSource::Wgsl(wgsl) => ShaderSource::Wgsl(Cow::Owned(wgsl.to_string())),
            ShaderSource::Naga(module) => ShaderSource::Naga(module.clone()),
            #[cfg(feature = "spirv")]
            ShaderSource::SpirV(words) => ShaderSource::SpirV(Cow::Owned(words.to_vec())),
            // Its defines are only borrowed, so it is parsed at once.
            #[cfg(feature = "glsl")]
            ShaderSource::Glsl { .. } => {
                return Some(Self { compile, ..Self::parsed(Analysis::of(code)) });
            }
            _ => return None,
        };
        Some(Self { code, analysis: OnceLock::new(), compile })
    }

    pub(super) fn parsed(analysis: Result<Analysis>) -> Self {
        let analysis = OnceLock::from(analysis.map(Arc::new));
        Self { code: ShaderSource::Wgsl("".into()), analysis, compile: None }
    }

    pub(super) fn stage(&self, kind: naga::ShaderStage, name: Option<&str>) -> Result<Stage> {
        let analysis = self.analysis.get_or_init(|| Analysis::of(&self.code).map(Arc::new));
        Stage::find(analysis.clone()?, kind, name)
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Source").finish_non_exhaustive()
    }
}

/// One shader stage of a pipeline descriptor.
#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub(super) module: wgpu::ShaderModule,
    source: Arc<Source>,
    kind: naga::ShaderStage,
    pub(super) entry_point: Option<String>,
    constants: Vec<(String, f64)>,
    zeroes_workgroup_memory: bool,
}

impl Program {
    pub(crate) fn new(
        module: &wgpu::ShaderModule,
        source: Arc<Source>,
        kind: naga::ShaderStage,
        entry_point: Option<&str>,
        options: &wgpu::PipelineCompilationOptions<'_>,
    ) -> Self {
        let constants = options.constants.iter().map(|&(name, value)| (name.into(), value));
        Self {
            module: module.clone(),
            source,
            kind,
            entry_point: entry_point.map(String::from),
            constants: constants.collect(),
            zeroes_workgroup_memory: options.zero_initialize_workgroup_memory,
        }
    }

    /// The only entry point of `module`, which is one of ours.
    pub(crate) fn own(gpu: &Gpu, module: naga::Module) -> Result<Self> {
        Self::compile(gpu, module, None)
    }

    /// Parses its module, if nothing has yet.
    pub(crate) fn stage(&self) -> Result<Stage> {
        self.source.stage(self.kind, self.entry_point.as_deref())
    }

    /// The only entry point of `module`, with the constants and the runtime checks of this one.
    pub(crate) fn rewritten(&self, gpu: &Gpu, module: naga::Module) -> Result<Self> {
        // wgpu refuses a constant that the module no longer has.
        let mut constants = self.constants.clone();
        constants.retain(|(key, _)| {
            module.overrides.iter().any(|(_, constant)| match constant.id {
                Some(id) => key.parse() == Ok(id),
                None => constant.name.as_ref() == Some(key),
            })
        });
        let compiled = Self::compile(gpu, module, self.source.compile.clone())?;
        Ok(Self { constants, zeroes_workgroup_memory: self.zeroes_workgroup_memory, ..compiled })
    }

    fn compile(gpu: &Gpu, module: naga::Module, compile: Option<Compile>) -> Result<Self> {
        let kind = module.entry_points[0].stage;
        let descriptor = describe(gpu, module.clone());
        let compiled = gpu.checked(|device| match &compile {
            Some(compile) => compile(descriptor),
            None => device.create_shader_module(descriptor),
        })?;
        let code = ShaderSource::Naga(Cow::Owned(module));
        let source = Arc::new(Source { code, analysis: OnceLock::new(), compile });
        Ok(Self::new(&compiled, source, kind, None, &Default::default()))
    }

    pub(super) fn constants(&self) -> Vec<(&str, f64)> {
        self.constants.iter().map(|(name, value)| (name.as_str(), *value)).collect()
    }

    /// `constants` are its own, which wgpu wants borrowed.
    pub(super) fn options<'a>(
        &self,
        constants: &'a [(&'a str, f64)],
    ) -> wgpu::PipelineCompilationOptions<'a> {
        wgpu::PipelineCompilationOptions {
            constants,
            zero_initialize_workgroup_memory: self.zeroes_workgroup_memory,
        }
    }
}

#[cfg_attr(not(any(test, target_family = "wasm")), expect(unused_variables))]
fn describe(gpu: &Gpu, module: naga::Module) -> wgpu::ShaderModuleDescriptor<'static> {
    #[cfg(any(test, target_family = "wasm"))]
    if gpu.quirks.has(crate::internal::base::quirks::Quirk::LateErrors)
        && let Some(wgsl) = wgsl_for_browser(&module)
    {
        let source = ShaderSource::Wgsl(wgsl.into());
        return wgpu::ShaderModuleDescriptor { label: Some("wgpu-query"), source };
    }
    describe_ir(module)
}

/// wgpu would give a browser the module without its diagnostic filters, and the browser would then
/// refuse a shader that needs one. The application's own module has had the browser's verdict.
#[cfg(any(test, target_family = "wasm"))]
pub(super) fn wgsl_for_browser(module: &naga::Module) -> Option<String> {
    use naga::back::wgsl::{WriterFlags, write_string};
    use naga::valid::{Capabilities, ValidationFlags, Validator};

    let info = Validator::new(ValidationFlags::all(), Capabilities::all()).validate(module).ok()?;
    let wgsl = write_string(module, &info, WriterFlags::empty()).ok()?;
    Some(format!("diagnostic(off, derivative_uniformity);\n{wgsl}"))
}
