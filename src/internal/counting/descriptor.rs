//! A render pipeline's descriptor, owned.

use naga::ShaderStage;

use super::program::Program;

#[derive(Clone, Debug)]
struct VertexBuffer {
    array_stride: u64,
    step_mode: wgpu::VertexStepMode,
    attributes: Vec<wgpu::VertexAttribute>,
}

/// It keeps no layout, as a variant takes that from the pipeline.
#[derive(Clone, Debug)]
pub(crate) struct Descriptor {
    label: Option<String>,
    /// The application gave a layout, which may bind more than the shaders use.
    pub(super) has_layout: bool,
    pub(crate) vertex: Program,
    buffers: Vec<Option<VertexBuffer>>,
    pub(crate) fragment: Option<Program>,
    pub(crate) targets: Vec<Option<wgpu::ColorTargetState>>,
    pub(super) primitive: wgpu::PrimitiveState,
    pub(crate) depth_stencil: Option<wgpu::DepthStencilState>,
    pub(crate) multisample: wgpu::MultisampleState,
    cache: Option<wgpu::PipelineCache>,
}

impl Descriptor {
    /// `find` makes a program of a stage's module, entry point and options. No shader is parsed.
    pub(crate) fn new<E>(
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
        find: impl Fn(
            &wgpu::ShaderModule,
            ShaderStage,
            Option<&str>,
            &wgpu::PipelineCompilationOptions<'_>,
        ) -> Result<Program, E>,
    ) -> Result<Self, E> {
        let state = &descriptor.vertex;
        let vertex =
            find(state.module, ShaderStage::Vertex, state.entry_point, &state.compilation_options)?;
        let buffers = state.buffers.iter().map(|buffer| {
            buffer.as_ref().map(|buffer| VertexBuffer {
                array_stride: buffer.array_stride,
                step_mode: buffer.step_mode,
                attributes: buffer.attributes.to_vec(),
            })
        });
        let mut fragment = None;
        let mut targets = Vec::new();
        if let Some(state) = &descriptor.fragment {
            let options = &state.compilation_options;
            fragment = Some(find(state.module, ShaderStage::Fragment, state.entry_point, options)?);
            targets = state.targets.to_vec();
        }
        Ok(Self {
            label: descriptor.label.map(String::from),
            has_layout: descriptor.layout.is_some(),
            vertex,
            buffers: buffers.collect(),
            fragment,
            targets,
            primitive: descriptor.primitive,
            depth_stencil: descriptor.depth_stencil.clone(),
            multisample: descriptor.multisample,
            cache: descriptor.cache.cloned(),
        })
    }

    pub(crate) fn programs(&self) -> impl Iterator<Item = &Program> {
        [&self.vertex].into_iter().chain(&self.fragment)
    }

    pub(super) fn create(
        &self,
        device: &wgpu::Device,
        layout: &wgpu::PipelineLayout,
    ) -> wgpu::RenderPipeline {
        let buffers = self.buffers.iter().map(|buffer| {
            buffer.as_ref().map(|buffer| wgpu::VertexBufferLayout {
                array_stride: buffer.array_stride,
                step_mode: buffer.step_mode,
                attributes: &buffer.attributes,
            })
        });
        let label = self.label.as_ref().map(|label| format!("{label} (counting)"));
        let vertex_constants = self.vertex.constants();
        let fragment_constants = self.fragment.as_ref().map(Program::constants).unwrap_or_default();
        device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: label.as_deref(),
            layout: Some(layout),
            vertex: wgpu::VertexState {
                module: &self.vertex.module,
                entry_point: self.vertex.entry_point.as_deref(),
                compilation_options: self.vertex.options(&vertex_constants),
                buffers: &buffers.collect::<Vec<_>>(),
            },
            primitive: self.primitive,
            depth_stencil: self.depth_stencil.clone(),
            multisample: self.multisample,
            fragment: self.fragment.as_ref().map(|fragment| wgpu::FragmentState {
                module: &fragment.module,
                entry_point: fragment.entry_point.as_deref(),
                compilation_options: fragment.options(&fragment_constants),
                targets: &self.targets,
            }),
            multiview_mask: None,
            cache: self.cache.as_ref(),
        })
    }
}
