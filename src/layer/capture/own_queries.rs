//! The application's own occlusion and statistics queries, in a pass that we measure.
//!
//! Each is left to wgpu if that does not hinder ours, or if we cannot measure it. Ours then fail
//! where they would disturb it. Any other is measured in our slices, for the set's [`Mirror`].

use std::collections::HashSet;
use std::sync::Arc;

use wgpu::PipelineStatisticsTypes as Statistics;
use wgpu::custom::DispatchQuerySet;

use super::call_log::PassCall;
use super::forward;
use crate::internal::base::quirks::Quirk;
use crate::internal::ledger::{Channel, Channels};
use crate::internal::replay::commands::Attachments;
use crate::internal::replay::plan::PassKind;
use crate::internal::stream::{Borrowing, Stream};
use crate::layer::objects::mirror::Mirror;
use crate::layer::objects::query_sets::{self, OwnSet};

const VALID_AROUND_MESHES: Statistics =
    Statistics::FRAGMENT_SHADER_INVOCATIONS.union(Statistics::COMPUTE_SHADER_INVOCATIONS);

#[derive(Clone, Debug)]
struct Mirrored {
    set: Arc<OwnSet>,
    mirror: Arc<Mirror>,
}

/// A call of a query that we measure.
#[derive(Debug)]
enum QueryCall {
    BeginOcclusion(u32),
    EndOcclusion,
    BeginStatistics(Mirrored, u32),
    EndStatistics,
}

#[derive(Debug, Default)]
enum Statistic {
    #[default]
    Closed,
    InWgpu,
    Measured(Mirrored, u32, Borrowing),
}

#[derive(Debug)]
pub(super) struct OwnQueries {
    encoder: forward::Encoder,
    kind: PassKind,
    label: Option<String>,
    /// Whether statistics queries are worth measuring in this pass, and can be.
    measures_statistics: bool,
    /// The pass's occlusion set, if we measure its queries.
    occlusion_set: Option<Mirrored>,
    occlusion: Option<(u32, Borrowing)>,
    statistic: Statistic,
    calls: Vec<QueryCall>,
}

impl OwnQueries {
    /// Takes the occlusion set out of `attachments`, or else says why the pass keeps it. `whole` has
    /// the pass's calls, if no command of ours comes among them.
    pub(super) fn new(
        stream: &mut Stream,
        encoder: &forward::Encoder,
        kind: PassKind,
        attachments: &mut Attachments,
        whole: Option<&[PassCall]>,
    ) -> (Self, Option<&'static str>) {
        // Counting in shaders and predication may split the pass, and so may any command inside it.
        let wanted = if whole.is_some() && !stream.is_predicated() {
            stream.wanted()
        } else {
            Channels::ENCLOSING
        };
        let needs = |channel| wanted.has(channel) || wanted.has(Channel::Counter);
        let is_multiview = attachments.multiview_mask.is_some();
        let gpu = &stream.core.gpu;
        // Such a driver needs a split for a statistics query of ours, which the pass must allow.
        let lacks_split = gpu.quirks.has(Quirk::StatisticsAfterImmediates)
            && gpu.has(wgpu::Features::IMMEDIATES)
            && attachments.is_transient();
        let mut own = Self {
            encoder: encoder.clone(),
            kind,
            label: attachments.label.clone(),
            measures_statistics: needs(Channel::Statistics)
                && !(is_multiview || lacks_split)
                && stream.core.capabilities.pipeline_statistics,
            occlusion_set: None,
            occlusion: None,
            statistic: Statistic::Closed,
            calls: Vec::new(),
        };
        let Some(set) = &attachments.occlusion_set else { return (own, None) };
        let mirrored = match query_sets::of_public(set).filter(|set| set.statistics.is_none()) {
            None => Err("that is no occlusion set of the wrapped device; create it there"),
            _ if is_multiview => Err("the pass is multiview; measure in a pass with one view"),
            _ if stream.is_paused() => Err("it began during a pause; resume before the pass"),
            _ if !needs(Channel::Occlusion) && !own.measures_statistics => {
                Err("no query was open when it ended; begin sooner")
            }
            _ if stream.core.gpu.quirks.has(Quirk::NoOcclusionQueries) => {
                Err("wgpu's occlusion queries give no results here; measure in another pass")
            }
            Some(set) => own.mirror(stream, set),
        };
        match mirrored {
            Ok(mirrored) => {
                let is_begin = |call: &&PassCall| matches!(call, PassCall::BeginOcclusionQuery(_));
                let begins = whole.map(|calls| calls.iter().filter(is_begin).count() as u32);
                stream.expect_borrowings(begins.unwrap_or(mirrored.mirror.store.count));
                attachments.occlusion_set = None;
                own.occlusion_set = Some(mirrored);
                (own, None)
            }
            // A query that is left to wgpu forbids the splits that measuring another may need.
            Err(cause) => (Self { measures_statistics: false, ..own }, Some(cause)),
        }
    }

    fn mirror(&self, stream: &Stream, set: &Arc<OwnSet>) -> Result<Mirrored, &'static str> {
        let earlier_resolves = self.encoder.notes().has_plain_resolve(set).into();
        let mirror = set.mirror_for_pass(&stream.core.gpu, earlier_resolves)?;
        Ok(Mirrored { set: Arc::clone(set), mirror })
    }

    /// Whether one is open that we measure.
    #[inline]
    pub(super) fn is_measuring(&self) -> bool {
        self.occlusion.is_some() || matches!(self.statistic, Statistic::Measured(..))
    }

    pub(super) fn begin_occlusion(&mut self, stream: &mut Stream, index: u32, place: u32) {
        if self.occlusion_set.is_none() && stream.has_own_occlusion_set() {
            return stream.begin_own_query(Channel::Occlusion, place);
        }
        self.calls.push(QueryCall::BeginOcclusion(index));
        if self.occlusion_set.is_some() && self.occlusion.is_none() {
            self.occlusion = Some((index, stream.begin_borrowing(Channel::Occlusion)));
        }
    }

    pub(super) fn end_occlusion(&mut self, stream: &mut Stream, place: u32) {
        if self.occlusion_set.is_none() && stream.has_own_occlusion_set() {
            return stream.end_own_query(Channel::Occlusion, place);
        }
        self.calls.push(QueryCall::EndOcclusion);
        self.close_occlusion(stream);
    }

    fn close_occlusion(&mut self, stream: &mut Stream) {
        if let (Some(own), Some((index, borrowing))) = (&self.occlusion_set, self.occlusion.take())
        {
            let counts = stream.core.capabilities.query_set_counts;
            let mark = if counts { Mirror::COUNT } else { Mirror::YES_OR_NO };
            stream.end_borrowing(borrowing, &own.mirror.store, index, mark);
        }
    }

    pub(super) fn begin_statistics(
        &mut self,
        stream: &mut Stream,
        set: &DispatchQuerySet,
        index: u32,
        place: u32,
    ) {
        match (&self.statistic, self.mirror_statistics(stream, set)) {
            (Statistic::Closed, Some(mirrored)) => {
                self.calls.push(QueryCall::BeginStatistics(mirrored.clone(), index));
                let borrowing = stream.begin_borrowing(Channel::Statistics);
                self.statistic = Statistic::Measured(mirrored, index, borrowing);
            }
            // A mistake, which wgpu must see beside the query that is open.
            (Statistic::Measured(open, ..), mirrored) => {
                self.calls
                    .push(QueryCall::BeginStatistics(mirrored.unwrap_or(open.clone()), index));
            }
            _ => {
                self.statistic = Statistic::InWgpu;
                stream.begin_own_query(Channel::Statistics, place);
            }
        }
    }

    fn mirror_statistics(&self, stream: &Stream, set: &DispatchQuerySet) -> Option<Mirrored> {
        let set =
            query_sets::of(set).filter(|_| self.measures_statistics && !stream.is_paused())?;
        // Our set has every field, so it cannot stand in for a query that may enclose a mesh draw.
        let may_draw_meshes = self.kind == PassKind::Render
            && stream.core.gpu.has(wgpu::Features::EXPERIMENTAL_MESH_SHADER);
        if VALID_AROUND_MESHES.contains(set.statistics?) && may_draw_meshes {
            return None;
        }
        self.mirror(stream, set).ok()
    }

    pub(super) fn end_statistics(&mut self, stream: &mut Stream, place: u32) {
        if self.close_statistic(stream) {
            self.calls.push(QueryCall::EndStatistics);
        } else {
            stream.end_own_query(Channel::Statistics, place);
        }
    }

    /// Returns whether we were measuring one.
    fn close_statistic(&mut self, stream: &mut Stream) -> bool {
        let Statistic::Measured(own, index, borrowing) = std::mem::take(&mut self.statistic) else {
            return false;
        };
        stream.end_borrowing(borrowing, &own.mirror.store, index, Mirror::COUNT);
        true
    }

    /// Ends the stream's pass, and has the results written.
    pub(super) fn end_pass(mut self, stream: &mut Stream) {
        self.close_occlusion(stream);
        self.close_statistic(stream);
        stream.end_relayed_pass();
        if self.occlusion_set.is_some() || !self.calls.is_empty() {
            let target = self.target(stream);
            stream.run(move |encoder, _| {
                self.check(encoder, target.as_ref());
                self.keep_results();
                Ok(())
            });
            stream.gather_heaps();
        }
    }

    /// What a render pass for [`Self::check`] draws to.
    fn target(&self, stream: &Stream) -> Option<wgpu::TextureView> {
        let statistics = self.calls.iter().filter_map(|call| match call {
            QueryCall::BeginStatistics(own, _) => Some(own),
            _ => None,
        });
        match self.occlusion_set.iter().chain(statistics).next() {
            _ if self.kind == PassKind::Compute => None,
            Some(own) => Some(own.mirror.target.clone()),
            // The pass has no occlusion set, so its queries are a mistake.
            None => Mirror::create_target(&stream.core.gpu).ok(),
        }
    }

    /// Makes the calls on the real sets, in a pass with no draws, so that wgpu reports any mistake
    /// in its own words.
    fn check(&self, encoder: &mut wgpu::CommandEncoder, target: Option<&wgpu::TextureView>) {
        let label = self.label.as_deref();
        let Some(view) = target else {
            let descriptor = wgpu::ComputePassDescriptor { label, timestamp_writes: None };
            let mut pass = encoder.begin_compute_pass(&descriptor);
            for call in &self.calls {
                match call {
                    QueryCall::BeginStatistics(own, index) => {
                        pass.begin_pipeline_statistics_query(&own.set.real, *index);
                    }
                    _ => pass.end_pipeline_statistics_query(),
                }
            }
            return;
        };
        let (depth_slice, resolve_target, ops) = Default::default();
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            label,
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view,
                depth_slice,
                resolve_target,
                ops,
            })],
            occlusion_query_set: self.occlusion_set.as_ref().map(|own| &own.set.real),
            ..Default::default()
        });
        for call in &self.calls {
            match call {
                QueryCall::BeginOcclusion(index) => pass.begin_occlusion_query(*index),
                QueryCall::EndOcclusion => pass.end_occlusion_query(),
                QueryCall::BeginStatistics(own, index) => {
                    pass.begin_pipeline_statistics_query(&own.set.real, *index);
                }
                QueryCall::EndStatistics => pass.end_pipeline_statistics_query(),
            }
        }
    }

    /// What wgpu wrote to these queries earlier on the encoder no longer outdates the mirror.
    fn keep_results(&self) {
        let mut measured: Vec<(&Arc<OwnSet>, HashSet<u32>)> = Vec::new();
        for call in &self.calls {
            let (set, index) = match (call, &self.occlusion_set) {
                (QueryCall::BeginOcclusion(index), Some(own))
                | (QueryCall::BeginStatistics(own, index), _) => (&own.set, *index),
                _ => continue,
            };
            match measured.iter_mut().find(|(other, _)| Arc::ptr_eq(other, set)) {
                Some((_, indices)) => _ = indices.insert(index),
                None => measured.push((set, [index].into())),
            }
        }
        let mut notes = self.encoder.notes();
        for (set, indices) in measured {
            let mut written = notes.take_written(set);
            written.retain(|index| !indices.contains(index));
            notes.add_written(set, &written);
        }
    }
}
