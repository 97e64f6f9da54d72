//! Plans for devices that are only described.

use wgpu::Features;

use super::{Device, Plan, Planner, Target};
use crate::commands::Command::{self, Close, Open, Start, Stop, Tick, UnreadTick};
use crate::count::CountingMethod::{self, Attachment, Counter};
use crate::error::{Error, Unsplittable};
use crate::ledger::{Channel, Ledger, Order, QueryId, Shape};
use crate::options::Options;
use crate::quirks::{Quirk, Quirks};

const INSIDE_PASSES: Features =
    Features::TIMESTAMP_QUERY.union(Features::TIMESTAMP_QUERY_INSIDE_PASSES);

fn screen() -> Target {
    Target { extent: Some(([1280, 720], 1)), size_limit: [1280, 720], ..Target::default() }
}

struct Frame(Planner, Ledger<()>);

impl Frame {
    fn new(features: Features, quirks: &[Quirk], target: Target) -> Self {
        let mut ledger = Ledger::new(&Options::new(), 1.0);
        let quirks = quirks.iter().fold(Quirks::NONE, |all, &quirk| all.with(quirk, true));
        let device = Device { features, quirks, max_ticks: 1000 };
        let mut planner = Planner::new(device, ledger.open(Order::First), Plan::default());
        planner.begin_pass(target);
        Self(planner, ledger)
    }

    /// One query around a draw of each of `methods`.
    fn bracket(&mut self, channel: Channel, methods: &[CountingMethod]) -> QueryId {
        let (Self(planner, ledger), shape) = (self, Shape::of(channel));
        let query = ledger.create();
        ledger.begin(query, shape, &mut planner.slicer).unwrap();
        methods
            .iter()
            .for_each(|&method| assert!(planner.draw(6, channel.only(), || Ok(method)).is_some()));
        planner.cut(channel.only());
        ledger.end(query, shape, &mut planner.slicer).unwrap();
        query
    }

    /// Ends the pass. Returns each segment's slots of `channel`, and whether it has the attachment.
    fn segments(&mut self, channel: Channel) -> Vec<(u32, bool)> {
        self.0.end_pass();
        let all = &self.0.plan.segments;
        assert!(
            all.iter()
                .enumerate()
                .all(|(at, one)| (one.first, one.last) == (at == 0, at + 1 == all.len()))
        );
        all.iter().map(|segment| (segment.slices[channel], segment.is_layered)).collect()
    }

    fn count(&self, test: fn(&Command) -> bool) -> usize {
        self.0.plan.commands.iter().filter(|command| test(command)).count()
    }
}

#[test]
fn a_full_query_set_splits_the_pass_or_fails_only_the_queries_beyond_it() {
    for is_transient in [false, true] {
        let mut frame = Frame::new(Features::empty(), &[], Target { is_transient, ..screen() });
        let queries = [(); 4100].map(|()| frame.bracket(Channel::Occlusion, &[Counter]));
        let expected = [(4096, false), (4, false)];
        assert_eq!(frame.segments(Channel::Occlusion), expected[..2 - usize::from(is_transient)]);
        let errors = [4095, 4096].map(|at| frame.1.read(queries[at], |_| ()).err());
        let cannot = Error::CannotSplit(Unsplittable::TransientAttachment);
        assert_eq!(errors, [None, is_transient.then_some(cannot)]);
    }
}

#[test]
fn only_draws_that_need_the_attachment_get_it() {
    let mut frame = Frame::new(Features::empty(), &[], screen());
    frame.bracket(Channel::Counter, &[Counter, Attachment, Attachment]);
    frame.bracket(Channel::Counter, &[Attachment, Counter]);
    assert_eq!(frame.segments(Channel::Counter), [(1, false), (1, true), (1, true), (1, false)]);
}

#[test]
fn a_tick_splits_the_pass_only_where_it_cannot_be_written_inside() {
    let (start, stop) = (Start(Channel::Occlusion.only()), Stop(Channel::Occlusion.only()));
    let inside_encoders = Features::TIMESTAMP_QUERY | Features::TIMESTAMP_QUERY_INSIDE_ENCODERS;
    for (features, expected) in [
        (INSIDE_PASSES, &[Open, start, stop, Tick][..]),
        (inside_encoders, &[Open, start, stop, Close, Tick]),
        (Features::TIMESTAMP_QUERY, &[Open, start, stop, Close]),
    ] {
        let mut frame = Frame::new(features, &[], screen());
        frame.bracket(Channel::Occlusion, &[Counter]);
        frame.0.tick().unwrap();
        assert_eq!(frame.0.plan.commands, expected);
        assert_eq!(frame.0.plan.segments[0].end_tick, features == Features::TIMESTAMP_QUERY);
    }
}

#[test]
fn a_driver_that_leaks_is_drained_by_ticks_or_else_by_splits() {
    let leaky = [Quirk::QueriesLeakWhenFull, Quirk::TimestampsDrain];
    // A draw takes 75,676 bytes, so 63 fill 4.5 MiB and 250 fill 18 MiB.
    for (quirks, ticks, segments) in [(&leaky[..], 9, 1), (&leaky[..1], 0, 3), (&[], 0, 1)] {
        let mut frame = Frame::new(INSIDE_PASSES, quirks, screen());
        (0..600).for_each(|_| _ = frame.bracket(Channel::Occlusion, &[Counter]));
        assert_eq!(frame.segments(Channel::Occlusion).len(), segments);
        assert_eq!(frame.count(|command| matches!(command, UnreadTick(_))), ticks);
    }
}
