//! Predication. A predicated draw becomes an indirect one, and one dispatch before its segment
//! writes the arguments of them all.

use std::sync::Arc;

use wgpu::BufferUsages as Usage;

use super::base::Stream;
use super::predicate::{Predicate, PredicationOp, Value};
use crate::error::{Error, Result, Unsplittable, check_aligned_buffer};
use crate::internal::base::heap_type::HeapType;
use crate::internal::base::quirks::Quirk;
use crate::internal::gpu::PredicateJob;
use crate::internal::ledger::{RecordingId, Share};
use crate::internal::replay::commands::{Arguments, Bound, Indirect, Place, Rare, Step, User};
use crate::internal::replay::plan::PassKind;
use crate::internal::shared::{Handle, HeapStore};

/// One job reads a predicate in one loop, and llvmpipe silently ends a loop at 65,535 turns.
const MAX_PREDICATE_BYTES: u64 = 4 * 60_000;

impl Stream {
    pub(crate) fn check_unpredicated(&self, what: &'static str) -> Result<()> {
        if self.predicate.is_some() { Err(Error::Unpredicable(what)) } else { Ok(()) }
    }

    pub(crate) fn clear_predication(&mut self) {
        self.predicate = None;
    }

    /// Fails the queries of a context's recording that will never run.
    pub(crate) fn fail_recording(&mut self, recording: RecordingId, error: &Error) {
        self.core.ledger().fail(recording, error);
        if let Some(predicate) = &mut self.predicate
            && matches!(predicate.value, Value::Copied { earlier: Some((_, copier)), .. } if copier == recording)
        {
            predicate.give_up();
        }
    }

    fn check_predicable(&self) -> Result<()> {
        if !self.core.gpu.has_compute() {
            return Err(Error::unsupported("predication", "the device lacks compute shaders"));
        }
        if self.planner.is_raw() {
            return Err(Unsplittable::RawPass.into());
        }
        self.planner.passes.check()?;
        self.core.ledger().check_alive()
    }

    pub(crate) fn set_predication(
        &mut self,
        buffer: &wgpu::Buffer,
        offset: u64,
        op: PredicationOp,
    ) -> Result<()> {
        check_aligned_buffer(buffer, Usage::COPY_SRC, offset, 8, 8)?;
        self.check_predicable()?;
        let at = self.snapshot(buffer, offset, 8)?;
        self.predicate =
            Some(Predicate { op, value: Value::Copied { at, bytes: 8, earlier: None } });
        Ok(())
    }

    /// Copies bytes to the workspace, as they are at this point of the stream.
    fn snapshot(&mut self, source: &wgpu::Buffer, offset: u64, bytes: u64) -> Result<u64> {
        self.follow_writes_to(source)?;
        let to = self.operands.reserve(bytes, 4);
        self.planner.hoist(Step::Snapshot {
            source: source.clone(),
            bytes: offset..offset + bytes,
            to,
        });
        Ok(to)
    }

    /// A dispatch sees what the one before it wrote. Draws in one pass have no such order, but a
    /// context has no passes that the application can see. Its run of predicated draws therefore
    /// comes after the draws before it, and still shares one dispatch.
    fn follow_writes_to(&mut self, buffer: &wgpu::Buffer) -> Result<()> {
        let follows_plain_draws = self.planner.is_in(PassKind::Implicit)
            && self.planner.segment_has_draws()
            && self.planner.segment().is_some_and(|segment| segment.jobs.is_empty());
        if (self.planner.is_in(PassKind::Compute) || follows_plain_draws)
            && buffer.usage().contains(Usage::STORAGE)
        {
            if self.planner.has_own_query() {
                return Err(Unsplittable::OwnQuery.into());
            }
            self.planner.close_segment();
        }
        Ok(())
    }

    pub(crate) fn set_predication_on(&mut self, query: &Handle, op: PredicationOp) -> Result<()> {
        self.check_engine(&query.core)?;
        self.check_predicable()?;
        self.core.drain();
        let crossing = self.crossing_sum(query)?;
        let mut ledger = self.core.ledger();
        let mut earlier_on_encoder = Vec::new();
        if let Some(issue) = ledger.ended_crossing(query.id()) {
            earlier_on_encoder = ledger.shares_before_end(issue);
        }
        // The parts that have been read settle it if any sample passed.
        let mut parts = ledger.parts_while_zero(query.id(), &self.planner.slicer)?;
        if let Some(parts) = &mut parts {
            parts.extend(earlier_on_encoder.into_iter().map(Share::into_range));
        }
        let crossing = crossing.filter(|_| parts.is_some());
        let (is_zero, mut copies) = (parts.is_some(), Vec::new());
        for part in parts.into_iter().flatten() {
            let earlier = match ledger.held(part.recording) {
                _ if part.recording == self.planner.slicer.recording() => None,
                Some(held) => Some(Arc::clone(&held.slices)),
                None => return Err(Error::UnknownOrder),
            };
            copies.extend((!part.slices.is_empty()).then_some((earlier, part)));
        }
        drop(ledger);

        let slices: usize = copies.iter().map(|(_, part)| part.slices.len()).sum();
        let bytes = (slices as u64 + u64::from(crossing.is_some())) * 8;
        if bytes > MAX_PREDICATE_BYTES {
            return Err(Error::InvalidCall(
                "the query encloses too many others to predicate on; resolve a heap instead",
            ));
        }
        let mut own = copies.iter().filter(|(earlier, _)| earlier.is_none());
        if own.any(|(_, part)| self.planner.is_unwritten(part.channel, part.slices.end)) {
            self.planner.split()?;
        }
        let at = self.operands.reserve(bytes, 4);
        let mut to = at;
        for (of, part) in copies {
            let next = to + part.slices.len() as u64 * 8;
            self.planner.hoist(Step::Slices { of, channel: part.channel, slices: part.slices, to });
            to = next;
        }
        if let Some(store) = crossing {
            self.planner.hoist(Step::Snapshot { source: store.values.clone(), bytes: 0..8, to });
            self.player.borrowed.push(store);
        }
        let value = if bytes == 0 {
            Value::Known { is_zero }
        } else {
            Value::Copied { at, bytes, earlier: None }
        };
        self.predicate = Some(Predicate { op, value });
        Ok(())
    }

    /// For a query that was ended on another encoder than it began on, and is not yet submitted:
    /// where the GPU will sum what is submitted inside it from now on.
    fn crossing_sum(&mut self, query: &Handle) -> Result<Option<Arc<HeapStore>>> {
        let mut ledger = self.core.ledger();
        let Some(issue) = ledger.ended_crossing(query.id()) else { return Ok(None) };
        if let Some(store) = ledger.gpu_sum(issue).and_then(|sum| HeapStore::of(sum.as_ref()?)) {
            return Ok(Some(store));
        }
        drop(ledger);
        let store = HeapStore::new(&self.core.gpu, HeapType::Occlusion, 1)?;
        if let Some(sum) = self.core.ledger().gpu_sum(issue) {
            *sum = Some(store.gpu_sum(0));
        }
        Ok(Some(store))
    }

    /// Whether to draw, if the CPU knows.
    fn known_verdict(&self) -> Option<bool> {
        match &self.predicate {
            None => Some(true),
            Some(Predicate { op, value: Value::Known { is_zero } }) => {
                Some(*is_zero != (*op == PredicationOp::SkipIfZero))
            }
            Some(_) => None,
        }
    }

    /// Returns true, having recorded nothing, if the CPU knows that the draw runs. One of a plain
    /// wgpu pass also runs if it cannot be predicated.
    pub(super) fn predicate_draw(&mut self, arguments: Arguments) -> bool {
        let (given, count_at, words) = match arguments {
            Arguments::Draw { count, instances, first, first_instance } => {
                (4, 1, [count, instances, first, first_instance, 0])
            }
            Arguments::Indexed { count, instances, first, base_vertex, first_instance } => {
                (5, 1, [count, instances, first, base_vertex as u32, first_instance])
            }
            Arguments::Dispatch([x, y, z]) => (3, 0, [x, y, z, 0, 0]),
        };
        let (indexed, first_instance) = (given == 5, words[given.max(4) as usize - 1]);
        let first_vertex = words[given.max(4) as usize - 2];
        // Refused even when the CPU knows the verdict, or the error would depend on timing.
        if given > 3
            && let Err(error) = self.check_start(first_vertex, first_instance)
        {
            self.refuse(error);
            return self.state.is_relayed;
        }
        let verdict = self.known_verdict();
        if verdict.is_none() && self.prepare_unseen(User::Draw { indexed }) {
            let at = self.operands.reserve_arguments(given * 4);
            let job = PredicateJob { given, arguments: words, ..Default::default() };
            self.add_job(PredicateJob { arguments_at: at, count_at: at + count_at, ..job });
            let arguments = (None, u64::from(at) * 4);
            self.push_rare(Rare::Indirect(Indirect { indexed, arguments, draws: 1, count: None }));
        }
        verdict == Some(true)
    }

    /// Fails if an indirect draw from this vertex and instance would differ from a direct one.
    fn check_start(&self, vertex: u32, instance: u32) -> Result<()> {
        if instance != 0 && !self.core.gpu.has(wgpu::Features::INDIRECT_FIRST_INSTANCE) {
            let what = "a predicated draw whose first instance is not 0";
            let reason =
                "the device lacks INDIRECT_FIRST_INSTANCE; offset the instance buffer instead";
            return Err(Error::unsupported(what, reason));
        }
        let [sees_vertex, sees_instance] = match self.state.pipeline() {
            _ if !self.core.gpu.quirks.has(Quirk::IndirectDrawsStartAtZero) => return Ok(()),
            Bound::Countable(pipeline) => pipeline.reads_indices,
            _ => [true; 2],
        };
        if vertex != 0 && sees_vertex || instance != 0 && sees_instance {
            let what = "a predicated draw whose first vertex or instance is not 0";
            let reason =
                "its shader would count from 0; turn on `InstanceFlags::VALIDATION_INDIRECT_CALL`";
            return Err(Error::unsupported(what, reason));
        }
        Ok(())
    }

    pub(super) fn draw_indirect_predicated(&mut self, mut indirect: Indirect) -> Result<()> {
        if self.predicate.is_some() {
            self.check_indirect(&indirect, Usage::INDIRECT | Usage::COPY_SRC)?;
        }
        let verdict = self.known_verdict();
        if verdict == Some(false) || indirect.draws == 0 {
            return Ok(());
        }
        if let (None, (Some(buffer), _)) = (verdict, &indirect.arguments) {
            self.planner.passes.check()?;
            self.follow_writes_to(buffer)?;
        }
        if !self.prepare_unseen(User::Draw { indexed: indirect.indexed }) {
            return Ok(());
        }
        if verdict.is_none() {
            let stride = self.indirect_stride(indirect.indexed);
            let count_offset = if self.planner.is_in(PassKind::Compute) { 0 } else { 4 };
            match &mut indirect.count {
                Some(count) => self.predicate_in_place(count, 1, 4, 0),
                None => self.predicate_in_place(
                    &mut indirect.arguments,
                    indirect.draws,
                    stride,
                    count_offset,
                ),
            }
        }
        self.push_rare(Rare::Indirect(indirect));
        Ok(())
    }

    /// Moves `count` records to the workspace, where a word of each is zeroed if the command is skipped.
    fn predicate_in_place(&mut self, place: &mut Place, count: u32, stride: u64, word_offset: u64) {
        let (Some(source), offset) = std::mem::take(place) else { return };
        let bytes = u64::from(count) * stride;
        let to = self.operands.reserve(bytes, 4);
        self.planner.hoist(Step::Snapshot { source, bytes: offset..offset + bytes, to });
        for record in 0..u64::from(count) {
            let count_at = ((to + record * stride + word_offset) / 4) as u32;
            self.add_job(PredicateJob { count_at, ..Default::default() });
        }
        *place = (None, to);
    }

    fn add_job(&mut self, job: PredicateJob) {
        let Some(Predicate { op, value: Value::Copied { at, bytes, earlier } }) =
            &mut self.predicate
        else {
            return;
        };
        let carried = earlier.take().map(|(earlier, _)| {
            let from = std::mem::replace(at, self.operands.reserve(*bytes, 4));
            let step = Step::Snapshot {
                source: earlier.buffer.clone(),
                bytes: from..from + *bytes,
                to: *at,
            };
            self.player.borrowed.push(earlier);
            step
        });
        let skip_if_zero = u32::from(*op == PredicationOp::SkipIfZero);
        let job = PredicateJob {
            first_word: (*at / 4) as u32,
            words: (*bytes / 4) as u32,
            skip_if_zero,
            ..job
        };
        if let Some(step) = carried {
            self.planner.hoist(step);
        }
        if let Some(segment) = self.planner.segment() {
            segment.jobs.push(job);
        }
    }
}
