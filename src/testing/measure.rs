//! Measurements of a closure's draws, and assertions on them.

use std::fmt::Debug;
use std::time::Duration;

use super::Harness;
use super::setup::describe;
use crate::{BinaryOcclusion, Bracket, Context, Occlusion, PipelineStatistics, Record, Result};
use crate::{Timestamp, TimestampDisjoint, TimestampFrequency};

/// What [`Harness::measure`] found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measurement {
    /// The samples that passed, or why they could not be counted.
    pub samples: Result<u64>,
    /// The GPU's time. `None` without timestamps, or if they were disjoint.
    pub gpu_time: Option<Duration>,
    /// The pipeline statistics, if the device has them.
    pub statistics: Option<PipelineStatistics>,
}

impl Harness {
    /// Runs `draw` on a new [`context`](Harness::context), and waits for its figures.
    ///
    /// # Errors
    ///
    /// Any command that was refused, or [`Timeout`](crate::Error::Timeout).
    pub fn measure(&self, draw: impl FnOnce(&mut Context)) -> Result<Measurement> {
        let engine = self.engine();
        let samples = engine.create::<Occlusion>();
        let statistics = engine.create::<PipelineStatistics>().ok();
        let clock = || -> Result<_> {
            let ticks = [engine.create::<Timestamp>()?, engine.create()?];
            Ok((
                ticks,
                engine.create::<TimestampDisjoint>()?,
                engine.create::<TimestampFrequency>()?,
            ))
        };
        let clock = clock().ok();
        let done = engine.create::<crate::Event>()?;

        // Between submissions, the timestamps are outside passes, where every driver is accurate.
        let mut context = self.context()?;
        context.flush()?;
        if let Some(([start, _], disjoint, _)) = &clock {
            context.begin(disjoint)?;
            context.end(start)?;
        }
        samples.iter().try_for_each(|query| context.begin(query))?;
        statistics.iter().try_for_each(|query| context.begin(query))?;
        draw(&mut context);
        samples.iter().try_for_each(|query| context.end(query))?;
        statistics.iter().try_for_each(|query| context.end(query))?;
        crate::record::HasEncoder::stream(&mut context).planner.settle();
        if let Some(([_, end], disjoint, frequency)) = &clock {
            context.end(end)?;
            context.end(disjoint)?;
            context.end(frequency)?;
        }
        context.end(&done)?;
        context.flush()?;
        done.wait(self.timeout)?;

        let mut gpu_time = None;
        if let Some(([start, end], disjoint, frequency)) = &clock
            && !disjoint.wait(self.timeout)?
        {
            let ticks = end.wait(self.timeout)?.saturating_sub(start.wait(self.timeout)?);
            gpu_time =
                Duration::try_from_secs_f64(ticks as f64 / frequency.wait(self.timeout)? as f64)
                    .ok();
        }
        Ok(Measurement {
            samples: samples.and_then(|query| query.wait(self.timeout)),
            gpu_time,
            statistics: statistics.and_then(|query| query.wait(self.timeout).ok()),
        })
    }

    /// Asserts that exactly `expected` samples of `draw` pass, on a cleared target. Its pipelines
    /// must come from this harness's engine.
    #[track_caller]
    pub fn assert_samples(&self, expected: u64, draw: impl FnOnce(&mut Context)) {
        self.check("samples", expected, self.bracket::<Occlusion>(draw));
    }

    /// Asserts that some sample of `draw` passes, on a cleared target. Any pipeline works, as does
    /// [`Context::raw_pass`].
    #[track_caller]
    pub fn assert_visible(&self, draw: impl FnOnce(&mut Context)) {
        self.check(
            "visibility",
            Seen::Visible,
            self.bracket::<BinaryOcclusion>(draw).map(Seen::from),
        );
    }

    /// Asserts that no sample of `draw` passes. Draw occluders between [`pause`](Record::pause) and
    /// [`resume`](Record::resume).
    #[track_caller]
    pub fn assert_hidden(&self, draw: impl FnOnce(&mut Context)) {
        self.check(
            "visibility",
            Seen::Hidden,
            self.bracket::<BinaryOcclusion>(draw).map(Seen::from),
        );
    }

    fn bracket<K: Bracket>(&self, draw: impl FnOnce(&mut Context)) -> Result<K::Answer> {
        let query = self.engine().create::<K>()?;
        let mut context = self.context()?;
        context.begin(&query)?;
        draw(&mut context);
        context.end(&query)?;
        context.flush()?;
        query.wait(self.timeout)
    }

    #[track_caller]
    fn check<T: Debug + PartialEq>(&self, what: &str, expected: T, actual: Result<T>) {
        let actual = match actual {
            Ok(actual) if actual == expected => return,
            Ok(actual) => format!("{actual:?}"),
            Err(error) => format!("no answer, because {error}"),
        };
        panic!(
            "wrong {what}\n  expected: {expected:?}\n    actual: {actual}\n   adapter: {}",
            describe(self.adapter())
        );
    }
}

#[derive(Debug, PartialEq)]
enum Seen {
    Visible,
    Hidden,
}

impl From<bool> for Seen {
    fn from(is_visible: bool) -> Self {
        if is_visible { Self::Visible } else { Self::Hidden }
    }
}
