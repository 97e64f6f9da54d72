//! Measures code that is given only a device and a queue.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::{Harness, Measurement};
use crate::internal::base::util::lock;
use crate::internal::stream::Stream;
use crate::layer::{self, Observer, Watch};
use crate::{Engine, Error, Event, Occlusion, PipelineStatistics, Query, Record, Result};
use crate::{Timestamp, TimestampDisjoint, TimestampFrequency};

impl Harness {
    /// Runs `render`, which makes its own encoders and submits them, and waits for the figures of
    /// all that it submitted. The harness needs [`Setup::layer`](super::Setup::layer).
    ///
    /// The GPU's time is the sum over its encoders, from the first pass of each.
    ///
    /// # Errors
    ///
    /// [`NotWrapped`](Error::NotWrapped), or [`Timeout`](Error::Timeout).
    pub fn measure_submits(
        &self,
        render: impl FnOnce(&wgpu::Device, &wgpu::Queue),
    ) -> Result<Measurement> {
        let engine = self.engine();
        let notes = Arc::<Mutex<Notes>>::default();
        let observer = Arc::new(Meter { engine: engine.clone(), notes: Arc::clone(&notes) });
        layer::observe(engine, Arc::downgrade(&observer) as Weak<dyn Observer>)?;
        render(self.device(), self.queue());
        drop(observer);

        let (all_done, mut context) = (engine.create::<Event>()?, engine.context()?);
        context.end(&all_done)?;
        context.wait(&all_done, self.timeout)?;

        let Notes { submitted, failure } = std::mem::take(&mut *lock(&notes));
        let mut total = Measurement {
            samples: engine.supports::<Occlusion>().map(|()| 0),
            gpu_time: engine.supports::<Timestamp>().ok().map(|()| Duration::ZERO),
            statistics: engine.supports::<PipelineStatistics>().ok().map(|()| PipelineStatistics {
                input_vertices: Some(0),
                input_primitives: Some(0),
                ..PipelineStatistics::default()
            }),
        };
        submitted.iter().for_each(|queries| queries.add_to(&mut total, self.timeout));
        Ok(match failure {
            Some(cause) => Measurement { samples: Err(cause), gpu_time: None, statistics: None },
            None => total,
        })
    }
}

#[derive(Debug, Default)]
struct Notes {
    submitted: Vec<Queries>,
    /// Why some of the work went unmeasured.
    failure: Option<Error>,
}

#[derive(Debug)]
struct Meter {
    engine: Engine,
    notes: Arc<Mutex<Notes>>,
}

impl Observer for Meter {
    fn watch(&self, _: Option<&str>) -> Option<Box<dyn Watch>> {
        let queries = Some(Queries::new(&self.engine));
        Some(Box::new(Bracketing { queries, notes: Arc::clone(&self.notes) }))
    }

    fn miss(&self, cause: &Error) {
        lock(&self.notes).failure.get_or_insert_with(|| cause.clone());
    }
}

/// Brackets one recording.
struct Bracketing {
    queries: Option<Queries>,
    notes: Arc<Mutex<Notes>>,
}

impl Watch for Bracketing {
    fn see(&mut self, stream: &mut Stream, event: layer::Event<'_>) {
        let Some(queries) = &self.queries else { return };
        let issued = match event {
            layer::Event::Start => queries.begin(stream),
            layer::Event::Finish => queries.end(stream),
            _ => return,
        };
        if let Err(cause) = issued {
            lock(&self.notes).failure.get_or_insert(cause);
        }
    }

    fn when_run(&mut self) -> Option<Box<dyn FnOnce() + Send>> {
        let (queries, notes) = (self.queries.take()?, Arc::clone(&self.notes));
        Some(Box::new(move || lock(&notes).submitted.push(queries)))
    }
}

type Clock = ([Query<Timestamp>; 2], Query<TimestampDisjoint>, Query<TimestampFrequency>);

#[derive(Debug)]
struct Queries {
    samples: Option<Query<Occlusion>>,
    statistics: Option<Query<PipelineStatistics>>,
    clock: Option<Clock>,
}

impl Queries {
    fn new(engine: &Engine) -> Self {
        let clock = || -> Result<Clock> {
            Ok(([engine.create()?, engine.create()?], engine.create()?, engine.create()?))
        };
        let (samples, statistics) = (engine.create().ok(), engine.create().ok());
        Self { samples, statistics, clock: clock().ok() }
    }

    fn begin(&self, stream: &mut Stream) -> Result<()> {
        if let Some(([start, _], disjoint, _)) = &self.clock {
            stream.begin(&disjoint.handle)?;
            stream.end(&start.handle)?;
        }
        self.samples.iter().try_for_each(|query| stream.begin(&query.handle))?;
        self.statistics.iter().try_for_each(|query| stream.begin(&query.handle))
    }

    fn end(&self, stream: &mut Stream) -> Result<()> {
        self.samples.iter().try_for_each(|query| stream.end(&query.handle))?;
        self.statistics.iter().try_for_each(|query| stream.end(&query.handle))?;
        if let Some(([_, end], disjoint, frequency)) = &self.clock {
            [&end.handle, &disjoint.handle, &frequency.handle]
                .into_iter()
                .try_for_each(|query| stream.end(query))?;
        }
        Ok(())
    }

    fn time(&self, timeout: Duration) -> Option<Duration> {
        let ([start, end], disjoint, frequency) = self.clock.as_ref()?;
        let ticks = end.wait(timeout).ok()?.saturating_sub(start.wait(timeout).ok()?);
        let seconds = ticks as f64 / frequency.wait(timeout).ok()? as f64;
        Duration::try_from_secs_f64(seconds).ok().filter(|_| disjoint.wait(timeout) == Ok(false))
    }

    fn add_to(&self, total: &mut Measurement, timeout: Duration) {
        if let (Ok(sum), Some(samples)) = (&total.samples, &self.samples) {
            total.samples = samples.wait(timeout).map(|samples| sum + samples);
        }
        total.gpu_time = total.gpu_time.zip(self.time(timeout)).map(|(sum, time)| sum + time);
        let statistics = self.statistics.as_ref().and_then(|query| query.wait(timeout).ok());
        total.statistics = total.statistics.zip(statistics).map(|(sum, more)| add(sum, more));
    }
}

/// An unknown count is the greatest, so it stays unknown.
fn add(one: PipelineStatistics, other: PipelineStatistics) -> PipelineStatistics {
    let known = |one: Option<u64>, other: Option<u64>| Some(one? + other?);
    PipelineStatistics {
        input_vertices: known(one.input_vertices, other.input_vertices),
        input_primitives: known(one.input_primitives, other.input_primitives),
        vertex_invocations: one.vertex_invocations.saturating_add(other.vertex_invocations),
        clipper_invocations: one.clipper_invocations.saturating_add(other.clipper_invocations),
        clipper_primitives: one.clipper_primitives.saturating_add(other.clipper_primitives),
        fragment_invocations: one.fragment_invocations.saturating_add(other.fragment_invocations),
        compute_invocations: one.compute_invocations.saturating_add(other.compute_invocations),
    }
}
