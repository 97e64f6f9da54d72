//! Direct3D 12's query heaps. Each index is a query of the ledger whose value stays on the GPU.

use std::fmt;
use std::sync::Arc;

use wgpu::BufferUsages as Usage;

use crate::engine::Engine;
use crate::error::{Error, HeapError, Result, check_aligned_buffer};
use crate::internal::base::heap_type::{HeapQueryType, HeapType};
use crate::internal::base::util::lock;
use crate::internal::ledger::{Entry, Shape};
use crate::internal::shared::{Core, HeapStore, Slot};
use crate::internal::stream::Stream;
use crate::query::{BinaryOcclusion, Occlusion, PipelineStatistics, Recipe, Timestamp};

/// Numbered queries whose values are resolved into buffers on the GPU, as in Direct3D 12.
///
/// Record them with [`begin_query`](crate::Record::begin_query) and
/// [`end_query`](crate::Record::end_query), and resolve them with
/// [`resolve_query_data`](crate::Encode::resolve_query_data), as often as you like and from any
/// later recording. Nothing is mapped or read back.
///
/// ```
/// # use wgpu_query::{testing::Harness, *};
/// # let gpu = Harness::new()?;
/// # let (engine, mut context) = (gpu.engine(), gpu.context()?);
/// # context.set_pipeline(&gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?);
/// let heap = engine.create_heap(HeapType::Occlusion, 16)?;
/// let counts = context.create_buffer(&wgpu::BufferDescriptor {
///     label: None,
///     size: 8,
///     usage: wgpu::BufferUsages::COPY_DST | wgpu::BufferUsages::COPY_SRC,
///     mapped_at_creation: false,
/// })?;
///
/// context.begin_query(&heap, HeapQueryType::Occlusion, 3)?;
/// context.draw(0..6, 0..1); // 100 by 50 pixels
/// context.end_query(&heap, HeapQueryType::Occlusion, 3)?;
/// context.resolve_query_data(&heap, HeapQueryType::Occlusion, 3, 1, &counts, 0)?;
///
/// context.set_predication(&counts, 0, PredicationOp::SkipIfZero)?;
/// context.draw(0..6, 0..1); // runs only because the first draw showed
/// context.clear_predication();
///
/// assert_eq!(context.read_buffer(&counts, 0, 8)?, 5000u64.to_le_bytes());
/// # Ok::<(), Error>(())
/// ```
#[doc(alias = "ID3D12QueryHeap")]
pub struct QueryHeap {
    pub(crate) core: Arc<Core>,
    pub(crate) store: Arc<HeapStore>,
}

impl Engine {
    /// Creates a heap of `count` queries. Its size is limited only by the device's largest storage
    /// binding.
    #[doc(alias = "CreateQueryHeap")]
    pub fn create_heap(&self, ty: HeapType, count: u32) -> Result<QueryHeap> {
        let (core, limits) = (&self.core, &self.core.gpu.limits);
        let simplest = match ty {
            HeapType::Occlusion => HeapQueryType::BinaryOcclusion,
            HeapType::Timestamp => HeapQueryType::Timestamp,
            HeapType::PipelineStatistics => HeapQueryType::PipelineStatistics,
            HeapType::StreamOutputStatistics => HeapQueryType::StreamOutputStatistics,
        };
        shape(core, simplest)?;
        if !core.gpu.has_compute() {
            return Err(Error::unsupported("a query heap", "the device lacks compute shaders"));
        }
        let stride = HeapStore::bytes_per_query(ty);
        let largest = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
        let max = (largest.min(u32::MAX.into()) / stride) as u32;
        if !(1..=max).contains(&count) {
            return Err(HeapError::InvalidSize { count, max }.into());
        }
        let store = HeapStore::new(&core.gpu, ty, count)?;
        lock(&core.heaps).push(Arc::downgrade(&store));
        Ok(QueryHeap { core: Arc::clone(core), store })
    }
}

fn shape(core: &Core, ty: HeapQueryType) -> Result<Shape> {
    let shape = match ty {
        HeapQueryType::Occlusion => Occlusion::shape(core),
        HeapQueryType::BinaryOcclusion => BinaryOcclusion::shape(core),
        HeapQueryType::Timestamp => Timestamp::shape(core),
        HeapQueryType::PipelineStatistics => PipelineStatistics::shape(core),
        HeapQueryType::StreamOutputStatistics => {
            Err(Error::unsupported("stream-output statistics", "wgpu has no stream output"))
        }
    }?;
    // Deferred timestamps reach the CPU first, and are uploaded when they are resolved.
    Ok(Shape { resident: !(shape.stamp && core.capabilities.defers_timestamps), ..shape })
}

impl QueryHeap {
    /// Resolved in place of a value that cannot be known: an input-assembler statistic of an
    /// indirect draw, a count that overflowed the counting attachment, or a query across encoders
    /// that is found to have failed only when they are submitted.
    pub const UNKNOWN: u64 = crate::internal::base::heap_type::UNKNOWN;

    /// What the heap holds.
    pub fn heap_type(&self) -> HeapType {
        self.store.ty
    }

    /// How many queries it holds.
    pub fn count(&self) -> u32 {
        self.store.count
    }

    fn check(&self, stream: &Stream, ty: HeapQueryType, start: u32, count: u32) -> Result<Shape> {
        stream.check_engine(&self.core)?;
        let HeapStore { ty: heap, count: heap_size, .. } = *self.store;
        let shape = shape(&self.core, ty);
        if ty.heap_type() != heap && ty != HeapQueryType::StreamOutputStatistics {
            return Err(HeapError::WrongType { heap, query: ty }.into());
        }
        if start.checked_add(count).is_none_or(|end| end > heap_size) {
            return Err(HeapError::OutOfRange { start, count, heap_size }.into());
        }
        if heap == HeapType::Occlusion && stream.is_in_compute_pass() {
            return Err(HeapError::WrongPass(ty).into());
        }
        shape
    }

    /// The query at `index`, made if need be, and whether it is in the state that `test` asks for.
    fn slot(
        &self,
        ty: HeapQueryType,
        index: u32,
        test: fn(&Entry) -> bool,
    ) -> Result<(Slot, bool)> {
        let mut slots = lock(&self.store.slots);
        if slots.len() <= index as usize {
            slots.resize(index as usize + 1, None);
        }
        let mut ledger = self.core.ledger();
        let slot =
            *slots[index as usize].get_or_insert_with(|| Slot { query: ledger.create(), ty });
        Ok((slot, test(ledger.entry(slot.query)?)))
    }

    pub(crate) fn begin(&self, stream: &mut Stream, ty: HeapQueryType, index: u32) -> Result<()> {
        let shape = self.check(stream, ty, index, 1)?;
        if ty == HeapQueryType::Timestamp {
            return Err(HeapError::BeginOnTimestamp(index).into());
        }
        let (slot, is_building) = self.slot(ty, index, Entry::is_building)?;
        if is_building {
            return Err(HeapError::AlreadyBegun(index).into());
        }
        stream.begin_entry(slot.query, shape)?;
        if slot.ty != ty {
            lock(&self.store.slots)[index as usize] = Some(Slot { ty, ..slot });
        }
        Ok(())
    }

    pub(crate) fn end(&self, stream: &mut Stream, ty: HeapQueryType, index: u32) -> Result<()> {
        let shape = self.check(stream, ty, index, 1)?;
        let (slot, is_open) = self.slot(ty, index, Entry::is_open)?;
        if !is_open && ty != HeapQueryType::Timestamp {
            return Err(HeapError::NotBegun(index).into());
        }
        if slot.ty != ty {
            return Err(HeapError::TypeChanged { index, recorded: slot.ty, requested: ty }.into());
        }
        stream.end_entry(slot.query, shape)?;
        if shape.resident {
            stream.gather_later(&self.store, index, slot.query);
        }
        Ok(())
    }

    /// On a device that is not wrapped, nothing else may ever ask for them.
    pub(crate) fn fetch_deferred_timestamps(&self) {
        if self.store.ty == HeapType::Timestamp && self.core.capabilities.defers_timestamps {
            self.core.pump();
        }
    }

    pub(crate) fn resolve(
        &self,
        stream: &mut Stream,
        ty: HeapQueryType,
        start: u32,
        count: u32,
        buffer: &wgpu::Buffer,
        offset: u64,
    ) -> Result<()> {
        let shape = self.check(stream, ty, start, count)?;
        let bytes = u64::from(count) * ty.size();
        check_aligned_buffer(buffer, Usage::COPY_DST, offset, bytes, 8)?;
        // Handle pending callbacks, so that dropped encoders and finished timestamps are noticed.
        self.core.drain();
        let ticks = self.check_written(ty, start..start + count, shape)?;
        stream.check_room_for_pass()?;
        if count == 0 {
            return Ok(());
        }
        stream.leave_pass();
        if !shape.resident {
            stream.upload(buffer, offset, bytemuck::cast_slice(&ticks));
            return Ok(());
        }
        stream.gather_heaps();
        let from = u64::from(self.store.position(ty, start)) * 8;
        let (values, buffer) = (self.store.values.clone(), buffer.clone());
        stream.run(move |encoder, _| {
            encoder.copy_buffer_to_buffer(&values, from, &buffer, offset, bytes);
            Ok(())
        });
        Ok(())
    }

    /// Fails unless every query has a value. Returns the values if they are on the CPU.
    fn check_written(
        &self,
        ty: HeapQueryType,
        indices: std::ops::Range<u32>,
        shape: Shape,
    ) -> Result<Vec<u64>> {
        let slots = lock(&self.store.slots);
        let ledger = self.core.ledger();
        ledger.check_alive()?;
        let mut values = Vec::new();
        for index in indices {
            let slot =
                slots.get(index as usize).copied().flatten().ok_or(HeapError::Unwritten(index))?;
            let entry = ledger.entry(slot.query)?;
            let status = entry.status().map_err(|cause| match cause {
                Error::NeverIssued => HeapError::Unwritten(index),
                Error::StillBuilding => HeapError::Unfinished(index),
                cause => HeapError::Failed { index, cause: Box::new(cause) },
            })?;
            // A count also says whether any sample passed, but not the other way round.
            if slot.ty != ty && slot.ty != HeapQueryType::Occlusion {
                return Err(
                    HeapError::TypeChanged { index, recorded: slot.ty, requested: ty }.into()
                );
            }
            if !shape.resident {
                values.push(
                    status
                        .is_ready()
                        .then_some(entry.sum)
                        .ok_or(HeapError::TimestampPending(index))?,
                );
            }
        }
        Ok(values)
    }
}

impl Drop for QueryHeap {
    fn drop(&mut self) {
        lock(&self.core.heaps).retain(|store| store.as_ptr() != Arc::as_ptr(&self.store));
        let slots = std::mem::take(&mut *lock(&self.store.slots));
        let mut ledger = self.core.ledger();
        slots.into_iter().flatten().for_each(|slot| ledger.destroy(slot.query));
    }
}

impl fmt::Debug for QueryHeap {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("QueryHeap")
            .field("type", &self.store.ty)
            .field("count", &self.store.count)
            .finish()
    }
}
