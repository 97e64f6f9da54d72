//! Opens and closes wgpu's passes.

use super::{Player, Scratch, with_set};
use crate::Result;
use crate::engine::Core;
use crate::gpu::{Kernel, Layers, PredicateJob};
use crate::ledger::{Channel, Channels};
use crate::stream::attachments::piece;
use crate::stream::script::{Indirect, Place, Segment};

#[expect(clippy::large_enum_variant, reason = "there is one, and a box would cost every draw")]
pub(super) enum Wgpu {
    Render(wgpu::RenderPass<'static>),
    Compute(wgpu::ComputePass<'static>),
}

/// Calls a method that both kinds of pass have.
macro_rules! either {
    ($wgpu:expr, $pass:ident => $call:expr) => {
        match $wgpu {
            Wgpu::Render($pass) => $call,
            Wgpu::Compute($pass) => $call,
        }
    };
}
pub(super) use either;

/// The segment that is open in wgpu.
pub(super) struct Live {
    pub(super) pass: Wgpu,
    pub(super) running: Channels,
    /// It got its counters, so counting variants may be drawn.
    pub(super) can_count: bool,
    layers: Option<Layers>,
}

impl Player {
    pub(super) fn open(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
        scratch: &Scratch<'_>,
        mut segment: Segment,
    ) {
        let Core { gpu, activity, .. } = scratch.core;
        for step in std::mem::take(&mut segment.hoisted) {
            self.step(encoder, scratch, step);
        }
        if !segment.jobs.is_empty() {
            let (at, count) = (segment.jobs_at, segment.jobs.len());
            let written =
                scratch.dispatch::<PredicateJob>(encoder, Kernel::Predicate, at, count, None);
            // Whatever the workspace held before must not be taken for arguments.
            if let (Err(_), Ok(workspace)) = (&written, scratch.workspace()) {
                encoder.clear_buffer(workspace, 0, None);
            }
            self.check(written);
        }

        let mut has_slots = |channel, count| count > 0 && self.reserve(gpu, channel, count);
        let [has_set, can_count] = [Channel::Occlusion, Channel::Counter]
            .map(|channel| has_slots(channel, segment.slices[channel]));
        let has_end_tick = has_slots(Channel::Ticks, segment.end_tick.into());
        let can_count = can_count && self.failure.is_none();
        if can_count {
            self.slices.clear_counters(encoder, segment.slices[Channel::Counter]);
        }
        if has_end_tick {
            self.slices.runs[Channel::Ticks].take(1);
        }
        let end_tick = with_set(self.slices.runs[Channel::Ticks].latest()).filter(|_| has_end_tick);
        let own = segment.target.attachments.timestamps.as_ref();
        let timestamps = own
            .map(|own| {
                (
                    &own.set,
                    own.beginning.filter(|_| segment.first),
                    own.end.filter(|_| segment.last),
                )
            })
            .filter(|(_, beginning, end)| beginning.or(*end).is_some())
            .or(end_tick.map(|(set, slot)| (set, None, Some(slot))));

        let layers = segment.layers.take().filter(|_| can_count);
        let mut pass = if segment.target.is_compute {
            Wgpu::Compute(begin_compute_pass(encoder, &segment, timestamps))
        } else {
            activity.render_passes.add(1);
            let set =
                self.slices.runs[Channel::Occlusion].current_page().and_then(|page| page.set());
            Wgpu::Render(begin_render_pass(
                encoder,
                &segment,
                timestamps,
                set.filter(|_| has_set),
                layers.as_ref(),
            ))
        };
        self.state.enter(&mut pass);
        self.live = Some(Live { pass, running: Channels::NONE, can_count, layers });
    }

    pub(super) fn close(&mut self, core: &Core, encoder: &mut wgpu::CommandEncoder) {
        let Some(Live { mut pass, layers, .. }) = self.live.take() else { return };
        self.state.leave(&mut pass);
        drop(pass);
        if let Some(layers) = layers
            && let Some((page, slot)) = self.slices.runs[Channel::Counter].latest()
            && let Some(counters) = page.counters()
        {
            core.gpu.sum_layers(encoder, &layers, counters.select(slot));
            core.activity.dispatches.add(1);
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
    encoder: &mut wgpu::CommandEncoder,
    segment: &Segment,
    timestamps: Timestamps<'_>,
    occlusion_query_set: Option<&wgpu::QuerySet>,
    layers: Option<&Layers>,
) -> wgpu::RenderPass<'static> {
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
        let ops = wgpu::Operations::default();
        let mut counted = wgpu::RenderPassColorAttachment {
            view: &layers.view,
            depth_slice: None,
            resolve_target: layers.resolved.as_ref(),
            ops,
        };
        // wgpu's GL back end clears the wrong attachment when one before it is absent.
        if colors.iter().any(Option::is_none) {
            let color_attachments = &[Some(counted.clone())];
            encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                color_attachments,
                ..Default::default()
            });
            counted.ops.load = wgpu::LoadOp::Load;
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

impl Wgpu {
    pub(super) fn indirect(&mut self, scratch: &Scratch<'_>, indirect: &Indirect) -> Result<()> {
        fn locate<'a>(
            scratch: &'a Scratch<'_>,
            (buffer, offset): &'a Place,
        ) -> Result<(&'a wgpu::Buffer, u64)> {
            Ok((buffer.as_ref().map_or_else(|| scratch.workspace(), Ok)?, *offset))
        }
        let (buffer, offset) = locate(scratch, &indirect.arguments)?;
        let count = indirect.count.as_ref().map(|place| locate(scratch, place)).transpose()?;
        match (self, indirect.indexed, count, indirect.draws) {
            (Self::Compute(pass), ..) => pass.dispatch_workgroups_indirect(buffer, offset),
            (Self::Render(pass), false, None, draws) => {
                pass.multi_draw_indirect(buffer, offset, draws)
            }
            (Self::Render(pass), true, None, draws) => {
                pass.multi_draw_indexed_indirect(buffer, offset, draws)
            }
            (Self::Render(pass), false, Some((count, at)), most) => {
                pass.multi_draw_indirect_count(buffer, offset, count, at, most)
            }
            (Self::Render(pass), true, Some((count, at)), most) => {
                pass.multi_draw_indexed_indirect_count(buffer, offset, count, at, most);
            }
        }
        Ok(())
    }
}
