//! Sums the slices of heap queries into their heap's buffer, on the GPU.

use std::sync::Arc;

use crate::internal::base::heap_type::{HeapQueryType, HeapType, UNKNOWN};
use crate::internal::gpu::{GatherJob, Gpu, Kernel, SliceMap};
use crate::internal::ledger::{Channel, Host, PerChannel, RecordingId, SliceRange};
use crate::internal::replay::commands::{Operands, Step};
use crate::internal::replay::plan::Planner;
use crate::internal::shared::HeapStore;

/// Where wgpu's five statistics go among Direct3D 12's eleven.
pub(crate) const STATISTICS_POSITIONS: [u32; Channel::STATISTICS] = [2, 5, 6, 7, 10];

/// One job sums at most so many slices. llvmpipe silently ends a long loop, and one thread that
/// runs for long holds up any GPU.
const SLICES_PER_JOB: u32 = 2048;

/// What the CPU adds to a sum of slices.
#[derive(Debug)]
pub(super) enum Base {
    /// The same for every field that the GPU measures.
    Each(u64),
    /// The input assembler's counts, and which statistics are unknown.
    Statistics {
        values: Box<[u64; 11]>,
        /// They cover the earlier parts too, and so replace what is there.
        is_total: bool,
    },
}

impl Base {
    pub(super) fn new(channel: Channel, host: &Host, is_total: bool, gpu: &Gpu) -> Self {
        if channel != Channel::Statistics {
            return Self::Each(0);
        }
        let mut values = Box::new([0; 11]);
        values[0] = host.vertices().unwrap_or(UNKNOWN);
        values[1] = host.primitives().unwrap_or(UNKNOWN);
        let known = host.known_statistics(gpu.counts_runs);
        for (position, is_known) in STATISTICS_POSITIONS.into_iter().zip(known) {
            values[position as usize] = if is_known { 0 } else { UNKNOWN };
        }
        Self::Statistics { values, is_total }
    }
}

/// A part of a heap query that is closed, and not yet in the heap's buffer.
#[derive(Debug)]
pub(super) struct Ungathered {
    pub(super) store: Arc<HeapStore>,
    pub(super) index: u32,
    pub(super) part: SliceRange,
    pub(super) base: Base,
}

impl Ungathered {
    fn key(&self) -> (*const HeapStore, u32) {
        (Arc::as_ptr(&self.store), self.index)
    }
}

/// The parts that are waiting.
#[derive(Debug, Default)]
pub(super) struct Gather {
    /// Those of finished recordings, which come first. Each list has one recording's.
    earlier: Vec<(RecordingId, Arc<SliceMap>, Vec<Ungathered>)>,
    own: Vec<Ungathered>,
}

impl Gather {
    pub(super) fn add(&mut self, part: Ungathered) {
        self.own.push(part);
    }

    pub(super) fn add_earlier(&mut self, slices: &Arc<SliceMap>, part: Ungathered) {
        let recording = part.part.recording;
        // The recordings of one encoder are numbered in their order.
        match self.earlier.binary_search_by_key(&recording, |(other, ..)| *other) {
            Ok(at) => self.earlier[at].2.push(part),
            Err(at) => self.earlier.insert(at, (recording, Arc::clone(slices), vec![part])),
        }
    }

    /// Brings every heap's buffer up to date. No segment is open.
    pub(super) fn record(&mut self, gpu: &Gpu, planner: &mut Planner, operands: &mut Operands) {
        let earlier = self.earlier.drain(..).map(|(_, slices, parts)| (Some(slices), parts));
        for (slices, mut parts) in earlier.chain([(None, std::mem::take(&mut self.own))]) {
            // Only the latest issue of an index counts.
            parts.reverse();
            parts.sort_by_key(Ungathered::key);
            parts.dedup_by_key(|ungathered| ungathered.key());
            for of_one_heap in parts.chunk_by(|a, b| Arc::ptr_eq(&a.store, &b.store)) {
                record_heap(gpu, planner, operands, slices.as_ref(), of_one_heap);
            }
        }
    }
}

/// `parts` are those of the recording whose slices are `of`, or else of this one.
fn record_heap(
    gpu: &Gpu,
    planner: &mut Planner,
    operands: &mut Operands,
    of: Option<&Arc<SliceMap>>,
    parts: &[Ungathered],
) {
    let store = &parts[0].store;
    // For each channel, where its slice 0 would lie in the workspace, in `u64`.
    let mut origins = PerChannel::<u32>::default();
    for channel in Channel::ALL {
        let ranges =
            parts.iter().map(|ungathered| &ungathered.part).filter(|part| part.channel == channel);
        let ranges = ranges.map(|part| part.slices.clone()).filter(|slices| !slices.is_empty());
        let Some(slices) = ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)) else {
            continue;
        };
        let to = operands.reserve(slices.len() as u64 * channel.slice_bytes(), 8);
        origins[channel] =
            ((to / 8) as u32).wrapping_sub(slices.start.wrapping_mul(channel.width() as u32));
        planner.hoist(Step::Slices { of: of.cloned(), channel, slices, to });
    }
    // The kernel binds the workspace even if every bracket is empty.
    operands.reserve(8, 8);

    for round in 0.. {
        let mut jobs = Vec::new();
        for ungathered in parts {
            add_jobs(&mut jobs, ungathered, origins[ungathered.part.channel], round);
        }
        if jobs.is_empty() {
            break;
        }
        let bytes: &[u8] = bytemuck::cast_slice(&jobs);
        let at = operands.upload(bytes, gpu.limits.min_storage_buffer_offset_alignment);
        let (count, values) = (jobs.len(), store.values.clone());
        planner.passes.add(1);
        planner.hoist(Step::run(move |encoder, scratch| {
            scratch.dispatch::<GatherJob>(encoder, Kernel::Gather, at, count, Some(&values))
        }));
    }
}

fn add_jobs(jobs: &mut Vec<GatherJob>, ungathered: &Ungathered, origin: u32, round: u32) {
    let Ungathered { store, index, part, base } = ungathered;
    let Some(left) = (part.slices.len() as u32)
        .checked_sub(round * SLICES_PER_JOB)
        .filter(|&left| left > 0 || round == 0)
    else {
        return;
    };
    let base_at = |position: u32| match base {
        _ if round > 0 => 0,
        Base::Each(value) => *value,
        Base::Statistics { values, .. } => values[position as usize],
    };
    let stride = part.channel.width() as u32;
    let sum = GatherJob {
        base: base_at(0),
        first: origin.wrapping_add((part.slices.end - left).wrapping_mul(stride)),
        stride,
        count: left.min(SLICES_PER_JOB),
        accumulate: u32::from(round > 0 || !part.first),
        destination: *index,
        ..GatherJob::default()
    };
    match store.ty {
        HeapType::PipelineStatistics => {
            let record = store.position(HeapQueryType::PipelineStatistics, *index);
            let replaces = part.first || matches!(base, Base::Statistics { is_total: true, .. });
            for position in 0..11 {
                let (base, destination) = (base_at(position), record + position);
                match STATISTICS_POSITIONS.iter().position(|&own| own == position) {
                    Some(field) => {
                        let first = sum.first.wrapping_add(field as u32);
                        jobs.push(GatherJob { base, first, destination, ..sum });
                    }
                    None if round == 0 => {
                        let accumulate = u32::from(!replaces);
                        jobs.push(GatherJob {
                            base,
                            destination,
                            accumulate,
                            ..Default::default()
                        });
                    }
                    None => {}
                }
            }
        }
        HeapType::Occlusion => {
            let binary_destination = store.position(HeapQueryType::BinaryOcclusion, *index);
            jobs.push(GatherJob { binary_destination, ..sum });
        }
        HeapType::Timestamp | HeapType::StreamOutputStatistics => jobs.push(sum),
    }
}
