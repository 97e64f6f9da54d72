//! The application's render passes, recorded in a stream.

use std::ops::Range;

use wgpu::custom::*;

use super::any_pass::{OwnQuery, Pass, common_methods, render_errand};
use super::encoder_state::Recording;
use super::forward;
use super::own_set::OwnSet;
use crate::error::{Error, Result, Uncountable};
use crate::internal::base::compat::SliceSize;
use crate::internal::replay::commands::{Arguments, Attachments, Call, Id, Indirect};
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement};
use crate::layer::objects::bindings::Latest;
use crate::layer::objects::bundle::Bundle;
use crate::layer::objects::{pipelines, query_sets};

#[derive(Debug)]
struct RenderPass {
    pass: Pass,
    /// The stream's name for it, which lasts as nothing is played during a pass.
    stand_in: Id,
    own_set: Option<OwnSet>,
    counts: Latest<DispatchBuffer, wgpu::Buffer>,
}

implement!(RenderPassInterface for RenderPass);

/// Fails unless the stream can take the pass. Returns its occlusion set.
pub(in crate::layer) fn check(
    stream: &Stream,
    descriptor: &wgpu::RenderPassDescriptor<'_>,
) -> Result<Option<OwnSet>> {
    let has_color = descriptor.color_attachments.iter().any(Option::is_some);
    if !has_color && descriptor.depth_stencil_attachment.is_none() {
        return Err(Error::InvalidCall("a render pass needs an attachment"));
    }
    let Some(set) = descriptor.occlusion_query_set else { return Ok(None) };
    if descriptor.multiview_mask.is_some() {
        return Err(Uncountable::Multiview.into());
    }
    if stream.planner.slicer.is_paused() {
        return Err(Error::InvalidCall(
            "a pass with an occlusion set of its own began during a pause",
        ));
    }
    let shadow = query_sets::of_public(set).filter(|shadow| shadow.statistics.is_none());
    let shadow = shadow.ok_or(Error::InvalidCall(
        "the pass's occlusion set is not an occlusion set of the wrapped device",
    ))?;
    shadow.heap(stream).map(|_| Some(OwnSet::new(set, shadow, descriptor.label)))
}

pub(in crate::layer) fn begin(
    mut pass: Pass,
    descriptor: &wgpu::RenderPassDescriptor<'_>,
    own_set: Option<OwnSet>,
) -> DispatchRenderPass {
    pass.stream().begin_checked_render_pass(Attachments::of_render_pass(descriptor));
    let Recording { stream, slices, .. } = pass.recording();
    let stand_in = stream.add_buffer(&slices.stand_in);
    DispatchRenderPass::custom(Custom(RenderPass {
        pass,
        stand_in,
        own_set,
        counts: Latest::default(),
    }))
}

#[inline]
pub(crate) fn render_pass_stream<T>(
    pass: &wgpu::RenderPass<'_>,
    work: impl FnOnce(&mut Stream) -> T,
) -> Result<T> {
    match pass.as_custom::<Custom<RenderPass>>() {
        Some(ours) => ours.0.pass.with_stream(work),
        None => {
            let plain = pass.as_custom::<Custom<forward::RenderPass>>();
            Err(plain.map_or(Error::NotWrapped, |plain| plain.0.cause.clone()))
        }
    }
}

impl RenderPass {
    common_methods!(render_errand);

    #[cold]
    fn call(&mut self, errand: impl Fn(&mut forward::RenderPass) + Send + Sync + 'static) {
        self.pass.stream().call(render_errand(errand));
    }

    #[cold]
    fn draw_unseen(
        &mut self,
        indexed: bool,
        errand: impl Fn(&mut forward::RenderPass) + Send + Sync + 'static,
    ) {
        self.pass.stream().draw_unseen(render_errand(errand), indexed);
    }

    fn set_pipeline(&mut self, pipeline: &DispatchRenderPipeline) {
        pipelines::set_inner(self.pass.stream(), pipeline);
    }

    #[inline]
    fn set_index_buffer(
        &mut self,
        buffer: &DispatchBuffer,
        format: wgpu::IndexFormat,
        offset: u64,
        size: Option<SliceSize>,
    ) {
        let Recording { stream, slices, .. } = self.pass.recording();
        let bytes = slices.add(buffer, offset, size);
        stream.set(Call::Indices { buffer: self.stand_in, bytes, format });
    }

    #[inline]
    fn set_vertex_buffer(
        &mut self,
        slot: u32,
        buffer: Option<&DispatchBuffer>,
        offset: u64,
        size: Option<SliceSize>,
    ) {
        let Recording { stream, slices, .. } = self.pass.recording();
        if let Some(buffer) = buffer.filter(|_| stream.has_vertex_slot(slot)) {
            let bytes = slices.add(buffer, offset, size);
            return stream.set(Call::Vertices {
                slot: slot as u8,
                buffer: Some(self.stand_in),
                bytes,
            });
        }
        stream.set_vertex_buffer(slot, None);
        if self.pass.was_refused() {
            let buffer = buffer.cloned();
            self.call(move |pass| pass.set_vertex_buffer(slot, buffer.as_ref(), offset, size));
        }
    }

    fn set_blend_constant(&mut self, wgpu::Color { r, g, b, a }: wgpu::Color) {
        self.pass.stream().set(Call::BlendConstant([r, g, b, a].map(|value| value as f32)));
    }

    fn set_scissor_rect(&mut self, x: u32, y: u32, width: u32, height: u32) {
        self.pass.stream().set_scissor([x, y, width, height]);
        if self.pass.was_refused() {
            self.call(move |pass| pass.set_scissor_rect(x, y, width, height));
        }
    }

    fn set_viewport(&mut self, x: f32, y: f32, width: f32, height: f32, near: f32, far: f32) {
        self.pass.stream().set(Call::Viewport([x, y, width, height, near, far]));
    }

    fn set_stencil_reference(&mut self, reference: u32) {
        self.pass.stream().set(Call::StencilReference(reference));
    }

    #[inline]
    fn draw(&mut self, vertices: Range<u32>, instances: Range<u32>) {
        self.pass.stream().draw(Arguments::draw(vertices.clone(), instances.clone()));
        if self.pass.was_refused() {
            self.draw_unseen(false, move |pass| pass.draw(vertices.clone(), instances.clone()));
        }
    }

    #[inline]
    fn draw_indexed(&mut self, indices: Range<u32>, base: i32, instances: Range<u32>) {
        self.pass.stream().draw(Arguments::indexed(indices.clone(), base, instances.clone()));
        if self.pass.was_refused() {
            self.draw_unseen(true, move |pass| {
                pass.draw_indexed(indices.clone(), base, instances.clone())
            });
        }
    }

    fn draw_indirect(&mut self, buffer: &DispatchBuffer, offset: u64) {
        self.multi_draw_indirect(buffer, offset, 1);
    }

    fn draw_indexed_indirect(&mut self, buffer: &DispatchBuffer, offset: u64) {
        self.multi_draw_indexed_indirect(buffer, offset, 1);
    }

    fn multi_draw_indirect(&mut self, buffer: &DispatchBuffer, offset: u64, draws: u32) {
        self.indirect(false, buffer, offset, draws, None);
    }

    fn multi_draw_indexed_indirect(&mut self, buffer: &DispatchBuffer, offset: u64, draws: u32) {
        self.indirect(true, buffer, offset, draws, None);
    }

    fn multi_draw_indirect_count(
        &mut self,
        buffer: &DispatchBuffer,
        offset: u64,
        counts: &DispatchBuffer,
        at: u64,
        max: u32,
    ) {
        self.indirect(false, buffer, offset, max, Some((counts, at)));
    }

    fn multi_draw_indexed_indirect_count(
        &mut self,
        buffer: &DispatchBuffer,
        offset: u64,
        counts: &DispatchBuffer,
        at: u64,
        max: u32,
    ) {
        self.indirect(true, buffer, offset, max, Some((counts, at)));
    }

    fn indirect(
        &mut self,
        indexed: bool,
        buffer: &DispatchBuffer,
        offset: u64,
        draws: u32,
        count: Option<(&DispatchBuffer, u64)>,
    ) {
        let mut indirect =
            Indirect::new(indexed, self.pass.indirect.get(buffer, handles::buffer), offset, draws);
        if let Some((counts, at)) = count {
            indirect = indirect.counted_by(self.counts.get(counts, handles::buffer), at);
        }
        self.pass.stream().draw_indirect(indirect);
        if self.pass.was_refused() {
            let (buffer, count) = (buffer.clone(), count.map(|(counts, at)| (counts.clone(), at)));
            self.draw_unseen(indexed, move |pass| match (indexed, &count) {
                (false, None) => pass.multi_draw_indirect(&buffer, offset, draws),
                (true, None) => pass.multi_draw_indexed_indirect(&buffer, offset, draws),
                (false, Some((counts, at))) => {
                    pass.multi_draw_indirect_count(&buffer, offset, counts, *at, draws)
                }
                (true, Some((counts, at))) => {
                    pass.multi_draw_indexed_indirect_count(&buffer, offset, counts, *at, draws)
                }
            });
        }
    }

    fn mesh(&mut self, errand: impl Fn(&mut forward::RenderPass) + Send + Sync + 'static) {
        self.pass.recording().with_stream(|stream| stream.draw_mesh(render_errand(errand)));
    }

    fn draw_mesh_tasks(&mut self, x: u32, y: u32, z: u32) {
        self.mesh(move |pass| pass.draw_mesh_tasks(x, y, z));
    }

    fn draw_mesh_tasks_indirect(&mut self, buffer: &DispatchBuffer, offset: u64) {
        self.multi_draw_mesh_tasks_indirect(buffer, offset, 1);
    }

    fn multi_draw_mesh_tasks_indirect(&mut self, buffer: &DispatchBuffer, offset: u64, draws: u32) {
        let buffer = buffer.clone();
        self.mesh(move |pass| pass.multi_draw_mesh_tasks_indirect(&buffer, offset, draws));
    }

    fn multi_draw_mesh_tasks_indirect_count(
        &mut self,
        buffer: &DispatchBuffer,
        offset: u64,
        counts: &DispatchBuffer,
        at: u64,
        max: u32,
    ) {
        let (buffer, counts) = (buffer.clone(), counts.clone());
        self.mesh(move |pass| {
            pass.multi_draw_mesh_tasks_indirect_count(&buffer, offset, &counts, at, max)
        });
    }

    fn execute_bundles(&mut self, bundles: &mut dyn Iterator<Item = &DispatchRenderBundle>) {
        for bundle in bundles {
            match bundle.as_custom::<Bundle>() {
                Some(ours) => self.pass.recording().with_stream(|stream| ours.execute(stream)),
                None => {
                    let bundle = bundle.clone();
                    self.pass.recording().with_stream(|stream| {
                        stream.execute_unseen(render_errand(move |pass| {
                            pass.execute_bundles(&mut [&bundle].into_iter())
                        }));
                    });
                }
            }
        }
    }

    fn begin_occlusion_query(&mut self, index: u32) {
        let Some(own) = &mut self.own_set else {
            // The index is past the end of any set of ours, so wgpu rejects this.
            return self.call(|pass| pass.begin_occlusion_query(u32::MAX));
        };
        if own.note(Some(index)) {
            self.pass.occlusion = self.pass.recording().with_stream(|stream| {
                own.shadow.begin(stream, index).map_err(|error| stream.refuse(error)).ok()
            });
            self.pass.recording().lift_pauses();
        }
    }

    fn end_occlusion_query(&mut self) {
        match &mut self.own_set {
            Some(own) => _ = own.note(None),
            None => self.call(|pass| pass.end_occlusion_query()),
        }
        self.end_shadowed_occlusion();
    }

    fn end_shadowed_occlusion(&mut self) {
        if let Some(open) = self.pass.occlusion.take() {
            self.pass.recording().with_stream(|stream| open.end(stream));
        }
    }
}

impl Drop for RenderPass {
    fn drop(&mut self) {
        self.end_shadowed_occlusion();
        if let Some(own) = self.own_set.take() {
            own.report_mistakes(self.pass.stream());
        }
        self.end();
    }
}
