//! Puts the GPU's clock on the CPU's.
//!
//! wgpu cannot read both clocks at once. But a tick is written after its recording is finished and
//! before wgpu reports that it has run, so each recording gives the *offset* between the clocks a
//! floor and a ceiling. Old bounds loosen as the clocks drift, and pairs of bounds limit that drift.

use std::collections::VecDeque;

use web_time::{Duration, Instant};

/// How much the clocks' rates are taken to differ at most, until they are seen to differ more.
const USUAL_DRIFT: f64 = 200e-6;
const WILD_DRIFT: f64 = 0.05;
/// How much the drift may change in a nanosecond: one part in ten million a second.
const WANDER: f64 = 1e-7 / 1e9;
/// The best floor and ceiling are kept for each of so many stretches, of so many nanoseconds.
const STRETCHES: usize = 64;
const STRETCH: f64 = 4e9;

/// Two ticks, and two moments that they lie between.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    pub(super) ticks: [u64; 2],
    pub(super) between: [Instant; 2],
}

/// When a tick was written.
#[derive(Clone, Copy, Debug)]
pub(super) struct Placement {
    pub(super) instant: Instant,
    /// Unknown if the GPU counted more time than had passed.
    pub(super) error: Option<Duration>,
}

/// A limit on the offset at one time of the GPU's. Both are nanoseconds from the epoch.
#[derive(Clone, Copy, Debug)]
struct Bound {
    at: f64,
    offset: f64,
}

/// Floors. Ceilings are kept as floors of the negated offset.
#[derive(Debug, Default)]
struct Floors(VecDeque<Bound>);

impl Bound {
    /// What is left of this floor at another time, given the least and the greatest drift.
    fn carried(self, to: f64, [least, greatest]: [f64; 2]) -> f64 {
        let wait = to - self.at;
        self.offset + (least * wait).min(greatest * wait) - WANDER * wait * wait
    }
}

impl Floors {
    fn at(&self, time: f64, drift: [f64; 2]) -> f64 {
        self.0.iter().map(|floor| floor.carried(time, drift)).fold(f64::NEG_INFINITY, f64::max)
    }

    fn add(&mut self, floor: Bound, drift: [f64; 2]) {
        let stretch = |bound: &Bound| (bound.at / STRETCH) as i64;
        match self.0.iter_mut().rfind(|kept| stretch(kept) == stretch(&floor)) {
            Some(kept) if kept.carried(floor.at, drift) < floor.offset => *kept = floor,
            Some(_) => {}
            None => {
                self.0.drain(..self.0.len().saturating_sub(STRETCHES - 1));
                self.0.push_back(floor);
            }
        }
    }
}

fn negated([least, greatest]: [f64; 2]) -> [f64; 2] {
    [-greatest, -least]
}

#[derive(Debug)]
pub(super) struct Timeline {
    epoch: (u64, Instant),
    /// Nanoseconds a tick.
    period: f64,
    floors: Floors,
    ceilings: Floors,
    /// The least and the greatest rate at which the offset can be growing.
    drift: [f64; 2],
    max_drift: f64,
    /// The GPU's time that `drift` holds for.
    now: f64,
    /// The end of what was placed last, and the offset that it got.
    placed: Option<Bound>,
}

impl Timeline {
    fn new(sighting: &Sighting, period: f64, max_drift: f64) -> Self {
        Self {
            epoch: (sighting.ticks[0], sighting.between[0]),
            period,
            floors: Floors::default(),
            ceilings: Floors::default(),
            drift: [-max_drift, max_drift],
            max_drift,
            now: 0.0,
            placed: None,
        }
    }

    /// Adds a sighting to a timeline, or starts one. If it contradicts the earlier ones, the clock
    /// has jumped or drifts more than was thought, and they are forgotten.
    pub(super) fn observe(timeline: &mut Option<Self>, sighting: &Sighting, period: f64) {
        let mut max_drift = USUAL_DRIFT;
        if let Some(known) = timeline.as_mut().filter(|known| known.period == period) {
            if known.add(sighting) {
                return;
            }
            max_drift = WILD_DRIFT.min(known.max_drift * 4.0);
        }
        timeline.insert(Self::new(sighting, period, max_drift)).add(sighting);
    }

    /// Returns whether all bounds can still hold.
    fn add(&mut self, sighting: &Sighting) -> bool {
        let [first, last] = sighting.ticks.map(|tick| self.gpu_time(tick));
        let [start, end] = sighting.between.map(|instant| self.cpu_time(instant));
        // A tick is rounded down.
        let floor = Bound { at: first, offset: start - first - self.period };
        let ceiling = Bound { at: last, offset: last - end };

        let wander = WANDER * (last - self.now).max(0.0);
        let [least, greatest] = self.drift;
        self.drift = [least - wander, greatest + wander]
            .map(|drift| drift.clamp(-self.max_drift, self.max_drift));
        self.now = self.now.max(last);

        let with_floor = self.ceilings.0.iter().map(|&ceiling| (floor, ceiling));
        let with_ceiling = self.floors.0.iter().map(|&floor| (floor, ceiling));
        for (floor, ceiling) in with_floor.chain(with_ceiling) {
            let (rise, wait) = (floor.offset + ceiling.offset, floor.at - ceiling.at);
            let wander = WANDER * (self.now - floor.at.min(ceiling.at));
            if wait > 0.0 {
                self.drift[0] = self.drift[0].max(rise / wait - wander);
            } else if wait < 0.0 {
                self.drift[1] = self.drift[1].min(rise / wait + wander);
            }
        }
        self.floors.add(floor, self.drift);
        self.ceilings.add(ceiling, negated(self.drift));
        self.offsets(first, last).is_some()
    }

    /// The least and the greatest offset between two times, unless the bounds contradict each other.
    fn offsets(&self, start: f64, end: f64) -> Option<[f64; 2]> {
        let [start, end] = [start, end].map(|time| {
            [self.floors.at(time, self.drift), -self.ceilings.at(time, negated(self.drift))]
        });
        let is_possible = [self.drift, start, end].iter().all(|[least, most]| least <= most);
        is_possible.then(|| [start[0].min(end[0]), start[1].max(end[1])])
    }

    /// Places the first of two ticks, with an error that holds for all ticks between them.
    pub(super) fn place(&mut self, ticks: [u64; 2]) -> Option<Placement> {
        let [first, last] = ticks.map(|tick| self.gpu_time(tick));
        let Some([least, greatest]) = self.offsets(first, last) else {
            let instant = self.instant(first - self.ceilings.at(last, [0.0; 2]))?;
            return Some(Placement { instant, error: None });
        };
        // The offset falls no faster than the GPU idles, if it can, so that frames do not overlap.
        let in_order = self.placed.map_or(least, |last| last.offset - (first - last.at).max(0.0));
        let offset = least.midpoint(greatest).max(in_order).min(greatest);
        self.placed = Some(Bound { at: last, offset });
        let error = Some(Duration::from_nanos((offset - least).ceil() as u64 + 1));
        Some(Placement { instant: self.instant(first + offset)?, error })
    }

    /// The least error that a tick could be placed with.
    pub(super) fn error_at(&self, tick: u64) -> Option<Duration> {
        let time = self.gpu_time(tick);
        let [least, greatest] = self.offsets(time, time)?;
        Some(Duration::from_nanos(((greatest - least) / 2.0).ceil() as u64))
    }

    fn gpu_time(&self, tick: u64) -> f64 {
        tick.wrapping_sub(self.epoch.0).cast_signed() as f64 * self.period
    }

    fn cpu_time(&self, instant: Instant) -> f64 {
        nanos_between(self.epoch.1, instant) as f64
    }

    fn instant(&self, cpu_time: f64) -> Option<Instant> {
        let distance = Duration::from_nanos(cpu_time.abs() as u64);
        if cpu_time < 0.0 {
            self.epoch.1.checked_sub(distance)
        } else {
            self.epoch.1.checked_add(distance)
        }
    }
}

/// Negative if `to` is the earlier.
pub(super) fn nanos_between(from: Instant, to: Instant) -> i64 {
    let nanos = |from, to: Instant| to.saturating_duration_since(from).as_nanos() as i64;
    nanos(from, to) - nanos(to, from)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A GPU whose clock is known, which works for 5 ms in each frame of 16.
    struct Simulation {
        start: Instant,
        seconds: f64,
        /// The GPU's clock, in seconds.
        clock: f64,
        drift: f64,
        timeline: Option<Timeline>,
        random: fastrand::Rng,
    }

    impl Simulation {
        const PERIOD: f64 = 52.083;

        fn new(drift: f64) -> Self {
            let (start, random) = (Instant::now(), fastrand::Rng::with_seed(1));
            Self { start, seconds: 1.0, clock: 1e6, drift, timeline: None, random }
        }

        /// The recording waits up to `waits[0]` seconds to run, and up to `waits[1]` to be seen,
        /// and at least a tenth of that. Returns the true error and the stated one.
        fn frame(&mut self, waits: [f64; 2]) -> (f64, f64) {
            let [queued, unseen] = waits.map(|wait| wait * (0.1 + 0.9 * self.random.f64()));
            let instant = |wait| self.start + Duration::from_secs_f64(self.seconds + wait);
            let tick =
                |wait| ((self.clock + wait * (1.0 + self.drift)) * 1e9 / Self::PERIOD) as u64;
            let sighting = Sighting {
                ticks: [tick(0.0), tick(0.005)],
                between: [instant(-queued), instant(0.005 + unseen)],
            };
            Timeline::observe(&mut self.timeline, &sighting, Self::PERIOD);
            let placed = self.timeline.as_mut().unwrap().place(sighting.ticks).unwrap();
            let error = nanos_between(instant(0.0), placed.instant).abs() as f64 / 1e9;
            self.seconds += 0.016;
            self.clock += 0.016 * (1.0 + self.drift);
            (error, placed.error.unwrap().as_secs_f64())
        }

        /// Returns the last stated error.
        fn run(&mut self, seconds: u32, waits: [f64; 2], wander: f64) -> f64 {
            let check = |_, frame| {
                let (error, stated) = self.frame(waits);
                assert!(error <= stated, "frame {frame} is {error} s out, and says {stated}");
                self.drift += wander * 0.016;
                stated
            };
            (0..seconds * 60).fold(0.0, check)
        }
    }

    #[test]
    fn it_follows_a_drift_that_wanders() {
        for drift in [-150e-6, 0.0, 150e-6] {
            let mut gpu = Simulation::new(drift);
            // Left alone, the clocks would be 45 ms apart by then.
            assert!(gpu.run(300, [1e-3, 1e-3], 5e-8) < 150e-6);
            assert!(gpu.timeline.unwrap().floors.0.len() <= STRETCHES);
        }
    }

    #[test]
    fn a_gpu_that_runs_frames_behind_keeps_what_idle_moments_taught() {
        let (idle, behind) = ([1e-4, 1e-4], [0.4, 0.016]);
        assert!(Simulation::new(80e-6).run(20, behind, 0.0) > 0.02);
        let mut gpu = Simulation::new(80e-6);
        for _ in 0..2 {
            gpu.run(1, idle, 0.0);
            assert!(gpu.run(20, behind, 0.0) < 20.0 * USUAL_DRIFT + 200e-6);
        }
        // Two such moments have told the drift.
        assert!(gpu.run(1, behind, 0.0) < 500e-6);
    }

    #[test]
    fn it_starts_again_when_the_clock_jumps() {
        let mut gpu = Simulation::new(20e-6);
        for jump in [0.0, -5e5, 3.0, -0.01] {
            gpu.clock += jump;
            assert!(gpu.run(10, [1e-3, 1e-3], 0.0) < 200e-6);
        }
    }

    #[test]
    fn it_learns_a_period_that_is_reported_wrongly() {
        let mut gpu = Simulation::new(0.004);
        (0..300).for_each(|_| _ = gpu.frame([1e-3, 1e-3]));
        assert!(gpu.run(20, [1e-3, 1e-3], 0.0) < 200e-6);
    }

    #[test]
    fn a_clock_that_outruns_time_has_no_stated_error() {
        let (now, mut timeline) = (Instant::now(), None);
        let between = [now, now + Duration::from_micros(1)];
        Timeline::observe(&mut timeline, &Sighting { ticks: [1, 2001], between }, 1.0);
        assert_eq!(timeline.unwrap().place([1, 2001]).unwrap().error, None);
    }
}
