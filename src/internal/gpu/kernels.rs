//! Our compute shaders and their bindings. Each is built when it is first needed.

use std::borrow::Cow;
use std::sync::OnceLock;

use bytemuck::{Pod, Zeroable};

use super::{Gpu, once};
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kernel {
    Gather,
    Predicate,
    SumCounts,
    SumMultisampledCounts,
    #[cfg(feature = "layer")]
    MergeOwnResults,
    Nothing,
}

impl Kernel {
    pub(crate) fn source(self) -> (String, &'static str) {
        let (wgsl, entry_point) = match self {
            Self::Gather => (include_str!("../../../shaders/gather.wgsl"), "gather"),
            Self::Predicate => (include_str!("../../../shaders/predicate.wgsl"), "predicate"),
            Self::SumCounts | Self::SumMultisampledCounts => {
                (include_str!("../../../shaders/sum_counts.wgsl"), "sum_counts")
            }
            #[cfg(feature = "layer")]
            Self::MergeOwnResults => {
                (include_str!("../../../shaders/merge_own_results.wgsl"), "merge_own_results")
            }
            Self::Nothing => (include_str!("../../../shaders/blank.wgsl"), "nothing"),
        };
        let wgsl = match self {
            Self::SumMultisampledCounts => {
                wgsl.replace("texture_2d", "texture_multisampled_2d").replace("= false", "= true")
            }
            _ => wgsl.into(),
        };
        (wgsl, entry_point)
    }
}

/// An entry point of one of our compute shaders.
#[derive(Debug)]
pub(crate) struct ComputeShader {
    pipeline: wgpu::ComputePipeline,
    /// Of its only bind group, once that has been asked for.
    layout: OnceLock<wgpu::BindGroupLayout>,
}

impl ComputeShader {
    pub(crate) fn new(gpu: &Gpu, module: &wgpu::ShaderModule, entry_point: &str) -> Result<Self> {
        gpu.checked(|device| {
            let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(entry_point),
                layout: None,
                module,
                entry_point: Some(entry_point),
                compilation_options: Default::default(),
                cache: None,
            });
            Self { pipeline, layout: OnceLock::new() }
        })
    }

    pub(crate) fn on(&self, gpu: &Gpu, entries: &[wgpu::BindGroupEntry<'_>]) -> Result<Dispatch> {
        let layout =
            once(&self.layout, || gpu.checked(|_| self.pipeline.get_bind_group_layout(0)))?;
        let group = gpu.bind_entries(layout, entries)?;
        Ok(Dispatch { pipeline: self.pipeline.clone(), group })
    }
}

/// A compute shader and the resources that it works on.
#[derive(Clone, Debug)]
pub(crate) struct Dispatch {
    pipeline: wgpu::ComputePipeline,
    group: wgpu::BindGroup,
}

impl Dispatch {
    pub(crate) fn record(&self, pass: &mut wgpu::ComputePass<'_>, [x, y]: [u32; 2]) {
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.group, &[]);
        pass.dispatch_workgroups(x, y, 1);
    }

    /// Records a pass that runs a kernel with workgroups of 64 once for each of `jobs`.
    pub(crate) fn record_jobs(&self, encoder: &mut wgpu::CommandEncoder, jobs: u32) {
        self.record_pass(encoder, [jobs.div_ceil(64), 1]);
    }

    /// Records it in a pass of its own.
    pub(super) fn record_pass(&self, encoder: &mut wgpu::CommandEncoder, workgroups: [u32; 2]) {
        let descriptor =
            wgpu::ComputePassDescriptor { label: Some("wgpu-query"), timestamp_writes: None };
        self.record(&mut encoder.begin_compute_pass(&descriptor), workgroups);
    }
}

/// Mirrors `Job` in `gather.wgsl`.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct GatherJob {
    pub(crate) base: u64,
    pub(crate) first: u32,
    pub(crate) stride: u32,
    pub(crate) count: u32,
    pub(crate) destination: u32,
    pub(crate) binary_destination: u32,
    pub(crate) accumulate: u32,
}

/// Mirrors `Job` in `predicate.wgsl`.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct PredicateJob {
    pub(crate) first_word: u32,
    pub(crate) words: u32,
    pub(crate) skip_if_zero: u32,
    pub(crate) arguments_at: u32,
    pub(crate) count_at: u32,
    pub(crate) given: u32,
    pub(crate) arguments: [u32; 5],
}

#[derive(Debug, Default)]
pub(super) struct Kernels {
    pipelines: [OnceLock<ComputeShader>; Kernel::Nothing as usize + 1],
}

impl Gpu {
    pub(crate) fn shader(&self, wgsl: &str) -> Result<wgpu::ShaderModule> {
        let module = parse(wgsl)?;
        self.checked(|device| device.create_shader_module(describe_ir(module)))
    }

    fn kernel(&self, kernel: Kernel) -> Result<&ComputeShader> {
        once(&self.kernels.pipelines[kernel as usize], || {
            let (source, entry_point) = kernel.source();
            ComputeShader::new(self, &self.shader(&source)?, entry_point)
        })
    }

    /// A kernel, with `resources` at consecutive bindings.
    pub(crate) fn bound_kernel<'a>(
        &self,
        kernel: Kernel,
        resources: impl IntoIterator<Item = wgpu::BindingResource<'a>>,
    ) -> Result<Dispatch> {
        self.kernel(kernel)?.on(self, &numbered(0, resources))
    }

    /// A bind group with `resources` at consecutive bindings.
    pub(crate) fn bind<'a>(
        &self,
        layout: &wgpu::BindGroupLayout,
        first_binding: u32,
        resources: impl IntoIterator<Item = wgpu::BindingResource<'a>>,
    ) -> Result<wgpu::BindGroup> {
        self.bind_entries(layout, &numbered(first_binding, resources))
    }

    pub(crate) fn bind_entries(
        &self,
        layout: &wgpu::BindGroupLayout,
        entries: &[wgpu::BindGroupEntry<'_>],
    ) -> Result<wgpu::BindGroup> {
        let descriptor = wgpu::BindGroupDescriptor { label: Some("wgpu-query"), layout, entries };
        self.checked(|device| device.create_bind_group(&descriptor))
    }

    /// Writes a timestamp outside any pass, on any device that has timestamps.
    pub(crate) fn write_timestamp(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        query_set: &wgpu::QuerySet,
        slot: u32,
    ) -> Result<()> {
        if self.has(wgpu::Features::TIMESTAMP_QUERY_INSIDE_ENCODERS) {
            encoder.write_timestamp(query_set, slot);
            return Ok(());
        }
        // Metal writes no timestamps for an empty pass.
        let nothing = self.kernel(Kernel::Nothing)?;
        let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor {
            label: Some("wgpu-query timestamp"),
            timestamp_writes: Some(wgpu::ComputePassTimestampWrites {
                query_set,
                beginning_of_pass_write_index: None,
                end_of_pass_write_index: Some(slot),
            }),
        });
        pass.set_pipeline(&nothing.pipeline);
        pass.dispatch_workgroups(1, 1, 1);
        Ok(())
    }
}

fn numbered<'a>(
    first_binding: u32,
    resources: impl IntoIterator<Item = wgpu::BindingResource<'a>>,
) -> Vec<wgpu::BindGroupEntry<'a>> {
    let numbered = (first_binding..).zip(resources);
    numbered.map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource }).collect()
}

pub(crate) fn parse(wgsl: &str) -> Result<naga::Module> {
    naga::front::wgsl::parse_str(wgsl).map_err(|error| Error::Shader(error.emit_to_string(wgsl)))
}

/// Our shaders reach wgpu as IR. In debug builds it tags WGSL in a way that older Vulkan validation
/// layers report as an error.
pub(crate) fn describe_ir(module: naga::Module) -> wgpu::ShaderModuleDescriptor<'static> {
    let source = wgpu::ShaderSource::Naga(Cow::Owned(module));
    wgpu::ShaderModuleDescriptor { label: Some("wgpu-query"), source }
}
