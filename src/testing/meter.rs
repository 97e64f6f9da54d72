//! The queries that measure a piece of work, wherever it is recorded.

use std::time::Duration;

#[cfg(feature = "layer")]
use crate::QueueQueries;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Entry, Shape};
use crate::internal::shared::Core;
use crate::internal::stream::Stream;
use crate::query::{Recipe, kind};
use crate::{BinaryOcclusion, Bracket, Engine, Occlusion, PipelineStatistics, Query, Result};

/// What [`Harness::measure`](super::Harness::measure) found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measurement {
    /// The samples that passed, or why they could not be counted.
    pub samples: Result<u64>,
    /// The GPU's time, without the gaps between command buffers. `None` without timestamps, or if
    /// they were [disjoint](crate::TimestampDisjoint).
    pub gpu_time: Option<Duration>,
    /// The pipeline statistics, if the device has them.
    pub statistics: Option<PipelineStatistics>,
}

/// The GPU's time inside command buffers, without the gaps between them. `None` if it is disjoint.
enum BusyTime {}

kind!(BusyTime -> Option<Duration>, Bracket);

impl Recipe for BusyTime {
    fn shape(core: &Core) -> Result<Shape> {
        Ok(Shape { timed: true, ..Shape::detailed(core.capabilities.ticks("the GPU's time")?) })
    }

    fn answer(entry: &Entry, _: &Gpu) -> Option<Duration> {
        let clock = &entry.detail().clock;
        let nanos = clock.busy() as f64 * clock.period();
        (!clock.is_disjoint()).then(|| Duration::from_nanos(nanos as u64))
    }
}

/// Where queries begin and end.
pub(super) enum Place<'a> {
    Stream(&'a mut Stream),
    #[cfg(feature = "layer")]
    Queue(&'a wgpu::Queue),
}

impl Place<'_> {
    fn issue<K: Bracket>(&mut self, query: &Result<Query<K>>, is_end: bool) -> Result<()> {
        let Ok(query) = query else { return Ok(()) };
        match self {
            Self::Stream(stream) if is_end => stream.end(&query.handle),
            Self::Stream(stream) => stream.begin(&query.handle),
            #[cfg(feature = "layer")]
            Self::Queue(queue) if is_end => queue.end(query),
            #[cfg(feature = "layer")]
            Self::Queue(queue) => queue.begin(query),
        }
    }
}

/// Some queries that begin and end together. One that the device lacks is kept as its error.
pub(super) trait Meter {
    type Result;

    fn new(engine: &Engine) -> Self;

    fn issue(&self, place: &mut Place<'_>, is_end: bool) -> Result<()>;

    fn read(&self, timeout: Duration) -> Self::Result;
}

fn wait<K: Bracket>(query: &Result<Query<K>>, timeout: Duration) -> Result<K::Answer> {
    query.as_ref().map_err(Clone::clone)?.wait(timeout)
}

pub(super) struct FigureMeter {
    time: Result<Query<BusyTime>>,
    samples: Result<Query<Occlusion>>,
    statistics: Result<Query<PipelineStatistics>>,
}

impl Meter for FigureMeter {
    type Result = Measurement;

    fn new(engine: &Engine) -> Self {
        Self { time: engine.create(), samples: engine.create(), statistics: engine.create() }
    }

    fn issue(&self, place: &mut Place<'_>, is_end: bool) -> Result<()> {
        place.issue(&self.time, is_end)?;
        place.issue(&self.samples, is_end)?;
        place.issue(&self.statistics, is_end)
    }

    fn read(&self, timeout: Duration) -> Measurement {
        Measurement {
            samples: wait(&self.samples, timeout),
            gpu_time: wait(&self.time, timeout).ok().flatten(),
            statistics: wait(&self.statistics, timeout).ok(),
        }
    }
}

/// How much of some work passed the depth and stencil tests.
#[derive(Clone, Debug)]
pub(super) struct Passed {
    pub(super) samples: Result<u64>,
    /// It may be known where the samples could not be counted.
    pub(super) any: Result<bool>,
}

impl Passed {
    pub(super) fn unknown(cause: crate::Error) -> Self {
        Self { samples: Err(cause.clone()), any: Err(cause) }
    }
}

pub(super) struct SampleMeter {
    samples: Result<Query<Occlusion>>,
    any: Result<Query<BinaryOcclusion>>,
}

impl Meter for SampleMeter {
    type Result = Passed;

    fn new(engine: &Engine) -> Self {
        Self { samples: engine.create(), any: engine.create() }
    }

    fn issue(&self, place: &mut Place<'_>, is_end: bool) -> Result<()> {
        place.issue(&self.samples, is_end)?;
        place.issue(&self.any, is_end)
    }

    /// A count is preferred, as GL's yes may be wrong.
    fn read(&self, timeout: Duration) -> Passed {
        let samples = wait(&self.samples, timeout);
        let any = match samples {
            Ok(samples) => Ok(samples > 0),
            Err(_) => wait(&self.any, timeout),
        };
        Passed { samples, any }
    }
}
