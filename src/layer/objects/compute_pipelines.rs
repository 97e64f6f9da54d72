//! Compute pipelines. Each keeps its shader, for an engine that takes statistics from shaders.

use std::sync::Arc;

use naga::ShaderStage::Compute;
use wgpu::custom::DispatchComputePipeline;

#[cfg(wgpu_30)]
use super::layout_id_30::LayoutId;
use super::pipelines::ForEngine;
use super::shaders;
use crate::internal::counting::{CountableCompute, Program, derive_layout};
use crate::internal::replay::commands::Bound;
use crate::internal::shared::Core;
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};
use crate::layer::shared::Shared;

#[derive(Debug)]
struct WrappedPipeline {
    inner: DispatchComputePipeline,
    real: wgpu::ComputePipeline,
    program: Option<Program>,
    #[cfg(wgpu_30)]
    layout: LayoutId,
    countable: ForEngine<Option<Arc<CountableCompute>>>,
}

stands_for!(WrappedPipeline, inner: DispatchComputePipeline);
implement!(ComputePipelineInterface for WrappedPipeline);

/// As [`pipelines::create`](super::pipelines::create).
pub(in crate::layer) fn create(
    shared: &Shared,
    descriptor: &wgpu::ComputePipelineDescriptor<'_>,
    may_need_variant: bool,
) -> DispatchComputePipeline {
    let mut real = descriptor.clone();
    let program =
        shaders::program(real.module, Compute, real.entry_point, &real.compilation_options).ok();
    let derived = match &program {
        Some(program) if may_need_variant => derive_layout(&shared.real, [program]),
        _ => None,
    };
    real.layout = real.layout.or(derived.as_ref());
    shaders::unwrap(&mut real.module);
    let inner = shared.inner.create_compute_pipeline(&real);
    let real = handles::compute_pipeline(&inner);
    let countable = ForEngine::new();
    DispatchComputePipeline::custom(Custom(WrappedPipeline {
        inner,
        real,
        program,
        #[cfg(wgpu_30)]
        layout: LayoutId::new(descriptor.layout),
        countable,
    }))
}

pub(in crate::layer) fn inner(pipeline: &DispatchComputePipeline) -> &DispatchComputePipeline {
    pipeline.as_custom::<Custom<WrappedPipeline>>().map_or(pipeline, |ours| &ours.0.inner)
}

/// Sets a pipeline, as a countable one if a wrapped device made it.
pub(crate) fn set_compute_pipeline(stream: &mut Stream, pipeline: &wgpu::ComputePipeline) {
    match pipeline.as_custom::<Custom<WrappedPipeline>>() {
        Some(ours) => stream.set_bound(ours.0.bound(&stream.core)),
        None => stream.set_compute_pipeline(pipeline),
    }
}

pub(in crate::layer) fn bound(core: &Arc<Core>, pipeline: &DispatchComputePipeline) -> Bound {
    match pipeline.as_custom::<Custom<WrappedPipeline>>() {
        Some(ours) => ours.0.bound(core),
        None => Bound::Compute(handles::compute_pipeline(pipeline), None),
    }
}

impl WrappedPipeline {
    fn bound(&self, core: &Arc<Core>) -> Bound {
        let countable = self.countable.get(core, || {
            let program = self.program.as_ref().filter(|_| core.gpu.counts_runs)?;
            Some(Arc::new(CountableCompute::new(self.real.clone(), program.clone())))
        });
        Bound::Compute(self.real.clone(), countable)
    }
}

#[cfg(wgpu_30)]
pub(in crate::layer) fn layout(pipeline: &DispatchComputePipeline) -> Option<LayoutId> {
    pipeline.as_custom::<Custom<WrappedPipeline>>().map(|ours| ours.0.layout.clone())
}
