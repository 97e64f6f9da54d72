//! Opens and closes wgpu's passes.

use std::sync::Arc;

use wgpu::{LoadOp, Operations, StoreOp};

use super::calls::{Wgpu, either};
use super::leases::Slots;
use crate::error::{Result, Uncountable};
use crate::internal::gpu::{CountAttachment, Gpu, Lanes};
use crate::internal::ledger::{Channel, Channels};
use crate::internal::replay::commands::Attachments;
use crate::internal::replay::plan::{PassKind, PassSetup, Segment};

/// The segment that is open in wgpu.
pub(super) struct Live {
    pub(super) pass: Wgpu,
    pub(super) running: Channels,
    /// It got its counters, so counting variants may be drawn.
    pub(super) can_count: bool,
    /// The pipeline's vertices could not be uploaded, so its draws are left out.
    pub(super) lacks_vertices: bool,
    attached: Option<Attached>,
}

/// A segment's counting attachment.
struct Attached {
    attachment: Arc<CountAttachment>,
    lanes: Arc<Lanes>,
    eraser: wgpu::RenderPipeline,
    /// The counter slice that has the first lane.
    first_slice: u32,
}

impl Attached {
    fn new(gpu: &Gpu, target: &PassSetup, lanes: &Arc<Lanes>, slots: &Slots) -> Result<Self> {
        let size = target
            .extent
            .map_or_else(|| measure(gpu, &target.attachments), |(size, _)| Ok(size))?;
        Ok(Self {
            attachment: gpu.count_attachment(size, lanes)?,
            eraser: gpu.eraser(lanes)?,
            lanes: Arc::clone(lanes),
            first_slice: slots.map.runs[Channel::Counter].len(),
        })
    }

    fn lanes_used(&self, slots: &Slots) -> u32 {
        slots.map.runs[Channel::Counter].len() - self.first_slice
    }
}

/// wgpu does not tell which mip level or plane a view shows, but refuses a scissor that is larger.
fn measure(gpu: &Gpu, attachments: &Attachments) -> Result<[u32; 2]> {
    let texture = attachments.textures().next().ok_or(Uncountable::UnknownTargetSize)?;
    let level = |level: u32| [texture.width(), texture.height()].map(|side| (side >> level).max(1));
    let target = PassSetup { attachments: Arc::new(attachments.clone()), ..PassSetup::default() };
    let segment = Segment { target, ..Segment::default() };
    let fits = |&[width, height]: &[u32; 2]| {
        let tried = gpu.checked(|_| {
            let mut encoder = gpu.create_encoder("wgpu-query size");
            begin_render_pass(&mut encoder, &segment, None, None, None)
                .set_scissor_rect(0, 0, width, height);
            encoder.finish()
        });
        tried.is_ok()
    };
    (0..=texture.mip_level_count())
        .map(level)
        .find(fits)
        .ok_or(Uncountable::UnknownTargetSize.into())
}

impl Live {
    pub(super) fn open(
        gpu: &Gpu,
        encoder: &mut wgpu::CommandEncoder,
        segment: &Segment,
        slots: &mut Slots,
    ) -> Self {
        let attached =
            segment.lanes.as_ref().map(|lanes| Attached::new(gpu, &segment.target, lanes, slots));
        let attached = attached.and_then(|made| made.map_err(|error| slots.check(Err(error))).ok());
        let mut has_slots = |channel, count| count > 0 && slots.reserve(gpu, channel, count);
        let [has_set, has_counters] = [Channel::Occlusion, Channel::Counter]
            .map(|channel| has_slots(channel, segment.slices[channel]));
        let counts_runs = gpu.counts_runs
            && has_slots(Channel::Statistics, segment.slices[Channel::Statistics].min(1));
        let has_end_tick = segment.end_tick && slots.take(gpu, Channel::Ticks).is_some();
        let can_count = (has_counters || counts_runs) && slots.failure.is_none();
        if has_counters && can_count && attached.is_none() {
            slots.map.clear_counters(encoder, segment.slices[Channel::Counter]);
        }

        let end_tick = slots.map.runs[Channel::Ticks].latest().filter(|_| has_end_tick);
        let timestamps = own_timestamps(segment)
            .or(end_tick.and_then(|(page, slot)| Some((page.set()?, None, Some(slot)))));
        let attached = attached.filter(|_| can_count);
        let pass = if segment.target.kind == PassKind::Compute {
            Wgpu::Compute(begin_compute_pass(encoder, segment, timestamps))
        } else {
            let page = slots.map.runs[Channel::Occlusion].next().filter(|_| has_set);
            let set = page.and_then(|(page, _)| page.set());
            let mut pass = begin_render_pass(encoder, segment, timestamps, set, attached.as_ref());
            if let Some(attached) = &attached {
                attached.attachment.erase(&mut pass, &attached.eraser);
            }
            gpu.activity.render_passes.add(1);
            Wgpu::Render(pass)
        };
        Self { pass, running: Channels::NONE, can_count, lacks_vertices: false, attached }
    }

    /// Has the running slice's draws count in its counter, or in its lane.
    #[inline]
    pub(super) fn bind_counter(&mut self, channel: Channel, index: u32, slots: &Slots) {
        let counter = match self.attached.as_ref().filter(|_| channel == Channel::Counter) {
            Some(attached) => {
                Some(attached.attachment.lane(attached.lanes_used(slots).saturating_sub(1)))
            }
            None => slots.map.latest_counter(channel).filter(|_| self.can_count),
        };
        if let Some((group, offset)) = counter {
            either!(&mut self.pass, pass => pass.set_bind_group(index, group, &[offset]));
        }
    }

    pub(super) fn close(mut self, gpu: &Gpu, encoder: &mut wgpu::CommandEncoder, slots: &Slots) {
        if let (Some(attached), Wgpu::Render(pass)) = (&self.attached, &mut self.pass) {
            attached.attachment.uncover(pass);
        }
        drop(self.pass);
        if let Some(attached) = self.attached
            && let Some((page, next)) = slots.map.runs[Channel::Counter].next()
            && let Some(counters) = page.counters()
        {
            let used = next - attached.lanes_used(slots)..next;
            attached.attachment.sum(encoder, attached.lanes.is_boxed, counters, used);
            gpu.activity.dispatches.add(1);
        }
    }
}

/// A set, and the slots for the beginning and the end of a pass.
type Timestamps<'a> = Option<(&'a wgpu::QuerySet, Option<u32>, Option<u32>)>;

/// The application's, as far as they fall to this piece of its pass.
fn own_timestamps(segment: &Segment) -> Timestamps<'_> {
    let own = segment.target.attachments.timestamps.as_ref()?;
    let beginning = own.beginning.filter(|_| segment.first);
    let end = own.end.filter(|_| segment.last);
    // wgpu reports writes that have no index.
    let is_mistake = own.beginning.or(own.end).is_none();
    (beginning.or(end).is_some() || is_mistake).then_some((&own.set, beginning, end))
}

fn begin_compute_pass(
    encoder: &mut wgpu::CommandEncoder,
    segment: &Segment,
    timestamps: Timestamps<'_>,
) -> wgpu::ComputePass<'static> {
    let descriptor = wgpu::ComputePassDescriptor {
        timestamp_writes: timestamps.map(|(query_set, beginning, end)| {
            wgpu::ComputePassTimestampWrites {
                query_set,
                beginning_of_pass_write_index: beginning,
                end_of_pass_write_index: end,
            }
        }),
        ..segment.target.attachments.compute_pass()
    };
    encoder.begin_compute_pass(&descriptor).forget_lifetime()
}

fn begin_render_pass(
    encoder: &mut wgpu::CommandEncoder,
    segment: &Segment,
    timestamps: Timestamps<'_>,
    occlusion_query_set: Option<&wgpu::QuerySet>,
    attached: Option<&Attached>,
) -> wgpu::RenderPass<'static> {
    let &Segment { first, last, .. } = segment;
    let attachments = &*segment.target.attachments;
    let colors = attachments.color_attachments().into_iter().map(|color| {
        color.map(|color| wgpu::RenderPassColorAttachment {
            resolve_target: color.resolve_target.filter(|_| last),
            ops: piece(color.ops, first, last),
            ..color
        })
    });
    let colors: Vec<_> = match attached {
        None => colors.collect(),
        Some(Attached { attachment, lanes, .. }) => {
            lanes.among(colors, attachment.color_attachment())
        }
    };
    let mut descriptor = attachments.render_pass(&colors);
    if let Some(depth) = &mut descriptor.depth_stencil_attachment {
        depth.depth_ops = depth.depth_ops.map(|ops| piece(ops, first, last));
        depth.stencil_ops = depth.stencil_ops.map(|ops| piece(ops, first, last));
    }
    descriptor.timestamp_writes =
        timestamps.map(|(query_set, beginning, end)| wgpu::RenderPassTimestampWrites {
            query_set,
            beginning_of_pass_write_index: beginning,
            end_of_pass_write_index: end,
        });
    descriptor.occlusion_query_set = descriptor.occlusion_query_set.or(occlusion_query_set);
    encoder.begin_render_pass(&descriptor).forget_lifetime()
}

/// The operations of one piece of a pass.
fn piece<V>(ops: Operations<V>, first: bool, last: bool) -> Operations<V> {
    Operations {
        load: if first { ops.load } else { LoadOp::Load },
        store: if last { ops.store } else { StoreOp::Store },
    }
}
