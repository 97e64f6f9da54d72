//! Plans for devices that are only described.

use std::sync::Arc;

use wgpu::Features;

use super::{DeviceFacts, PassBudget, PassSetup, Plan, Planner};
use crate::error::{Error, Uncountable, Unsplittable};
use crate::internal::base::quirks::{Quirk, Quirks};
use crate::internal::counting::Way::{self, Attachment, Counter};
use crate::internal::gpu::Lanes;
use crate::internal::ledger::{Channel, Ledger, Order, QueryId, Shape};
use crate::internal::replay::commands::Command::{self, Close, Open, Stop, Tick, UnreadTick};
use crate::options::Options;

const INSIDE_PASSES: Features =
    Features::TIMESTAMP_QUERY.union(Features::TIMESTAMP_QUERY_INSIDE_PASSES);

fn screen() -> PassSetup {
    PassSetup { extent: Some(([1280, 720], 1)), size_limit: [1280, 720], ..PassSetup::default() }
}

fn attachment(format: wgpu::TextureFormat) -> Way {
    let (colors, depth_stencil) = (Vec::new(), None);
    Attachment(Arc::new(Lanes {
        colors,
        depth_stencil,
        samples: 1,
        location: 0,
        format,
        is_boxed: true,
    }))
}

struct Frame(Planner, Ledger<()>);

impl Frame {
    fn new(features: Features, quirks: &[Quirk], target: PassSetup) -> Self {
        let quirks = quirks.iter().fold(Quirks::NONE, |all, &quirk| all.with(quirk, true));
        let mut ledger = Ledger::new(&Options::new(), quirks, 1.0);
        let passes = PassBudget::new(quirks.has(Quirk::FewCommandBuffers).then(Arc::default));
        let device = DeviceFacts { features, quirks, max_ticks: 1 << 20 };
        let mut planner = Planner::new(device, ledger.open(Order::First), Plan::default(), passes);
        planner.begin_pass(target);
        Self(planner, ledger)
    }

    /// One query around a draw of each of `ways`.
    fn bracket(&mut self, channel: Channel, ways: &[Way]) -> QueryId {
        let (Self(planner, ledger), shape) = (self, Shape::of(channel));
        let query = ledger.create();
        ledger.begin(query, shape, &mut planner.slicer).unwrap();
        ways.iter().for_each(|way| assert!(planner.draw(6, channel.only(), || Ok(way)).is_some()));
        planner.cut(channel.only());
        ledger.end(query, shape, &mut planner.slicer).unwrap();
        query
    }

    /// Ends the pass. Returns each segment's slots of `channel`, and whether it has an attachment.
    fn segments(&mut self, channel: Channel) -> Vec<(u32, bool)> {
        self.0.end_pass();
        let all = &self.0.plan.segments;
        assert!(
            all.iter()
                .enumerate()
                .all(|(at, one)| (one.first, one.last) == (at == 0, at + 1 == all.len()))
        );
        all.iter().map(|segment| (segment.slices[channel], segment.lanes.is_some())).collect()
    }

    fn count(&self, test: fn(&Command) -> bool) -> usize {
        self.0.plan.commands.iter().filter(|command| test(command)).count()
    }
}

#[test]
fn a_full_query_set_splits_the_pass_or_fails_only_the_queries_beyond_it() {
    for is_transient in [false, true] {
        let mut frame = Frame::new(Features::empty(), &[], PassSetup { is_transient, ..screen() });
        let queries = [(); 4100].map(|()| frame.bracket(Channel::Occlusion, &[Counter]));
        let expected = [(4096, false), (4, false)];
        assert_eq!(frame.segments(Channel::Occlusion), expected[..2 - usize::from(is_transient)]);
        let errors = [4095, 4096].map(|at| frame.1.read(queries[at], |_| ()).err());
        let cannot = Error::CannotSplit(Unsplittable::TransientAttachment);
        assert_eq!(errors, [None, is_transient.then_some(cannot)]);
    }
}

#[test]
fn a_draw_that_is_left_out_of_statistics_fails_only_those_around_it() {
    let Frame(planner, ledger) = &mut Frame::new(Features::empty(), &[], screen());
    let [statistics, occlusion] = [Channel::Statistics, Channel::Occlusion];
    let open = [statistics, occlusion].map(|channel| (ledger.create(), Shape::detailed(channel)));
    open.iter()
        .for_each(|&(query, shape)| ledger.begin(query, shape, &mut planner.slicer).unwrap());
    let both = planner.slicer.wanted();
    assert_eq!(planner.draw(6, both, || Ok(&Counter)).unwrap().started, both);
    let rest = planner.leave_out_statistics(both);
    assert_eq!(planner.draw(0, rest, || Ok(&Counter)).unwrap().channels, occlusion.only());
    assert_eq!(planner.plan.commands, [Open, Stop(statistics.only())]);
    let errors = open.map(|(query, shape)| {
        ledger.end(query, shape, &mut planner.slicer).unwrap();
        ledger.read(query, |_| ()).err()
    });
    assert_eq!(errors, [Some(Uncountable::MeshStatistics.into()), None]);
}

#[test]
fn a_segment_takes_as_many_slices_as_its_attachment_has_lanes() {
    let [four, one] =
        [wgpu::TextureFormat::Rgba16Float, wgpu::TextureFormat::R16Float].map(attachment);
    let mut frame = Frame::new(Features::empty(), &[], screen());
    frame.bracket(Channel::Counter, &[Counter, four.clone(), four.clone()]);
    (0..5).for_each(|_| _ = frame.bracket(Channel::Counter, std::slice::from_ref(&four)));
    frame.bracket(Channel::Counter, std::slice::from_ref(&one));
    frame.bracket(Channel::Counter, &[one, Counter]);
    let expected = [(1, false), (4, true), (2, true), (1, true), (1, true), (1, false)];
    assert_eq!(frame.segments(Channel::Counter), expected);
}

#[test]
fn no_use_of_one_pass_comes_near_metals_command_buffers() {
    let four = [attachment(wgpu::TextureFormat::Rgba16Float)];
    for (counts, ticks) in [(true, false), (false, true), (true, true)] {
        let mut frame =
            Frame::new(Features::TIMESTAMP_QUERY, &[Quirk::FewCommandBuffers], screen());
        let mut refusals = Vec::new();
        for _ in 0..5000 {
            let query = frame.bracket(Channel::Counter, if counts { &four } else { &[Counter] });
            refusals.extend(frame.1.read(query, |_| ()).err());
            refusals.extend((0..2).filter(|_| ticks).filter_map(|_| frame.0.tick().err()));
        }
        let segments = frame.segments(Channel::Counter);
        let sums = segments.iter().filter(|(_, has_attachment)| *has_attachment).count();
        let passes = segments.len() + sums + frame.count(|command| *command == Tick);
        assert!((1000..1040).contains(&passes), "{passes} passes");
        assert_eq!(refusals[0], Unsplittable::TooManyPasses.into());
    }
}

#[test]
fn ticks_with_no_work_between_them_are_one_where_they_could_overtake() {
    let inside_encoders = Features::TIMESTAMP_QUERY | Features::TIMESTAMP_QUERY_INSIDE_ENCODERS;
    for (features, quirks, expected) in [
        (Features::TIMESTAMP_QUERY, &[][..], [0, 1, 1, 2]),
        (inside_encoders, &[Quirk::OverlappingTicks], [0, 1, 1, 2]),
        (inside_encoders, &[], [0, 1, 2, 3]),
    ] {
        let mut frame = Frame::new(features, quirks, screen());
        let ticks = [false, true, false, true].map(|follows_draw| {
            follows_draw.then(|| frame.bracket(Channel::Occlusion, &[Counter]));
            frame.0.tick().unwrap();
            frame.0.next_tick() - 1
        });
        assert_eq!(ticks, expected);
    }
}

#[test]
fn a_tick_splits_the_pass_only_where_it_cannot_be_written_inside() {
    let stop = Stop(Channel::Occlusion.only());
    let inside_encoders = Features::TIMESTAMP_QUERY | Features::TIMESTAMP_QUERY_INSIDE_ENCODERS;
    for (features, expected) in [
        (INSIDE_PASSES, &[Open, stop, Tick][..]),
        (inside_encoders, &[Open, stop, Close, Tick]),
        (Features::TIMESTAMP_QUERY, &[Open, stop, Close]),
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
