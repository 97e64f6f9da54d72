//! Which typed query stands behind each of Direct3D's types, and how its answer becomes bytes.

use bytemuck::Pod;

use super::constants::*;
use super::layouts::{self, UNKNOWN};
use crate::internal::gpu::Gpu;
use crate::internal::ledger::Entry;
use crate::internal::shared::Handle;
use crate::{Engine, Kind, ResourceType, Result};

/// One of Direct3D's types.
#[derive(Debug)]
pub(super) struct Type {
    pub(super) value: u32,
    pub(super) size: u32,
    pub(super) takes_begin: bool,
    pub(super) counts_samples: bool,
    pub(super) supports: fn(&Engine) -> Result<()>,
    pub(super) create: fn(&Engine) -> Result<Handle>,
    pub(super) write: fn(&Entry, &Gpu, &mut [u8]),
}

/// A kind of query that Direct3D has a layout for.
trait Laid: Kind + Sized {
    const SIZE: usize;

    fn write(answer: Self::Answer, data: &mut [u8]);
}

#[inline]
pub(super) fn write_low_bytes(value: &impl Pod, data: &mut [u8]) {
    let bytes = bytemuck::bytes_of(value);
    let length = bytes.len().min(data.len());
    data[..length].copy_from_slice(&bytes[..length]);
}

const BRACKET: bool = true;
const END_ONLY: bool = false;

const fn describe<K: Laid>(value: u32, takes_begin: bool) -> Type {
    Type {
        value,
        size: K::SIZE as u32,
        takes_begin,
        counts_samples: false,
        supports: Engine::supports::<K>,
        create: |engine| Ok(engine.create::<K>()?.handle),
        write: |entry, gpu, data| K::write(K::answer(entry, gpu), data),
    }
}

pub(super) static BINARY_OCCLUSION: Type =
    describe::<crate::BinaryOcclusion>(D3DQUERYTYPE_OCCLUSION, BRACKET);

pub(super) static TYPES: [Type; 14] = [
    describe::<crate::VertexCache>(D3DQUERYTYPE_VCACHE, END_ONLY),
    describe::<crate::ResourceManager>(D3DQUERYTYPE_RESOURCEMANAGER, END_ONLY),
    describe::<crate::VertexStats>(D3DQUERYTYPE_VERTEXSTATS, END_ONLY),
    describe::<crate::Event>(D3DQUERYTYPE_EVENT, END_ONLY),
    Type { counts_samples: true, ..describe::<crate::Occlusion>(D3DQUERYTYPE_OCCLUSION, BRACKET) },
    describe::<crate::Timestamp>(D3DQUERYTYPE_TIMESTAMP, END_ONLY),
    describe::<crate::TimestampDisjoint>(D3DQUERYTYPE_TIMESTAMPDISJOINT, BRACKET),
    describe::<crate::TimestampFrequency>(D3DQUERYTYPE_TIMESTAMPFREQ, END_ONLY),
    describe::<crate::PipelineTimings>(D3DQUERYTYPE_PIPELINETIMINGS, BRACKET),
    describe::<crate::InterfaceTimings>(D3DQUERYTYPE_INTERFACETIMINGS, BRACKET),
    describe::<crate::VertexTimings>(D3DQUERYTYPE_VERTEXTIMINGS, BRACKET),
    describe::<crate::PixelTimings>(D3DQUERYTYPE_PIXELTIMINGS, BRACKET),
    describe::<crate::BandwidthTimings>(D3DQUERYTYPE_BANDWIDTHTIMINGS, BRACKET),
    describe::<crate::CacheUtilization>(D3DQUERYTYPE_CACHEUTILIZATION, BRACKET),
];

fn word(value: impl Into<Option<u64>>) -> u32 {
    value.into().map_or(UNKNOWN, |value| value.min((UNKNOWN - 1).into()) as u32)
}

fn float(value: Option<f32>) -> f32 {
    value.unwrap_or(f32::NAN)
}

#[inline]
pub(super) fn write_samples(samples: u64, data: &mut [u8]) {
    if data.len() >= 8 {
        write_low_bytes(&samples, data);
    } else {
        write_low_bytes(&u32::try_from(samples).unwrap_or(u32::MAX), data);
    }
}

impl Laid for crate::Occlusion {
    const SIZE: usize = 4;

    fn write(samples: u64, data: &mut [u8]) {
        write_samples(samples, data);
    }
}

impl Laid for crate::BinaryOcclusion {
    const SIZE: usize = 4;

    fn write(is_visible: bool, data: &mut [u8]) {
        write_samples(is_visible.into(), data);
    }
}

macro_rules! laid {
    ($($kind:ident as $layout:ty = |$answer:pat_param| $value:expr;)+) => {$(
        impl Laid for crate::$kind {
            const SIZE: usize = size_of::<$layout>();

            fn write($answer: Self::Answer, data: &mut [u8]) {
                let laid_out: $layout = $value;
                write_low_bytes(&laid_out, data);
            }
        }
    )+};
}

laid! {
    Event as u32 = |()| 1;
    Timestamp as u64 = |ticks| ticks;
    TimestampFrequency as u64 = |frequency| frequency;
    TimestampDisjoint as u32 = |disjoint| disjoint.into();
    VertexTimings as layouts::StageTimings = |timings| layouts::StageTimings {
        memory_processing_percent: float(timings.memory_percent),
        computation_processing_percent: float(timings.computation_percent),
    };
    PixelTimings as layouts::StageTimings = |timings| layouts::StageTimings {
        memory_processing_percent: float(timings.memory_percent),
        computation_processing_percent: float(timings.computation_percent),
    };
    VertexCache as layouts::VCache = |cache| layouts::VCache {
        pattern: u32::from_le_bytes(*b"CACH"),
        opt_method: u32::from(cache.size != Some(0)),
        cache_size: cache.size.unwrap_or(UNKNOWN),
        magic_number: cache.size.map_or(UNKNOWN, |size| size.div_ceil(2)),
    };
    VertexStats as layouts::VertexStats = |stats| layouts::VertexStats {
        num_rendered_triangles: word(stats.rendered_triangles),
        num_extra_clipping_triangles: word(stats.extra_clipping_triangles),
    };
    PipelineTimings as layouts::PipelineTimings = |timings| layouts::PipelineTimings {
        vertex_processing_time_percent: float(timings.vertex_percent),
        pixel_processing_time_percent: float(timings.pixel_percent),
        other_gpu_processing_time_percent: float(timings.other_percent),
        gpu_idle_time_percent: float(timings.idle_percent),
    };
    InterfaceTimings as layouts::InterfaceTimings = |timings| layouts::InterfaceTimings {
        waiting_for_gpu_to_use_application_resource_time_percent: float(timings.waiting_percent),
        waiting_for_gpu_to_accept_more_commands_time_percent: float(timings.submitting_percent),
        waiting_for_gpu_to_stay_within_latency_time_percent: float(timings.frame_limit_percent),
        waiting_for_gpu_exclusive_resource_time_percent: 0.0,
        waiting_for_gpu_other_time_percent: 0.0,
    };
    BandwidthTimings as layouts::BandwidthTimings = |rates| layouts::BandwidthTimings {
        max_bandwidth_utilized: f32::NAN,
        front_end_upload_memory_utilized_percent: float(rates.upload_percent),
        vertex_rate_utilized_percent: float(rates.vertex_percent),
        triangle_setup_rate_utilized_percent: float(rates.triangle_percent),
        fill_rate_utilized_percent: float(rates.fill_percent),
    };
    CacheUtilization as layouts::CacheUtilization = |rates| layouts::CacheUtilization {
        texture_cache_hit_rate: float(rates.texture_hit_percent),
        post_transform_vertex_cache_hit_rate: float(rates.vertex_hit_percent),
    };
    ResourceManager as layouts::ResourceManager = |resources| records(&resources);
}

fn records(resources: &crate::ResourceManager) -> layouts::ResourceManager {
    use ResourceType::{CubeTexture, IndexBuffer, Surface, Texture, VertexBuffer, VolumeTexture};
    let mut all = layouts::ResourceManager::default();
    for (index, ty) in [
        (1, Surface),
        (3, Texture),
        (4, VolumeTexture),
        (5, CubeTexture),
        (6, VertexBuffer),
        (7, IndexBuffer),
    ] {
        let stats = resources[ty];
        all.stats[index] = layouts::ResourceStats {
            approx_bytes_downloaded: word(stats.bytes_uploaded),
            num_vid_creates: word(stats.created),
            num_used: word(stats.used),
            num_used_in_vid_mem: word(stats.used),
            working_set: word(stats.total),
            working_set_bytes: word(stats.total_bytes),
            total_managed: word(stats.total),
            total_bytes: word(stats.total_bytes),
            ..Default::default()
        };
    }
    all
}

#[cfg(test)]
mod tests {
    use super::write_samples;

    #[test]
    fn a_count_past_32_bits_saturates_unless_eight_bytes_are_read() {
        let samples = (1 << 32) + 5;
        let mut data = [0xAA; 9];
        write_samples(samples, &mut data[..7]);
        assert_eq!(data, [0xFF, 0xFF, 0xFF, 0xFF, 0xAA, 0xAA, 0xAA, 0xAA, 0xAA]);
        write_samples(samples, &mut data);
        assert_eq!((&data[..8], data[8]), (&samples.to_ne_bytes()[..], 0xAA));
    }
}
