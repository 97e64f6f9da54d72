//! How shaders reach the counters that stand in for occlusion queries.

use super::slots::PAGE_SLOTS;
use super::{Gpu, once};
use crate::Result;

/// What lets a shader find its slice's counter.
#[derive(Debug)]
pub(super) struct CounterBindings {
    layout: wgpu::BindGroupLayout,
    /// Slot `n`'s number at offset `n * stride`. A dynamic offset into the counters themselves
    /// would spread them 256 bytes apart, and immediates are the application's.
    slot_numbers: wgpu::Buffer,
}

impl Gpu {
    pub(crate) fn counter_layout(&self) -> Result<&wgpu::BindGroupLayout> {
        Ok(&self.counter_bindings()?.layout)
    }

    /// The dynamic offset that selects `slot`'s counter.
    pub(crate) fn counter_offset(&self, slot: u32) -> u32 {
        slot * self.limits.min_uniform_buffer_offset_alignment
    }

    fn counter_bindings(&self) -> Result<&CounterBindings> {
        once(&self.counters, || {
            let mut numbers = vec![0; self.counter_offset(PAGE_SLOTS) as usize / 4];
            for slot in 0..PAGE_SLOTS {
                numbers[self.counter_offset(slot) as usize / 4] = slot;
            }
            let contents = bytemuck::cast_slice(&numbers);
            let slot_numbers =
                self.filled_buffer("wgpu-query slots", contents, wgpu::BufferUsages::UNIFORM)?;
            let layout_for = |visibility| {
                let entry = |binding, ty, has_dynamic_offset| wgpu::BindGroupLayoutEntry {
                    binding,
                    visibility,
                    ty: wgpu::BindingType::Buffer {
                        ty,
                        has_dynamic_offset,
                        min_binding_size: None,
                    },
                    count: None,
                };
                self.checked(|device| {
                    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
                        label: Some("wgpu-query counters"),
                        entries: &[
                            entry(0, wgpu::BufferBindingType::Storage { read_only: false }, false),
                            entry(1, wgpu::BufferBindingType::Uniform, true),
                        ],
                    })
                })
            };
            // Without storage writes in fragment shaders, the counting attachment still works.
            let layout = layout_for(wgpu::ShaderStages::FRAGMENT | wgpu::ShaderStages::COMPUTE)
                .or_else(|_| layout_for(wgpu::ShaderStages::COMPUTE))?;
            Ok(CounterBindings { layout, slot_numbers })
        })
    }

    pub(super) fn bind_counters(&self, counters: &wgpu::Buffer) -> Result<wgpu::BindGroup> {
        let CounterBindings { layout, slot_numbers } = self.counter_bindings()?;
        let slot = wgpu::BufferBinding {
            buffer: slot_numbers,
            offset: 0,
            size: wgpu::BufferSize::new(16),
        };
        self.bind(layout, 0, [counters.as_entire_binding(), wgpu::BindingResource::Buffer(slot)])
    }
}
