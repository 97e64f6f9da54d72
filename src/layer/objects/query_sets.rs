//! The application's own occlusion and statistics queries.
//!
//! A wgpu pass has one occlusion set and runs one query of each type at a time, and we may split
//! the pass. So such a set has a *shadow*, a heap that takes its queries in the passes that we
//! measure, and its resolves copy from there.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use wgpu::PipelineStatisticsTypes as Statistics;
use wgpu::custom::{DispatchBuffer, DispatchQuerySet};

use crate::engine::Engine;
use crate::error::Result;
use crate::internal::base::heap_type::HeapQueryType;
use crate::internal::base::util::lock;
use crate::internal::replay::plan::PassKind;
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};
use crate::query::heap::QueryHeap;

/// wgpu's statistics in the order that it resolves them, each with its place among Direct3D 12's.
const FIELDS: [(Statistics, u64); 5] = [
    (Statistics::VERTEX_SHADER_INVOCATIONS, 2),
    (Statistics::CLIPPER_INVOCATIONS, 5),
    (Statistics::CLIPPER_PRIMITIVES_OUT, 6),
    (Statistics::FRAGMENT_SHADER_INVOCATIONS, 7),
    (Statistics::COMPUTE_SHADER_INVOCATIONS, 10),
];

const VALID_AROUND_MESHES: Statistics =
    Statistics::FRAGMENT_SHADER_INVOCATIONS.union(Statistics::COMPUTE_SHADER_INVOCATIONS);

#[derive(Debug)]
struct QuerySet {
    inner: DispatchQuerySet,
    real: wgpu::QuerySet,
    shadow: Arc<Shadow>,
}

stands_for!(QuerySet, inner: DispatchQuerySet);
implement!(QuerySetInterface for QuerySet);

pub(in crate::layer) fn wrap(
    inner: DispatchQuerySet,
    descriptor: &wgpu::QuerySetDescriptor<'_>,
) -> DispatchQuerySet {
    let statistics = match descriptor.ty {
        wgpu::QueryType::Timestamp => return inner,
        wgpu::QueryType::Occlusion => None,
        wgpu::QueryType::PipelineStatistics(types) => Some(types),
    };
    let count = descriptor.count.min(wgpu::QUERY_SET_MAX_QUERIES);
    let is_real = Mutex::new(vec![false; count as usize]);
    let shadow = Arc::new(Shadow { statistics, count, heap: Mutex::default(), is_real });
    DispatchQuerySet::custom(Custom(QuerySet { real: handles::query_set(&inner), inner, shadow }))
}

pub(in crate::layer) fn inner(set: &DispatchQuerySet) -> &DispatchQuerySet {
    set.as_custom::<Custom<QuerySet>>().map_or(set, |ours| &ours.0.inner)
}

/// Points a descriptor's field at the real set.
pub(in crate::layer) fn unwrap(set: &mut &wgpu::QuerySet) {
    if let Some(ours) = set.as_custom::<Custom<QuerySet>>() {
        *set = &ours.0.real;
    }
}

pub(in crate::layer) fn of(set: &DispatchQuerySet) -> Option<&Arc<Shadow>> {
    set.as_custom::<Custom<QuerySet>>().map(|ours| &ours.0.shadow)
}

pub(in crate::layer) fn of_public(set: &wgpu::QuerySet) -> Option<&Arc<Shadow>> {
    set.as_custom::<Custom<QuerySet>>().map(|ours| &ours.0.shadow)
}

#[derive(Debug)]
pub(in crate::layer) struct Shadow {
    /// `None` for an occlusion set.
    pub(in crate::layer) statistics: Option<Statistics>,
    pub(in crate::layer) count: u32,
    heap: Mutex<Option<Arc<QueryHeap>>>,
    /// For each query, whether it was last recorded in the real set.
    is_real: Mutex<Vec<bool>>,
}

/// A query of the application's that is open in a shadow.
#[derive(Debug)]
pub(in crate::layer) struct Open {
    heap: Arc<QueryHeap>,
    ty: HeapQueryType,
    pub(in crate::layer) index: u32,
}

impl Open {
    pub(in crate::layer) fn end(self, stream: &mut Stream) {
        if let Err(error) = self.heap.end(stream, self.ty, self.index) {
            stream.refuse(error);
        }
    }
}

impl Shadow {
    fn ty(&self) -> HeapQueryType {
        self.statistics
            .map_or(HeapQueryType::BinaryOcclusion, |_| HeapQueryType::PipelineStatistics)
    }

    /// Our set has every field, so it cannot stand in for a query that may enclose a mesh draw.
    pub(in crate::layer) fn takes_statistics_in(&self, stream: &Stream) -> bool {
        let may_draw_meshes = stream.core.gpu.has(wgpu::Features::EXPERIMENTAL_MESH_SHADER)
            && !stream.planner.is_in(PassKind::Compute);
        self.statistics
            .is_some_and(|types| !may_draw_meshes || !VALID_AROUND_MESHES.contains(types))
    }

    /// The heap of the stream's engine, made if need be.
    pub(in crate::layer) fn heap(&self, stream: &Stream) -> Result<Arc<QueryHeap>> {
        let mut kept = lock(&self.heap);
        if let Some(heap) = kept.as_ref().filter(|heap| stream.check_engine(&heap.core).is_ok()) {
            return Ok(Arc::clone(heap));
        }
        let engine = Engine { core: Arc::clone(&stream.core) };
        let heap = Arc::new(engine.create_heap(self.ty().heap_type(), self.count)?);
        Ok(Arc::clone(kept.insert(heap)))
    }

    pub(in crate::layer) fn note_real_write(&self, index: u32) {
        self.note_write(index, true);
    }

    fn note_write(&self, index: u32, is_real: bool) {
        lock(&self.is_real).get_mut(index as usize).into_iter().for_each(|was| *was = is_real);
    }

    pub(in crate::layer) fn begin(&self, stream: &mut Stream, index: u32) -> Result<Open> {
        let (heap, ty) = (self.heap(stream)?, self.ty());
        heap.begin(stream, ty, index)?;
        self.note_write(index, false);
        Ok(Open { heap, ty, index })
    }

    /// Follows the real resolve, and overwrites the values that the real set does not have.
    pub(in crate::layer) fn resolve(
        &self,
        stream: &mut Stream,
        queries: Range<u32>,
        destination: &DispatchBuffer,
        offset: u64,
    ) -> Result<()> {
        let (store, destination) =
            (Arc::clone(&self.heap(stream)?.store), handles::buffer(destination));
        // Where wgpu's own queries count, the heap has their sums.
        let ty = match self.ty() {
            HeapQueryType::BinaryOcclusion if stream.core.capabilities.query_set_counts => {
                HeapQueryType::Occlusion
            }
            ty => ty,
        };
        let fields: Vec<u64> = self.statistics.map_or(vec![0], |types| {
            FIELDS
                .iter()
                .filter(|&&(flag, _)| types.contains(flag))
                .map(|&(_, place)| place)
                .collect()
        });

        // Runs of words: where they come from, where they go, and how many there are.
        let mut copies: Vec<[u64; 3]> = Vec::new();
        let is_real = lock(&self.is_real);
        for index in queries.clone().filter(|&index| is_real.get(index as usize) == Some(&false)) {
            let first = u64::from(index - queries.start) * fields.len() as u64;
            for (to, field) in (first..).zip(&fields) {
                let from = u64::from(store.position(ty, index)) + field;
                match copies.last_mut() {
                    Some([source, target, words])
                        if [*source + *words, *target + *words] == [from, to] =>
                    {
                        *words += 1;
                    }
                    _ => copies.push([from, to, 1]),
                }
            }
        }
        stream.gather_heaps();
        stream.run(move |encoder, _| {
            for [from, to, words] in copies {
                let to = offset.saturating_add(to * 8);
                encoder.copy_buffer_to_buffer(&store.values, from * 8, &destination, to, words * 8);
            }
            Ok(())
        });
        Ok(())
    }
}
