//! Render pipelines. Each keeps its descriptor, and becomes countable when a stream first meets it.

use std::sync::{Arc, Mutex, Weak};

use naga::ShaderStage;
use wgpu::custom::DispatchRenderPipeline;

use super::shaders::{self, Program};
use crate::error::{Result, Uncountable};
use crate::internal::base::util::lock;
use crate::internal::counting::{Countable, Stage, derive_layout};
use crate::internal::replay::commands::Bound;
use crate::internal::shared::Core;
use crate::internal::stream::{Pipeline, Stream};
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};
use crate::layer::shared::Shared;

#[derive(Debug)]
struct Wrapped {
    inner: DispatchRenderPipeline,
    real: wgpu::RenderPipeline,
    topology: wgpu::PrimitiveTopology,
    description: Result<Description, Uncountable>,
    countable: ForEngine<Arc<Countable>>,
}

/// What was made for the engine that asked last.
#[derive(Debug)]
pub(in crate::layer) struct ForEngine<T>(Mutex<Option<(Weak<Core>, T)>>);

impl<T: Clone> ForEngine<T> {
    pub(in crate::layer) fn new() -> Self {
        Self(Mutex::default())
    }

    pub(in crate::layer) fn get(&self, core: &Arc<Core>, make: impl FnOnce() -> T) -> T {
        let mut kept = lock(&self.0);
        kept.take_if(|(user, _)| user.as_ptr() != Arc::as_ptr(core));
        kept.get_or_insert_with(|| (Arc::downgrade(core), make())).1.clone()
    }
}

stands_for!(Wrapped, inner: DispatchRenderPipeline);
implement!(RenderPipelineInterface for Wrapped);

/// With `may_need_variant`, the layout is derived here and not by wgpu, whose own would fit no
/// second pipeline.
pub(in crate::layer) fn create(
    shared: &Shared,
    descriptor: &wgpu::RenderPipelineDescriptor<'_>,
    may_need_variant: bool,
) -> DispatchRenderPipeline {
    let description = Description::new(descriptor);
    let derived = (description.as_ref().ok().filter(|_| may_need_variant))
        .and_then(|description| description.stages().ok())
        .and_then(|(vertex, fragment)| derive_layout(&shared.real, &vertex, fragment.as_ref()));
    let mut real = descriptor.clone();
    real.layout = real.layout.or(derived.as_ref());
    let fragment = real.fragment.as_mut().map(|fragment| &mut fragment.module);
    fragment.into_iter().chain([&mut real.vertex.module]).for_each(shaders::unwrap);
    wrap(shared.inner.create_render_pipeline(&real), real.primitive.topology, description)
}

pub(in crate::layer) fn create_mesh(
    shared: &Shared,
    descriptor: &wgpu::MeshPipelineDescriptor<'_>,
) -> DispatchRenderPipeline {
    let mut real = descriptor.clone();
    let task = real.task.as_mut().map(|task| &mut task.module);
    let fragment = real.fragment.as_mut().map(|fragment| &mut fragment.module);
    [task, Some(&mut real.mesh.module), fragment].into_iter().flatten().for_each(shaders::unwrap);
    let description = Err(Uncountable::Opaque("a mesh pipeline"));
    wrap(shared.inner.create_mesh_pipeline(&real), real.primitive.topology, description)
}

fn wrap(
    inner: DispatchRenderPipeline,
    topology: wgpu::PrimitiveTopology,
    description: Result<Description, Uncountable>,
) -> DispatchRenderPipeline {
    let (real, countable) = (handles::render_pipeline(&inner), ForEngine::new());
    DispatchRenderPipeline::custom(Custom(Wrapped {
        inner,
        real,
        topology,
        description,
        countable,
    }))
}

pub(in crate::layer) fn inner(pipeline: &DispatchRenderPipeline) -> &DispatchRenderPipeline {
    pipeline.as_custom::<Custom<Wrapped>>().map_or(pipeline, |ours| &ours.0.inner)
}

/// Sets a pipeline, as a countable one if a wrapped device made it.
#[inline]
pub(crate) fn set_pipeline(stream: &mut Stream, pipeline: Pipeline<'_>) {
    if let Pipeline::Plain(plain) = pipeline
        && let Some(ours) = plain.as_custom::<Custom<Wrapped>>()
    {
        return stream.set_bound(ours.0.bound(&stream.core));
    }
    stream.set_pipeline(pipeline);
}

pub(in crate::layer) fn set_inner(stream: &mut Stream, pipeline: &DispatchRenderPipeline) {
    stream.set_bound(bound(&stream.core, pipeline));
}

pub(in crate::layer) fn bound(core: &Arc<Core>, pipeline: &DispatchRenderPipeline) -> Bound {
    match pipeline.as_custom::<Custom<Wrapped>>() {
        Some(ours) => ours.0.bound(core),
        None => Bound::Plain(handles::render_pipeline(pipeline)),
    }
}

impl Wrapped {
    fn bound(&self, core: &Arc<Core>) -> Bound {
        Bound::Countable(self.countable.get(core, || Arc::new(self.make_countable(core))))
    }

    fn make_countable(&self, core: &Core) -> Countable {
        let mut countable = Countable::around(self.real.clone(), self.topology);
        if core.capabilities.needs_variants() {
            let described = self.description.as_ref().map_err(|cause| cause.clone().into());
            match described.and_then(|description| Ok((description, description.stages()?))) {
                Ok((description, (vertex, fragment))) => description.lend(|descriptor| {
                    countable.describe(&core.gpu, descriptor, vertex, fragment);
                }),
                Err(cause) => countable.refuse(cause),
            }
        }
        countable
    }
}

/// A descriptor, owned. It has no layout, as a variant takes that from the pipeline.
#[derive(Debug)]
struct Description {
    label: Option<String>,
    vertex: Program,
    buffers: Vec<Option<(u64, wgpu::VertexStepMode, Vec<wgpu::VertexAttribute>)>>,
    fragment: Option<(Program, Vec<Option<wgpu::ColorTargetState>>)>,
    primitive: wgpu::PrimitiveState,
    depth_stencil: Option<wgpu::DepthStencilState>,
    multisample: wgpu::MultisampleState,
    multiview_mask: Option<std::num::NonZeroU32>,
    cache: Option<wgpu::PipelineCache>,
}

impl Description {
    fn new(descriptor: &wgpu::RenderPipelineDescriptor<'_>) -> Result<Self, Uncountable> {
        let wgpu::VertexState { module, entry_point, ref compilation_options, buffers } =
            descriptor.vertex;
        let own = |layout: &wgpu::VertexBufferLayout<'_>| {
            (layout.array_stride, layout.step_mode, layout.attributes.to_vec())
        };
        let fragment = descriptor.fragment.as_ref().map(|state| {
            let program = Program::new(state.module, state.entry_point, &state.compilation_options);
            program.map(|program| (program, state.targets.to_vec()))
        });
        Ok(Self {
            label: descriptor.label.map(String::from),
            vertex: Program::new(module, entry_point, compilation_options)?,
            buffers: buffers.iter().map(|layout| layout.as_ref().map(own)).collect(),
            fragment: fragment.transpose()?,
            primitive: descriptor.primitive,
            depth_stencil: descriptor.depth_stencil.clone(),
            multisample: descriptor.multisample,
            multiview_mask: descriptor.multiview_mask,
            cache: descriptor.cache.cloned(),
        })
    }

    fn stages(&self) -> Result<(Stage, Option<Stage>)> {
        let fragment =
            self.fragment.as_ref().map(|(program, _)| program.stage(ShaderStage::Fragment));
        Ok((self.vertex.stage(ShaderStage::Vertex)?, fragment.transpose()?))
    }

    fn lend(&self, work: impl FnOnce(&wgpu::RenderPipelineDescriptor<'_>)) {
        let buffers: Vec<_> =
            (self.buffers.iter().map(Option::as_ref))
                .map(|layout| {
                    layout.map(|&(array_stride, step_mode, ref attributes)| {
                        wgpu::VertexBufferLayout { array_stride, step_mode, attributes }
                    })
                })
                .collect();
        let vertex_constants = self.vertex.constants();
        let fragment_constants = self.fragment.as_ref().map(|(program, _)| program.constants());
        let options =
            |constants| wgpu::PipelineCompilationOptions { constants, ..Default::default() };
        work(&wgpu::RenderPipelineDescriptor {
            label: self.label.as_deref(),
            layout: None,
            vertex: wgpu::VertexState {
                module: &self.vertex.real,
                entry_point: self.vertex.entry_point.as_deref(),
                compilation_options: options(&vertex_constants),
                buffers: &buffers,
            },
            primitive: self.primitive,
            depth_stencil: self.depth_stencil.clone(),
            multisample: self.multisample,
            fragment: self.fragment.as_ref().map(|(program, targets)| wgpu::FragmentState {
                module: &program.real,
                entry_point: program.entry_point.as_deref(),
                compilation_options: options(fragment_constants.as_deref().unwrap_or_default()),
                targets,
            }),
            multiview_mask: self.multiview_mask,
            cache: self.cache.as_ref(),
        });
    }
}
