//! Tries the storage counter on known answers, once for each kind of draw, before it is trusted.

use std::sync::Arc;

use super::blueprint::Blueprint;
use super::shader::{Analysis, Stage};
use crate::error::Result;
use crate::internal::base::platform::CAN_BLOCK;
use crate::internal::base::quirks::Quirk;
use crate::internal::base::util::lock;
use crate::internal::gpu::{DepthUse, DrawKind, Gpu, PROBE_WGSL, Rig, Shading};
use crate::internal::ledger::Channel;

/// The first call for a kind submits a tiny pass, and waits for it.
pub(super) fn counter_is_exact(gpu: &Gpu, kind: DrawKind) -> Result<bool> {
    let known = lock(&gpu.exact_counters).get(&kind).copied();
    match known {
        _ if gpu.quirks.has(Quirk::RoughCounters) => Ok(false),
        None if CAN_BLOCK => pollster::block_on(check(gpu, kind)),
        known => Ok(known == Some(true)),
    }
}

/// A browser cannot wait at first use. It has no early tests, so only these kinds can be counted.
pub(crate) async fn check_counters_ahead(gpu: &Gpu) -> Result<()> {
    let kinds =
        [(1, Shading::Solid), (1, Shading::Discards), (1, Shading::Silent), (4, Shading::Silent)];
    for (samples, shading) in kinds.into_iter().filter(|_| !CAN_BLOCK) {
        check(gpu, DrawKind::new(samples, DepthUse::Absent, shading)).await?;
    }
    Ok(())
}

async fn check(gpu: &Gpu, kind: DrawKind) -> Result<bool> {
    let is_exact = count(gpu, kind, 0).await?.is_some_and(|counts| kind.is_counted_by(&counts));
    lock(&gpu.exact_counters).insert(kind, is_exact);
    Ok(is_exact)
}

/// What counters that start at `before` make of the kind's draws. `None` if there can be none.
pub(super) async fn count(gpu: &Gpu, kind: DrawKind, before: u64) -> Result<Option<Vec<u64>>> {
    let analysis = Arc::new(Analysis::parse(PROBE_WGSL)?);
    let blueprint = kind.describe(gpu.probe_module()?, "layers", |descriptor| -> Result<_> {
        let find = |stage, name| Stage::find(Arc::clone(&analysis), stage, name);
        let fragment = descriptor.fragment.as_ref().and_then(|state| state.entry_point);
        let fragment = find(naga::ShaderStage::Fragment, fragment)?;
        let vertex = find(naga::ShaderStage::Vertex, descriptor.vertex.entry_point)?;
        Ok(Blueprint::new(gpu, descriptor, vertex, Some(fragment)))
    })?;
    let rig = gpu.checked(|_| Rig::new(gpu, DrawKind::SIZE, "layers", kind))??;
    let Some(variant) = blueprint.with_counter(gpu, &rig.pipeline)? else { return Ok(None) };

    let count = DrawKind::DRAWS.len() as u32;
    let lease = gpu.lease_slots(Channel::Counter, count, count)?;
    let (page, first) = (lease.page(), lease.slots().start);
    let Some(counters) = page.counters() else { return Ok(None) };
    let start = bytemuck::bytes_of(&[before; DrawKind::DRAWS.len()]).to_vec();
    let start = gpu.filled_buffer("wgpu-query probe", &start, wgpu::BufferUsages::COPY_SRC)?;
    let bytes = gpu.read_back_async(start.size(), |encoder, readback| {
        counters.store(encoder, first..first + count, &start, 0);
        let mut pass = rig.pass(encoder, None);
        pass.set_pipeline(&variant.pipeline);
        for (slot, vertices) in (first..).zip(DrawKind::DRAWS) {
            let (group, offset) = counters.select(slot);
            pass.set_bind_group(0, group, &[offset]);
            pass.draw(vertices, 0..1);
        }
        drop(pass);
        counters.resolve(encoder, first..first + count);
        encoder.copy_buffer_to_buffer(
            &page.values,
            u64::from(first) * 8,
            readback,
            0,
            start.size(),
        );
    });
    Ok(Some(bytes.await?.chunks_exact(8).map(bytemuck::pod_read_unaligned).collect()))
}
