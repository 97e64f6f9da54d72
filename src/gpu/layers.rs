//! The counting attachment, to which each fragment adds 1.

use std::sync::Mutex;

use wgpu::TextureUsages as Usage;

use super::{Counter, Gpu, Kernel, texture_descriptor};
use crate::error::Result;
use crate::quirks::Quirk;
use crate::util::lock;

/// The widest format that every device can blend and multisample.
pub(crate) const LAYERS_FORMAT: wgpu::TextureFormat = wgpu::TextureFormat::R16Float;
/// The side of the square of pixels that a workgroup of the summing kernels covers.
const TILE: u32 = 64;
const LABEL: &str = "wgpu-query layers";

/// Recordings share one freely, as each use clears, draws and sums it.
#[derive(Clone, Debug)]
pub(crate) struct Layers {
    pub(crate) view: wgpu::TextureView,
    /// What is summed under [`Quirk::NoMultisampledBindings`].
    pub(crate) resolved: Option<wgpu::TextureView>,
    group: wgpu::BindGroup,
    pipeline: wgpu::ComputePipeline,
}

/// Each attachment, and whether it was used since the last trim.
#[derive(Debug, Default)]
pub(super) struct LayersPool(Mutex<Vec<(Layers, bool)>>);

impl LayersPool {
    pub(super) fn trim(&self) {
        lock(&self.0).retain_mut(|(_, used)| std::mem::take(used));
    }
}

impl Gpu {
    pub(crate) fn layers(&self, size: [u32; 2], samples: u32) -> Result<Layers> {
        for (layers, used) in lock(&self.layers.0).iter_mut() {
            let texture = layers.view.texture();
            if [texture.width(), texture.height()] == size && texture.sample_count() == samples {
                *used = true;
                return Ok(layers.clone());
            }
        }
        let layers = self.create_layers(size, samples)?;
        lock(&self.layers.0).push((layers.clone(), true));
        Ok(layers)
    }

    fn create_layers(&self, size: [u32; 2], samples: u32) -> Result<Layers> {
        let create = |samples, usage| {
            let descriptor = texture_descriptor(
                LABEL,
                size,
                samples,
                LAYERS_FORMAT,
                usage | Usage::RENDER_ATTACHMENT,
            );
            self.checked(|device| {
                device.create_texture(&descriptor).create_view(&Default::default())
            })
        };
        let must_resolve = samples > 1 && self.quirks.has(Quirk::NoMultisampledBindings);
        let view =
            create(samples, if must_resolve { Usage::empty() } else { Usage::TEXTURE_BINDING })?;
        let resolved = must_resolve.then(|| create(1, Usage::TEXTURE_BINDING)).transpose()?;

        let multisampled = samples > 1 && !must_resolve;
        let pipeline = self.kernel(if multisampled {
            Kernel::SumMultisampledLayers
        } else {
            Kernel::SumLayers
        })?;
        let samples = self.filled_buffer(
            LABEL,
            bytemuck::bytes_of(&[samples; 4]),
            wgpu::BufferUsages::UNIFORM,
        )?;
        let mut resources = [
            wgpu::BindingResource::TextureView(resolved.as_ref().unwrap_or(&view)),
            samples.as_entire_binding(),
        ];
        resources.rotate_left(multisampled.into());
        let layout = self.checked(|_| pipeline.get_bind_group_layout(1))?;
        let group = self.bind(&layout, multisampled.into(), resources)?;
        Ok(Layers { view, resolved, group, pipeline: pipeline.clone() })
    }

    pub(super) fn summing_layout(&self, multisampled: bool) -> Result<wgpu::PipelineLayout> {
        let counters = self.counter_layout()?;
        let entry = |binding, ty| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty,
            count: None,
        };
        let texture = wgpu::BindingType::Texture {
            sample_type: wgpu::TextureSampleType::Float { filterable: false },
            view_dimension: wgpu::TextureViewDimension::D2,
            multisampled,
        };
        let samples = wgpu::BindingType::Buffer {
            ty: wgpu::BufferBindingType::Uniform,
            has_dynamic_offset: false,
            min_binding_size: None,
        };
        let entries = &[entry(if multisampled { 2 } else { 0 }, texture), entry(1, samples)];
        self.checked(|device| {
            let layers = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
                label: Some(LABEL),
                entries,
            });
            device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                label: Some(LABEL),
                bind_group_layouts: &[Some(counters), Some(&layers)],
                immediate_size: 0,
            })
        })
    }

    /// Adds all of `layers` to a counter.
    pub(crate) fn sum_layers(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        layers: &Layers,
        (counters, offset): Counter<'_>,
    ) {
        let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor {
            label: Some(LABEL),
            timestamp_writes: None,
        });
        pass.set_pipeline(&layers.pipeline);
        pass.set_bind_group(0, counters, &[offset]);
        pass.set_bind_group(1, &layers.group, &[]);
        let texture = layers.view.texture();
        pass.dispatch_workgroups(
            texture.width().div_ceil(TILE),
            texture.height().div_ceil(TILE),
            1,
        );
    }
}
