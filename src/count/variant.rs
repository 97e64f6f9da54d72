//! Builds the counting variant of a pipeline.

use std::sync::Arc;

use super::layout::Bindings;
use super::method::{CountingMethod, Effects, Host, counter_host};
use super::shader::{Analysis, Stage};
use super::transform;
use crate::error::{Error, Result, Uncountable};
use crate::gpu::{Gpu, LAYERS_FORMAT, describe_ir};

/// A pipeline that draws what the plain one does, and counts.
#[derive(Debug)]
pub(crate) struct Variant {
    pub(crate) pipeline: wgpu::RenderPipeline,
    /// Where the counter is bound. `None` if it counts into an attachment instead.
    pub(crate) counter_group: Option<u32>,
}

impl Variant {
    pub(crate) fn method(&self) -> CountingMethod {
        self.counter_group.map_or(CountingMethod::Attachment, |_| CountingMethod::Counter)
    }
}

/// A shader stage of a descriptor, owned.
#[derive(Debug)]
struct Program {
    stage: Stage,
    constants: Vec<(String, f64)>,
}

impl Program {
    fn new(stage: Stage, options: &wgpu::PipelineCompilationOptions<'_>) -> Self {
        Self {
            stage,
            constants: options
                .constants
                .iter()
                .map(|&(name, value)| (name.into(), value))
                .collect(),
        }
    }

    fn blank(host: Host) -> Result<Self> {
        let name = if host == Host::BlankPerSample { "per_sample" } else { "per_pixel" };
        let analysis = Arc::new(Analysis::parse(include_str!("../../shaders/blank.wgsl"))?);
        Ok(Self {
            stage: Stage::find(analysis, naga::ShaderStage::Fragment, Some(name))?,
            constants: Vec::new(),
        })
    }

    fn constants(&self) -> Vec<(&str, f64)> {
        self.constants.iter().map(|(name, value)| (name.as_str(), *value)).collect()
    }
}

/// All that is needed to build a variant later.
#[derive(Debug)]
pub(crate) struct Blueprint {
    label: Option<String>,
    bindings: Bindings,
    vertex: Program,
    vertex_module: wgpu::ShaderModule,
    buffers: Vec<Option<(u64, wgpu::VertexStepMode, Vec<wgpu::VertexAttribute>)>>,
    fragment: Option<Program>,
    targets: Vec<Option<wgpu::ColorTargetState>>,
    primitive: wgpu::PrimitiveState,
    depth_stencil: Option<wgpu::DepthStencilState>,
    multisample: wgpu::MultisampleState,
    cache: Option<wgpu::PipelineCache>,
    counter_host: Option<Host>,
}

impl Blueprint {
    pub(crate) fn new(
        gpu: &Gpu,
        descriptor: &wgpu::RenderPipelineDescriptor<'_>,
        vertex: Stage,
        fragment: Option<Stage>,
    ) -> Self {
        let effects = fragment.as_ref().map(Effects::of).unwrap_or_default();
        let own = |layout: &wgpu::VertexBufferLayout<'_>| {
            (layout.array_stride, layout.step_mode, layout.attributes.to_vec())
        };
        Self {
            label: descriptor.label.map(|label| format!("{label} (counting)")),
            bindings: Bindings::of([&vertex].into_iter().chain(&fragment)),
            vertex: Program::new(vertex, &descriptor.vertex.compilation_options),
            vertex_module: descriptor.vertex.module.clone(),
            buffers: descriptor
                .vertex
                .buffers
                .iter()
                .map(|layout| layout.as_ref().map(own))
                .collect(),
            fragment: fragment
                .zip(descriptor.fragment.as_ref())
                .map(|(stage, state)| Program::new(stage, &state.compilation_options)),
            targets: descriptor
                .fragment
                .as_ref()
                .map(|state| state.targets.to_vec())
                .unwrap_or_default(),
            primitive: descriptor.primitive,
            depth_stencil: descriptor.depth_stencil.clone(),
            multisample: descriptor.multisample,
            cache: descriptor.cache.cloned(),
            counter_host: counter_host(descriptor, effects, gpu),
        }
    }

    pub(crate) fn derive_layout(&self, device: &wgpu::Device) -> Option<wgpu::PipelineLayout> {
        self.bindings.derive_layout(device)
    }

    /// Tries the cheap way, then the general one. wgpu decides whether there is room for either.
    pub(crate) fn build(&self, gpu: &Gpu, plain: &wgpu::RenderPipeline) -> Result<Variant> {
        match self.counter_host.map(|host| self.with_counter(gpu, plain, host)) {
            None | Some(Err(Error::Validation(_))) => {}
            Some(result) => return result,
        }
        self.with_attachment(gpu, plain).map_err(|error| match error {
            Error::Validation(message) => {
                Uncountable::NoRoom(message.split_whitespace().collect::<Vec<_>>().join(" ")).into()
            }
            other => other,
        })
    }

    fn with_counter(&self, gpu: &Gpu, plain: &wgpu::RenderPipeline, host: Host) -> Result<Variant> {
        let program = match self.fragment.as_ref().filter(|_| host == Host::Own) {
            Some(own) => own,
            None => &Program::blank(host)?,
        };
        let group = self.bindings.first_free_group();
        let module = transform::with_counter(&program.stage, group, self.depth_stencil.is_some());
        let pipeline =
            self.create(gpu, plain, Some(gpu.counter_layout()?), module, program, &self.targets)?;
        Ok(Variant { pipeline, counter_group: Some(group) })
    }

    fn with_attachment(&self, gpu: &Gpu, plain: &wgpu::RenderPipeline) -> Result<Variant> {
        if self.multisample.alpha_to_coverage_enabled && self.targets.is_empty() {
            return Err(Error::Validation(
                "alpha to coverage would read the counting attachment".into(),
            ));
        }
        let program = match &self.fragment {
            Some(own) => own,
            None => &Program::blank(Host::BlankPerPixel)?,
        };
        let add = wgpu::BlendComponent {
            src_factor: wgpu::BlendFactor::One,
            dst_factor: wgpu::BlendFactor::One,
            operation: wgpu::BlendOperation::Add,
        };
        let blend = Some(wgpu::BlendState { color: add, alpha: add });
        let layers = wgpu::ColorTargetState { blend, ..LAYERS_FORMAT.into() };
        let targets = [&self.targets[..], &[Some(layers)]].concat();
        let module = transform::with_layer(&program.stage, self.targets.len() as u32);
        Ok(Variant {
            pipeline: self.create(gpu, plain, None, module, program, &targets)?,
            counter_group: None,
        })
    }

    fn create(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
        counters: Option<&wgpu::BindGroupLayout>,
        fragment: naga::Module,
        program: &Program,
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
        let [vertex_constants, fragment_constants] =
            [&self.vertex, program].map(Program::constants);
        let options =
            |constants| wgpu::PipelineCompilationOptions { constants, ..Default::default() };
        gpu.checked(|device| {
            device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                label: self.label.as_deref(),
                layout: Some(&self.bindings.counting_layout(device, plain, counters)),
                vertex: wgpu::VertexState {
                    module: &self.vertex_module,
                    entry_point: Some(&self.vertex.stage.entry_point().name),
                    compilation_options: options(&vertex_constants),
                    buffers: &buffers,
                },
                primitive: self.primitive,
                depth_stencil: self.depth_stencil.clone(),
                multisample: self.multisample,
                fragment: Some(wgpu::FragmentState {
                    module: &device.create_shader_module(describe_ir(fragment)),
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
