//! Direct3D 12's predication.

use PredicationOp::{SkipIfNonZero, SkipIfZero};

use crate::support::*;

const RED: [u8; 4] = [255, 0, 0, 255];
const ALL: u64 = (SIDE * SIDE) as u64;

/// Each value and op, and whether commands run.
const VERDICTS: [(u64, PredicationOp, bool); 6] = [
    (0, SkipIfZero, false),
    (1, SkipIfZero, true),
    (1 << 32, SkipIfZero, true),
    (0, SkipIfNonZero, true),
    (1, SkipIfNonZero, false),
    (1 << 32, SkipIfNonZero, false),
];

fn predicate(rig: &Rig, values: &[u64]) -> wgpu::Buffer {
    rig.buffer(bytemuck::cast_slice(values), Usage::empty())
}

#[test]
fn all_64_bits_decide_every_kind_of_draw_and_dispatch() {
    everywhere(|rig| {
        let (mut context, adder) = (rig.context()?, Adder::new(rig));
        let indices = rig.buffer(bytemuck::cast_slice(&[9u32, 3, 4, 5]), Usage::INDEX);
        let arguments = [3u32, 8, 0, 0, 3, 16, 1, 0, 0, 3, 32, 1, 0, 0, 10, 1, 1, 1];
        let arguments = rig.buffer(bytemuck::cast_slice(&arguments), Usage::INDIRECT);
        let has_count = rig.has(wgpu::Features::MULTI_DRAW_INDIRECT_COUNT);
        context.set_pipeline(&rig.feature_pipeline("white", |_| {})?);
        context.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint32);
        // This shader reads the number of its vertex, so such a device refuses any other start.
        let starts_at_zero =
            rig.engine().quirks().any(|own| own == Quirk::IndirectDrawsStartAtZero);
        let first = if starts_at_zero { 0 } else { 3 };
        for (value, op, runs) in VERDICTS {
            context.clear_buffer(&adder.total, 0, 8)?;
            context.set_predication(&predicate(rig, &[!value, value]), 8, op)?;
            let samples = rig.around::<Occlusion>(&mut context, |context| {
                context.draw(0..3, 0..1);
                context.draw(first..first + 3, 0..2);
                context.draw_indexed(1..4, -(first as i32), 0..4);
                context.draw_indirect(&arguments, 0);
                context.multi_draw_indexed_indirect(&arguments, 16, 2);
                if has_count {
                    context.multi_draw_indexed_indirect_count(&arguments, 16, &arguments, 68, 2);
                }
                Ok(())
            })?;
            let mut pass = adder.pass(&mut context);
            pass.dispatch_workgroups(1, 2, 2);
            pass.dispatch_workgroups_indirect(&arguments, 56);
            drop(pass);
            context.clear_predication();
            let layers = 63 + 16 * u64::from(has_count);
            assert_eq!(
                (samples, adder.read(&mut context)?),
                if runs { (layers * ALL, 14) } else { (0, 0) },
                "{value} {op:?}"
            );
        }
        assert_eq!(rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 9))?, 9);
        Ok(())
    });
}

#[test]
fn the_value_is_taken_once_when_the_gpu_reaches_the_call() {
    everywhere(|rig| {
        for (value, op, runs) in VERDICTS {
            let flipped = u64::from(value == 0).to_ne_bytes();
            let (buffer, mut context) = (predicate(rig, &[u64::from(value == 0)]), rig.context()?);
            let empty = rig.engine().create_heap(HeapType::Occlusion, 1)?;
            context.begin_query(&empty, HeapQueryType::BinaryOcclusion, 0)?;
            (value == 0).then(|| rig.draw(&mut context, 1)).transpose()?;
            context.end_query(&empty, HeapQueryType::BinaryOcclusion, 0)?;
            context.write_buffer(&buffer, 0, &value.to_ne_bytes())?;
            context.set_predication(&buffer, 0, op)?;
            // A resolve is never skipped, and flips the value in the buffer.
            context.resolve_query_data(&empty, HeapQueryType::BinaryOcclusion, 0, 1, &buffer, 0)?;
            let samples = rig.around::<Occlusion>(&mut context, |context| {
                rig.draw(context, 100)?;
                context.flush()?;
                context.flush()?;
                rig.draw(context, 25)?;
                context.present()?;
                rig.draw(context, 9)
            })?;
            assert_eq!(
                (samples, rig.read(&buffer)?),
                (if runs { 134 } else { 0 }, flipped.to_vec())
            );
        }
        Ok(())
    });
}

#[test]
fn a_dispatch_can_write_the_predicate_of_the_next() {
    everywhere(|rig| {
        let (mut context, adder) = (rig.context()?, Adder::new(rig));
        let mut pass = adder.pass(&mut context);
        for groups in [1, 10] {
            pass.set_predication(&adder.total, 0, SkipIfNonZero)?;
            pass.dispatch_workgroups(groups, 1, 1);
        }
        pass.clear_predication();
        drop(pass);
        assert_eq!(adder.read(&mut context)?, 1);
        Ok(())
    });
}

#[test]
fn a_query_its_resolve_and_a_predicated_draw_fit_in_one_submission_with_no_map() {
    everywhere(|rig| {
        let (heap, buffer) = (rig.engine().create_heap(HeapType::Occlusion, 1)?, rig.marked(1));
        for is_hidden in [false, true] {
            let (mut context, before) = (rig.context()?, rig.usage());
            is_hidden.then(|| rig.painter.draw(&mut context, wall())).transpose()?;
            context.begin_query(&heap, HeapQueryType::BinaryOcclusion, 0)?;
            rig.draw(&mut context, 9)?;
            context.end_query(&heap, HeapQueryType::BinaryOcclusion, 0)?;
            context.resolve_query_data(&heap, HeapQueryType::BinaryOcclusion, 0, 1, &buffer, 0)?;
            context.set_predication(&buffer, 0, SkipIfZero)?;
            rig.painter.draw(&mut context, Rect::new(20, 20, 10, 10, 0.1).color(RED))?;
            context.flush()?;
            let after = rig.usage();
            assert_eq!((after.submissions - before.submissions, after.maps), (1, 0));
            assert_eq!(rig.pixels_of(RED)?, if is_hidden { 0 } else { 100 });
        }
        Ok(())
    });
}

#[test]
fn all_predicated_draws_of_a_pass_share_one_dispatch() {
    everywhere(|rig| {
        let values: Vec<u64> = (0..64).map(|index| index % 4).collect();
        let buffer = predicate(rig, &values);
        rig.submit_pass(|pass| {
            (0..64).try_for_each(|index| {
                pass.set_predication(&buffer, index * 8, SkipIfZero)?;
                rig.painter.draw(pass, Rect::new(index as i32, 0, 1, 1, 0.5).color(RED))
            })
        })?;
        let drawn: Vec<_> = rig.pixels()?.chunks(4).take(64).map(|pixel| pixel == RED).collect();
        assert_eq!(drawn, values.iter().map(|&value| value != 0).collect::<Vec<_>>());
        assert_eq!((rig.usage().dispatches, rig.usage().render_passes), (1, 1));
        Ok(())
    });
}

#[test]
fn a_query_object_predicates_in_the_same_frame_or_the_next() {
    #[derive(Clone, Copy, Debug, PartialEq)]
    enum When {
        SamePass,
        InFlight,
        Answered,
    }

    fn check<K: Visibility>(rig: &Rig, when: When) -> TestResult {
        let queries = [rig.create::<K>()?, rig.create()?, rig.create()?];
        let issue = |pass: &mut RenderPass<'_>| {
            rig.painter.draw(pass, Rect::new(0, 0, 8, 8, 0.25).writing())?;
            pass.begin(&queries[0])?;
            rig.bracket(pass, &queries[1], 4)?;
            rig.draw(pass, 64)?;
            pass.end(&queries[0])?;
            pass.end(&queries[2])
        };
        let mut earlier = (when != When::SamePass)
            .then(|| rig.record(|recorder| issue(&mut rig.pass(recorder)?)))
            .transpose()?;
        if when == When::Answered {
            rig.queue().submit(earlier.take());
            queries[0].wait(LONG)?;
        }
        let later = rig.record(|recorder| {
            let mut pass = rig.pass(recorder)?;
            (when == When::SamePass).then(|| issue(&mut pass)).transpose()?;
            for (column, (query, op)) in (0..)
                .zip(queries.iter().flat_map(|query| [(query, SkipIfZero), (query, SkipIfNonZero)]))
            {
                pass.set_query_predication(query, op)?;
                rig.painter.draw(&mut pass, Rect::new(column, 63, 1, 1, 0.5).color(RED))?;
            }
            Ok(())
        })?;
        rig.queue().submit(earlier.into_iter().chain([later]));
        let drawn: Vec<_> =
            rig.pixels()?.chunks(4).skip(63 * 64).take(6).map(|pixel| pixel == RED).collect();
        assert_eq!(drawn, [true, false, false, true, false, true], "{when:?}");
        Ok(())
    }

    everywhere(|rig| {
        [When::SamePass, When::InFlight, When::Answered].into_iter().try_for_each(|when| {
            check::<Occlusion>(rig, when)?;
            check::<BinaryOcclusion>(rig, when)
        })
    });
}

#[test]
fn a_first_instance_works_or_is_refused() {
    everywhere(|rig| {
        let mut context = rig.context()?;
        let vertices = rig.painter.bind(&mut context, patch(100))?;
        context.set_predication(&predicate(rig, &[1]), 0, SkipIfZero)?;
        let samples = rig.around::<Occlusion>(&mut context, |context| {
            context.draw(vertices, 5..7);
            Ok(())
        })?;
        if rig.has(wgpu::Features::INDIRECT_FIRST_INSTANCE) {
            assert_eq!((samples, context.flush()), (200, Ok(())));
        } else {
            assert_fails!(context.flush(), Error::Unsupported { reason, .. } if reason.contains("INDIRECT_FIRST_INSTANCE"));
        }
        Ok(())
    });
}

#[test]
fn what_has_no_predicated_form_is_refused_and_not_run() {
    on_full_devices(|rig| {
        let (mut context, buffer, ones) = (rig.context()?, rig.marked(2), predicate(rig, &[1, 1]));
        assert_fails!(
            context.set_predication(&ones, 4, SkipIfZero),
            Error::Buffer(BufferError::Misaligned { value: 4, .. })
        );
        assert_fails!(
            context.set_predication(&ones, 16, SkipIfZero),
            Error::Buffer(BufferError::Overrun { .. })
        );
        assert_fails!(
            context.set_predication(&ones, u64::MAX - 7, SkipIfZero),
            Error::Buffer(BufferError::Overrun { .. })
        );
        let unreadable = rig.device().create_buffer(&canvas::buffer(16, Usage::INDIRECT));
        assert_fails!(
            context.set_predication(&unreadable, 0, SkipIfZero),
            Error::Buffer(BufferError::MissingUsage { .. })
        );

        let query = rig.create::<BinaryOcclusion>()?;
        assert_fails!(context.set_query_predication(&query, SkipIfZero), Error::NeverIssued);
        context.begin(&query)?;
        assert_fails!(context.set_query_predication(&query, SkipIfZero), Error::StillBuilding);
        rig.draw(&mut context, 4)?;
        context.end(&query)?;
        assert_fails!(
            rig.submit(|recorder| recorder.set_query_predication(&query, SkipIfZero)),
            Error::UnknownOrder
        );

        context.set_predication(&ones, 0, SkipIfZero)?;
        assert_fails!(
            context.copy_buffer_to_buffer(&ones, 0, &buffer, 0, 8),
            Error::Unpredicable(_)
        );
        assert_fails!(context.write_buffer(&buffer, 0, &[0; 8]), Error::Unpredicable(_));
        assert_fails!(context.clear_buffer(&buffer, 0, 8), Error::Unpredicable(_));
        assert_fails!(context.clear(Some(wgpu::Color::RED), None, None), Error::Unpredicable(_));
        assert_fails!(context.raw_pass(|_| ()), Error::Unpredicable(_));
        assert_fails!(context.encoder(), Error::Unpredicable(_));
        context.execute_bundles([]);
        assert_fails!(context.flush(), Error::Unpredicable(_));
        context.draw_indirect(&unreadable, 0);
        assert_fails!(context.flush(), Error::Buffer(BufferError::MissingUsage { .. }));
        let clearing = rig.submit(|recorder| {
            recorder
                .set_predication(&ones, 0, SkipIfZero)
                .and_then(|()| rig.pass(recorder).map(drop))
        });
        assert_fails!(clearing, Error::Unpredicable(_));
        assert_eq!((rig.read(&buffer)?, rig.pixels_of(RED)?), (vec![MARKER; 16], 0));
        Ok(())
    });
}

#[test]
fn a_contexts_predicate_sees_what_the_draws_before_it_wrote() {
    everywhere(|rig| {
        let (pipeline, total) =
            (rig.feature_pipeline("tallied", |_| {})?, rig.buffer(&[0; 8], Usage::STORAGE));
        let mut context = rig.context()?;
        context.set_pipeline(&pipeline);
        context.set_bind_group(
            0,
            &rig.bind(&pipeline.get_bind_group_layout(0), &[total.as_entire_binding()]),
            &[],
        );
        context.draw(0..3, 0..1);
        for column in 0..5 {
            context.set_predication(&total, 0, SkipIfZero)?;
            rig.painter.draw(&mut context, Rect::new(column, 0, 1, 1, 0.1).color(RED))?;
        }
        context.flush()?;
        assert_eq!((rig.pixels_of(RED)?, rig.usage().dispatches), (5, 1));
        Ok(())
    });
}

#[test]
fn a_predicate_that_is_lost_with_its_flush_skips_nothing() {
    on_full_devices(|rig| {
        let mut context = rig.context()?;
        context.flush()?;
        rig.painter.bind(&mut context, patch(4))?;
        context.draw(0..1_000_000, 0..1);
        context.set_predication(&predicate(rig, &[1]), 0, SkipIfZero)?;
        assert_fails!(context.flush(), Error::Validation(_));
        assert_eq!(rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 9))?, 9);
        Ok(())
    });
}
