//! Compute pipelines. Each keeps its shader, for an engine that takes statistics from shaders.

use std::sync::Arc;

use naga::ShaderStage::Compute;
use wgpu::custom::DispatchComputePipeline;

use super::pipelines::ForEngine;
use super::shaders::{self, Program};
use crate::internal::counting::{CountableCompute, derive_layout};
use crate::internal::replay::commands::Bound;
use crate::internal::shared::Core;
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};
use crate::layer::shared::Shared;

#[derive(Debug)]
struct Wrapped {
    inner: DispatchComputePipeline,
    real: wgpu::ComputePipeline,
    program: Option<Program>,
    countable: ForEngine<Option<Arc<CountableCompute>>>,
}

stands_for!(Wrapped, inner: DispatchComputePipeline);
implement!(ComputePipelineInterface for Wrapped);

/// As [`pipelines::create`](super::pipelines::create).
pub(in crate::layer) fn create(
    shared: &Shared,
    descriptor: &wgpu::ComputePipelineDescriptor<'_>,
    may_need_variant: bool,
) -> DispatchComputePipeline {
    let mut real = descriptor.clone();
    let program = Program::new(real.module, real.entry_point, &real.compilation_options).ok();
    let derived = (program.as_ref().filter(|_| may_need_variant))
        .and_then(|program| derive_layout(&shared.real, &program.stage(Compute).ok()?, None));
    real.layout = real.layout.or(derived.as_ref());
    shaders::unwrap(&mut real.module);
    let inner = shared.inner.create_compute_pipeline(&real);
    let (real, countable) = (handles::compute_pipeline(&inner), ForEngine::new());
    DispatchComputePipeline::custom(Custom(Wrapped { inner, real, program, countable }))
}

pub(in crate::layer) fn inner(pipeline: &DispatchComputePipeline) -> &DispatchComputePipeline {
    pipeline.as_custom::<Custom<Wrapped>>().map_or(pipeline, |ours| &ours.0.inner)
}

/// Sets a pipeline, as a countable one if a wrapped device made it.
pub(crate) fn set_compute_pipeline(stream: &mut Stream, pipeline: &wgpu::ComputePipeline) {
    match pipeline.as_custom::<Custom<Wrapped>>() {
        Some(ours) => stream.set_bound(ours.0.bound(&stream.core)),
        None => stream.set_compute_pipeline(pipeline),
    }
}

pub(in crate::layer) fn bound(core: &Arc<Core>, pipeline: &DispatchComputePipeline) -> Bound {
    match pipeline.as_custom::<Custom<Wrapped>>() {
        Some(ours) => ours.0.bound(core),
        None => Bound::Compute(handles::compute_pipeline(pipeline), None),
    }
}

impl Wrapped {
    fn bound(&self, core: &Arc<Core>) -> Bound {
        let countable = self.countable.get(core, || {
            let program = self.program.as_ref().filter(|_| core.gpu.counts_runs)?;
            let (stage, constants) = (program.stage(Compute).ok()?, program.constants());
            Some(Arc::new(CountableCompute::new(self.real.clone(), stage, &constants)))
        });
        Bound::Compute(self.real.clone(), countable)
    }
}
