//! Feeds the logged calls of a measured pass to its stream, in their order.

use std::ops::Range;

use wgpu::custom::{DispatchBuffer, DispatchRenderBundle};

use super::call_log::{Draws, Log, PassCall, Work};
use super::forward;
use super::measuring::Measuring;
use super::own_queries::OwnQueries;
use super::stencil_reference::StencilReference;
use crate::internal::replay::commands::{Arguments, Attachments, Binding, Call, Indirect};
use crate::internal::replay::plan::PassKind;
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
#[cfg(wgpu_30)]
use crate::layer::objects::layout_id_30::LayoutId;
use crate::layer::objects::{bundle, compute_pipelines, pipelines};
use crate::layer::observer::EncoderEvent;

#[derive(Debug)]
pub(super) struct Feed {
    /// The place of the first call that the stream lacks.
    next: u32,
    /// The application's debug groups that are open in the pass.
    groups: u32,
    own_queries: OwnQueries,
    stencil_reference: StencilReference,
    /// A bundle has been drawn call by call.
    has_opened_bundle: bool,
    #[cfg(wgpu_30)]
    layout: Option<LayoutId>,
}

impl Feed {
    /// `whole` has the pass's calls, if no command of ours comes among them.
    pub(super) fn start(
        stream: &mut Stream,
        encoder: &forward::Encoder,
        kind: PassKind,
        mut attachments: Attachments,
        first: u32,
        whole: Option<&[PassCall]>,
    ) -> Self {
        let (own_queries, own_set_cause) =
            OwnQueries::new(stream, encoder, kind, &mut attachments, whole);
        stream.begin_relayed_pass(kind, attachments, own_set_cause);
        Self {
            next: first,
            groups: 0,
            own_queries,
            stencil_reference: StencilReference::default(),
            has_opened_bundle: false,
            #[cfg(wgpu_30)]
            layout: None,
        }
    }

    #[inline]
    pub(super) fn catch_up(&mut self, measuring: &mut Measuring, log: &Log) {
        for (place, call) in (self.next..).zip(&log.calls[self.next as usize..]) {
            self.relay(measuring, log, call, place);
            if measuring.stream.has_refusal() {
                measuring.keep_refusal();
            }
        }
        self.next = log.end();
    }

    /// Follows each command of ours.
    #[inline]
    pub(super) fn protect_own_queries(&self, measuring: &mut Measuring) {
        if self.own_queries.is_measuring() {
            measuring.lift_pauses();
        }
    }

    pub(super) fn end(mut self, measuring: &mut Measuring, log: &Log) {
        self.catch_up(measuring, log);
        self.own_queries.end_pass(&mut measuring.stream);
    }

    /// `None` stands for that of a pipeline of the real device.
    #[cfg(wgpu_30)]
    fn change_layout(&mut self, stream: &mut Stream, layout: Option<LayoutId>) {
        if self.layout.is_some() && layout.is_some() && self.layout != layout {
            stream.zero_immediates();
        }
        self.layout = layout;
    }

    fn execute(&mut self, stream: &mut Stream, bundle: &DispatchRenderBundle, place: u32) {
        let references = self.stencil_reference.own_and_bundles(stream.core.gpu.quirks);
        // The driver's reference is then no longer what the application's calls alone made it.
        let is_disturbed = references.is_some() && (self.has_opened_bundle || stream.is_split());
        match bundle::of(bundle) {
            Some(ours) if stream.needs_to_see_draws() || is_disturbed => {
                self.has_opened_bundle = true;
                let [own, bundles] = references.unwrap_or_default();
                stream.relay_bundle_draws(own, bundles, |stream| ours.draw_one_by_one(stream));
            }
            _ => stream.relay_bundle(place, bundle::draws(bundle)),
        }
    }

    #[inline(always)]
    fn relay(&mut self, measuring: &mut Measuring, log: &Log, call: &PassCall, place: u32) {
        use PassCall::*;
        let stream = &mut measuring.stream;
        match *call {
            SetPipeline(ref pipeline) => {
                self.stencil_reference.set_pipeline(pipeline);
                stream.relay_pipeline(pipelines::bound(&stream.core, pipeline));
                #[cfg(wgpu_30)]
                self.change_layout(stream, pipelines::layout(pipeline));
            }
            SetComputePipeline(ref pipeline) => {
                stream.relay_pipeline(compute_pipelines::bound(&stream.core, pipeline));
                #[cfg(wgpu_30)]
                self.change_layout(stream, compute_pipelines::layout(pipeline));
            }
            SetBindGroup { index, .. } => stream.relay_binding(Binding::Group(index), place),
            SetVertexBuffer(slot, _) | UnsetVertexBuffer(slot) => {
                stream.relay_binding(Binding::Vertices(slot), place);
            }
            SetIndexBuffer(..) => stream.relay_binding(Binding::Indices, place),
            SetImmediates { offset, ref data } => {
                stream.relay_immediates(offset, log.immediates(data), place)
            }
            SetViewport(viewport) => stream.relay_setting(Call::Viewport(viewport)),
            SetScissor(scissor) => stream.relay_setting(Call::Scissor(scissor)),
            SetBlendConstant(wgpu::Color { r, g, b, a }) => {
                stream.relay_setting(Call::BlendConstant([r, g, b, a].map(|value| value as f32)));
            }
            SetStencilReference(value) => {
                self.stencil_reference.set(value);
                stream.relay_setting(Call::StencilReference(value));
            }
            Draw { ref vertices, ref instances } => {
                let arguments = Arguments::draw(vertices.clone(), instances.clone());
                stream.relay_draw(are_in_order(vertices, instances).then_some(arguments), place);
            }
            DrawIndexed { ref indices, base_vertex, ref instances } => {
                let arguments = Arguments::indexed(indices.clone(), base_vertex, instances.clone());
                stream.relay_draw(are_in_order(indices, instances).then_some(arguments), place);
            }
            Dispatch(groups) => stream.relay_draw(Some(Arguments::Dispatch(groups)), place),
            DrawMesh(_) | Indirect { work: Work::DrawMesh, .. } => stream.relay_mesh_draw(place),
            Indirect { work, ref buffer, offset, ref draws } => {
                let indexed = work == Work::DrawIndexed;
                stream.relay_indirect(indexed, place, || indirect(indexed, buffer, offset, draws));
            }
            ExecuteBundle(Some(ref bundle)) => self.execute(stream, bundle, place),
            ExecuteBundle(None) | WriteTimestamp(..) | TransitionResources(_) => {
                stream.relay_call(place)
            }
            InsertDebugMarker(ref label) => stream.insert_debug_marker(label),
            PushDebugGroup(ref label) => {
                self.groups += 1;
                stream.push_debug_group(label);
                measuring.tell(EncoderEvent::PushGroup(label));
            }
            // A mistake, which wgpu reports.
            PopDebugGroup if self.groups == 0 => stream.relay_call(place),
            PopDebugGroup => {
                self.groups -= 1;
                measuring.tell(EncoderEvent::PopGroup);
                measuring.stream.pop_debug_group();
            }
            BeginOcclusionQuery(index) => {
                self.own_queries.begin_occlusion(stream, index, place);
                self.protect_own_queries(measuring);
            }
            EndOcclusionQuery => self.own_queries.end_occlusion(stream, place),
            BeginStatisticsQuery(ref set, index) => {
                self.own_queries.begin_statistics(stream, set, index, place)
            }
            EndStatisticsQuery => self.own_queries.end_statistics(stream, place),
        }
    }
}

#[inline]
fn are_in_order(elements: &Range<u32>, instances: &Range<u32>) -> bool {
    elements.start <= elements.end && instances.start <= instances.end
}

fn indirect(indexed: bool, buffer: &DispatchBuffer, offset: u64, draws: &Draws) -> Indirect {
    let so_many = |draws| Indirect::new(indexed, &handles::buffer(buffer), offset, draws);
    match draws {
        Draws::One => so_many(1),
        Draws::Several(count) => so_many(*count),
        Draws::Counted(max, count) => so_many(*max).counted_by(&handles::buffer(&count.0), count.1),
    }
}
