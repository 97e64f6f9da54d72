//! Faults that other query implementations have shipped. Those that need a faulty clock are among
//! the ledger's unit tests.

use std::task::Poll;

use wgpu::Features;
use wgpu_query::d3d9::{D3DGETDATA_FLUSH, D3DISSUE_END, D3DQUERYTYPE_OCCLUSION, Device};

use crate::queries::d3d9::{bracket, count};
use crate::support::*;

#[test]
fn a_count_is_not_just_zero_or_one() {
    everywhere(|rig| {
        rig.assert_samples(100, |context| rig.draw(context, 100).unwrap());
        Ok(())
    });
}

#[test]
fn samples_are_counted_and_not_pixels() {
    on(&Profile::ALL.map(|profile| profile.setup().sample_count(4)), |rig| {
        for style in [Style::default(), Style { invisible: true, ..Style::default() }] {
            rig.assert_samples(400, |context| {
                rig.painter.draw(context, patch(100).style(style)).unwrap()
            });
            // wgpu's other back ends ignore the mask.
            if matches!(
                rig.adapter().get_info().backend,
                wgpu::Backend::Vulkan | wgpu::Backend::Dx12
            ) {
                let masked = rig
                    .painter
                    .create_pipeline(style, |pipeline| pipeline.multisample.mask = 0b0101)?;
                rig.assert_samples(200, |context| {
                    let vertices = rig.painter.bind(context, patch(100)).unwrap();
                    context.set_pipeline(&masked);
                    context.draw(vertices, 0..1);
                });
            }
        }
        Ok(())
    });
}

#[test]
fn counting_goes_on_across_targets_flushes_and_presents() {
    everywhere(|rig| {
        let mut context = rig.context()?;
        let other = Canvas::new(&context, [SIDE; 2], 1)?;
        let samples = rig.around::<Occlusion>(&mut context, |context| {
            rig.draw(context, 100)?;
            context.set_target(&other.target)?;
            context.clear(None, Some(1.0), None)?;
            rig.draw(context, 25)?;
            context.flush()?;
            rig.draw(context, 16)?;
            context.present()?;
            rig.draw(context, 9)
        })?;
        assert_eq!(samples, 150);
        Ok(())
    });
}

#[test]
fn two_queries_can_overlap() {
    everywhere(|rig| {
        let [a, b] = [rig.create::<Occlusion>()?, rig.create()?];
        rig.submit_pass(|pass| {
            pass.begin(&a)?;
            rig.draw(pass, 100)?;
            pass.begin(&b)?;
            rig.draw(pass, 25)?;
            pass.end(&a)?;
            rig.draw(pass, 9)?;
            pass.end(&b)
        })?;
        assert_eq!([a.wait(LONG)?, b.wait(LONG)?], [125, 34]);
        Ok(())
    });
}

#[test]
fn an_old_count_never_lands_on_a_later_issue() {
    everywhere(|rig| {
        let (query, mut context) = (rig.create::<Occlusion>()?, rig.context()?);
        for flush in [false, true] {
            rig.bracket(&mut context, &query, 64)?;
            flush.then(|| context.flush()).transpose()?;
            rig.bracket(&mut context, &query, 9)?;
            assert_eq!(context.wait(&query, LONG)?, 9);
        }
        rig.bracket(&mut context, &query, 64)?;
        context.flush()?;
        drop(query);
        let heir = rig.create::<Occlusion>()?;
        rig.finish_all();
        assert_fails!(heir.poll(), Error::NeverIssued);
        rig.bracket(&mut context, &heir, 9)?;
        assert_eq!(context.wait(&heir, LONG)?, 9);
        Ok(())
    });
}

#[test]
fn a_helper_draw_can_be_left_out() {
    everywhere(|rig| {
        let mut context = rig.context()?;
        let samples = rig.around::<Occlusion>(&mut context, |context| {
            rig.draw(context, 100)?;
            context.pause();
            context.pause();
            context.resume()?;
            context.flush()?;
            context.set_pipeline(&*rig.feature_pipeline("white", |_| {})?);
            context.draw(0..3, 0..1);
            context.resume()?;
            rig.draw(context, 25)
        })?;
        assert_eq!((samples, rig.pixels_of([255; 4])?), (125, 64 * 64));
        assert_fails!(context.resume(), Error::InvalidCall(cause) if cause.contains("pause"));
        Ok(())
    });
}

#[test]
fn a_begin_before_any_pass_is_kept() {
    everywhere(|rig| {
        let query = rig.create::<Occlusion>()?;
        rig.submit(|recorder| {
            recorder.begin(&query)?;
            rig.draw(&mut rig.pass(recorder)?, 100)?;
            recorder.end(&query)
        })?;
        assert_eq!(query.wait(LONG)?, 100);
        Ok(())
    });
}

#[test]
fn many_queries_take_one_pass_and_one_submission() {
    on(&[Profile::Full, Profile::Apple, Profile::Dx12].map(Profile::setup), |rig| {
        let queries = (0..1000).map(|_| rig.create::<Occlusion>()).collect::<Result<Vec<_>>>()?;
        for (count, style) in
            [(250, Style::default()), (1000, Style { invisible: true, ..Style::default() })]
        {
            let (mut context, before) = (rig.context()?, rig.usage());
            for query in &queries[..count] {
                context.begin(query)?;
                rig.painter.draw(&mut context, patch(4).style(style))?;
                context.end(query)?;
            }
            for query in &queries[..count] {
                assert_eq!(context.wait(query, LONG)?, 4);
            }
            let after = rig.usage();
            assert_eq!(
                [
                    after.render_passes - before.render_passes,
                    after.submissions - before.submissions,
                    after.maps - before.maps
                ],
                [1; 3]
            );
        }
        Ok(())
    });
}

#[test]
fn a_lone_end_gives_zero_and_a_loop_with_flush_ends() {
    everywhere(|rig| {
        let (query, mut context) = (
            Device::new(rig.engine()).create_query(D3DQUERYTYPE_OCCLUSION)?,
            rig.engine().context()?,
        );
        query.issue(&mut context, D3DISSUE_END).ok()?;
        assert_eq!(count(&query, &mut context), 0);
        Ok(())
    });
}

#[test]
fn polls_and_reads_make_no_further_gpu_work() {
    everywhere(|rig| {
        let (query, mut context) =
            (Device::new(rig.engine()).create_query(D3DQUERYTYPE_OCCLUSION)?, rig.context()?);
        bracket(rig, &mut context, &query, 100)?;
        for _ in 0..1000 {
            query.get_data(&mut context, &mut [], D3DGETDATA_FLUSH).ok()?;
            context.draw(0..0, 0..0);
        }
        assert_eq!(count(&query, &mut context), 100);
        let before = rig.usage();
        assert!((0..1000).all(|_| count(&query, &mut context) == 100));
        let after = rig.usage();
        assert_eq!(
            (after.submissions, after.maps, after.render_passes),
            (1, 1, before.render_passes)
        );
        Ok(())
    });
}

#[test]
fn an_event_signals_only_with_the_work_before_it_done() {
    everywhere(|rig| {
        let (source, destination) = (rig.buffer(&[7; 64], Usage::empty()), rig.marked(8));
        let event = rig.create::<Event>()?;
        let held_back = rig.record(|recorder| {
            recorder.copy_buffer_to_buffer(&source, 0, &destination, 0, 64)?;
            recorder.end(&event)
        })?;
        assert_eq!(rig.read(&destination)?, [MARKER; 64]);
        rig.finish_all();
        assert_eq!(event.poll()?, Poll::Pending);
        rig.queue().submit([held_back]);
        event.wait(LONG)?;
        assert_eq!(rig.read(&destination)?, [7; 64]);
        Ok(())
    });
}

#[test]
fn answers_come_when_nobody_else_polls_the_device() {
    everywhere(|rig| {
        let query = rig.create::<Occlusion>()?;
        rig.submit_pass(|pass| rig.bracket(pass, &query, 100))?;
        let start = std::time::Instant::now();
        while query.poll()?.is_pending() {
            assert!(start.elapsed() < LONG);
            std::thread::yield_now();
        }
        assert_eq!(query.poll()?, Poll::Ready(100));
        rig.submit_pass(|pass| rig.bracket(pass, &query, 25))?;
        assert_eq!(pollster::block_on(&query)?, 25);
        Ok(())
    });
}

#[test]
fn ten_unread_frames_keep_their_own_answers() {
    everywhere(|rig| {
        let queries = (1..=10).map(|_| rig.create::<Occlusion>()).collect::<Result<Vec<_>>>()?;
        let frames = (1..).zip(&queries).map(|(frame, query)| {
            rig.record(|recorder| rig.bracket(&mut rig.pass(recorder)?, query, frame))
        });
        for frame in frames.collect::<Result<Vec<_>>>()?.into_iter().rev() {
            rig.queue().submit([frame]);
        }
        for (frame, query) in (1..).zip(&queries) {
            assert_eq!(query.wait(LONG)?, frame);
        }
        Ok(())
    });
}

#[test]
fn a_recycled_slot_never_shows_its_old_value() {
    everywhere(|rig| {
        let queries = (0..40).map(|_| rig.create::<Occlusion>()).collect::<Result<Vec<_>>>()?;
        let mut context = rig.context()?;
        for every in [1, 3, 40, 2] {
            for (index, query) in queries.iter().enumerate() {
                context.begin(query)?;
                match index % every {
                    0 => rig.draw(&mut context, 36)?,
                    1 => context.draw(0..0, 0..1),
                    _ => {}
                }
                context.end(query)?;
            }
            for (index, query) in queries.iter().enumerate() {
                assert_eq!(context.wait(query, LONG)?, if index % every == 0 { 36 } else { 0 });
            }
        }
        Ok(())
    });
}

#[test]
fn there_can_be_more_queries_than_a_set_holds() {
    on(&[Profile::Full, Profile::Dx12].map(Profile::setup), |rig| {
        let queries = (0..10_000).map(|_| rig.create::<Occlusion>()).collect::<Result<Vec<_>>>()?;
        let (all, any) = (rig.create::<Occlusion>()?, rig.create::<BinaryOcclusion>()?);
        for count in [4096, 4097, 10_000] {
            let passes = rig.usage().render_passes;
            rig.submit_pass(|pass| {
                // The depth that this leaves must outlive every split.
                rig.painter.draw(pass, Rect::new(0, 0, 1, 1, 0.25).writing())?;
                let vertices = rig.painter.bind(pass, patch(4))?;
                pass.begin(&all)?;
                pass.begin(&any)?;
                for (copies, query) in [1, 2, 3].into_iter().cycle().zip(&queries[..count]) {
                    pass.begin(query)?;
                    pass.draw(vertices.clone(), 0..copies);
                    pass.end(query)?;
                }
                pass.end(&any)?;
                pass.end(&all)
            })?;
            let expected: Vec<u64> = [3, 6, 9].into_iter().cycle().take(count).collect();
            assert_eq!(
                queries[..count]
                    .iter()
                    .map(|query| query.wait(LONG))
                    .collect::<Result<Vec<_>>>()?,
                expected
            );
            assert_eq!((all.wait(LONG)?, any.wait(LONG)?), (expected.iter().sum(), true));
            assert_eq!(rig.usage().render_passes - passes, count.div_ceil(4096) as u64);
        }
        Ok(())
    });
}

#[test]
fn many_timestamps_and_heaps_share_a_few_sets() {
    on(&[Profile::Full, Profile::Apple].map(Profile::setup), |rig| {
        let queries = (0..1000).map(|_| rig.create::<Timestamp>()).collect::<Result<Vec<_>>>()?;
        let heaps = (0..100)
            .map(|_| rig.engine().create_heap(HeapType::Timestamp, 4))
            .collect::<Result<Vec<_>>>()?;
        let frames = heaps.iter().zip(queries.chunks(10)).map(|(heap, queries)| {
            rig.record(|recorder| {
                queries.iter().try_for_each(|query| recorder.end(query))?;
                recorder.end_query(heap, HeapQueryType::Timestamp, 0)
            })
        });
        let frames = frames.collect::<Result<Vec<_>>>()?;
        assert!((1..=8).contains(&rig.usage().timestamp_sets));
        rig.queue().submit(frames);
        let ticks = queries.iter().map(|query| query.wait(LONG)).collect::<Result<Vec<_>>>()?;
        assert!(ticks[0] > 0 && ticks.is_sorted());
        Ok(())
    });
}

#[test]
fn a_timestamp_works_or_is_refused_with_any_of_the_features() {
    let [basic, encoders, passes] = [
        Features::TIMESTAMP_QUERY,
        Features::TIMESTAMP_QUERY_INSIDE_ENCODERS,
        Features::TIMESTAMP_QUERY_INSIDE_PASSES,
    ];
    let sets =
        [Features::empty(), basic, basic | encoders, basic | passes, basic | encoders | passes];
    let setups = sets.map(|set| {
        [false, true].map(|defer| {
            Profile::Full.setup().features(set).options(Options::new().defer_timestamps(defer))
        })
    });
    on(setups.as_flattened(), |rig| {
        if !rig.has(basic) {
            assert_fails!(rig.create::<Timestamp>(), Error::Unsupported { .. });
            assert_fails!(
                rig.engine().create_heap(HeapType::Timestamp, 1),
                Error::Unsupported { .. }
            );
            return Ok(());
        }
        let stamps = (0..6).map(|_| rig.create::<Timestamp>()).collect::<Result<Vec<_>>>()?;
        let (disjoint, samples, adder) =
            (rig.create::<TimestampDisjoint>()?, rig.create::<Occlusion>()?, Adder::new(rig));
        rig.submit(|recorder| {
            recorder.begin(&disjoint)?;
            recorder.end(&stamps[0])?;
            let mut pass = rig.pass(recorder)?;
            pass.begin(&samples)?;
            rig.painter.draw(&mut pass, patch(100).writing())?;
            pass.end(&stamps[1])?;
            pass.end(&stamps[2])?;
            rig.painter.draw(&mut pass, Rect::new(0, 0, 64, 2, 0.75))?;
            pass.end(&samples)?;
            drop(pass);
            recorder.end(&stamps[3])?;
            let mut pass = adder.pass(recorder);
            pass.dispatch_workgroups(1, 1, 1);
            pass.end(&stamps[4])?;
            pass.dispatch_workgroups(2, 1, 1);
            drop(pass);
            recorder.end(&stamps[5])?;
            recorder.end(&disjoint)
        })?;
        let ticks = stamps.iter().map(|query| query.wait(LONG)).collect::<Result<Vec<_>>>()?;
        assert!(ticks[0] > 0 && ticks[0] < ticks[5], "{ticks:?}");
        assert_eq!(disjoint.wait(LONG)?, !ticks.is_sorted());
        assert_eq!((samples.wait(LONG)?, words(&rig.read(&adder.total)?)), (128, vec![3]));
        assert_eq!(rig.usage().submissions > 0, rig.engine().capabilities().defers_timestamps);
        Ok(())
    });
}
