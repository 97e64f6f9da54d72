//! Recording on the application's own encoders.

use std::task::Poll;

use crate::support::*;

#[test]
fn a_bracket_spans_recordings_that_follow_each_other() {
    everywhere(|rig| {
        let query = rig.create::<Occlusion>()?;
        rig.submit_pass(|pass| pass.begin(&query).and_then(|()| rig.draw(pass, 100)))?;
        rig.submit_pass(|pass| rig.draw(pass, 25))?;
        let last = rig.record(|recorder| {
            rig.draw(&mut rig.pass(recorder)?, 9)?;
            recorder.end(&query)
        })?;
        rig.finish_all();
        assert_eq!(query.poll()?, Poll::Pending);
        rig.queue().submit([last]);
        assert_eq!(query.wait(LONG)?, 134);
        Ok(())
    });
}

#[test]
fn a_bracket_cannot_span_recordings_whose_order_is_unknown() {
    everywhere(|rig| {
        let query = rig.create::<Occlusion>()?;
        let (mut first, mut second) = (rig.encoder(), rig.encoder());
        let (mut one, mut other) =
            (rig.engine().record(&mut first)?, rig.engine().record(&mut second)?);
        one.begin(&query)?;
        assert_fails!(other.end(&query), Error::UnknownOrder);
        assert_fails!(other.begin(&query), Error::UnknownOrder);
        assert_fails!(rig.context()?.end(&query), Error::UnknownOrder);
        assert_fails!(one.finish(), Error::UnknownOrder);
        other.end(&query)?;
        other.finish()?;
        rig.queue().submit([first.finish(), second.finish()]);
        assert_fails!(query.wait(LONG), Error::UnknownOrder);

        // The bracket is left open alone, and then two recordings could each be the next.
        rig.submit(|recorder| recorder.begin(&query))?;
        rig.submit(|recorder| rig.submit(|_| Ok(())).and_then(|()| recorder.end(&query)))?;
        assert_fails!(query.wait(LONG), Error::UnknownOrder);

        rig.submit_pass(|pass| rig.bracket(pass, &query, 9))?;
        assert_eq!(query.wait(LONG)?, 9);
        Ok(())
    });
}

#[test]
fn a_recording_that_is_never_finished_says_so() {
    everywhere(|rig| {
        let [ended, open] = [rig.create::<Occlusion>()?, rig.create()?];
        for leak in [false, true] {
            let mut encoder = rig.encoder();
            let mut recorder = rig.engine().record(&mut encoder)?;
            recorder.begin(&open)?;
            rig.bracket(&mut rig.pass(&mut recorder)?, &ended, 100)?;
            if leak {
                std::mem::forget(recorder)
            } else {
                drop(recorder)
            }
            rig.queue().submit([encoder.finish()]);
            assert_fails!(ended.wait(LONG), Error::NotFinished);
            rig.submit(|recorder| recorder.end(&open))?;
            assert_fails!(open.wait(LONG), Error::NotFinished);
            assert_eq!(rig.pixels_of([255; 4])?, 100, "a dropped recorder still draws");
        }
        let mut context = rig.context()?;
        rig.bracket(&mut context, &ended, 100)?;
        drop(context);
        assert_fails!(ended.poll(), Error::NotFinished);
        rig.submit_pass(|pass| rig.bracket(pass, &ended, 9))?;
        assert_eq!(ended.wait(LONG)?, 9);
        rig.finish_all();
        assert_eq!(rig.usage().recordings_in_flight, 0);
        Ok(())
    });
}

#[test]
fn commands_that_are_never_submitted_say_so() {
    everywhere(|rig| {
        let (query, event) = (rig.create::<Occlusion>()?, rig.create::<Event>()?);
        drop(rig.record(|recorder| {
            rig.bracket(&mut rig.pass(recorder)?, &query, 100)?;
            recorder.end(&event)
        })?);
        assert_fails!(query.poll(), Error::NotSubmitted);
        assert_fails!(pollster::block_on(&event), Error::NotSubmitted);
        assert_eq!(rig.usage().recordings_in_flight, 0);
        Ok(())
    });
}

#[test]
fn commands_that_wgpu_rejects_never_give_an_old_answer() {
    everywhere(|rig| {
        let (query, event, buffer) =
            (rig.create::<Occlusion>()?, rig.create::<Event>()?, rig.marked(1));
        for is_valid in [true, false, false, true] {
            let errors = rig.device().push_error_scope(wgpu::ErrorFilter::Validation);
            rig.submit(|recorder| {
                rig.bracket(&mut rig.pass(recorder)?, &query, 100)?;
                recorder.encoder()?.clear_buffer(&buffer, if is_valid { 0 } else { 1 }, None);
                recorder.end(&event)
            })?;
            assert_eq!(pollster::block_on(errors.pop()).is_none(), is_valid);
            let outcome = if is_valid { Ok(()) } else { Err(Error::Rejected) };
            assert_eq!(
                (query.wait(LONG), event.wait(LONG)),
                (outcome.clone().map(|()| 100), outcome)
            );
        }
        Ok(())
    });
}

#[test]
fn the_raw_pass_has_our_state_and_is_measured() {
    everywhere(|rig| {
        let [seen, hidden] = [rig.create::<BinaryOcclusion>()?, rig.create()?];
        rig.submit_pass(|pass| {
            let vertices = rig.painter.bind(pass, patch(100).writing())?;
            for query in [&seen, &hidden] {
                pass.begin(query)?;
                let raw: &mut wgpu::RenderPass<'_> = pass.raw()?;
                raw.draw(vertices.clone(), 0..1);
                pass.end(query)?;
            }
            rig.painter.draw(pass, Rect::new(0, 60, 3, 3, 0.5))
        })?;
        assert_eq!(
            (seen.wait(LONG)?, hidden.wait(LONG)?, rig.pixels_of([255; 4])?),
            (true, false, 109)
        );
        assert_eq!(rig.usage().render_passes, 1);
        Ok(())
    });
}

#[test]
fn a_raw_pass_that_must_split_says_that_it_cannot() {
    on(&[Profile::Apple.setup()], |rig| {
        let queries =
            (0..4100).map(|_| rig.create::<BinaryOcclusion>()).collect::<Result<Vec<_>>>()?;
        let (stamp, predicate) = (rig.create::<Timestamp>()?, rig.marked(1));
        let cannot = Error::CannotSplit(Unsplittable::RawPass);
        rig.submit_pass(|pass| {
            let vertices = rig.painter.bind(pass, patch(4))?;
            pass.raw()?;
            assert_eq!(pass.end(&stamp), Err(cannot.clone()));
            assert_eq!(
                pass.set_predication(&predicate, 0, PredicationOp::SkipIfZero),
                Err(cannot.clone())
            );
            queries.iter().try_for_each(|query| {
                pass.begin(query)?;
                pass.draw(vertices.clone(), 0..1);
                pass.end(query)
            })
        })?;
        let answers: Vec<_> = queries.iter().map(|query| query.wait(LONG)).collect();
        let answered = answers.partition_point(|answer| *answer == Ok(true));
        assert!((2048..=4096).contains(&answered));
        assert!(
            answers[answered..].iter().all(|answer| *answer == Err(cannot.clone())),
            "running out is not hidden"
        );
        assert_fails!(stamp.poll(), Error::NeverIssued);
        Ok(())
    });
}

#[test]
fn a_pass_with_a_transient_attachment_cannot_split() {
    on(&[Profile::Apple.setup()], |rig| {
        let (stamp, query) = (rig.create::<Timestamp>()?, rig.create::<Occlusion>()?);
        let depth = rig.device().create_texture(&canvas::texture(
            [SIDE; 2],
            1,
            canvas::DEPTH,
            wgpu::TextureUsages::TRANSIENT_ATTACHMENT,
        ));
        fn discarded<V>(value: V) -> Option<wgpu::Operations<V>> {
            Some(wgpu::Operations {
                load: wgpu::LoadOp::Clear(value),
                store: wgpu::StoreOp::Discard,
            })
        }
        rig.submit(|recorder| {
            let mut pass = recorder.render_pass(&wgpu::RenderPassDescriptor {
                color_attachments: &[Some(rig.color_attachment())],
                depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                    view: &depth.create_view(&Default::default()),
                    depth_ops: discarded(1.0),
                    stencil_ops: discarded(0),
                }),
                ..Default::default()
            })?;
            rig.bracket(&mut pass, &query, 100)?;
            assert_fails!(pass.end(&stamp), Error::CannotSplit(Unsplittable::TransientAttachment));
            Ok(())
        })?;
        assert_eq!(query.wait(LONG)?, 100);
        Ok(())
    });
}

#[test]
fn a_split_pass_keeps_what_it_would_discard_and_resolves_once_at_its_end() {
    on(&[Profile::Apple.setup().sample_count(4)], |rig| {
        let (stamp, query) = (rig.create::<Timestamp>()?, rig.create::<Occlusion>()?);
        let own_set = rig.device().create_query_set(&wgpu::QuerySetDescriptor {
            label: None,
            ty: wgpu::QueryType::Timestamp,
            count: 2,
        });
        let own_ticks = rig.buffer(&[0; 16], Usage::QUERY_RESOLVE);
        let (mut color, mut depth) = (rig.color_attachment(), rig.depth_stencil_attachment());
        color.ops.store = wgpu::StoreOp::Discard;
        depth.depth_ops = Some(wgpu::Operations {
            load: wgpu::LoadOp::Clear(1.0),
            store: wgpu::StoreOp::Discard,
        });
        rig.submit(|recorder| {
            let mut pass = recorder.render_pass(&wgpu::RenderPassDescriptor {
                color_attachments: &[Some(color)],
                depth_stencil_attachment: Some(depth),
                timestamp_writes: Some(wgpu::RenderPassTimestampWrites {
                    query_set: &own_set,
                    beginning_of_pass_write_index: Some(0),
                    end_of_pass_write_index: Some(1),
                }),
                ..Default::default()
            })?;
            pass.push_debug_group("left open");
            rig.painter.draw(&mut pass, Rect::new(0, 0, 10, 10, 0.25).writing())?;
            pass.end(&stamp)?;
            pass.insert_debug_marker("between");
            pass.begin(&query)?;
            rig.painter.draw(&mut pass, Rect::new(0, 0, 20, 10, 0.5).color([0, 255, 0, 255]))?;
            pass.end(&query)?;
            drop(pass);
            recorder.encoder()?.resolve_query_set(&own_set, 0..2, &own_ticks, 0);
            Ok(())
        })?;
        assert_eq!(
            (query.wait(LONG)?, rig.pixels_of([255; 4])?, rig.pixels_of([0, 255, 0, 255])?),
            (400, 100, 100)
        );
        let own = words(&rig.read(&own_ticks)?);
        assert!([own[0], stamp.wait(LONG)?, own[1]].is_sorted() && own[0] > 0);
        Ok(())
    });
}

#[test]
fn misuse_is_refused_and_the_rest_is_still_recorded() {
    on_full_devices(|rig| {
        let (query, mut encoder) = (rig.create::<Occlusion>()?, rig.encoder());
        let mut recorder = rig.engine().record(&mut encoder)?;
        let set = rig.device().create_query_set(&wgpu::QuerySetDescriptor {
            label: None,
            ty: wgpu::QueryType::Occlusion,
            count: 1,
        });
        let with_set = wgpu::RenderPassDescriptor {
            color_attachments: &[Some(rig.color_attachment())],
            occlusion_query_set: Some(&set),
            ..Default::default()
        };
        assert_fails!(recorder.render_pass(&with_set), Error::InvalidCall(cause) if cause.contains("occlusion query set"));
        assert_fails!(recorder.render_pass(&Default::default()), Error::InvalidCall(cause) if cause.contains("attachment"));
        assert_fails!(recorder.end(&rig.create::<ResourceManager>()?), Error::NeedsContext(_));
        assert_fails!(recorder.begin(&rig.create::<InterfaceTimings>()?), Error::NeedsContext(_));
        recorder.begin(&query)?;
        let mut pass = rig.pass(&mut recorder)?;
        pass.draw(0..3, 0..1);
        pass.set_bind_group(u32::MAX, None, &[]);
        pass.set_vertex_buffer(u32::MAX, None);
        pass.set_immediates(u32::MAX - 3, &[0; 8]);
        pass.set_scissor_rect(u32::MAX, 0, 2, 2);
        pass.pop_debug_group();
        rig.draw(&mut pass, 100)?;
        pass.draw_indirect(&rig.marked(2), 0);
        std::mem::forget(pass);
        recorder.end(&query)?;
        assert_fails!(recorder.finish(), Error::InvalidCall(cause) if cause.contains("no pipeline"));
        rig.queue().submit([encoder.finish()]);
        assert_eq!(query.wait(LONG)?, 100);
        Ok(())
    });
}

#[test]
fn one_encoder_can_hold_several_recordings_and_plain_commands() {
    everywhere(|rig| {
        let (queries, buffer, mut encoder) =
            ([rig.create::<Occlusion>()?, rig.create()?], rig.marked(2), rig.encoder());
        for (query, samples) in queries.iter().zip([100, 25]) {
            encoder.clear_buffer(&buffer, 0, None);
            let mut recorder = rig.engine().record(&mut encoder)?;
            recorder.write_buffer(&buffer, 8, &u64::from(samples).to_ne_bytes())?;
            rig.bracket(&mut rig.pass(&mut recorder)?, query, samples)?;
            recorder.finish()?;
        }
        rig.queue().submit([encoder.finish()]);
        assert_eq!(
            (queries.map(|query| query.wait(LONG)), words(&rig.read(&buffer)?)),
            ([Ok(100), Ok(25)], vec![0, 25])
        );
        Ok(())
    });
}

#[test]
fn a_single_pass_finishes_itself_and_hides_no_error() {
    everywhere(|rig| {
        let (query, mut encoder) = (rig.create::<Occlusion>()?, rig.encoder());
        let descriptor = wgpu::RenderPassDescriptor {
            color_attachments: &[Some(rig.color_attachment())],
            depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
            ..Default::default()
        };
        assert_fails!(
            rig.engine().render_pass(&mut encoder, &Default::default()),
            Error::InvalidCall(cause) if cause.contains("attachment")
        );
        rig.engine()
            .render_pass(&mut encoder, &descriptor)?
            .bracket(&query, |pass| pass.draw(0..3, 0..1))?;
        assert_fails!(query.poll(), Error::InvalidCall(cause) if cause.contains("no pipeline"));

        rig.engine().render_pass(&mut encoder, &descriptor)?.begin(&query)?;
        rig.draw(&mut rig.engine().render_pass(&mut encoder, &descriptor)?, 100)?;
        let mut pass = rig.engine().render_pass(&mut encoder, &descriptor)?;
        let vertices = rig.painter.bind(&mut pass, patch(25))?;
        pass.end(&query)?;
        pass.raw()?.draw(vertices, 0..1);
        pass.finish()?;
        rig.queue().submit([encoder.finish()]);
        assert_eq!((query.wait(LONG)?, rig.pixels_of([255; 4])?), (100, 25));
        Ok(())
    });
}
