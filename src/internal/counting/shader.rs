//! Shader modules whose IR we keep.

use std::sync::{Arc, LazyLock};

use naga::Statement;
use naga::valid::{Capabilities, FunctionInfo, ModuleInfo, ValidationFlags, Validator};

use crate::error::{Error, Result};
use crate::internal::gpu::parse;

/// A valid module, and what naga found out about it.
#[derive(Debug)]
pub(crate) struct Analysis {
    pub(super) module: naga::Module,
    info: ModuleInfo,
}

impl Analysis {
    pub(crate) fn of(source: &wgpu::ShaderSource<'_>) -> Result<Self> {
        match source {
            wgpu::ShaderSource::Wgsl(wgsl) => Self::parse(wgsl),
            wgpu::ShaderSource::Naga(module) => Self::new(naga::Module::clone(module), ""),
            #[cfg(feature = "spirv")]
            wgpu::ShaderSource::SpirV(words) => {
                // As wgpu reads it, so that the variant draws what the plain pipeline does.
                let options = naga::front::spv::Options {
                    adjust_coordinate_space: false,
                    ..Default::default()
                };
                let module =
                    naga::front::spv::Frontend::new(words.iter().copied(), &options).parse();
                Self::new(module.map_err(|error| Error::Shader(error.to_string()))?, "")
            }
            #[cfg(feature = "glsl")]
            wgpu::ShaderSource::Glsl { shader, stage, defines } => {
                let defines = defines.iter().map(|&(name, value)| (name.into(), value.into()));
                let options =
                    naga::front::glsl::Options { stage: *stage, defines: defines.collect() };
                let module = naga::front::glsl::Frontend::default().parse(&options, shader);
                Self::new(
                    module.map_err(|error| Error::Shader(error.emit_to_string(shader)))?,
                    shader,
                )
            }
            _ => Err(Error::unsupported(
                "this shader source",
                "SPIR-V and GLSL need the cargo features `spirv` and `glsl` of wgpu-query",
            )),
        }
    }

    pub(super) fn parse(wgsl: &str) -> Result<Self> {
        Self::new(parse(wgsl)?, wgsl)
    }

    /// What the device allows is checked by wgpu afterwards.
    pub(super) fn new(module: naga::Module, source: &str) -> Result<Self> {
        let info = Validator::new(ValidationFlags::all(), Capabilities::all()).validate(&module);
        Ok(Self {
            info: info.map_err(|error| Error::Shader(error.emit_to_string(source)))?,
            module,
        })
    }
}

/// One entry point of a module.
#[derive(Clone, Debug)]
pub(crate) struct Stage {
    pub(super) analysis: Arc<Analysis>,
    pub(crate) index: usize,
}

impl Stage {
    /// With no name, the module must have just one entry point for `stage`, as in wgpu.
    pub(crate) fn find(
        analysis: Arc<Analysis>,
        stage: naga::ShaderStage,
        name: Option<&str>,
    ) -> Result<Self> {
        let fits = |entry: &naga::EntryPoint| {
            entry.stage == stage && name.is_none_or(|name| entry.name == name)
        };
        let index = analysis.module.entry_points.iter().position(fits).ok_or_else(|| {
            Error::Shader(format!("there is no {stage:?} entry point {}", name.unwrap_or("at all")))
        })?;
        Ok(Self { analysis, index })
    }

    /// A fragment shader that does nothing, for each pixel or for each sample.
    pub(crate) fn blank(is_per_sample: bool) -> Result<Self> {
        static BLANK: LazyLock<Result<Arc<Analysis>>> = LazyLock::new(|| {
            Analysis::parse(include_str!("../../../shaders/blank.wgsl")).map(Arc::new)
        });
        let name = if is_per_sample { "per_sample" } else { "per_pixel" };
        Self::find(BLANK.clone()?, naga::ShaderStage::Fragment, Some(name))
    }

    pub(crate) fn module(&self) -> &naga::Module {
        &self.analysis.module
    }

    pub(crate) fn entry_point(&self) -> &naga::EntryPoint {
        &self.module().entry_points[self.index]
    }

    pub(crate) fn info(&self) -> &FunctionInfo {
        self.analysis.info.get_entry_point(self.index)
    }

    #[cfg(feature = "stage-timings")]
    pub(crate) fn info_of(&self, function: naga::Handle<naga::Function>) -> &FunctionInfo {
        &self.analysis.info[function]
    }

    pub(super) fn used_globals(
        &self,
    ) -> impl Iterator<Item = (naga::Handle<naga::GlobalVariable>, &naga::GlobalVariable)> {
        self.module().global_variables.iter().filter(|&(global, _)| !self.info()[global].is_empty())
    }

    /// Whether it, or a function that it calls, has a `discard`. naga's `may_kill` tells only of
    /// those in non-uniform control flow.
    pub(super) fn discards(&self) -> bool {
        // A function comes after all that it calls.
        let mut functions = Vec::new();
        for (_, function) in self.module().functions.iter() {
            functions.push(has_discard(&function.body, &functions));
        }
        has_discard(&self.entry_point().function.body, &functions)
    }

    pub(super) fn reads(&self, input: naga::BuiltIn) -> bool {
        self.inputs().contains(&&naga::Binding::BuiltIn(input))
    }

    pub(super) fn inputs(&self) -> Vec<&naga::Binding> {
        let mut inputs = Vec::new();
        for argument in &self.entry_point().function.arguments {
            inputs.extend(&argument.binding);
            if let naga::TypeInner::Struct { members, .. } = &self.module().types[argument.ty].inner
            {
                inputs.extend(members.iter().filter_map(|member| member.binding.as_ref()));
            }
        }
        inputs
    }

    /// Each output's type and binding. The index is its place in the returned struct, if any.
    pub(super) fn outputs(&self) -> Vec<(Option<u32>, naga::Handle<naga::Type>, naga::Binding)> {
        let Some(result) = &self.entry_point().function.result else { return Vec::new() };
        match (&result.binding, &self.module().types[result.ty].inner) {
            (Some(binding), _) => vec![(None, result.ty, binding.clone())],
            (None, naga::TypeInner::Struct { members, .. }) => (0..)
                .zip(members)
                .filter_map(|(index, member)| {
                    Some((Some(index), member.ty, member.binding.clone()?))
                })
                .collect(),
            (None, _) => Vec::new(),
        }
    }
}

/// `functions` tells the same of each function that the block may call.
fn has_discard(block: &naga::Block, functions: &[bool]) -> bool {
    let has = |block| has_discard(block, functions);
    block.iter().any(|statement| match statement {
        Statement::Kill => true,
        Statement::Call { function, .. } => functions[function.index()],
        Statement::Block(inner) => has(inner),
        Statement::If { accept, reject, .. } => has(accept) || has(reject),
        Statement::Loop { body, continuing, .. } => has(body) || has(continuing),
        Statement::Switch { cases, .. } => cases.iter().any(|case| has(&case.body)),
        _ => false,
    })
}
