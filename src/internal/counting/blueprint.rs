//! A render pipeline's descriptor, owned, from which others like it are made.

use std::sync::Arc;

use super::layout::Bindings;
use super::method::{Effects, Traits};
use super::shader::{Analysis, Stage};
use crate::error::Result;
use crate::internal::gpu::{Gpu, describe_ir};

/// A shader stage of a descriptor.
#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub(crate) stage: Stage,
    constants: Vec<(String, f64)>,
}

impl Program {
    pub(super) fn new(stage: Stage, constants: &[(&str, f64)]) -> Self {
        let constants = constants.iter().map(|&(name, value)| (name.into(), value)).collect();
        Self { stage, constants }
    }

    /// A fragment shader that does nothing.
    pub(crate) fn blank(is_per_sample: bool) -> Result<Self> {
        let name = if is_per_sample { "per_sample" } else { "per_pixel" };
        let analysis = Arc::new(Analysis::parse(include_str!("../../../shaders/blank.wgsl"))?);
        Ok(Self::new(Stage::find(analysis, naga::ShaderStage::Fragment, Some(name))?, &[]))
    }

    /// The only entry point of `module`, with the same constants.
    pub(super) fn rewritten(&self, module: naga::Module) -> Result<Self> {
        let stage = Stage { analysis: Arc::new(Analysis::new(module, "")?), index: 0 };
        Ok(Self { stage, constants: self.constants.clone() })
    }

    /// Those of its constants that `module` has, as wgpu refuses any other.
    pub(super) fn constants(&self, module: &naga::Module) -> Vec<(&str, f64)> {
        let has = |key: &str| {
            module.overrides.iter().any(|(_, own)| match own.id {
                Some(id) => key.parse() == Ok(id),
                None => own.name.as_deref() == Some(key),
            })
        };
        let all = self.constants.iter().map(|(key, value)| (key.as_str(), *value));
        all.filter(|(key, _)| has(key)).collect()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Blueprint {
    label: Option<String>,
    pub(crate) bindings: Bindings,
    pub(crate) vertex: Program,
    vertex_module: wgpu::ShaderModule,
    buffers: Vec<Option<(u64, wgpu::VertexStepMode, Vec<wgpu::VertexAttribute>)>>,
    pub(crate) fragment: Option<Program>,
    pub(super) targets: Vec<Option<wgpu::ColorTargetState>>,
    primitive: wgpu::PrimitiveState,
    pub(crate) depth_stencil: Option<wgpu::DepthStencilState>,
    pub(crate) multisample: wgpu::MultisampleState,
    cache: Option<wgpu::PipelineCache>,
    pub(crate) traits: Traits,
}

impl Blueprint {
    pub(crate) fn new(
        gpu: &Gpu,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
        vertex: Stage,
        fragment: Option<Stage>,
    ) -> Self {
        let effects = fragment.as_ref().map(Effects::of).unwrap_or_default();
        let traits = Traits::of(gpu, descriptor, Effects::of(&vertex), effects);
        let own = |layout: &wgpu::VertexBufferLayout<'_>| {
            (layout.array_stride, layout.step_mode, layout.attributes.to_vec())
        };
        let state = descriptor.fragment.as_ref();
        Self {
            label: descriptor.label.map(|label| format!("{label} (counting)")),
            bindings: Bindings::of([&vertex].into_iter().chain(&fragment)),
            vertex: Program::new(vertex, descriptor.vertex.compilation_options.constants),
            vertex_module: descriptor.vertex.module.clone(),
            buffers: (descriptor.vertex.buffers.iter())
                .map(|layout| layout.as_ref().map(own))
                .collect(),
            fragment: (fragment.zip(state))
                .map(|(stage, state)| Program::new(stage, state.compilation_options.constants)),
            targets: state.map(|state| state.targets.to_vec()).unwrap_or_default(),
            primitive: descriptor.primitive,
            depth_stencil: descriptor.depth_stencil.clone(),
            multisample: descriptor.multisample,
            cache: descriptor.cache.cloned(),
            traits,
        }
    }

    /// Makes the only entry point of `module` its vertex shader.
    pub(crate) fn set_vertex(&mut self, gpu: &Gpu, module: naga::Module) -> Result<()> {
        self.vertex = self.vertex.rewritten(module.clone())?;
        self.vertex_module =
            gpu.checked(|device| device.create_shader_module(describe_ir(module)))?;
        Ok(())
    }

    /// A pipeline that takes the bind groups of `plain`, and `counters` in the first free group.
    /// `fragment` is a module made from a program, with one entry point.
    pub(crate) fn create(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
        counters: Option<&wgpu::BindGroupLayout>,
        fragment: Option<(naga::Module, &Program)>,
        targets: &[Option<wgpu::ColorTargetState>],
    ) -> Result<wgpu::RenderPipeline> {
        let buffers: Vec<_> = (self.buffers.iter())
            .map(|layout| {
                let (array_stride, step_mode, attributes) = layout.as_ref()?;
                Some(wgpu::VertexBufferLayout {
                    array_stride: *array_stride,
                    step_mode: *step_mode,
                    attributes,
                })
            })
            .collect();
        let vertex_constants = self.vertex.constants(self.vertex.stage.module());
        let options =
            |constants| wgpu::PipelineCompilationOptions { constants, ..Default::default() };
        let fragment_constants = (fragment.as_ref())
            .map_or(Vec::new(), |&(ref module, program)| program.constants(module));
        gpu.checked(|device| {
            let fragment =
                fragment.map(|(module, _)| device.create_shader_module(describe_ir(module)));
            let own_group = |index| plain.get_bind_group_layout(index);
            device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                label: self.label.as_deref(),
                layout: Some(&self.bindings.counting_layout(device, own_group, counters)),
                vertex: wgpu::VertexState {
                    module: &self.vertex_module,
                    entry_point: Some(&self.vertex.stage.entry_point().name),
                    compilation_options: options(&vertex_constants),
                    buffers: &buffers,
                },
                primitive: self.primitive,
                depth_stencil: self.depth_stencil.clone(),
                multisample: self.multisample,
                fragment: fragment.as_ref().map(|module| wgpu::FragmentState {
                    module,
                    entry_point: None,
                    compilation_options: options(&fragment_constants),
                    targets,
                }),
                multiview_mask: None,
                cache: self.cache.as_ref(),
            })
        })
    }
}
