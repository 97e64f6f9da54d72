//! Render pipelines. Each keeps its descriptor, from which counting variants can be built.

use std::sync::{Arc, Mutex, Weak};

use wgpu::custom::DispatchRenderPipeline;

#[cfg(wgpu_30)]
use super::layout_id_30::LayoutId;
use super::shaders;
use crate::engine::{Engine, pipeline};
use crate::error::{Error, Result, Uncountable};
use crate::internal::base::util::lock;
use crate::internal::counting::{Countable, CountingMethod, Descriptor, derive_layout};
use crate::internal::replay::commands::Bound;
use crate::internal::shared::Core;
use crate::internal::stream::{Pipeline, Stream};
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};
use crate::layer::shared::Shared;

#[derive(Debug)]
struct WrappedPipeline {
    inner: DispatchRenderPipeline,
    real: wgpu::RenderPipeline,
    topology: wgpu::PrimitiveTopology,
    uses_stencil_reference: bool,
    descriptor: Result<Arc<Descriptor>, Uncountable>,
    #[cfg(wgpu_30)]
    layout: LayoutId,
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

stands_for!(WrappedPipeline, inner: DispatchRenderPipeline);
implement!(RenderPipelineInterface for WrappedPipeline);

/// With `may_need_variant`, the layout is derived here and not by wgpu, whose own would fit no
/// second pipeline.
pub(in crate::layer) fn create(
    shared: &Shared,
    descriptor: &wgpu::RenderPipelineDescriptor<'_>,
    may_need_variant: bool,
) -> DispatchRenderPipeline {
    let owned = Descriptor::new(descriptor, shaders::program).map(Arc::new);
    let derived = match &owned {
        Ok(owned) if may_need_variant => derive_layout(&shared.real, owned.programs()),
        _ => None,
    };
    let mut real = descriptor.clone();
    real.layout = real.layout.or(derived.as_ref());
    shaders::unwrap(&mut real.vertex.module);
    if let Some(fragment) = &mut real.fragment {
        shaders::unwrap(&mut fragment.module);
    }
    wrap(
        shared.inner.create_render_pipeline(&real),
        real.primitive.topology,
        real.depth_stencil.as_ref(),
        real.layout,
        owned,
    )
}

pub(in crate::layer) fn create_mesh(
    shared: &Shared,
    descriptor: &wgpu::MeshPipelineDescriptor<'_>,
) -> DispatchRenderPipeline {
    let mut real = descriptor.clone();
    shaders::unwrap(&mut real.mesh.module);
    if let Some(task) = &mut real.task {
        shaders::unwrap(&mut task.module);
    }
    if let Some(fragment) = &mut real.fragment {
        shaders::unwrap(&mut fragment.module);
    }
    let opaque = Err(Uncountable::Opaque("a mesh pipeline"));
    wrap(
        shared.inner.create_mesh_pipeline(&real),
        real.primitive.topology,
        real.depth_stencil.as_ref(),
        real.layout,
        opaque,
    )
}

fn wrap(
    inner: DispatchRenderPipeline,
    topology: wgpu::PrimitiveTopology,
    depth_stencil: Option<&wgpu::DepthStencilState>,
    #[cfg_attr(not(wgpu_30), expect(unused_variables))] layout: Option<&wgpu::PipelineLayout>,
    descriptor: Result<Arc<Descriptor>, Uncountable>,
) -> DispatchRenderPipeline {
    let real = handles::render_pipeline(&inner);
    DispatchRenderPipeline::custom(Custom(WrappedPipeline {
        inner,
        real,
        topology,
        uses_stencil_reference: depth_stencil
            .is_some_and(|state| state.stencil.is_enabled() && state.stencil.needs_ref_value()),
        descriptor,
        #[cfg(wgpu_30)]
        layout: LayoutId::new(layout),
        countable: ForEngine::new(),
    }))
}

/// One of the real device may.
pub(in crate::layer) fn uses_stencil_reference(pipeline: &DispatchRenderPipeline) -> bool {
    pipeline.as_custom::<Custom<WrappedPipeline>>().is_none_or(|ours| ours.0.uses_stencil_reference)
}

pub(in crate::layer) fn inner(pipeline: &DispatchRenderPipeline) -> &DispatchRenderPipeline {
    pipeline.as_custom::<Custom<WrappedPipeline>>().map_or(pipeline, |ours| &ours.0.inner)
}

/// Sets a pipeline, as a countable one if a wrapped device made it.
#[inline]
pub(crate) fn set_pipeline(stream: &mut Stream, pipeline: Pipeline<'_>) {
    if let Pipeline::Plain(plain) = pipeline
        && let Some(ours) = plain.as_custom::<Custom<WrappedPipeline>>()
    {
        return stream.set_bound(ours.0.bound(&stream.core));
    }
    stream.set_pipeline(pipeline);
}

pub(in crate::layer) fn set_inner(stream: &mut Stream, pipeline: &DispatchRenderPipeline) {
    stream.set_bound(bound(&stream.core, pipeline));
}

pub(in crate::layer) fn bound(core: &Arc<Core>, pipeline: &DispatchRenderPipeline) -> Bound {
    match pipeline.as_custom::<Custom<WrappedPipeline>>() {
        Some(ours) => ours.0.bound(core),
        None => Bound::Plain(handles::render_pipeline(pipeline)),
    }
}

/// Builds what counts the samples of a wrapped device's pipeline now, rather than at its first
/// counted draw, and says how they are counted. Any thread may call it, such as the one that
/// compiles the application's pipelines.
///
/// This is [`RenderPipeline::prepare`](crate::RenderPipeline::prepare) for plain wgpu pipelines.
///
/// # Errors
///
/// The error that a query around one of its draws would give.
pub fn prepare(engine: &Engine, pipeline: &wgpu::RenderPipeline) -> Result<CountingMethod> {
    let ours = pipeline.as_custom::<Custom<WrappedPipeline>>();
    pipeline::prepare(engine, ours.map(|ours| ours.0.countable(&engine.core)).as_deref())
}

impl WrappedPipeline {
    fn bound(&self, core: &Arc<Core>) -> Bound {
        Bound::Countable(self.countable(core))
    }

    fn countable(&self, core: &Arc<Core>) -> Arc<Countable> {
        self.countable.get(core, || {
            let descriptor = self.descriptor.clone().map_err(Error::from);
            Arc::new(Countable::around(self.real.clone(), self.topology, descriptor))
        })
    }
}

#[cfg(wgpu_30)]
pub(in crate::layer) fn layout(pipeline: &DispatchRenderPipeline) -> Option<LayoutId> {
    pipeline.as_custom::<Custom<WrappedPipeline>>().map(|ours| ours.0.layout.clone())
}
