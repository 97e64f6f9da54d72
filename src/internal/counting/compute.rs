//! A compute pipeline, with the variant that counts its runs built on demand.

use std::sync::OnceLock;

use super::blueprint::Program;
use super::layout::Bindings;
use super::shader::Stage;
use super::transform;
use crate::error::Result;
use crate::internal::gpu::{Gpu, describe_ir, once_or_never};

#[derive(Debug)]
pub(crate) struct CountableCompute {
    plain: wgpu::ComputePipeline,
    program: Program,
    /// How many bytes of immediates its shader reads.
    #[cfg(wgpu_30)]
    pub(crate) immediate_size: u32,
    /// The variant, and the group that it counts in.
    variant: OnceLock<Result<(wgpu::ComputePipeline, u8)>>,
}

impl CountableCompute {
    pub(crate) fn new(
        plain: wgpu::ComputePipeline,
        stage: Stage,
        constants: &[(&str, f64)],
    ) -> Self {
        Self {
            plain,
            #[cfg(wgpu_30)]
            immediate_size: Bindings::of([&stage]).immediate_size,
            program: Program::new(stage, constants),
            variant: OnceLock::new(),
        }
    }

    pub(crate) fn built(&self) -> Option<&(wgpu::ComputePipeline, u8)> {
        self.variant.get()?.as_ref().ok()
    }

    pub(crate) fn can_count_runs(&self, gpu: &Gpu) -> bool {
        once_or_never(&self.variant, || self.build(gpu)).is_ok()
    }

    fn build(&self, gpu: &Gpu) -> Result<(wgpu::ComputePipeline, u8)> {
        let mut bindings = Bindings::of([&self.program.stage]);
        let group = bindings.add_statistics(gpu)?;
        let module = transform::with_statistics(&self.program.stage, group, false);
        let constants = &self.program.constants(&module);
        let pipeline = gpu.checked(|device| {
            let own_group = |index| self.plain.get_bind_group_layout(index);
            device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some("wgpu-query (counting)"),
                layout: Some(&bindings.counting_layout(device, own_group, None)),
                module: &device.create_shader_module(describe_ir(module)),
                entry_point: None,
                compilation_options: wgpu::PipelineCompilationOptions {
                    constants,
                    ..Default::default()
                },
                cache: None,
            })
        })?;
        Ok((pipeline, group as u8))
    }
}
