//! Reads frames back, places them on the CPU's clock, and shows them to other profilers.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Mutex;

use web_time::{Duration, Instant};

use super::backlog::Backlog;
use super::frame::Frame;
use super::history::History;
use super::timeline::{Sighting, Timeline};
use crate::internal::base::platform;
use crate::internal::base::util::lock;
use crate::internal::shared::Core;
use crate::{Engine, Error, Record, Result, Timestamp};

/// Another profiler, which is shown each frame once.
pub(super) trait Viewer: Any + Debug + Send {
    fn show(&mut self, frame: &Frame);
}

#[derive(Debug, Default)]
pub(super) struct Reader {
    pub(super) history: History,
    pub(super) viewers: Vec<Box<dyn Viewer>>,
    timeline: Option<Timeline>,
}

impl Reader {
    /// Reads the oldest ended frame, if the GPU has finished it or it has failed.
    pub(super) fn read(&mut self, core: &Core, backlog: &Mutex<Backlog>) -> Option<Frame> {
        core.drain();
        if !lock(backlog).is_settled()? {
            core.pump();
        }
        let (unread, dropped_before) = lock(backlog).take_settled()?;
        let (mut frame, sightings) = unread.into_frame(dropped_before);
        if let Some(ticks) = frame.ticks() {
            for sighting in &sightings {
                Timeline::observe(&mut self.timeline, sighting, frame.period());
            }
            frame.placement = self.timeline.as_mut().and_then(|timeline| timeline.place(ticks));
        }
        for viewer in &mut self.viewers {
            viewer.show(&frame);
        }
        Some(frame)
    }

    /// Returns the error that is left after `sightings` of single ticks.
    pub(super) fn learn(&mut self, sightings: &[Sighting], period: f64) -> Result<Duration> {
        for sighting in sightings {
            Timeline::observe(&mut self.timeline, sighting, period);
        }
        let last = self.timeline.as_ref().zip(sightings.last());
        last.and_then(|(timeline, last)| timeline.error_at(last.ticks[0]))
            .ok_or(Error::unsupported("calibration", "the device's timestamps were zero"))
    }
}

/// Submits single timestamps, and waits for each. The first wait empties the queue.
pub(super) fn sight_ticks(engine: &Engine) -> Result<Vec<Sighting>> {
    const ROUND_TRIPS: usize = 8;
    const PATIENCE: Duration = Duration::from_secs(10);
    platform::check_blocking("calibrating", "leave it out, as frames calibrate the clock too")?;
    let (query, mut context) = (engine.create::<Timestamp>()?, engine.context()?);
    let mut sightings = Vec::new();
    for _ in 0..ROUND_TRIPS {
        context.end(&query)?;
        let before = Instant::now();
        let tick = context.wait(&query, PATIENCE)?;
        if tick != 0 {
            sightings.push(Sighting { ticks: [tick; 2], between: [before, Instant::now()] });
        }
    }
    Ok(sightings)
}
