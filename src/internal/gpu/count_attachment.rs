//! The counting attachment, to which each fragment adds 1.
//!
//! Each of its channels is a *lane* that counts one slice. Shaders note the box that a lane's draws
//! touch, so only that is summed after the pass, and erased as the next one begins.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use wgpu::{BufferUsages, TextureFormat, TextureUsages};

use super::counters::{Counter, Counters};
use super::{Gpu, Kernel, texture_descriptor};
use crate::error::Result;
use crate::internal::base::quirks::Quirk;
use crate::internal::base::util::lock;
use crate::internal::ledger::Channel;

const LABEL: &str = "wgpu-query layers";
/// `Tally` in `sum_layers.wgsl`.
const BOXES_BYTES: u64 = 64;
const TALLY_BYTES: u64 = BOXES_BYTES + 32;

/// A pass's formats, with the attachment among them. Every pipeline in a segment has the same.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Lanes {
    /// The application's, which has none at `location`.
    pub(crate) colors: Vec<Option<TextureFormat>>,
    pub(crate) depth_stencil: Option<TextureFormat>,
    pub(crate) samples: u32,
    pub(crate) location: u32,
    pub(crate) format: TextureFormat,
    /// Without a bind group, shaders note no box and have one lane.
    pub(crate) is_boxed: bool,
}

impl Lanes {
    pub(crate) fn count(&self) -> u32 {
        if self.is_boxed { self.format.components().into() } else { 1 }
    }

    /// `others`, with `own` at the attachment's location.
    pub(crate) fn among<T>(
        &self,
        others: impl Iterator<Item = Option<T>>,
        own: T,
    ) -> Vec<Option<T>> {
        let mut all: Vec<_> = others.collect();
        all.resize_with(all.len().max(self.location as usize + 1), || None);
        all[self.location as usize] = Some(own);
        all
    }
}

/// Recordings share one freely, as each use leaves it fit for any other.
#[derive(Debug)]
pub(crate) struct Layers {
    pub(crate) view: wgpu::TextureView,
    /// What is summed under [`Quirk::NoMultisampledBindings`].
    pub(crate) resolved: Option<wgpu::TextureView>,
    tally: wgpu::Buffer,
    /// Shaders take the tally for their counters, and a lane for their slot. Under
    /// [`Quirk::SharedStorageStalls`] each lane has a stand-in for it.
    tallies: Vec<(wgpu::Buffer, Counters)>,
    /// The boxes outside which the attachment is zero.
    drawn: wgpu::Buffer,
    /// A box that covers everything.
    everything: wgpu::Buffer,
    sum: (wgpu::ComputePipeline, wgpu::BindGroup),
    workgroups: u32,
}

#[derive(Debug, Default)]
pub(super) struct LayersPool {
    /// Each attachment, and whether it was used since the last trim.
    attachments: Mutex<Vec<(Arc<Layers>, bool)>>,
    erasers: Mutex<HashMap<Lanes, wgpu::RenderPipeline>>,
}

impl LayersPool {
    pub(super) fn trim(&self) {
        lock(&self.attachments).retain_mut(|(_, used)| std::mem::take(used));
    }
}

impl Layers {
    pub(crate) fn lane(&self, lane: u32) -> Counter<'_> {
        self.tallies[lane as usize % self.tallies.len()].1.select(lane)
    }

    /// The first commands of a pass. They need its whole viewport, and no query running.
    pub(crate) fn erase(&self, pass: &mut wgpu::RenderPass<'_>, eraser: &wgpu::RenderPipeline) {
        pass.set_pipeline(eraser);
        pass.set_vertex_buffer(0, self.drawn.slice(..));
        pass.draw(0..4, 0..self.view.texture().format().components().into());
    }

    /// The last command of a pass, as GL resolves only what is inside the scissor.
    pub(crate) fn uncover(&self, pass: &mut wgpu::RenderPass<'_>) {
        if let Some(resolved) = self.resolved.as_ref().map(wgpu::TextureView::texture) {
            pass.set_scissor_rect(0, 0, resolved.width(), resolved.height());
        }
    }

    /// Sums the lanes after a pass, and stores the first of them in `slots` of `counters`.
    pub(crate) fn sum(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        is_boxed: bool,
        counters: &Counters,
        slots: std::ops::Range<u32>,
    ) {
        let stand_ins = (0..).zip(&self.tallies).skip(1);
        for (lane, (stand_in, _)) in stand_ins.take(slots.len().saturating_sub(1)) {
            encoder.copy_buffer_to_buffer(stand_in, lane * 16, &self.tally, lane * 16, 16);
            encoder.clear_buffer(stand_in, 0, None);
        }
        if !is_boxed {
            encoder.copy_buffer_to_buffer(&self.everything, 0, &self.tally, 0, 16);
        }
        let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor {
            label: Some(LABEL),
            timestamp_writes: None,
        });
        pass.set_pipeline(&self.sum.0);
        pass.set_bind_group(0, &self.sum.1, &[]);
        pass.dispatch_workgroups(
            self.workgroups,
            self.view.texture().format().components().into(),
            1,
        );
        drop(pass);
        counters.store(encoder, slots, &self.tally, BOXES_BYTES);
        encoder.clear_buffer(&self.tally, 0, None);
    }
}

impl Gpu {
    pub(crate) fn layers(&self, size: [u32; 2], lanes: &Lanes) -> Result<Arc<Layers>> {
        for (layers, used) in lock(&self.layers.attachments).iter_mut() {
            let texture = layers.view.texture();
            let actual =
                ([texture.width(), texture.height()], texture.sample_count(), texture.format());
            if actual == (size, lanes.samples, lanes.format) {
                *used = true;
                return Ok(Arc::clone(layers));
            }
        }
        let layers = Arc::new(self.create_layers(size, lanes)?);
        lock(&self.layers.attachments).push((Arc::clone(&layers), true));
        Ok(layers)
    }

    fn create_layers(
        &self,
        size: [u32; 2],
        &Lanes { samples, format, .. }: &Lanes,
    ) -> Result<Layers> {
        let create = |samples, usage| {
            let usage = usage | TextureUsages::RENDER_ATTACHMENT;
            let descriptor = texture_descriptor(LABEL, size, samples, format, usage);
            self.checked(|device| {
                device.create_texture(&descriptor).create_view(&Default::default())
            })
        };
        let must_resolve = samples > 1 && self.quirks.has(Quirk::NoMultisampledBindings);
        let bound = TextureUsages::TEXTURE_BINDING;
        let view = create(samples, if must_resolve { TextureUsages::empty() } else { bound })?;
        let resolved = must_resolve.then(|| create(1, bound)).transpose()?;

        // Enough to fill a GPU, and more if an invocation's loop would get long.
        let fewest = if self.quirks.has(Quirk::IdleInvocationsCost) { 2 } else { 128 };
        let workgroups = ((size[0] * size[1]).div_ceil(64 * 24_000) * samples).max(fewest);
        let is_wide = format.target_component_alignment() == Some(4);
        let saturated: f32 = if is_wide { 16_777_216.0 } else { 2048.0 };
        let attachment = [size[0], size[1], samples, saturated.to_bits(), workgroups * 64, 0];
        let attachment =
            self.filled_buffer(LABEL, bytemuck::bytes_of(&attachment), BufferUsages::STORAGE)?;
        let copyable = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        let tally = self.create_buffer(LABEL, TALLY_BYTES, copyable)?;
        let mut tallies = vec![tally.clone()];
        while self.quirks.has(Quirk::SharedStorageStalls) && tallies.len() < 4 {
            tallies.push(self.create_buffer(LABEL, TALLY_BYTES, copyable)?);
        }
        let bound =
            |tally| self.counters_in(Channel::Counter, &tally).map(|counters| (tally, counters));
        let drawn =
            self.create_buffer(LABEL, BOXES_BYTES, BufferUsages::STORAGE | BufferUsages::VERTEX)?;
        let is_multisampled = samples > 1 && !must_resolve;
        let kernel =
            if is_multisampled { Kernel::SumMultisampledLayers } else { Kernel::SumLayers };
        let buffers = [&tally, &drawn, &attachment].map(wgpu::Buffer::as_entire_binding);
        let summed = wgpu::BindingResource::TextureView(resolved.as_ref().unwrap_or(&view));
        Ok(Layers {
            sum: self.bound_kernel(kernel, buffers.into_iter().chain([summed]))?,
            tallies: tallies.into_iter().map(bound).collect::<Result<_>>()?,
            everything: self.filled_buffer(LABEL, &[u8::MAX; 16], BufferUsages::COPY_SRC)?,
            view,
            resolved,
            tally,
            drawn,
            workgroups,
        })
    }

    /// The pipeline for [`Layers::erase`], which changes no other attachment.
    pub(crate) fn eraser(&self, lanes: &Lanes) -> Result<wgpu::RenderPipeline> {
        if let Some(eraser) = lock(&self.layers.erasers).get(lanes) {
            return Ok(eraser.clone());
        }
        let wgsl = include_str!("../../../shaders/erase_layers.wgsl");
        let module =
            &self.shader(&wgsl.replace("location(7)", &format!("location({})", lanes.location)))?;
        let write_mask = wgpu::ColorWrites::empty();
        let masked = |format| wgpu::ColorTargetState { format, blend: None, write_mask };
        // GL keeps an earlier blend's factors while blending is off, and Mesa refuses some of them.
        let own = wgpu::ColorTargetState {
            blend: Some(wgpu::BlendState::REPLACE),
            ..lanes.format.into()
        };
        let targets = &lanes.among(lanes.colors.iter().map(|color| color.map(masked)), own);
        let buffers = &[Some(wgpu::VertexBufferLayout {
            array_stride: 16,
            step_mode: wgpu::VertexStepMode::Instance,
            attributes: &wgpu::vertex_attr_array![0 => Float32x4],
        })];
        let untested = |format: TextureFormat| wgpu::DepthStencilState {
            format,
            depth_write_enabled: format.has_depth_aspect().then_some(false),
            depth_compare: format.has_depth_aspect().then_some(wgpu::CompareFunction::Always),
            stencil: Default::default(),
            bias: Default::default(),
        };
        let (entry_point, topology) = (None, wgpu::PrimitiveTopology::TriangleStrip);
        let descriptor = wgpu::RenderPipelineDescriptor {
            label: Some(LABEL),
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point,
                compilation_options: Default::default(),
                buffers,
            },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point,
                compilation_options: Default::default(),
                targets,
            }),
            primitive: wgpu::PrimitiveState { topology, ..Default::default() },
            depth_stencil: lanes.depth_stencil.map(untested),
            multisample: wgpu::MultisampleState { count: lanes.samples, ..Default::default() },
            multiview_mask: None,
            cache: None,
        };
        let eraser = self.checked(|device| device.create_render_pipeline(&descriptor))?;
        lock(&self.layers.erasers).insert(lanes.clone(), eraser.clone());
        Ok(eraser)
    }
}
