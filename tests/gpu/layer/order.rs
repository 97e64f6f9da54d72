//! Queries hold what the queue runs between their begin and their end, on whichever encoders.

use wgpu_query::cull::{Aabb, BoxTester, Formats, View};

use super::plain::*;
use crate::support::*;

const TOO_LATE: Error = Error::Uncountable(Uncountable::RecordedBeforeBegin);
const ALL: u32 = SIDE * SIDE;

impl Plain<'_> {
    fn encoders<const N: usize>(&self) -> [wgpu::CommandEncoder; N] {
        std::array::from_fn(|_| self.encoder())
    }

    fn pass_of(&self, encoder: &mut wgpu::CommandEncoder, samples: u32) {
        self.paint(&mut self.open(encoder), patch(samples));
    }

    fn drawn(&self, samples: u32) -> wgpu::CommandEncoder {
        let mut encoder = self.encoder();
        self.pass_of(&mut encoder, samples);
        encoder
    }

    fn submit_all(&self, encoders: impl IntoIterator<Item = wgpu::CommandEncoder>) {
        self.queue().submit(encoders.into_iter().map(wgpu::CommandEncoder::finish));
    }
}

#[test]
fn encoders_that_are_all_finished_at_the_end_can_share_a_query() {
    through_the_layer(|gpu| {
        let (latest, [mut a, mut b, mut c]) =
            (gpu.engine().create_latest::<Occlusion>()?, gpu.encoders());
        gpu.pass_of(&mut a, 1);
        a.begin(&latest)?;
        gpu.pass_of(&mut a, 10);
        gpu.pass_of(&mut c, 20);
        c.end(&latest)?;
        gpu.pass_of(&mut c, 2);
        // Recorded after the end, and still inside. The last is submitted outside.
        gpu.pass_of(&mut b, ALL);
        gpu.paint(&mut gpu.open(&mut b), patch(200).style(CUTOUT));
        let outside = gpu.drawn(4);
        let [c, b, a, outside] = [c, b, a, outside].map(wgpu::CommandEncoder::finish);
        gpu.queue().submit([a, b, c, outside]);
        gpu.count::<Occlusion>(|_| Ok(()))?;
        assert_eq!(latest.get()?.map(|reading| reading.answer), Some(10 + 4096 + 100 + 20));
        Ok(())
    });
}

#[test]
fn another_thread_can_finish_and_submit_them_later() {
    through_the_layer(|gpu| {
        let (query, [mut a, mut b]) = (gpu.create::<Occlusion>()?, gpu.encoders());
        let mut pass = gpu.open(&mut a).forget_lifetime();
        gpu.paint(&mut pass, patch(1));
        pass.begin(&query)?;
        gpu.paint(&mut pass, patch(30));
        // The pass that began it is still open.
        b.end(&query)?;
        gpu.paint(&mut pass, patch(400));
        drop(pass);
        let queue = gpu.queue();
        std::thread::scope(|threads| {
            threads.spawn(|| [a, b].map(|encoder| queue.submit([encoder.finish()])));
            assert_eq!(query.wait(LONG), Ok(430));
        });
        Ok(())
    });
}

#[test]
fn a_helper_that_is_submitted_meanwhile_harms_no_query() {
    through_the_layer(|gpu| {
        let [within, across] = [gpu.create::<Occlusion>()?, gpu.create()?];
        let (disjoint, event) = (gpu.create::<TimestampDisjoint>()?, gpu.create::<Event>()?);
        let [mut a, mut b] = gpu.encoders();
        a.begin(&disjoint)?;
        a.begin(&within)?;
        gpu.submit_all([gpu.drawn(1000)]);
        gpu.pass_of(&mut a, 5);
        a.end(&within)?;
        a.end(&event)?;
        a.begin(&across)?;
        gpu.pass_of(&mut b, 70);
        b.end(&across)?;
        b.end(&disjoint)?;
        gpu.submit_all([a, b]);
        assert_eq!((within.wait(LONG)?, across.wait(LONG)?, event.wait(LONG)?), (5, 70, ()));
        assert_eq!(disjoint.wait(LONG), Ok(false));
        Ok(())
    });
}

#[test]
fn what_cannot_be_measured_fails_only_the_queries_around_it() {
    through_the_layer(|gpu| {
        let real = || layer::real(gpu.device()).create_command_encoder(&Default::default());
        let mut copy = gpu.encoder();
        copy.clear_buffer(&gpu.marked(1), 0, None);
        drop(gpu.open(&mut copy));
        for (early, expected) in [
            (gpu.drawn(9), Err(TOO_LATE)),
            (real(), Err(Uncountable::UnseenCommands.into())),
            (copy, Ok(50)),
        ] {
            let (early, [around, after]) =
                (early.finish(), [gpu.create::<Occlusion>()?, gpu.create()?]);
            gpu.queue().begin(&around)?;
            gpu.queue().submit([early]);
            gpu.queue().begin(&after)?;
            gpu.submit_all([gpu.drawn(50)]);
            gpu.queue().end(&around)?;
            gpu.queue().end(&after)?;
            assert_eq!([around.wait(LONG), after.wait(LONG)], [expected, Ok(50)]);
        }
        Ok(())
    });
}

#[test]
fn an_end_that_is_submitted_first_or_a_begin_that_is_dropped_says_so() {
    through_the_layer(|gpu| {
        let [swapped, halved, other] = [gpu.create::<Occlusion>()?, gpu.create()?, gpu.create()?];
        let [mut a, mut b, mut dropped] = gpu.encoders();
        dropped.begin(&halved)?;
        a.begin(&swapped)?;
        b.bracket(&other, |b| gpu.pass_of(b, 8))?;
        b.end(&swapped)?;
        b.end(&halved)?;
        drop(dropped.finish());
        gpu.submit_all([b, a]);
        let expected = [Err(Error::WrongOrder), Err(Error::NotSubmitted), Ok(8)];
        assert_eq!([swapped, halved, other].map(|query| query.wait(LONG)), expected);
        Ok(())
    });
}

#[test]
fn more_command_buffers_than_the_cap_give_an_error_and_never_a_short_count() {
    let options = Options::new().max_recordings_in_flight(16);
    on(&[Profile::Full.setup().options(options).layer()], |rig| {
        let (gpu, query) = (Plain::new(rig), rig.create::<Occlusion>()?);
        for (buffers, is_past_cap) in [(20, true), (12, false)] {
            let [mut first, mut last] = gpu.encoders();
            first.begin(&query)?;
            last.end(&query)?;
            let between: Vec<_> = (0..buffers).map(|_| gpu.drawn(1)).collect();
            gpu.submit_all([first].into_iter().chain(between).chain([last]));
            match query.wait(LONG) {
                result if is_past_cap => assert_fails!(result, Error::TooMuchInFlight { .. }),
                result => assert_eq!(result, Ok(buffers)),
            }
            gpu.finish_all();
        }
        Ok(())
    });
}

#[test]
fn the_queue_brackets_every_type_around_contexts_and_recorders() {
    through_the_layer(|gpu| {
        let (samples, shows) = (gpu.create::<Occlusion>()?, gpu.create::<BinaryOcclusion>()?);
        let (statistics, timings) =
            (gpu.create::<PipelineStatistics>().ok(), gpu.create::<PipelineTimings>()?);
        let (queue, mut context) = (gpu.queue(), gpu.context()?);
        queue.begin(&samples)?;
        queue.begin(&shows)?;
        queue.begin(&timings)?;
        statistics.iter().try_for_each(|query| queue.begin(query))?;
        gpu.draw(&mut context, 300)?;
        context.flush()?;
        gpu.submit_pass(|pass| gpu.draw(pass, 20))?;
        gpu.submit_all([gpu.drawn(1)]);
        statistics.iter().try_for_each(|query| queue.end(query))?;
        queue.end(&timings)?;
        queue.end(&shows)?;
        queue.end(&samples)?;
        gpu.submit_all([gpu.drawn(2)]);

        assert_eq!((samples.wait(LONG)?, shows.wait(LONG)?), (321, true));
        assert!(timings.wait(LONG)?.other_percent.is_some() || !gpu.has_orderly_clock());
        if let Some(statistics) = statistics {
            let statistics = statistics.wait(LONG)?;
            assert_eq!((statistics.input_primitives, statistics.vertex_invocations), (Some(6), 18));
        }
        Ok(())
    });
    on_full_devices(|rig| {
        assert_fails!(rig.queue().begin(&rig.create::<Occlusion>()?), Error::NotWrapped);
        Ok(())
    });
}

#[test]
fn the_next_frame_can_be_recorded_before_this_one_is_submitted() {
    through_the_layer(|gpu| {
        let ty = HeapQueryType::Occlusion;
        let (heap, results) = (gpu.engine().create_heap(HeapType::Occlusion, 1)?, gpu.marked(2));
        let latest = gpu.engine().create_latest::<Occlusion>()?;
        let mut frames = Vec::new();
        for frame in 0..2 {
            let [mut a, mut c] = gpu.encoders();
            a.begin(&latest)?;
            a.begin_query(&heap, ty, 0)?;
            gpu.pass_of(&mut a, 1);
            let b = gpu.drawn(100 * (frame + 1));
            gpu.pass_of(&mut c, 10);
            c.end_query(&heap, ty, 0)?;
            c.end(&latest)?;
            c.resolve_query_data(&heap, ty, 0, 1, &results, u64::from(frame) * 8)?;
            frames.push([a, b, c]);
        }
        drop(heap);
        for ((issue, samples), frame) in [(1, 111), (2, 211)].into_iter().zip(frames) {
            gpu.submit_all(frame);
            gpu.count::<Occlusion>(|_| Ok(()))?;
            assert_eq!(
                latest.get()?.map(|reading| (reading.issue, reading.answer)),
                Some((issue, samples))
            );
        }
        assert_eq!(words(&gpu.read(&results)?), [111, 211]);
        Ok(())
    });
}

#[test]
fn a_heap_sums_across_recorders_and_marks_what_it_missed() {
    through_the_layer(|gpu| {
        let mut types = vec![(HeapQueryType::Occlusion, vec![111])];
        if gpu.engine().capabilities().pipeline_statistics {
            types.push((HeapQueryType::PipelineStatistics, vec![18, 6, 18]));
        }
        for (ty, expected) in types {
            let (heap, results) = (gpu.engine().create_heap(ty.heap_type(), 3)?, gpu.marked(33));
            let (early, [mut a, mut b]) = (gpu.drawn(7), gpu.encoders());
            let mut first = gpu.encoder();
            first.begin_query(&heap, ty, 2)?;
            a.begin_query(&heap, ty, 0)?;
            // This one stays on an encoder, but a recorder comes between its ends.
            b.begin_query(&heap, ty, 1)?;
            gpu.pass_of(&mut b, 1);
            let mut recorder = gpu.engine().record(&mut b)?;
            gpu.draw(&mut gpu.pass(&mut recorder)?, 10)?;
            recorder.finish()?;
            gpu.pass_of(&mut b, 100);
            (0..3).try_for_each(|index| b.end_query(&heap, ty, index))?;
            b.resolve_query_data(&heap, ty, 0, 3, &results, 0)?;
            gpu.submit_all([first, early, a, b]);

            let words = words(&gpu.read(&results)?);
            let values: Vec<_> =
                words.chunks(ty.size() as usize / 8).map(|all| &all[..expected.len()]).collect();
            assert_eq!(
                values[..3],
                [&expected, &expected, &vec![QueryHeap::UNKNOWN; expected.len()]]
            );
            let again = gpu.encoder().resolve_query_data(&heap, ty, 2, 1, &results, 0);
            assert_fails!(again, Error::Heap(HeapError::Failed { cause, .. }) if *cause == TOO_LATE);
        }
        Ok(())
    });
}

#[test]
fn a_predicate_sees_the_encoders_between_its_query_s_ends() {
    through_the_layer(|gpu| {
        for (shows, expected) in [(true, 64), (false, 0)] {
            let [query, drawn] = [gpu.create::<Occlusion>()?, gpu.create()?];
            let [mut a, mut b, mut c] = gpu.encoders();
            a.begin(&query)?;
            c.end(&query)?;
            c.set_query_predication(&query, PredicationOp::SkipIfZero)?;
            c.bracket(&drawn, |c| gpu.pass_of(c, 64))?;
            gpu.paint(&mut gpu.open(&mut b), Rect::new(0, 0, shows.into(), 1, 0.5));
            gpu.submit_all([a, b, c]);
            assert_eq!(drawn.wait(LONG)?, expected);
        }
        Ok(())
    });
}

#[test]
fn a_callback_can_submit_while_a_query_is_open_on_the_queue() {
    through_the_layer(|gpu| {
        let query = gpu.create::<Occlusion>()?;
        gpu.queue().begin(&query)?;
        let (queue, inner) = (gpu.queue().clone(), gpu.drawn(3).finish());
        gpu.finish_all();
        gpu.queue().on_submitted_work_done(move || _ = queue.submit([inner]));
        gpu.submit_all([gpu.drawn(40)]);
        gpu.finish_all();
        gpu.queue().end(&query)?;
        assert_eq!(query.wait(LONG)?, 43);
        Ok(())
    });
}

#[test]
fn a_latest_reports_a_refused_begin_and_keeps_step_with_another() {
    through_the_layer(|gpu| {
        let [one, other] =
            [gpu.engine().create_latest::<BinaryOcclusion>()?, gpu.engine().create_latest()?];
        let tester =
            BoxTester::new(gpu.engine(), &Formats::new(canvas::DEPTH).color(canvas::COLOR))?;
        let view = View::new(glam::Mat4::IDENTITY.to_cols_array_2d())?;
        let bounds = Aabb::new([0.0, 0.0, 0.25], [0.5; 3]);
        for frame in 1..=3 {
            let mut encoder = gpu.encoder();
            let mut pass = gpu.open(&mut encoder).forget_lifetime();
            tester.test(&mut pass, &view, &bounds, &other)?;
            if frame == 2 {
                assert_fails!(encoder.begin(&one), Error::InvalidCall(cause) if cause.contains("open pass"));
                assert_fails!(pass.end(&one), Error::InvalidCall(cause) if cause.contains("open pass"));
            } else {
                tester.test(&mut pass, &view, &bounds, &one)?;
            }
            drop(pass);
            gpu.submit_all([encoder]);
            gpu.count::<Occlusion>(|_| Ok(()))?;
            let reading = other.get()?.unwrap();
            assert_eq!((reading.issue, reading.answer, reading.age), (frame, true, 0));
            match one.get() {
                refused if frame == 2 => {
                    assert_fails!(refused, Error::InvalidCall(cause) if cause.contains("open pass"))
                }
                same => assert_eq!(same?, Some(reading)),
            }
        }
        Ok(())
    });
}
