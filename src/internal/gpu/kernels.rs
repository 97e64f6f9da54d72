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
    SumLayers,
    SumMultisampledLayers,
    MergeStripes,
    #[cfg(feature = "layer")]
    MergeOwnResults,
    Nothing,
}

impl Kernel {
    /// Jobs in a workgroup of the kernels that take a list.
    const JOBS_PER_GROUP: u32 = 64;

    /// Runs a kernel once for each of `jobs`.
    pub(crate) fn dispatch(
        encoder: &mut wgpu::CommandEncoder,
        pipeline: &wgpu::ComputePipeline,
        group: &wgpu::BindGroup,
        jobs: u32,
    ) {
        let descriptor =
            wgpu::ComputePassDescriptor { label: Some("wgpu-query"), timestamp_writes: None };
        let mut pass = encoder.begin_compute_pass(&descriptor);
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, group, &[]);
        pass.dispatch_workgroups(jobs.div_ceil(Self::JOBS_PER_GROUP), 1, 1);
    }

    pub(crate) fn source(self) -> (String, &'static str) {
        let (wgsl, entry_point) = match self {
            Self::Gather => (include_str!("../../../shaders/gather.wgsl"), "gather"),
            Self::Predicate => (include_str!("../../../shaders/predicate.wgsl"), "predicate"),
            Self::MergeStripes => {
                (include_str!("../../../shaders/merge_stripes.wgsl"), "merge_stripes")
            }
            Self::SumLayers | Self::SumMultisampledLayers => {
                (include_str!("../../../shaders/sum_layers.wgsl"), "sum_layers")
            }
            #[cfg(feature = "layer")]
            Self::MergeOwnResults => {
                (include_str!("../../../shaders/merge_own_results.wgsl"), "merge_own_results")
            }
            Self::Nothing => (include_str!("../../../shaders/blank.wgsl"), "nothing"),
        };
        let wgsl = match self {
            Self::SumMultisampledLayers => {
                wgsl.replace("texture_2d", "texture_multisampled_2d").replace("= false", "= true")
            }
            _ => wgsl.into(),
        };
        (wgsl, entry_point)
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
    pipelines: [OnceLock<wgpu::ComputePipeline>; Kernel::Nothing as usize + 1],
}

impl Gpu {
    pub(crate) fn shader(&self, wgsl: &str) -> Result<wgpu::ShaderModule> {
        let module = parse(wgsl)?;
        self.checked(|device| device.create_shader_module(describe_ir(module)))
    }

    pub(crate) fn kernel(&self, kernel: Kernel) -> Result<&wgpu::ComputePipeline> {
        once(&self.kernels.pipelines[kernel as usize], || {
            let (source, entry_point) = kernel.source();
            let module = self.shader(&source)?;
            self.checked(|device| {
                device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                    label: Some(entry_point),
                    layout: None,
                    module: &module,
                    entry_point: Some(entry_point),
                    compilation_options: Default::default(),
                    cache: None,
                })
            })
        })
    }

    /// A kernel, and its only bind group.
    pub(crate) fn bound_kernel<'a>(
        &self,
        kernel: Kernel,
        resources: impl IntoIterator<Item = wgpu::BindingResource<'a>>,
    ) -> Result<(wgpu::ComputePipeline, wgpu::BindGroup)> {
        let pipeline = self.kernel(kernel)?;
        let layout = self.checked(|_| pipeline.get_bind_group_layout(0))?;
        Ok((pipeline.clone(), self.bind(&layout, 0, resources)?))
    }

    /// A bind group with `resources` at consecutive bindings.
    pub(crate) fn bind<'a>(
        &self,
        layout: &wgpu::BindGroupLayout,
        first_binding: u32,
        resources: impl IntoIterator<Item = wgpu::BindingResource<'a>>,
    ) -> Result<wgpu::BindGroup> {
        let numbered = (first_binding..).zip(resources);
        let entries: Vec<_> = numbered
            .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
            .collect();
        self.checked(|device| {
            device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: Some("wgpu-query"),
                layout,
                entries: &entries,
            })
        })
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
        pass.set_pipeline(nothing);
        pass.dispatch_workgroups(1, 1, 1);
        Ok(())
    }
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
