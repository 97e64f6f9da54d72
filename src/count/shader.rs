//! Shader modules whose IR we keep.

use std::collections::HashMap;
use std::ops::Deref;
use std::sync::{Arc, Mutex, Weak};

use naga::valid::{Capabilities, FunctionInfo, ModuleInfo, ValidationFlags, Validator};

use crate::error::{Error, Result};
use crate::gpu::{Gpu, parse};
use crate::util::lock;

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
    pub(super) index: usize,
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

    pub(super) fn module(&self) -> &naga::Module {
        &self.analysis.module
    }

    pub(super) fn entry_point(&self) -> &naga::EntryPoint {
        &self.module().entry_points[self.index]
    }

    pub(super) fn info(&self) -> &FunctionInfo {
        self.analysis.info.get_entry_point(self.index)
    }

    pub(super) fn used_globals(
        &self,
    ) -> impl Iterator<Item = (naga::Handle<naga::GlobalVariable>, &naga::GlobalVariable)> {
        self.module().global_variables.iter().filter(|&(global, _)| !self.info()[global].is_empty())
    }

    pub(super) fn reads(&self, input: naga::BuiltIn) -> bool {
        let wanted = Some(naga::Binding::BuiltIn(input));
        self.entry_point().function.arguments.iter().any(|argument| {
            match &self.module().types[argument.ty].inner {
                naga::TypeInner::Struct { members, .. } => {
                    members.iter().any(|own| own.binding == wanted)
                }
                _ => argument.binding == wanted,
            }
        })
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

type Registry = Mutex<HashMap<wgpu::ShaderModule, Arc<Analysis>>>;

/// Finds the IR behind the modules that a plain wgpu descriptor names.
#[derive(Debug, Default)]
pub(crate) struct Shaders(Arc<Registry>);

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
        lock(&self.0).insert(module.clone(), Arc::new(analysis));
        Ok(ShaderModule(Arc::new(Registered { module, registry: Arc::downgrade(&self.0) })))
    }

    pub(crate) fn stage(
        &self,
        module: &wgpu::ShaderModule,
        stage: naga::ShaderStage,
        name: Option<&str>,
    ) -> Result<Stage> {
        let analysis = lock(&self.0).get(module).cloned().ok_or(Error::InvalidCall(
            "the pipeline's shader modules must come from this engine's `create_shader_module`, and still exist",
        ))?;
        Stage::find(analysis, stage, name)
    }
}

/// A shader module from [`Engine::create_shader_module`](crate::Engine::create_shader_module). It
/// dereferences to wgpu's, so it fits wgpu's own descriptors.
#[derive(Clone, Debug)]
pub struct ShaderModule(Arc<Registered>);

#[derive(Debug)]
struct Registered {
    module: wgpu::ShaderModule,
    registry: Weak<Registry>,
}

impl Drop for Registered {
    fn drop(&mut self) {
        if let Some(registry) = self.registry.upgrade() {
            lock(&registry).remove(&self.module);
        }
    }
}

impl Deref for ShaderModule {
    type Target = wgpu::ShaderModule;

    fn deref(&self) -> &wgpu::ShaderModule {
        &self.0.module
    }
}
