//! The counting attachment, to which each fragment adds 1.
//!
//! Each of its channels is a *lane* that counts one slice. Shaders note the box that a lane's draws
//! touch, so only that is summed after the pass, and erased as the next one begins.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use wgpu::{BufferUsages, TextureFormat, TextureUsages};

use super::counters::{Counter, Counters};
use super::pool::Pool;
use super::scenes::AttachmentKind;
use super::{Dispatch, Gpu, Kernel, texture_bytes, texture_descriptor};
use crate::error::Result;
use crate::internal::base::quirks::Quirk;
use crate::internal::base::util::lock;
use crate::internal::ledger::Channel;

const LABEL: &str = "wgpu-query counts";
/// `Tally` in `sum_counts.wgsl`.
const BOXES_BYTES: u64 = 64;
const TALLY_BYTES: u64 = BOXES_BYTES + 32;
/// Enough for a few views and a shadow map. A window that is being resized needs a new attachment
/// for every frame, so the old ones must go.
const MAX_IDLE: usize = 4;
const MAX_IDLE_BYTES: u64 = 512 << 20;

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
pub(crate) struct CountAttachment {
    view: wgpu::TextureView,
    /// What is summed under [`Quirk::NoMultisampledBindings`].
    resolved: Option<wgpu::TextureView>,
    tally: wgpu::Buffer,
    /// Shaders take the tally for their counters, and a lane for their slot.
    counters: Counters,
    /// The boxes outside which the attachment is zero.
    drawn: wgpu::Buffer,
    /// A box that covers everything.
    everything: wgpu::Buffer,
    sum: Dispatch,
    workgroups: u32,
}

#[derive(Debug)]
pub(super) struct AttachmentPool {
    pub(super) pool: Mutex<Pool<CountAttachment>>,
    /// One for each set of formats that a counted pipeline has had.
    erasers: Mutex<HashMap<Lanes, wgpu::RenderPipeline>>,
}

impl Default for AttachmentPool {
    fn default() -> Self {
        Self { pool: Mutex::new(Pool::new(MAX_IDLE_BYTES, MAX_IDLE)), erasers: Mutex::default() }
    }
}

impl CountAttachment {
    pub(crate) fn color_attachment(&self) -> wgpu::RenderPassColorAttachment<'_> {
        wgpu::RenderPassColorAttachment {
            view: &self.view,
            depth_slice: None,
            resolve_target: self.resolved.as_ref(),
            ops: wgpu::Operations { load: wgpu::LoadOp::Load, store: wgpu::StoreOp::Store },
        }
    }

    pub(crate) fn lane(&self, lane: u32) -> Counter<'_> {
        self.counters.select(lane)
    }

    fn bytes(&self) -> u64 {
        let views = [&self.view].into_iter().chain(&self.resolved);
        views.map(|view| texture_bytes(view.texture())).sum()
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
        if !is_boxed {
            encoder.copy_buffer_to_buffer(&self.everything, 0, &self.tally, 0, 16);
        }
        let lanes = self.view.texture().format().components().into();
        self.sum.record_pass(encoder, [self.workgroups, lanes]);
        counters.store(encoder, slots, &self.tally, BOXES_BYTES);
        encoder.clear_buffer(&self.tally, 0, None);
    }
}

impl Gpu {
    pub(crate) fn count_attachment(
        &self,
        size: [u32; 2],
        lanes: &Lanes,
    ) -> Result<Arc<CountAttachment>> {
        let kept = lock(&self.attachments.pool).find(|attachment| {
            let texture = attachment.view.texture();
            let suits = [texture.width(), texture.height()] == size
                && texture.sample_count() == lanes.samples
                && texture.format() == lanes.format;
            suits.then(|| Arc::clone(attachment))
        });
        if let Some(attachment) = kept {
            return Ok(attachment);
        }
        let attachment = self.create_count_attachment(size, lanes)?;
        let bytes = attachment.bytes();
        Ok(lock(&self.attachments.pool).add(attachment, bytes))
    }

    /// How many counting attachments the pool has, and their bytes.
    pub(crate) fn pooled_attachments(&self) -> (usize, u64) {
        lock(&self.attachments.pool).size()
    }

    pub(crate) fn create_count_attachment(
        &self,
        size: [u32; 2],
        &Lanes { samples, format, .. }: &Lanes,
    ) -> Result<CountAttachment> {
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
        let is_wide = AttachmentKind::of(format, samples).is_wide;
        let saturated: f32 = if is_wide { 16_777_216.0 } else { 2048.0 };
        let attachment = [size[0], size[1], samples, saturated.to_bits(), workgroups * 64, 0];
        let attachment =
            self.filled_buffer(LABEL, bytemuck::bytes_of(&attachment), BufferUsages::STORAGE)?;
        let copyable = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
        let tally = self.create_buffer(LABEL, TALLY_BYTES, copyable)?;
        let drawn =
            self.create_buffer(LABEL, BOXES_BYTES, BufferUsages::STORAGE | BufferUsages::VERTEX)?;
        let is_multisampled = samples > 1 && !must_resolve;
        let kernel =
            if is_multisampled { Kernel::SumMultisampledCounts } else { Kernel::SumCounts };
        let buffers = [&tally, &drawn, &attachment].map(wgpu::Buffer::as_entire_binding);
        let summed = wgpu::BindingResource::TextureView(resolved.as_ref().unwrap_or(&view));
        Ok(CountAttachment {
            sum: self.bound_kernel(kernel, buffers.into_iter().chain([summed]))?,
            counters: self.counters_in(Channel::Counter, &tally)?,
            everything: self.filled_buffer(LABEL, &[u8::MAX; 16], BufferUsages::COPY_SRC)?,
            view,
            resolved,
            tally,
            drawn,
            workgroups,
        })
    }

    /// The pipeline for [`CountAttachment::erase`], which changes no other attachment.
    pub(crate) fn eraser(&self, lanes: &Lanes) -> Result<wgpu::RenderPipeline> {
        if let Some(eraser) = lock(&self.attachments.erasers).get(lanes) {
            return Ok(eraser.clone());
        }
        let wgsl = include_str!("../../../shaders/erase_counts.wgsl");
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
        let entry_point = None;
        let topology = wgpu::PrimitiveTopology::TriangleStrip;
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
        lock(&self.attachments.erasers).insert(lanes.clone(), eraser.clone());
        Ok(eraser)
    }
}
