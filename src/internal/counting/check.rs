//! Tries counting in shaders on scenes with known results, when an engine is created.
//!
//! It cannot wait until a draw needs it: waiting for the GPU runs the application's callbacks,
//! which recording must never do.

use std::sync::{Arc, LazyLock, Mutex};

use wgpu::BufferUsages;

use super::blueprint::Blueprint;
use super::descriptor::Descriptor;
use super::program::{Program, Source};
use super::shader::Analysis;
use super::variant::Way;
use crate::error::{Error, Result};
use crate::internal::base::quirks::{Quirk, Quirks};
use crate::internal::base::util::lock;
use crate::internal::gpu::{AttachmentKind, DepthUse, DrawKind, Gpu, PROBE_WGSL, Shading, Trusted};
use crate::internal::ledger::Channel;

const LABEL: &str = "wgpu-query probe";
const DRAWS: u32 = DrawKind::DRAWS.len() as u32;
const BYTES: u64 = DRAWS as u64 * 8;

/// All that the outcome depends on.
type DeviceKey = (wgpu::AdapterInfo, wgpu::Features, wgpu::Limits, Quirks);

/// A test suite opens the same kind of device hundreds of times.
static CHECKED: Mutex<Vec<(DeviceKey, Trusted)>> = Mutex::new(Vec::new());

/// Finds out which kinds of draw the counter gets right, and which attachments work.
pub(crate) async fn check_shader_counting(gpu: &Gpu) -> Result<Trusted> {
    let key = (gpu.device.adapter_info(), gpu.features, gpu.limits.clone(), gpu.quirks);
    if let Some((_, trusted)) = lock(&CHECKED).iter().find(|(checked, _)| *checked == key) {
        return Ok(trusted.clone());
    }
    let mut trusted = Trusted::default();
    if !gpu.quirks.has(Quirk::RoughCounters) {
        for kind in DrawKind::all() {
            if passes(count_in_counters(gpu, kind, 0).await, |counts| kind.is_counted_by(counts))? {
                trusted.counters.push(kind);
            }
        }
    }
    for kind in AttachmentKind::ALL {
        let is_exact = if kind.is_multisampled && gpu.quirks.has(Quirk::ResolvesCompileSlowly) {
            trusted.attachments.contains(&AttachmentKind { is_multisampled: false, ..kind })
        } else if kind.is_wide && !gpu.has(wgpu::Features::FLOAT32_BLENDABLE) {
            false
        } else {
            attachment_is_exact(gpu, kind).await?
        };
        if is_exact {
            trusted.attachments.push(kind);
        }
    }
    // A browser may give two GPUs the same empty name.
    if !key.0.name.is_empty() {
        lock(&CHECKED).push((key, trusted.clone()));
    }
    Ok(trusted)
}

/// What wgpu refuses has failed its check, and does not keep the engine from being created.
fn passes(counts: Result<Vec<u64>>, are_right: impl FnOnce(&[u64]) -> bool) -> Result<bool> {
    match counts {
        Ok(counts) => Ok(are_right(&counts)),
        Err(Error::Validation(_) | Error::Uncountable(_)) => Ok(false),
        Err(error) => Err(error),
    }
}

pub(super) fn blueprint(gpu: &Gpu, kind: DrawKind) -> Result<Blueprint> {
    static SOURCE: LazyLock<Arc<Source>> =
        LazyLock::new(|| Arc::new(Source::parsed(Analysis::parse(PROBE_WGSL))));
    let descriptor = kind.describe(gpu.probe_module()?, "scene", |descriptor| {
        Descriptor::new(descriptor, |module, stage, name, options| -> Result<_> {
            Ok(Program::new(module, Arc::clone(&SOURCE), stage, name, options))
        })
    })?;
    Blueprint::new(gpu, descriptor, None)
}

/// What counters that start at `before` make of the kind's draws. Nothing if no pipeline would be
/// counted as this kind.
pub(super) async fn count_in_counters(gpu: &Gpu, kind: DrawKind, before: u64) -> Result<Vec<u64>> {
    let blueprint = blueprint(gpu, kind)?;
    if blueprint.counter_kind() != Some(kind) {
        return Ok(Vec::new());
    }
    let Some(variant) = blueprint.with_counter(gpu)? else { return Ok(Vec::new()) };
    let values = counters(gpu, before)?;
    let counters = gpu.counters_in(Channel::Counter, &values)?;
    let targets = gpu.checked(|_| kind.targets(gpu))?;
    let needs_query = kind.depth == DepthUse::Absent && gpu.quirks.keeps_tiles_by_query();
    let set = needs_query.then(|| gpu.create_set(wgpu::QueryType::Occlusion, 1)).transpose()?;
    let bytes = gpu.read_back_async(BYTES, |encoder, readback| {
        let mut pass = targets.pass(encoder, set.as_ref(), None);
        pass.set_pipeline(&variant.pipeline);
        if needs_query {
            pass.begin_occlusion_query(0);
        }
        for draw in 0..DRAWS {
            let (group, offset) = counters.select(draw);
            pass.set_bind_group(0, group, &[offset]);
            kind.draw(&mut pass, draw);
        }
        if needs_query {
            pass.end_occlusion_query();
        }
        drop(pass);
        encoder.copy_buffer_to_buffer(&values, 0, readback, 0, BYTES);
    });
    Ok(words(&bytes.await?))
}

pub(super) async fn attachment_is_exact(gpu: &Gpu, attachment: AttachmentKind) -> Result<bool> {
    let samples = if attachment.is_multisampled { 4 } else { 1 };
    let kind = DrawKind::new(samples, DepthUse::Written, Shading::Discards);
    passes(count_in_attachment(gpu, kind, attachment).await, |counts| match counts {
        [total] => *total == kind.samples_of_draws().iter().sum::<u64>(),
        _ => kind.is_counted_by(counts),
    })
}

/// The count of each draw, or of them all where the attachment has only one lane.
async fn count_in_attachment(
    gpu: &Gpu,
    kind: DrawKind,
    wanted: AttachmentKind,
) -> Result<Vec<u64>> {
    let blueprint = blueprint(gpu, kind)?;
    let is_wanted = |format| AttachmentKind::of(format, kind.samples) == wanted;
    let variant = blueprint.with_attachment(gpu, blueprint.free_group(gpu), &is_wanted)?;
    let Way::Attachment(lanes) = &variant.way else { return Ok(Vec::new()) };
    let attachment = gpu.create_count_attachment(DrawKind::SIZE, lanes)?;
    let values = counters(gpu, 0)?;
    let counters = gpu.counters_in(Channel::Counter, &values)?;
    let targets = gpu.checked(|_| kind.targets(gpu))?;
    let size = u64::from(lanes.count()) * 8;
    let bytes = gpu.read_back_async(size, |encoder, readback| {
        let mut pass = targets.pass(encoder, None, Some(attachment.color_attachment()));
        pass.set_pipeline(&variant.pipeline);
        for draw in 0..DRAWS {
            if let Some(index) = variant.counter_group {
                let (group, offset) = attachment.lane(draw % lanes.count());
                pass.set_bind_group(index, group, &[offset]);
            }
            kind.draw(&mut pass, draw);
        }
        attachment.uncover(&mut pass);
        drop(pass);
        attachment.sum(encoder, lanes.is_boxed, &counters, 0..lanes.count());
        encoder.copy_buffer_to_buffer(&values, 0, readback, 0, size);
    });
    Ok(words(&bytes.await?))
}

fn counters(gpu: &Gpu, start: u64) -> Result<wgpu::Buffer> {
    let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC;
    gpu.filled_buffer(LABEL, bytemuck::bytes_of(&[start; DRAWS as usize]), usage)
}

fn words(bytes: &[u8]) -> Vec<u64> {
    bytes.chunks_exact(8).map(bytemuck::pod_read_unaligned).collect()
}
