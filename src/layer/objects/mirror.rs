//! The results that we measured for the queries of an application's set, on the GPU.
//!
//! Nothing can write a value into a query set. So each resolve is followed by a dispatch that puts
//! our results in place of the set's, where there are any. That is decided on the GPU, and so is
//! right in whatever order the passes and the resolves were recorded.

use std::ops::Range;
use std::sync::Arc;

use wgpu::{BufferUsages as Usage, PipelineStatisticsTypes as Statistics};

use crate::error::{Error, Result};
use crate::internal::base::heap_type::HeapQueryType;
use crate::internal::gpu::{Dispatch, Gpu, Kernel, texture_descriptor};
use crate::internal::shared::HeapStore;
use crate::internal::stream::STATISTICS_POSITIONS;

#[derive(Debug)]
pub(in crate::layer) struct Mirror {
    /// Each value has one of the marks, or is 0 if the set has the query's result.
    pub(in crate::layer) store: Arc<HeapStore>,
    /// For a pass in which wgpu checks the application's calls.
    pub(in crate::layer) target: wgpu::TextureView,
    /// The bytes of one query in `store`, and in `results`.
    stride: u64,
    result_bytes: u64,
    results: wgpu::Buffer,
    merge: Dispatch,
}

impl Mirror {
    /// The marks of `merge_own_results.wgsl`.
    pub(in crate::layer) const COUNT: u64 = 1 << 62;
    pub(in crate::layer) const YES_OR_NO: u64 = 1 << 61;

    /// `statistics` is `None` for an occlusion set.
    pub(super) fn new(gpu: &Gpu, statistics: Option<Statistics>, count: u32) -> Result<Self> {
        let (ty, fields) = match statistics {
            None => (HeapQueryType::Occlusion, vec![0]),
            Some(types) => {
                let all = Statistics::all().iter().zip(STATISTICS_POSITIONS);
                let own = all.filter(|&(flag, _)| types.contains(flag)).map(|(_, place)| place);
                (HeapQueryType::PipelineStatistics, own.collect())
            }
        };
        if !gpu.has_compute() || fields.is_empty() || count == 0 {
            return Err(Error::unsupported("merging results", "it takes compute shaders"));
        }
        let result_bytes = fields.len() as u64 * 8;
        let store = HeapStore::new(gpu, ty.heap_type(), count)?;
        let usage = Usage::QUERY_RESOLVE | Usage::STORAGE | Usage::COPY_SRC;
        let results =
            gpu.create_buffer("wgpu-query results", result_bytes * u64::from(count), usage)?;

        let places: Vec<u32> = [ty.size() as u32 / 8].into_iter().chain(fields).collect();
        let bytes: &[u8] = bytemuck::cast_slice(&places);
        let usage = Usage::STORAGE | Usage::COPY_DST;
        let places = gpu.create_buffer("wgpu-query fields", bytes.len() as u64, usage)?;
        gpu.checked(|_| gpu.queue.write_buffer(&places, 0, bytes))?;
        let target = Self::create_target(gpu)?;
        let buffers = [&places, &store.values, &results].map(wgpu::Buffer::as_entire_binding);
        let merge = gpu.bound_kernel(Kernel::MergeOwnResults, buffers)?;
        Ok(Self { store, target, stride: ty.size(), result_bytes, results, merge })
    }

    pub(in crate::layer) fn create_target(gpu: &Gpu) -> Result<wgpu::TextureView> {
        let (format, usage) =
            (wgpu::TextureFormat::R8Unorm, wgpu::TextureUsages::RENDER_ATTACHMENT);
        let descriptor = texture_descriptor("wgpu-query", [1; 2], 1, format, usage);
        gpu.checked(|device| device.create_texture(&descriptor).create_view(&Default::default()))
    }

    /// The set has been given newer results for these queries.
    pub(in crate::layer) fn forget(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        mut indices: Vec<u32>,
    ) {
        indices.retain(|&index| index < self.store.count);
        indices.sort_unstable();
        indices.dedup();
        for run in indices.chunk_by(|index, next| index + 1 == *next) {
            let (offset, size) = (u64::from(run[0]) * self.stride, run.len() as u64 * self.stride);
            encoder.clear_buffer(&self.store.values, offset, Some(size));
        }
    }

    /// Resolves `queries` of the real `set`, with our results in place of its own.
    pub(in crate::layer) fn resolve(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        set: &wgpu::QuerySet,
        queries: Range<u32>,
        destination: &wgpu::Buffer,
        offset: u64,
    ) {
        const ALIGNED_QUERIES: u32 = wgpu::QUERY_RESOLVE_BUFFER_ALIGNMENT as u32 / 8;
        if queries.is_empty() || queries.end > self.store.count {
            return;
        }
        let bytes = |queries: u32| u64::from(queries) * self.result_bytes;
        let first = queries.start - queries.start % ALIGNED_QUERIES;
        encoder.resolve_query_set(set, first..queries.end, &self.results, bytes(first));
        self.merge.record_jobs(encoder, (bytes(queries.end) / 8) as u32);
        let size = bytes(queries.end - queries.start);
        encoder.copy_buffer_to_buffer(
            &self.results,
            bytes(queries.start),
            destination,
            offset,
            size,
        );
    }
}
