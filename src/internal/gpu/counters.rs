//! How shaders reach the counters that stand in for occlusion and statistics queries.

use std::ops::Range;
use std::sync::OnceLock;

use super::slots::PAGE_SLOTS;
use super::{Gpu, once};
use crate::error::Result;
use crate::internal::ledger::{Channel, PerChannel};

/// What lets a shader find its slice's counter.
#[derive(Debug, Default)]
pub(super) struct CounterBindings {
    layouts: PerChannel<OnceLock<wgpu::BindGroupLayout>>,
    /// Slot `n`'s number at offset `n * stride`. A dynamic offset into the counters themselves
    /// would spread them 256 bytes apart, and immediates are the application's.
    slot_numbers: OnceLock<wgpu::Buffer>,
}

/// A buffer that shaders count in.
#[derive(Debug)]
pub(crate) struct Counters {
    buffer: wgpu::Buffer,
    group: wgpu::BindGroup,
    /// From one slot's number to the next.
    alignment: u32,
}

/// A bind group and the dynamic offset that selects one counter in it.
pub(crate) type Counter<'a> = (&'a wgpu::BindGroup, u32);

impl Counters {
    #[inline]
    pub(crate) fn select(&self, slot: u32) -> Counter<'_> {
        (&self.group, slot * self.alignment)
    }

    pub(super) fn clear(&self, encoder: &mut wgpu::CommandEncoder, slots: Range<u32>) {
        let bytes = slots.len() as u64 * 8;
        encoder.clear_buffer(&self.buffer, u64::from(slots.start) * 8, Some(bytes));
    }

    /// Sets `slots` to the values at `offset` in `source`.
    pub(super) fn store(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        slots: Range<u32>,
        source: &wgpu::Buffer,
        offset: u64,
    ) {
        if !slots.is_empty() {
            let to = u64::from(slots.start) * 8;
            encoder.copy_buffer_to_buffer(source, offset, &self.buffer, to, slots.len() as u64 * 8);
        }
    }
}

impl Gpu {
    /// Counters that lie in `buffer`, one after another.
    pub(crate) fn counters_in(&self, channel: Channel, buffer: &wgpu::Buffer) -> Result<Counters> {
        Ok(Counters {
            buffer: buffer.clone(),
            group: self.bind_counters(channel, buffer)?,
            alignment: self.limits.min_uniform_buffer_offset_alignment,
        })
    }

    pub(crate) fn counter_layout(&self, channel: Channel) -> Result<&wgpu::BindGroupLayout> {
        use wgpu::ShaderStages as Stages;
        let layout_for = |visibility| {
            let entry = |binding, ty, has_dynamic_offset| wgpu::BindGroupLayoutEntry {
                binding,
                visibility,
                ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset, min_binding_size: None },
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
        once(&self.counters.layouts[channel], || match channel {
            Channel::Statistics => layout_for(Stages::VERTEX_FRAGMENT | Stages::COMPUTE),
            // Without storage writes in fragment shaders, the counting attachment still works.
            _ => layout_for(Stages::FRAGMENT).or_else(|_| layout_for(Stages::NONE)),
        })
    }

    fn bind_counters(&self, channel: Channel, counters: &wgpu::Buffer) -> Result<wgpu::BindGroup> {
        let buffer = once(&self.counters.slot_numbers, || {
            let stride = self.limits.min_uniform_buffer_offset_alignment / 4;
            let mut numbers = vec![0; (PAGE_SLOTS * stride) as usize];
            for slot in 0..PAGE_SLOTS {
                numbers[(slot * stride) as usize] = slot;
            }
            let contents = bytemuck::cast_slice(&numbers);
            self.filled_buffer("wgpu-query slots", contents, wgpu::BufferUsages::UNIFORM)
        })?;
        let slot = wgpu::BufferBinding { buffer, offset: 0, size: wgpu::BufferSize::new(16) };
        let resources = [counters.as_entire_binding(), wgpu::BindingResource::Buffer(slot)];
        self.bind(self.counter_layout(channel)?, 0, resources)
    }
}
