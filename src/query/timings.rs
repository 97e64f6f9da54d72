//! The types of query that divide the GPU's time. All shares are from 0 to 100.

use super::{Recipe, kind};
use crate::error::{Error, Result};
use crate::internal::base::platform::CAN_BLOCK;
use crate::internal::base::quirks::Quirk;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Channel, Channels, Detail, Entry, Experiment, HostCount, Shape};
use crate::internal::shared::Core;
#[cfg(feature = "stage-timings")]
use crate::internal::stage_timings::{shares, vertex_ticks};

const CAN_EXPERIMENT: bool = cfg!(feature = "stage-timings");

/// The shape of a query whose draws are made again.
fn redrawing(experiment: Experiment) -> Shape {
    Shape {
        channels: Channel::Ticks.only() | Channel::Redraws.only(),
        timed: true,
        experiment: Some(experiment),
        ..Shape::detailed(Channel::Ticks)
    }
}

#[cfg(not(feature = "stage-timings"))]
use self::{unmeasured as shares, unmeasured as vertex_ticks};

#[cfg(not(feature = "stage-timings"))]
fn unmeasured<T>(_: &[u64]) -> Option<T> {
    None
}

/// The ticks of a query's experiment, if they time all of its draws.
fn trusted_log<'a>(entry: &'a Entry, gpu: &Gpu, experiment: Experiment) -> Option<&'a [u64]> {
    let Detail { clock, log, unmeasured, .. } = entry.detail();
    let is_blind =
        experiment != Experiment::PixelShares && gpu.quirks.has(Quirk::TicksMissVertexWork);
    let is_complete = entry.channels().has(Channel::Redraws) && !unmeasured.has(Channel::Redraws);
    if is_complete && !is_blind && !clock.is_disjoint() { Some(log) } else { None }
}

pub(crate) fn percent(part: u64, whole: u64) -> Option<f32> {
    (whole > 0).then(|| (100.0 * part as f64 / whole as f64).min(100.0) as f32)
}

/// A query for how the GPU spent the time from `begin` to `end`, and its result. Rendering, other
/// and idle time add up to 100.
///
/// Meanwhile every pass and encoder is timed. Every field is `None` if the timestamps are
/// [disjoint](crate::TimestampDisjoint) or the clock did not move.
///
/// # Supported platforms
///
/// As for [`Timestamp`](crate::Timestamp).
#[doc(alias = "D3DQUERYTYPE_PIPELINETIMINGS")]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PipelineTimings {
    /// In render passes.
    pub rendering_percent: Option<f32>,
    /// The part of `rendering_percent` that the draws take when they are repeated without their
    /// pixels. `None` without the cargo feature `stage-timings`, if
    /// [`Options::split_rendering_time`](crate::Options::split_rendering_time) is off, and where
    /// [`VertexTimings`] fails.
    pub vertex_percent: Option<f32>,
    /// The rest of `rendering_percent`, likewise.
    pub pixel_percent: Option<f32>,
    /// In the rest of the encoders that the engine sees: compute, copies and resolves.
    pub other_percent: Option<f32>,
    /// Between those encoders. Work submitted without the engine looks idle too.
    pub idle_percent: Option<f32>,
}

kind!(PipelineTimings -> Self, Bracket);

impl Recipe for PipelineTimings {
    fn shape(core: &Core) -> Result<Shape> {
        let ticks = core.capabilities.ticks("PIPELINETIMINGS")?;
        if CAN_EXPERIMENT && core.options.splits_rendering_time {
            Ok(Shape { tolerated: Channel::Redraws.only(), ..redrawing(Experiment::VertexTime) })
        } else {
            Ok(Shape { timed: true, ..Shape::detailed(ticks) })
        }
    }

    fn answer(entry: &Entry, gpu: &Gpu) -> Self {
        let clock = &entry.detail().clock;
        let vertex: Option<u64> =
            trusted_log(entry, gpu, Experiment::VertexTime).and_then(vertex_ticks);
        let vertex = vertex.map(|ticks| ticks.min(clock.rendering()));
        let elapsed = clock.elapsed().unwrap_or(0);
        Self {
            rendering_percent: percent(clock.rendering(), elapsed),
            vertex_percent: vertex.and_then(|ticks| percent(ticks, elapsed)),
            pixel_percent: vertex.and_then(|ticks| percent(clock.rendering() - ticks, elapsed)),
            other_percent: percent(clock.busy().saturating_sub(clock.rendering()), elapsed),
            idle_percent: percent(elapsed.saturating_sub(clock.busy()), elapsed),
        }
    }
}

/// A query for the rates from `begin` to `end` as shares of this device's peaks, and its result.
///
/// The peaks are the best that small workloads reached when the first such query was created. A
/// rate above its peak reads 100. Every field is `None` if the timestamps are disjoint.
///
/// # Supported platforms
///
/// As for [`Timestamp`](crate::Timestamp), but not in a browser, which cannot wait for the peaks.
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
        let channels = ticks.channels | samples;
        Ok(Shape { channels, timed: true, tolerated: channels, ..ticks })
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

macro_rules! stage_timings {
    ($(#[$docs:meta])* $kind:ident, $name:literal, $experiment:ident) => {
        $(#[$docs])*
        ///
        /// It is an experiment: every draw between `begin` and `end` is repeated nine times into a
        /// target of the engine's, with parts of its shader taken out. A draw that cannot be
        /// repeated, such as one whose shader writes storage, gives
        /// [`Uncountable::NoRedraw`](crate::Uncountable::NoRedraw).
        ///
        /// The shares add up to 100. Both are `None` if the timestamps are disjoint, or if the
        /// shaders take too little time to tell.
        ///
        /// # Supported platforms
        ///
        /// As for [`Timestamp`](crate::Timestamp), with the cargo feature `stage-timings`.
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        #[non_exhaustive]
        pub struct $kind {
            /// The shaders' time that remains when they only fetch.
            pub memory_percent: Option<f32>,
            /// The time that their arithmetic adds.
            pub computation_percent: Option<f32>,
        }

        kind!($kind -> Self, Bracket);

        impl Recipe for $kind {
            fn shape(core: &Core) -> Result<Shape> {
                if !CAN_EXPERIMENT {
                    let reason = "wgpu exposes no vendor counters; turn on the cargo feature \
                                  `stage-timings`, which measures it by repeating the draws";
                    return Err(Error::unsupported($name, reason));
                }
                core.capabilities.ticks($name).map(|_| redrawing(Experiment::$experiment))
            }

            fn answer(entry: &Entry, gpu: &Gpu) -> Self {
                let times = trusted_log(entry, gpu, Experiment::$experiment).and_then(shares);
                let memory_percent = times.and_then(|(fetches, all)| percent(fetches, all));
                Self { memory_percent, computation_percent: memory_percent.map(|own| 100.0 - own) }
            }
        }
    };
}

stage_timings! {
    /// A query for how vertex shading divides into memory access and computation, and its result.
    #[doc(alias = "D3DQUERYTYPE_VERTEXTIMINGS")]
    VertexTimings, "VERTEXTIMINGS", VertexShares
}

stage_timings! {
    /// A query for how pixel shading divides into memory access and computation, and its result.
    #[doc(alias = "D3DQUERYTYPE_PIXELTIMINGS")]
    PixelTimings, "PIXELTIMINGS", PixelShares
}
