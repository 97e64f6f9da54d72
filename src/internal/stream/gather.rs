//! Sums the slices of heap queries into their heap's buffer, on the GPU.

use std::sync::{Arc, Weak};

use crate::internal::base::heap_type::{HeapQueryType, HeapType, UNKNOWN};
use crate::internal::base::util::lock;
use crate::internal::gpu::{GatherJob, Gpu, Kernel};
use crate::internal::ledger::{Channel, Host, Issue, PerChannel, QueryId, RecordingId, SliceRange};
use crate::internal::replay::commands::{Operands, Step};
use crate::internal::replay::plan::Planner;
use crate::internal::shared::{Core, HeapStore};

/// Where wgpu's five statistics go among Direct3D 12's eleven.
const POSITIONS: [u32; Channel::STATISTICS] = [2, 5, 6, 7, 10];

/// What the CPU knows of a heap's statistics: the input assembler's counts, and what is unknown.
fn host_statistics(host: &Host, gpu: &Gpu) -> [u64; 11] {
    let mut values = [0; 11];
    values[0] = host.vertices().unwrap_or(UNKNOWN);
    values[1] = host.primitives().unwrap_or(UNKNOWN);
    for (position, is_known) in POSITIONS.into_iter().zip(host.known_statistics(gpu.counts_runs)) {
        values[position as usize] = if is_known { 0 } else { UNKNOWN };
    }
    values
}

/// A part of a heap query that is closed, and not yet in the heap's buffer.
#[derive(Debug)]
struct Ungathered {
    store: Arc<HeapStore>,
    index: u32,
    part: SliceRange,
    /// What the CPU knows of its statistics, over all parts so far: the input assembler's counts,
    /// and which others are unknown.
    statistics: Option<Box<[u64; 11]>>,
}

impl Ungathered {
    fn key(&self) -> (*const HeapStore, u32) {
        (Arc::as_ptr(&self.store), self.index)
    }
}

/// One job sums at most so many slices. llvmpipe silently ends a long loop, and one thread that
/// runs for long holds up any GPU.
const SLICES_PER_JOB: u32 = 2048;

/// The parts that are waiting.
#[derive(Debug, Default)]
pub(super) struct Gather(Vec<Ungathered>);

impl Gather {
    /// Notes a heap query whose part in `recording` has just been closed.
    pub(super) fn add(
        &mut self,
        core: &Core,
        recording: RecordingId,
        store: &Arc<HeapStore>,
        index: u32,
        query: QueryId,
    ) {
        let ledger = core.ledger();
        let part = ledger.latest_part(query).filter(|part| part.recording == recording);
        if let (Some(part), Ok(entry)) = (part, ledger.entry(query)) {
            let statistics = (part.channel == Channel::Statistics)
                .then(|| Box::new(host_statistics(&entry.detail().host, &core.gpu)));
            self.0.push(Ungathered { store: Arc::clone(store), index, part, statistics });
        }
    }

    /// Notes the heap queries among the brackets that outlive `recording`.
    pub(super) fn add_carried(&mut self, core: &Core, recording: RecordingId, carried: &[Issue]) {
        let ledger = core.ledger();
        let is_resident =
            |query: &QueryId| ledger.entry(*query).is_ok_and(|entry| entry.is_resident());
        let queries: Vec<_> = carried.iter().map(|issue| issue.query).filter(is_resident).collect();
        drop(ledger);
        if queries.is_empty() {
            return;
        }
        let stores: Vec<_> = lock(&core.heaps).iter().filter_map(Weak::upgrade).collect();
        for store in stores {
            for (index, query) in store.indices_of(&queries) {
                self.add(core, recording, &store, index, query);
            }
        }
    }

    /// Brings every heap's buffer up to date. No segment is open.
    pub(super) fn record(&mut self, gpu: &Gpu, planner: &mut Planner, operands: &mut Operands) {
        let mut all = std::mem::take(&mut self.0);
        // Only the latest issue of an index counts.
        all.reverse();
        all.sort_by_key(Ungathered::key);
        all.dedup_by_key(|ungathered| ungathered.key());
        for of_one_heap in all.chunk_by(|a, b| Arc::ptr_eq(&a.store, &b.store)) {
            Self::record_heap(gpu, planner, operands, of_one_heap);
        }
    }

    fn record_heap(
        gpu: &Gpu,
        planner: &mut Planner,
        operands: &mut Operands,
        parts: &[Ungathered],
    ) {
        let store = &parts[0].store;
        // For each channel, where its slice 0 would lie in the workspace, in `u64`.
        let mut origins = PerChannel::<u32>::default();
        for channel in Channel::ALL {
            let ranges = parts
                .iter()
                .map(|ungathered| &ungathered.part)
                .filter(|part| part.channel == channel);
            let ranges = ranges.map(|part| part.slices.clone()).filter(|slices| !slices.is_empty());
            let Some(slices) = ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)) else {
                continue;
            };
            let to = operands.reserve(slices.len() as u64 * channel.slice_bytes(), 8);
            origins[channel] =
                ((to / 8) as u32).wrapping_sub(slices.start.wrapping_mul(channel.width() as u32));
            planner.hoist(Step::Slices { of: None, channel, slices, to });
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
}

fn add_jobs(jobs: &mut Vec<GatherJob>, ungathered: &Ungathered, origin: u32, round: u32) {
    let Ungathered { store, index, part, statistics } = ungathered;
    let Some(left) = (part.slices.len() as u32)
        .checked_sub(round * SLICES_PER_JOB)
        .filter(|&left| left > 0 || round == 0)
    else {
        return;
    };
    let stride = part.channel.width() as u32;
    let sum = GatherJob {
        first: origin.wrapping_add((part.slices.end - left).wrapping_mul(stride)),
        stride,
        count: left.min(SLICES_PER_JOB),
        accumulate: u32::from(round > 0 || !part.first),
        destination: *index,
        ..GatherJob::default()
    };
    match (store.ty, statistics) {
        (_, Some(statistics)) => {
            let record = store.position(HeapQueryType::PipelineStatistics, *index);
            for (position, &base) in (0..).zip(&**statistics) {
                let destination = record + position;
                match POSITIONS.iter().position(|&own| own == position) {
                    Some(field) if base != UNKNOWN => {
                        let first = sum.first.wrapping_add(field as u32);
                        jobs.push(GatherJob { first, destination, ..sum });
                    }
                    _ if round == 0 => {
                        jobs.push(GatherJob { base, destination, ..GatherJob::default() });
                    }
                    _ => {}
                }
            }
        }
        (HeapType::Occlusion, _) => {
            jobs.push(GatherJob {
                binary_destination: store.position(HeapQueryType::BinaryOcclusion, *index),
                ..sum
            });
        }
        _ => jobs.push(sum),
    }
}
