//! Opens and closes wgpu's passes.

use wgpu::{LoadOp, Operations, StoreOp};

use super::calls::Wgpu;
use super::slots::Slots;
use crate::gpu::{Gpu, Layers};
use crate::ledger::{Channel, Channels};
use crate::plan::{PassKind, Segment};
use crate::quirks::Quirk;

/// The segment that is open in wgpu.
pub(super) struct Live {
    pub(super) pass: Wgpu,
    pub(super) running: Channels,
    /// It got its counters, so counting variants may be drawn.
    pub(super) can_count: bool,
    /// The pipeline's vertices could not be uploaded, so its draws are left out.
    pub(super) lacks_vertices: bool,
    layers: Option<Layers>,
}

impl Live {
    pub(super) fn open(
        gpu: &Gpu,
        encoder: &mut wgpu::CommandEncoder,
        segment: &Segment,
        slots: &mut Slots,
    ) -> Self {
        let extent = segment.target.extent.filter(|_| segment.is_layered);
        let layers = extent.map(|(size, samples)| gpu.layers(size, samples)).transpose();
        let layers = layers.map_err(|error| slots.check(Err(error))).unwrap_or_default();
        let mut has_slots = |channel, count| count > 0 && slots.reserve(gpu, channel, count);
        let [has_set, has_counters] = [Channel::Occlusion, Channel::Counter]
            .map(|channel| has_slots(channel, segment.slices[channel]));
        let has_end_tick = segment.end_tick && slots.take(gpu, Channel::Ticks).is_some();
        let can_count = has_counters && slots.failure.is_none();
        if can_count {
            slots.map.clear_counters(encoder, segment.slices[Channel::Counter]);
        }

        let end_tick = slots.map.runs[Channel::Ticks].latest().filter(|_| has_end_tick);
        let timestamps = (segment.target.attachments.timestamps.as_ref())
            .map(|own| {
                (
                    &own.set,
                    own.beginning.filter(|_| segment.first),
                    own.end.filter(|_| segment.last),
                )
            })
            .filter(|(_, beginning, end)| beginning.or(*end).is_some())
            .or(end_tick.and_then(|(page, slot)| Some((page.set()?, None, Some(slot)))));
        let layers = layers.filter(|_| can_count);
        let pass = if segment.target.kind == PassKind::Compute {
            Wgpu::Compute(begin_compute_pass(encoder, segment, timestamps))
        } else {
            let page = slots.map.runs[Channel::Occlusion].next().filter(|_| has_set);
            let set = page.and_then(|(page, _)| page.set());
            Wgpu::Render(begin_render_pass(gpu, encoder, segment, timestamps, set, layers.as_ref()))
        };
        Self { pass, running: Channels::NONE, can_count, lacks_vertices: false, layers }
    }

    pub(super) fn close(self, gpu: &Gpu, encoder: &mut wgpu::CommandEncoder, slots: &Slots) {
        drop(self.pass);
        if let Some((layers, counter)) = self.layers.zip(slots.map.latest_counter()) {
            gpu.sum_layers(encoder, &layers, counter);
            gpu.activity.dispatches.add(1);
        }
    }
}

/// A set, and the slots for the beginning and the end of a pass.
type Timestamps<'a> = Option<(&'a wgpu::QuerySet, Option<u32>, Option<u32>)>;

fn begin_compute_pass(
    encoder: &mut wgpu::CommandEncoder,
    segment: &Segment,
    timestamps: Timestamps<'_>,
) -> wgpu::ComputePass<'static> {
    let descriptor = wgpu::ComputePassDescriptor {
        label: segment.target.attachments.label.as_deref(),
        timestamp_writes: timestamps.map(|(query_set, beginning, end)| {
            wgpu::ComputePassTimestampWrites {
                query_set,
                beginning_of_pass_write_index: beginning,
                end_of_pass_write_index: end,
            }
        }),
    };
    encoder.begin_compute_pass(&descriptor).forget_lifetime()
}

fn begin_render_pass(
    gpu: &Gpu,
    encoder: &mut wgpu::CommandEncoder,
    segment: &Segment,
    timestamps: Timestamps<'_>,
    occlusion_query_set: Option<&wgpu::QuerySet>,
    layers: Option<&Layers>,
) -> wgpu::RenderPass<'static> {
    gpu.activity.render_passes.add(1);
    let &Segment { first, last, .. } = segment;
    let attachments = &*segment.target.attachments;
    let mut colors: Vec<_> = (attachments.colors.iter())
        .map(|color| {
            color.as_ref().map(|color| wgpu::RenderPassColorAttachment {
                view: &color.view,
                depth_slice: color.depth_slice,
                resolve_target: color.resolve_target.as_ref().filter(|_| last),
                ops: piece(color.ops, first, last),
            })
        })
        .collect();
    if let Some(layers) = layers {
        let ops = Operations::default();
        let mut counted = wgpu::RenderPassColorAttachment {
            view: &layers.view,
            depth_slice: None,
            resolve_target: layers.resolved.as_ref(),
            ops,
        };
        if gpu.quirks.has(Quirk::TargetGaps) && colors.iter().any(Option::is_none) {
            let color_attachments = &[Some(counted.clone())];
            encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                color_attachments,
                ..Default::default()
            });
            counted.ops.load = LoadOp::Load;
        }
        colors.push(Some(counted));
    }
    let descriptor = wgpu::RenderPassDescriptor {
        label: attachments.label.as_deref(),
        color_attachments: &colors,
        depth_stencil_attachment: attachments.depth.as_ref().map(|depth| {
            wgpu::RenderPassDepthStencilAttachment {
                view: &depth.view,
                depth_ops: depth.depth_ops.map(|ops| piece(ops, first, last)),
                stencil_ops: depth.stencil_ops.map(|ops| piece(ops, first, last)),
            }
        }),
        timestamp_writes: timestamps.map(|(query_set, beginning, end)| {
            wgpu::RenderPassTimestampWrites {
                query_set,
                beginning_of_pass_write_index: beginning,
                end_of_pass_write_index: end,
            }
        }),
        occlusion_query_set,
        multiview_mask: attachments.multiview_mask,
    };
    encoder.begin_render_pass(&descriptor).forget_lifetime()
}

/// The operations of one piece of a pass.
fn piece<V>(ops: Operations<V>, first: bool, last: bool) -> Operations<V> {
    Operations {
        load: if first { ops.load } else { LoadOp::Load },
        store: if last { ops.store } else { StoreOp::Store },
    }
}
