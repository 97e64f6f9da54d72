//! A compute pipeline, with the variant that counts its invocations built on demand.

use std::sync::OnceLock;

use super::layout::Bindings;
use super::program::Program;
use super::transform;
use crate::error::Result;
use crate::internal::gpu::{Gpu, once_or_never};

#[derive(Debug)]
pub(crate) struct CountableCompute {
    plain: wgpu::ComputePipeline,
    program: Program,
    bindings: OnceLock<Result<Bindings>>,
    /// The variant, and the group that it counts in.
    variant: OnceLock<Result<(wgpu::ComputePipeline, u8)>>,
}

impl CountableCompute {
    pub(crate) fn new(plain: wgpu::ComputePipeline, program: Program) -> Self {
        Self { plain, program, bindings: OnceLock::new(), variant: OnceLock::new() }
    }

    /// Reads its shader, if nothing has yet.
    pub(super) fn bindings(&self, gpu: &Gpu) -> Result<&Bindings> {
        once_or_never(&self.bindings, || Ok(Bindings::of([&self.program.stage()?], &gpu.limits)))
    }

    /// How many bytes of immediates its shader reads, once that has been read.
    #[cfg(wgpu_30)]
    pub(crate) fn immediate_size(&self) -> Option<u32> {
        Some(self.bindings.get()?.as_ref().ok()?.immediate_size)
    }

    pub(crate) fn built(&self) -> Option<&(wgpu::ComputePipeline, u8)> {
        self.variant.get()?.as_ref().ok()
    }

    pub(crate) fn can_count_runs(&self, gpu: &Gpu) -> bool {
        once_or_never(&self.variant, || self.build(gpu)).is_ok()
    }

    fn build(&self, gpu: &Gpu) -> Result<(wgpu::ComputePipeline, u8)> {
        let mut bindings = self.bindings(gpu)?.clone();
        let group = bindings.add_statistics(gpu)?;
        let module = transform::with_statistics(&self.program.stage()?, group, false);
        let program = self.program.rewritten(gpu, module)?;
        let pipeline = gpu.checked(|device| {
            let own_group = |index| Some(self.plain.get_bind_group_layout(index));
            device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some("wgpu-query (counting)"),
                layout: Some(&bindings.counting_layout(device, own_group, None)),
                module: &program.module,
                entry_point: None,
                compilation_options: program.options(&program.constants()),
                cache: None,
            })
        })?;
        Ok((pipeline, group as u8))
    }
}
