//! Clocks that misbehave as real ones have been seen to.

use crate::internal::base::quirks::{Quirk, Quirks};
use crate::internal::ledger::{Channel, Ledger, Order, QueryId, Shape};
use crate::options::Options;

const METAL: Quirks =
    Quirks::NONE.with(Quirk::OverlappingTicks, true).with(Quirk::ErrorTicks, true);

struct Gpu {
    ledger: Ledger<()>,
    disjoint: QueryId,
    period: f32,
}

impl Gpu {
    fn new(period: f32) -> Self {
        let mut ledger = Ledger::new(&Options::new(), METAL, period);
        Self { disjoint: ledger.create(), ledger, period }
    }

    /// Runs a bracket around timestamp queries that give `ticks`. Returns whether it is disjoint.
    fn bracket(&mut self, ticks: &[u64]) -> bool {
        let Self { ledger, disjoint, period } = self;
        let mut slicer = ledger.open(Order::First);
        let stamps: Vec<_> = ticks.iter().map(|_| ledger.create()).collect();
        ledger.begin(*disjoint, Shape::detailed(Channel::Ticks), &mut slicer).unwrap();
        for &stamp in &stamps {
            slicer.start(Channel::Ticks.only());
            ledger
                .end(stamp, Shape { stamp: true, ..Shape::of(Channel::Ticks) }, &mut slicer)
                .unwrap();
        }
        ledger.end(*disjoint, Shape::detailed(Channel::Ticks), &mut slicer).unwrap();
        ledger.seal(&mut slicer, (), true);
        ledger.period = *period;
        ledger.readback_ended(slicer.recording(), Ok(&mut ticks.to_vec()));
        assert!(stamps.iter().map(|&stamp| &ledger.entry(stamp).unwrap().sum).eq(ticks));

        let entry = ledger.entry(*disjoint).unwrap();
        let clock = &entry.detail().clock;
        assert!(
            entry.status().unwrap().is_ready()
                && !(clock.is_disjoint() && clock.elapsed().is_some())
        );
        clock.is_disjoint()
    }
}

#[test]
fn zeros_and_last_frames_ticks_are_disjoint() {
    let mut gpu = Gpu::new(1.0);
    assert!(!gpu.bracket(&[100, 200]));
    assert!(gpu.bracket(&[100, 200]));
    assert!(gpu.bracket(&[0, 0]));
    assert!(gpu.bracket(&[300, 0]));
    assert!(gpu.bracket(&[0, 400]));
    assert!(!gpu.bracket(&[500, 600]));
}

#[test]
fn time_that_runs_backwards_is_disjoint_once() {
    let mut gpu = Gpu::new(1.0);
    assert!(gpu.bracket(&[1000, 900, 1100]));
    assert!(!gpu.bracket(&[1200, 1300]));
    // A clock that restarts is trusted again from there.
    assert!(gpu.bracket(&[u64::MAX, 10]));
    assert!(!gpu.bracket(&[20, 30]));
}

#[test]
fn a_coarse_clock_has_its_own_frequency_and_is_not_disjoint() {
    let mut gpu = Gpu::new(83.333);
    assert!(!gpu.bracket(&[7, 7, 7]));
    assert!(!gpu.bracket(&[7, 8]));
    assert!(
        gpu.ledger.entry(gpu.disjoint).unwrap().detail().clock.frequency().abs_diff(12_000_000)
            < 100
    );
}

#[test]
fn a_change_of_period_is_disjoint() {
    let mut gpu = Gpu::new(1.0);
    gpu.period = 2.0;
    assert!(gpu.bracket(&[10, 20]));
    assert!(!gpu.bracket(&[30, 40]));
}

#[test]
fn the_error_tick_is_disjoint_and_the_next_frame_is_not() {
    let mut gpu = Gpu::new(1.0);
    assert!(gpu.bracket(&[100, u64::MAX]));
    assert!(!gpu.bracket(&[200, 300]));
}

#[test]
fn a_log_loses_only_the_ticks_that_overtook_in_whatever_order_it_is_read() {
    let (mut ledger, shape) =
        (Gpu::new(1.0).ledger, Shape { logged: true, ..Shape::detailed(Channel::Ticks) });
    let (log, mut first) = (ledger.create(), ledger.open(Order::First));
    ledger.begin(log, shape, &mut first).unwrap();
    (0..4).for_each(|_| first.start(Channel::Ticks.only()));
    let carried = ledger.suspend(&mut first).carried;
    ledger.seal(&mut first, (), true);
    let mut second = ledger.open(Order::After(&first, &carried));
    (0..2).for_each(|_| second.start(Channel::Ticks.only()));
    ledger.end(log, shape, &mut second).unwrap();
    ledger.seal(&mut second, (), true);

    ledger.readback_ended(second.recording(), Ok(&mut [1600, 2000]));
    ledger.readback_ended(first.recording(), Ok(&mut [100, 900, 150, 1700]));
    let detail = ledger.entry(log).unwrap().detail();
    assert_eq!(
        (&detail.log[..], detail.clock.is_disjoint()),
        (&[100, 900, 0, 1700, 0, 2000][..], false)
    );
}
