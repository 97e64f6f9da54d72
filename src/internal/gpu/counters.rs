//! How shaders reach the counters that stand in for occlusion and statistics queries.

use std::ops::Range;
use std::sync::OnceLock;

use super::slots::PAGE_SLOTS;
use super::{Gpu, Kernel, once};
use crate::error::Result;
use crate::internal::base::quirks::Quirk;
use crate::internal::ledger::{Channel, PerChannel};

/// What lets a shader find its slice's counter.
#[derive(Debug, Default)]
pub(super) struct CounterBindings {
    layouts: PerChannel<OnceLock<wgpu::BindGroupLayout>>,
    /// Slot `n`'s number at offset `n * stride`. A dynamic offset into the counters themselves
    /// would spread them 256 bytes apart, and immediates are the application's.
    slot_numbers: OnceLock<wgpu::Buffer>,
}

/// Slots dealt out among this many buffers make [`Quirk::SharedStorageStalls`] as much rarer.
const STRIPES: u32 = 32;

/// The buffers that shaders count into, for one page.
#[derive(Debug)]
pub(crate) struct Counters {
    /// The slots are dealt out among these like cards. A lone stripe is the page's own buffer.
    stripes: Vec<(wgpu::Buffer, wgpu::BindGroup)>,
    /// Where the stripes are copied, and the kernel that puts them in order.
    merge: Option<(wgpu::Buffer, (wgpu::ComputePipeline, wgpu::BindGroup))>,
    /// From one slot's number to the next.
    alignment: u32,
}

/// A bind group and the dynamic offset that selects one counter in it.
pub(crate) type Counter<'a> = (&'a wgpu::BindGroup, u32);

impl Counters {
    #[inline]
    pub(crate) fn select(&self, slot: u32) -> Counter<'_> {
        let stripes = self.stripes.len() as u32;
        (&self.stripes[(slot % stripes) as usize].1, slot / stripes * self.alignment)
    }

    pub(super) fn clear(&self, encoder: &mut wgpu::CommandEncoder, slots: Range<u32>) {
        let stripes = self.stripes.len();
        for first in slots.clone().take(stripes) {
            let (first, count) = (first as usize, (first..slots.end).step_by(stripes).len());
            encoder.clear_buffer(
                &self.stripes[first % stripes].0,
                (first / stripes * 8) as u64,
                Some(count as u64 * 8),
            );
        }
    }

    /// Sets `slots` to the values at `offset` in `source`.
    pub(crate) fn store(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        slots: Range<u32>,
        source: &wgpu::Buffer,
        offset: u64,
    ) {
        let stripes = self.stripes.len() as u32;
        let at_once = if stripes == 1 { slots.len().max(1) } else { 1 };
        for slot in slots.clone().step_by(at_once) {
            let (from, to) =
                (offset + u64::from(slot - slots.start) * 8, u64::from(slot / stripes) * 8);
            let (stripe, _) = &self.stripes[(slot % stripes) as usize];
            encoder.copy_buffer_to_buffer(source, from, stripe, to, at_once as u64 * 8);
        }
    }

    /// Brings the counts of `slots` into the page's buffer.
    pub(crate) fn resolve(&self, encoder: &mut wgpu::CommandEncoder, slots: Range<u32>) {
        let Some((copies, (pipeline, group))) = &self.merge else { return };
        for stripe in slots.clone().take(STRIPES as usize).map(|slot| slot % STRIPES) {
            let (buffer, _) = &self.stripes[stripe as usize];
            encoder.copy_buffer_to_buffer(
                buffer,
                0,
                copies,
                u64::from(stripe) * buffer.size(),
                None,
            );
        }
        Kernel::dispatch(encoder, pipeline, group, slots.end);
    }
}

impl Gpu {
    /// Counters that lie in `buffer`, one after another.
    pub(super) fn counters_in(&self, channel: Channel, buffer: &wgpu::Buffer) -> Result<Counters> {
        let stripes = vec![(buffer.clone(), self.bind_counters(channel, buffer)?)];
        Ok(Counters {
            stripes,
            merge: None,
            alignment: self.limits.min_uniform_buffer_offset_alignment,
        })
    }

    pub(super) fn create_counters(
        &self,
        channel: Channel,
        values: &wgpu::Buffer,
    ) -> Result<Counters> {
        let alignment = self.limits.min_uniform_buffer_offset_alignment;
        let bound = |buffer: wgpu::Buffer| {
            self.bind_counters(channel, &buffer).map(|group| (buffer, group))
        };
        if !(channel == Channel::Counter && self.quirks.has(Quirk::SharedStorageStalls)) {
            return self.counters_in(channel, values);
        }
        let create = |parts| {
            self.create_buffer(
                "wgpu-query counters",
                values.size() / u64::from(parts),
                values.usage(),
            )
        };
        let stripes = (0..STRIPES).map(|_| bound(create(STRIPES)?)).collect::<Result<_>>()?;
        let copies = create(1)?;
        let kernel = self.bound_kernel(
            Kernel::MergeStripes,
            [&copies, values].map(wgpu::Buffer::as_entire_binding),
        )?;
        Ok(Counters { stripes, merge: Some((copies, kernel)), alignment })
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
