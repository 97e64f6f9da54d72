//! Builds the counting variant of a pipeline.

use std::sync::Arc;

use super::layout::Bindings;
use super::method::{CountingMethod, Effects, Host, Traits, place_attachment};
use super::shader::{Analysis, Stage};
use super::transform;
use crate::error::{Error, Result, Uncountable};
use crate::gpu::{DepthUse, DrawKind, Gpu, Lanes, Shading, describe_ir};

/// How a variant counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Way {
    Counter,
    /// By a counter, in a second draw that changes no attachment.
    SecondDraw,
    Attachment(Arc<Lanes>),
}

impl Way {
    pub(crate) fn method(&self) -> CountingMethod {
        match self {
            Self::Counter | Self::SecondDraw => CountingMethod::Counter,
            Self::Attachment(_) => CountingMethod::Attachment,
        }
    }
}

/// A pipeline that counts the samples of the plain one.
#[derive(Debug)]
pub(crate) struct Variant {
    pub(crate) pipeline: wgpu::RenderPipeline,
    pub(crate) way: Way,
    /// Where the counter or the lane is bound, if it needs that.
    pub(crate) counter_group: Option<u32>,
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

    fn blank(is_per_sample: bool) -> Result<Self> {
        let name = if is_per_sample { "per_sample" } else { "per_pixel" };
        let analysis = Arc::new(Analysis::parse(include_str!("../../shaders/blank.wgsl"))?);
        Ok(Self {
            stage: Stage::find(analysis, naga::ShaderStage::Fragment, Some(name))?,
            constants: Vec::new(),
        })
    }

    /// Those of its constants that `module` has, as wgpu refuses any other.
    fn constants(&self, module: &naga::Module) -> Vec<(&str, f64)> {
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
    pub(super) traits: Traits,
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
            traits,
        }
    }

    /// The kind of draw that must be checked before its counter is trusted.
    pub(super) fn counter_kind(&self) -> Option<DrawKind> {
        let Traits { fragment, writes_depth_or_stencil, host, .. } = self.traits;
        let depth = match self.depth_stencil {
            None => DepthUse::Absent,
            Some(_) if writes_depth_or_stencil => DepthUse::Written,
            Some(_) => DepthUse::Tested,
        };
        let shading = match host? {
            Host::Own if fragment.discards => Shading::Discards,
            Host::Own => Shading::Solid,
            Host::Blank | Host::SecondDraw => Shading::Silent,
        };
        Some(DrawKind { samples: self.multisample.count.min(4), depth, shading })
    }

    /// A bind group for us, if the limits leave one. An explicit layout may bind more than the
    /// shaders use, so wgpu has the last word.
    fn free_group(&self, gpu: &Gpu) -> Option<u32> {
        let (group, limits) = (self.bindings.first_free_group(), &gpu.limits);
        let storage = self.bindings.fragment_storage_buffers();
        (group < limits.max_bind_groups && storage < limits.max_storage_buffers_per_shader_stage)
            .then_some(group)
    }

    /// `None` if a counter would be wrong, or there is no room for one.
    pub(super) fn with_counter(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
    ) -> Result<Option<Variant>> {
        let (Some(host), Some(group)) = (self.traits.host, self.free_group(gpu)) else {
            return Ok(None);
        };
        let mut targets = self.targets.clone();
        let program = match self.fragment.as_ref().filter(|_| host == Host::Own) {
            Some(own) => own,
            None => {
                for target in targets.iter_mut().flatten() {
                    (target.blend, target.write_mask) = (None, wgpu::ColorWrites::empty());
                }
                &Program::blank(self.multisample.count > 1)?
            }
        };
        let module = transform::with_counter(&program.stage, group, self.traits.may_test_early);
        let way = if host == Host::SecondDraw { Way::SecondDraw } else { Way::Counter };
        match self.create(gpu, plain, true, module, program, &targets) {
            Err(Error::Validation(_)) => Ok(None),
            created => Ok(Some(Variant { pipeline: created?, way, counter_group: Some(group) })),
        }
    }

    pub(super) fn with_attachment(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
    ) -> Result<Variant> {
        let built = match self.free_group(gpu).map(|group| self.with_lanes(gpu, plain, Some(group)))
        {
            None | Some(Err(Error::Validation(_))) => self.with_lanes(gpu, plain, None),
            Some(built) => built,
        };
        built.map_err(|error| match error {
            Error::Validation(message) => {
                let words: Vec<_> = message.split_whitespace().collect();
                Uncountable::NoRoom(format!("wgpu says \"{}\"; change that", words.join(" ")))
                    .into()
            }
            other => other,
        })
    }

    fn with_lanes(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
        group: Option<u32>,
    ) -> Result<Variant> {
        let Traits { fragment, may_test_early, .. } = self.traits;
        let colors = self.targets.iter().map(|target| Some(target.as_ref()?.format)).collect();
        let depth_stencil = self.depth_stencil.as_ref().map(|state| state.format);
        let lanes = place_attachment(
            gpu,
            colors,
            depth_stencil,
            self.multisample,
            fragment,
            group.is_some(),
        );
        let lanes = lanes.map_err(Uncountable::NoRoom)?;
        let program = match &self.fragment {
            Some(own) => own,
            None => &Program::blank(false)?,
        };
        let add = wgpu::BlendComponent {
            src_factor: wgpu::BlendFactor::One,
            dst_factor: wgpu::BlendFactor::One,
            operation: wgpu::BlendOperation::Add,
        };
        let blend = Some(wgpu::BlendState { color: add, alpha: add });
        let added = wgpu::ColorTargetState { blend, ..lanes.format.into() };
        let targets = lanes.among(self.targets.iter().cloned(), added);
        // Noting the box is a write, which would otherwise make hidden fragments run.
        let early_tests = may_test_early && !fragment.discards;
        let module = transform::with_layer(&program.stage, lanes.location, group, early_tests);
        let pipeline = self.create(gpu, plain, group.is_some(), module, program, &targets)?;
        gpu.eraser(&lanes)?;
        Ok(Variant { pipeline, way: Way::Attachment(Arc::new(lanes)), counter_group: group })
    }

    fn create(
        &self,
        gpu: &Gpu,
        plain: &wgpu::RenderPipeline,
        has_counter: bool,
        fragment: naga::Module,
        program: &Program,
        targets: &[Option<wgpu::ColorTargetState>],
    ) -> Result<wgpu::RenderPipeline> {
        let counters = has_counter.then(|| gpu.counter_layout()).transpose()?;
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
        let fragment_constants = program.constants(&fragment);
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
