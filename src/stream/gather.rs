//! Sums the slices of heap queries into their heap's buffer, on the GPU.

use std::sync::{Arc, Weak};

use super::Stream;
use super::script::Step;
use crate::engine::{Flight, HeapStore};
use crate::gpu::{GatherJob, Kernel};
use crate::ledger::{Channel, Issue, Ledger, Part, PerChannel, QueryId};
use crate::util::lock;
use crate::{HeapQueryType, HeapType, PipelineStatistics, QueryHeap};

/// A part of a heap query that is closed, and not yet in the heap's buffer.
#[derive(Debug)]
pub(super) struct Ungathered {
    store: Arc<HeapStore>,
    index: u32,
    part: Part,
    /// The input assembler's vertices and primitives, over all parts so far.
    inputs: [u64; 2],
}

impl Ungathered {
    fn new(
        ledger: &Ledger<Flight>,
        store: &Arc<HeapStore>,
        index: u32,
        query: QueryId,
    ) -> Option<Self> {
        let host = &ledger.entry(query).ok()?.detail().host;
        let inputs =
            [host.vertices(), host.primitives()].map(|count| count.unwrap_or(QueryHeap::UNKNOWN));
        Some(Self { store: Arc::clone(store), index, part: ledger.latest_part(query)?, inputs })
    }

    fn key(&self) -> (*const HeapStore, u32) {
        (Arc::as_ptr(&self.store), self.index)
    }
}

/// One job sums at most so many slices. llvmpipe silently ends a long loop, and one thread that
/// runs for long holds up any GPU.
const SLICES_PER_JOB: u32 = 2048;

impl Stream {
    /// Notes that a heap query has just been ended here.
    pub(crate) fn gather_later(&mut self, store: &Arc<HeapStore>, index: u32, query: QueryId) {
        let ungathered = Ungathered::new(&self.core.ledger(), store, index, query);
        self.ungathered
            .extend(ungathered.filter(|ungathered| ungathered.part.batch == self.slicer.batch()));
    }

    /// Notes the heap queries among the brackets that outlive this recording.
    pub(super) fn gather_carried_later(&mut self, carried: &[Issue]) {
        let ledger = self.core.ledger();
        let is_resident =
            |query: &QueryId| ledger.entry(*query).is_ok_and(|entry| entry.is_resident());
        let queries: Vec<_> = carried.iter().map(|issue| issue.query).filter(is_resident).collect();
        drop(ledger);
        if queries.is_empty() {
            return;
        }
        let stores: Vec<_> = lock(&self.core.heaps).iter().filter_map(Weak::upgrade).collect();
        for store in stores {
            for (index, query) in store.indices_of(&queries) {
                self.gather_later(&store, index, query);
            }
        }
    }

    /// Brings every heap's buffer up to date. No segment is open.
    pub(crate) fn gather(&mut self) {
        let mut all = std::mem::take(&mut self.ungathered);
        // Only the latest issue of an index counts.
        all.reverse();
        all.sort_by_key(Ungathered::key);
        all.dedup_by_key(|ungathered| ungathered.key());
        for of_one_heap in all.chunk_by(|a, b| Arc::ptr_eq(&a.store, &b.store)) {
            self.gather_heap(of_one_heap);
        }
    }

    fn gather_heap(&mut self, parts: &[Ungathered]) {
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
            let to = self.script.reserve(slices.len() as u64 * channel.slice_bytes(), 8);
            origins[channel] =
                ((to / 8) as u32).wrapping_sub(slices.start.wrapping_mul(channel.width() as u32));
            self.hoist(Step::Slices { of: None, channel, slices, to });
        }
        // The kernel binds the workspace even if every bracket is empty.
        self.script.reserve(8, 8);

        for round in 0.. {
            let mut jobs = Vec::new();
            for ungathered in parts {
                add_jobs(&mut jobs, ungathered, origins[ungathered.part.channel], round);
            }
            if jobs.is_empty() {
                break;
            }
            let bytes: &[u8] = bytemuck::cast_slice(&jobs);
            let at =
                self.script.upload(bytes, self.core.gpu.limits.min_storage_buffer_offset_alignment);
            let (count, values) = (jobs.len(), store.values.clone());
            self.run(move |encoder, scratch| {
                scratch.dispatch::<GatherJob>(encoder, Kernel::Gather, at, count, Some(&values))
            });
        }
    }
}

fn add_jobs(jobs: &mut Vec<GatherJob>, ungathered: &Ungathered, origin: u32, round: u32) {
    let Ungathered { store, index, part, inputs } = ungathered;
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
    match store.ty {
        HeapType::PipelineStatistics => {
            let record = store.position(HeapQueryType::PipelineStatistics, *index);
            jobs.extend((0..).zip(PipelineStatistics::POSITIONS).map(|(field, position)| {
                GatherJob {
                    first: sum.first.wrapping_add(field),
                    destination: record + position,
                    ..sum
                }
            }));
            let known = (record..).zip(*inputs).filter(|_| round == 0);
            jobs.extend(known.map(|(destination, base)| GatherJob {
                base,
                destination,
                ..GatherJob::default()
            }));
        }
        HeapType::Occlusion => {
            jobs.push(GatherJob {
                binary_destination: store.position(HeapQueryType::BinaryOcclusion, *index),
                ..sum
            });
        }
        _ => jobs.push(sum),
    }
}
