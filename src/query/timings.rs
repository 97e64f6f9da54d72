//! The types of query that divide a bracket's time. All shares are from 0 to 100.

use super::{Recipe, kind};
use crate::engine::Core;
use crate::error::{Error, Result};
use crate::gpu::Gpu;
use crate::ledger::{Channel, Channels, Entry, HostCount, Shape};
use crate::platform::CAN_BLOCK;

pub(crate) fn percent(part: u64, whole: u64) -> Option<f32> {
    (whole > 0).then(|| (100.0 * part as f64 / whole as f64).min(100.0) as f32)
}

/// A query for how the GPU spent the bracket, and its answer, in shares that add up to 100.
///
/// While it is open, every pass and recording is timed. Every field is `None` if the timestamps
/// are disjoint or the clock did not move.
#[doc(alias = "D3DQUERYTYPE_PIPELINETIMINGS")]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PipelineTimings {
    /// In render passes. wgpu cannot split this into vertex and pixel time.
    pub rendering_percent: Option<f32>,
    /// In the rest of the engine's recordings: compute, copies and resolves.
    pub other_percent: Option<f32>,
    /// Between the engine's recordings. Work submitted without the engine looks idle too.
    pub idle_percent: Option<f32>,
}

kind!(PipelineTimings -> Self, Bracket);

impl Recipe for PipelineTimings {
    fn shape(core: &Core) -> Result<Shape> {
        let ticks = core.capabilities.ticks("PIPELINETIMINGS")?;
        Ok(Shape { timed: true, ..Shape::detailed(ticks) })
    }

    fn answer(entry: &Entry, _: &Gpu) -> Self {
        let clock = &entry.detail().clock;
        let elapsed = clock.elapsed().unwrap_or(0);
        Self {
            rendering_percent: percent(clock.rendering(), elapsed),
            other_percent: percent(clock.busy().saturating_sub(clock.rendering()), elapsed),
            idle_percent: percent(elapsed.saturating_sub(clock.busy()), elapsed),
        }
    }
}

/// A query for the bracket's rates as shares of this device's peaks, and its answer.
///
/// The peaks are the best that small workloads reached when the first such query was created. A
/// rate above its peak reads 100. Every field is `None` if the timestamps are disjoint.
#[doc(alias = "D3DQUERYTYPE_BANDWIDTHTIMINGS")]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct BandwidthTimings {
    /// Bytes given to [`write_buffer`](crate::Encode::write_buffer) and
    /// [`write_texture`](crate::Encode::write_texture).
    pub upload_percent: Option<f32>,
    /// Vertices drawn. `None` where [`PipelineStatistics`](crate::PipelineStatistics) would not
    /// know them.
    pub vertex_percent: Option<f32>,
    /// Primitives drawn, likewise.
    pub triangle_percent: Option<f32>,
    /// Samples that passed. `None` if a draw could not be counted.
    pub fill_percent: Option<f32>,
}

kind!(BandwidthTimings -> Self, Bracket);

impl Recipe for BandwidthTimings {
    fn shape(core: &Core) -> Result<Shape> {
        const WHAT: &str = "BANDWIDTHTIMINGS";
        if !CAN_BLOCK {
            return Err(Error::unsupported(WHAT, "a browser cannot wait for the peak rates"));
        }
        let ticks = Shape::detailed(core.capabilities.ticks(WHAT)?);
        let samples = core.capabilities.samples(WHAT).map_or(Channels::NONE, Channel::only);
        Ok(Shape { channels: ticks.channels | samples, timed: true, tolerant: true, ..ticks })
    }

    fn prepare(core: &Core) -> Result<()> {
        core.gpu.measure_peaks()
    }

    fn answer(entry: &Entry, gpu: &Gpu) -> Self {
        let detail = entry.detail();
        let peaks = gpu.peaks();
        let share = |amount: Option<u64>, peak: Option<f64>| {
            let nanos = detail.clock.elapsed()? as f64 * detail.clock.period();
            Some((100.0 * amount? as f64 / (nanos * peak?)).min(100.0) as f32)
        };
        let counted = !((entry.channels() - detail.unmeasured) & Channels::ENCLOSING).is_empty();
        Self {
            upload_percent: share(Some(detail.host[HostCount::UploadedBytes]), peaks.upload_bytes),
            vertex_percent: share(detail.host.vertices(), peaks.vertices),
            triangle_percent: share(detail.host.primitives(), peaks.triangles),
            fill_percent: share(counted.then_some(entry.sum), peaks.samples),
        }
    }
}

macro_rules! needs_vendor_counters {
    ($(#[$docs:meta])* $kind:ident, $name:literal) => {
        $(#[$docs])*
        ///
        /// It needs vendor counters that wgpu does not expose, so creating it always fails with
        /// [`Error::Unsupported`].
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        #[non_exhaustive]
        pub struct $kind {}

        kind!($kind -> Self, Bracket);

        impl Recipe for $kind {
            fn shape(_: &Core) -> Result<Shape> {
                Err(Error::unsupported($name, "it needs vendor counters that wgpu does not expose"))
            }

            fn answer(_: &Entry, _: &Gpu) -> Self {
                Self {}
            }
        }
    };
}

needs_vendor_counters! {
    /// A query for how vertex shading divides into memory access and computation.
    #[doc(alias = "D3DQUERYTYPE_VERTEXTIMINGS")]
    VertexTimings, "VERTEXTIMINGS"
}

needs_vendor_counters! {
    /// A query for how pixel shading divides into memory access and computation.
    #[doc(alias = "D3DQUERYTYPE_PIXELTIMINGS")]
    PixelTimings, "PIXELTIMINGS"
}
