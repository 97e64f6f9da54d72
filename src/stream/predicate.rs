//! Predication. A predicated draw becomes an indirect one, and one dispatch before its segment
//! writes the arguments of them all.

use std::sync::Arc;

use wgpu::BufferUsages as Usage;

use super::script::{Call, Command, Place, Step};
use super::{Arguments, Indirect, Stream};
use crate::error::check_buffer;
use crate::gpu::{Pooled, PredicateJob};
use crate::ledger::BatchId;
use crate::query::Handle;
use crate::{Error, Result, Unsplittable};

/// When a predicated command is **skipped**.
#[doc(alias = "D3D12_PREDICATION_OP")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PredicationOp {
    /// Skip if the value is zero, as for an object that is hidden.
    #[doc(alias = "D3D12_PREDICATION_OP_EQUAL_ZERO")]
    SkipIfZero,
    /// Skip if the value is anything else.
    #[doc(alias = "D3D12_PREDICATION_OP_NOT_EQUAL_ZERO")]
    SkipIfNonZero,
}

#[derive(Debug)]
pub(super) struct Predicate {
    op: PredicationOp,
    value: Value,
}

#[derive(Debug)]
enum Value {
    Known {
        is_zero: bool,
    },
    /// Zero if all these bytes are. They are in the script's workspace, or else in `earlier`.
    Copied {
        at: u64,
        bytes: u64,
        earlier: Option<(Arc<Pooled>, BatchId)>,
    },
}

/// One job reads a predicate in one loop, and llvmpipe silently ends a loop at 65,535 turns.
const MAX_PREDICATE_BYTES: u64 = 4 * 60_000;

impl Predicate {
    /// A script of `batch` has been played with `workspace`.
    pub(super) fn outlive(&mut self, workspace: Option<&Arc<Pooled>>, batch: BatchId) {
        if let Value::Copied { earlier: earlier @ None, .. } = &mut self.value {
            match workspace {
                Some(workspace) => *earlier = Some((Arc::clone(workspace), batch)),
                None => self.give_up(),
            }
        }
    }

    /// The value was never copied, which has been reported. Commands run from now on.
    fn give_up(&mut self) {
        self.value = Value::Known { is_zero: self.op == PredicationOp::SkipIfNonZero };
    }
}

impl Stream {
    pub(crate) fn check_unpredicated(&self, what: &'static str) -> Result<()> {
        if self.predicate.is_some() { Err(Error::Unpredicable(what)) } else { Ok(()) }
    }

    pub(crate) fn clear_predication(&mut self) {
        self.predicate = None;
    }

    /// Fails the queries of a context's recording that will never run.
    pub(crate) fn fail_recording(&mut self, batch: BatchId, error: &Error) {
        self.core.ledger().fail(batch, error);
        if let Some(predicate) = &mut self.predicate
            && matches!(predicate.value, Value::Copied { earlier: Some((_, copier)), .. } if copier == batch)
        {
            predicate.give_up();
        }
    }

    fn check_predicable(&self) -> Result<()> {
        if !self.core.gpu.has_compute() {
            return Err(Error::unsupported("predication", "the device lacks compute shaders"));
        }
        match self.open() {
            Some(open) if open.is_raw => Err(Unsplittable::RawPass.into()),
            _ => self.core.ledger().check_alive(),
        }
    }

    pub(crate) fn set_predication(
        &mut self,
        buffer: &wgpu::Buffer,
        offset: u64,
        op: PredicationOp,
    ) -> Result<()> {
        check_buffer(buffer, Usage::COPY_SRC, offset, 8, 8)?;
        self.check_predicable()?;
        let at = self.snapshot(buffer, offset, 8);
        self.predicate =
            Some(Predicate { op, value: Value::Copied { at, bytes: 8, earlier: None } });
        Ok(())
    }

    /// Copies bytes to the workspace, as they are at this point of the stream.
    fn snapshot(&mut self, source: &wgpu::Buffer, offset: u64, bytes: u64) -> u64 {
        self.follow_writes_to(source);
        let to = self.script.reserve(bytes, 4);
        self.hoist(Step::Snapshot { source: source.clone(), bytes: offset..offset + bytes, to });
        to
    }

    /// A dispatch sees what the one before it wrote. Draws in one pass have no such order, but a
    /// context has no passes that the application can see. Its run of predicated draws therefore
    /// comes after the draws before it, and still shares one dispatch.
    fn follow_writes_to(&mut self, buffer: &wgpu::Buffer) {
        let follows_plain_draws = self.frame.is_some()
            && self.open().is_some_and(|open| open.has_work)
            && self.segment().is_some_and(|segment| segment.jobs.is_empty());
        if (self.in_compute_pass() || follows_plain_draws)
            && buffer.usage().contains(Usage::STORAGE)
        {
            self.close_segment();
        }
    }

    pub(crate) fn set_predication_on(&mut self, query: &Handle, op: PredicationOp) -> Result<()> {
        self.check_engine(&query.core)?;
        self.check_predicable()?;
        self.core.drain();
        let mut ledger = self.core.ledger();
        // The parts that have been read settle it if any sample passed.
        let parts = ledger.parts_while_zero(query.id(), &self.slicer)?;
        let (is_zero, mut copies) = (parts.is_some(), Vec::new());
        for part in parts.into_iter().flatten() {
            let earlier = match ledger.held(part.batch) {
                _ if part.batch == self.slicer.batch() => None,
                Some(flight) => Some(Arc::clone(&flight.slices)),
                None => return Err(Error::UnknownOrder),
            };
            copies.extend((!part.slices.is_empty()).then_some((earlier, part)));
        }
        drop(ledger);

        let bytes = copies.iter().map(|(_, part)| part.slices.len() as u64 * 8).sum();
        if bytes > MAX_PREDICATE_BYTES {
            return Err(Error::InvalidCall(
                "the query encloses too many others to predicate on; resolve a heap instead",
            ));
        }
        let is_unwritten = |open: &super::pass::Open| {
            copies.iter().any(|(earlier, part)| {
                earlier.is_none() && part.slices.end > open.start[part.channel]
            })
        };
        if self.open().is_some_and(is_unwritten) {
            self.split()?;
        }
        let at = self.script.reserve(bytes, 4);
        let mut to = at;
        for (of, part) in copies {
            let next = to + part.slices.len() as u64 * 8;
            self.hoist(Step::Slices { of, channel: part.channel, slices: part.slices, to });
            to = next;
        }
        let value = if bytes == 0 {
            Value::Known { is_zero }
        } else {
            Value::Copied { at, bytes, earlier: None }
        };
        self.predicate = Some(Predicate { op, value });
        Ok(())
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

    pub(super) fn draw_predicated(&mut self, arguments: Arguments) {
        let (given, first_instance, count_at, words) = match arguments {
            Arguments::Draw { count, instances, first, first_instance } => {
                (4, first_instance, 1, [count, instances, first, first_instance, 0])
            }
            Arguments::Indexed { count, instances, first, base_vertex, first_instance } => (
                5,
                first_instance,
                1,
                [count, instances, first, base_vertex as u32, first_instance],
            ),
            Arguments::Dispatch([x, y, z]) => (3, 0, 0, [x, y, z, 0, 0]),
        };
        // Refused even when the CPU knows the verdict, or the error would depend on timing.
        if first_instance != 0 && !self.core.gpu.has(wgpu::Features::INDIRECT_FIRST_INSTANCE) {
            let reason =
                "the device lacks INDIRECT_FIRST_INSTANCE; offset the instance buffer instead";
            return self.refuse(Error::unsupported(
                "a predicated draw whose first instance is not 0",
                reason,
            ));
        }
        match self.known_verdict() {
            Some(true) => self.draw_unpredicated(arguments),
            None if self.prepare_indirect() => {
                let at = self.script.reserve_arguments(given * 4);
                let job = PredicateJob {
                    arguments_at: at,
                    count_at: at + count_at,
                    given,
                    arguments: words,
                    ..Default::default()
                };
                self.add_job(job);
                self.script.commands.push(Command::Predicated { indexed: given == 5, at });
            }
            Some(false) | None => {}
        }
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
            self.follow_writes_to(buffer);
        }
        if !self.prepare_indirect() {
            return Ok(());
        }
        if verdict.is_none() {
            let stride = self.indirect_stride(indirect.indexed);
            let count_offset = if self.in_compute_pass() { 0 } else { 4 };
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
        self.script.call(Call::Indirect(indirect));
        Ok(())
    }

    /// Moves `count` records to the workspace, where a word of each is zeroed if the command is skipped.
    fn predicate_in_place(&mut self, place: &mut Place, count: u32, stride: u64, word_offset: u64) {
        let (Some(source), offset) = std::mem::take(place) else { return };
        let bytes = u64::from(count) * stride;
        let to = self.script.reserve(bytes, 4);
        self.hoist(Step::Snapshot { source, bytes: offset..offset + bytes, to });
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
            let from = std::mem::replace(at, self.script.reserve(*bytes, 4));
            let step = Step::Snapshot {
                source: earlier.buffer.clone(),
                bytes: from..from + *bytes,
                to: *at,
            };
            self.player.keep(earlier);
            step
        });
        let skip_if_zero = u32::from(*op == PredicationOp::SkipIfZero);
        let job = PredicateJob {
            first_word: (*at / 4) as u32,
            words: (*bytes / 4) as u32,
            skip_if_zero,
            ..job
        };
        carried.into_iter().for_each(|step| self.hoist(step));
        if let Some(segment) = self.segment() {
            segment.jobs.push(job);
        }
    }
}
