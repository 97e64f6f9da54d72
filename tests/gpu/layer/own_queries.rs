//! The application's own query sets, beside our queries.

use wgpu::{Features, PipelineStatisticsTypes as Statistics, QueryType};

use super::plain::*;
use crate::support::*;

fn set(gpu: &Rig, ty: QueryType, count: u32) -> wgpu::QuerySet {
    gpu.device().create_query_set(&wgpu::QuerySetDescriptor { label: None, ty, count })
}

/// Resolves on an encoder of its own, into a buffer with no more usages than wgpu needs.
fn resolve(
    gpu: &Rig,
    set: &wgpu::QuerySet,
    queries: std::ops::Range<u32>,
    values: u64,
) -> Result<Vec<u64>> {
    let descriptor = canvas::buffer(256 + values * 8, Usage::QUERY_RESOLVE | Usage::COPY_SRC);
    let (buffer, mut encoder) = (gpu.device().create_buffer(&descriptor), gpu.encoder());
    encoder.resolve_query_set(set, queries, &buffer, 256);
    gpu.queue().submit([encoder.finish()]);
    Ok(words(&gpu.read(&buffer)?[256..]))
}

#[test]
fn its_occlusion_queries_overlap_ours() {
    through_the_layer(|gpu| {
        let (own, crossing) = (set(gpu, QueryType::Occlusion, 6), gpu.create::<Occlusion>()?);
        let all = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open_with(encoder, Some(&own), None);
            pass.begin_occlusion_query(1);
            gpu.paint(&mut pass, Rect::new(0, 40, 30, 1, 0.5));
            pass.begin(&crossing)?;
            gpu.paint(&mut pass, patch(200).style(CUTOUT));
            pass.end_occlusion_query();
            gpu.paint(&mut pass, Rect::new(0, 40, 5, 1, 0.5));
            pass.end(&crossing)?;
            pass.begin_occlusion_query(2);
            gpu.paint(&mut pass, patch(200).style(CUTOUT));
            pass.end_occlusion_query();
            drop(pass);

            encoder.pause();
            let mut pass = gpu.open_with(encoder, Some(&own), None);
            pass.begin_occlusion_query(4);
            gpu.paint(&mut pass, patch(17));
            pass.end_occlusion_query();
            drop(pass);
            encoder.resume()
        })?;
        assert_eq!((all, crossing.wait(LONG)?), (135, 105));
        let counts = gpu.engine().capabilities().query_set_counts;
        let expected = [130, 0, 0, 17].map(|samples| if counts { samples } else { samples.min(1) });
        assert_eq!(resolve(gpu, &own, 1..5, 4)?, expected);
        Ok(())
    });
}

#[test]
fn a_pause_inside_its_query_costs_our_answer_and_not_its_own() {
    through_the_layer(|gpu| {
        let own = set(gpu, QueryType::Occlusion, 1);
        let ours = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open_with(encoder, Some(&own), None);
            pass.begin_occlusion_query(0);
            pass.pause();
            gpu.paint(&mut pass, patch(1));
            pass.end_occlusion_query();
            Ok(())
        });
        assert_fails!(ours, Error::InvalidCall(cause) if cause.contains("pause"));
        assert_eq!(resolve(gpu, &own, 0..1, 1)?, [1]);
        Ok(())
    });
}

#[test]
fn its_timestamps_enclose_a_pass_that_we_split() {
    through_the_layer(|gpu| {
        let (own, inside) =
            (set(gpu, QueryType::Timestamp, 3), gpu.has(Features::TIMESTAMP_QUERY_INSIDE_PASSES));
        let tick = gpu.create::<Timestamp>()?;
        let writes = wgpu::RenderPassTimestampWrites {
            query_set: &own,
            beginning_of_pass_write_index: Some(0),
            end_of_pass_write_index: Some(1),
        };
        let samples = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open_with(encoder, None, Some(writes));
            gpu.paint(&mut pass, patch(200).style(CUTOUT));
            pass.end(&tick)?;
            inside.then(|| pass.write_timestamp(&own, 2));
            gpu.paint(&mut pass, Rect::new(0, 40, 5, 1, 0.5));
            Ok(())
        })?;
        let [beginning, end, middle] = resolve(gpu, &own, 0..3, 3)?[..] else { unreachable!() };
        assert_eq!(samples, 105);
        assert!(0 < beginning && beginning < end, "{beginning} to {end}");
        assert!(!inside || (beginning..=end).contains(&middle), "{beginning}, {middle}, {end}");
        Ok(())
    });
}

#[test]
fn its_statistics_queries_overlap_ours() {
    through_the_layer(|gpu| {
        if !gpu.has(Features::PIPELINE_STATISTICS_QUERY) {
            return Ok(());
        }
        let types = Statistics::VERTEX_SHADER_INVOCATIONS | Statistics::CLIPPER_INVOCATIONS;
        let own = set(gpu, QueryType::PipelineStatistics(types), 2);
        let ours = gpu.count::<PipelineStatistics>(|encoder| {
            for index in 0..2 {
                let mut pass = gpu.open(encoder);
                gpu.paint(&mut pass, patch(10));
                pass.begin_pipeline_statistics_query(&own, index);
                pass.draw(0..6, 0..2 + index);
                pass.end_pipeline_statistics_query();
                drop(pass);
                encoder.pause();
            }
            Ok(())
        })?;
        assert_eq!((ours.vertex_invocations, ours.input_primitives), (18, Some(6)));
        assert_eq!(resolve(gpu, &own, 0..2, 4)?, [12, 4, 18, 6]);
        Ok(())
    });
}

/// The application's statistics queries stay wgpu's own here.
fn with_real_statistics(sample_count: u32, test: impl Fn(&Plain<'_>) -> TestResult) {
    let options = Options::new().counting(Counting::Shader).statistics(Counting::Shader);
    let features = Features::PIPELINE_STATISTICS_QUERY
        | Features::VERTEX_WRITABLE_STORAGE
        | Features::SHADER_EARLY_DEPTH_TEST;
    let setup =
        Profile::Full.setup().features(features).options(options).sample_count(sample_count);
    on(&[setup.layer()], |rig| {
        if rig.has(Features::PIPELINE_STATISTICS_QUERY) { test(&Plain::new(rig)) } else { Ok(()) }
    });
}

#[test]
fn its_statistics_query_stays_whole_where_ours_come_from_shaders() {
    with_real_statistics(1, |gpu| {
        let own = set(gpu, QueryType::PipelineStatistics(Statistics::CLIPPER_INVOCATIONS), 1);
        let cut_out = patch(10).style(Style { holes: true, write: true, ..Style::default() });
        let ours = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open(encoder);
            gpu.paint(&mut pass, cut_out);
            pass.begin_pipeline_statistics_query(&own, 0);
            gpu.paint(&mut pass, patch(10));
            gpu.paint(&mut pass, cut_out);
            pass.end_pipeline_statistics_query();
            Ok(())
        });
        assert_fails!(ours, Error::CannotSplit(Unsplittable::OwnQuery));
        assert_eq!(resolve(gpu, &own, 0..1, 1)?, [4]);
        Ok(())
    });
}

#[test]
fn its_statistics_query_never_sees_a_draw_that_we_repeat() {
    with_real_statistics(4, |gpu| {
        let own = set(gpu, QueryType::PipelineStatistics(Statistics::CLIPPER_INVOCATIONS), 1);
        let ours = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open(encoder);
            pass.begin_pipeline_statistics_query(&own, 0);
            gpu.paint(&mut pass, patch(10));
            pass.end_pipeline_statistics_query();
            Ok(())
        });
        assert_eq!(resolve(gpu, &own, 0..1, 1)?, [2]);
        assert_fails!(ours, Error::CannotSplit(Unsplittable::OwnQuery));
        Ok(())
    });
}

/// What wgpu's own queries give for these counts.
fn as_wgpu_gives<const N: usize>(gpu: &Rig, samples: [u64; N]) -> [u64; N] {
    let counts = gpu.engine().capabilities().query_set_counts;
    samples.map(|samples| if counts { samples } else { samples.min(1) })
}

fn own_pass(
    gpu: &Plain<'_>,
    encoder: &mut wgpu::CommandEncoder,
    set: &wgpu::QuerySet,
    samples: u32,
) {
    let mut pass = gpu.open_with(encoder, Some(set), None);
    pass.begin_occlusion_query(0);
    gpu.paint(&mut pass, Rect::new(0, 0, samples, 1, 0.5));
    pass.end_occlusion_query();
}

fn results(gpu: &Rig) -> wgpu::Buffer {
    gpu.device().create_buffer(&canvas::buffer(8, Usage::QUERY_RESOLVE | Usage::COPY_SRC))
}

#[test]
fn its_resolve_can_be_recorded_before_its_pass() {
    through_the_layer(|gpu| {
        let [used, unused] = [(); 2].map(|()| set(gpu, QueryType::Occlusion, 1));
        let mut first = gpu.encoder();
        own_pass(gpu, &mut first, &used, 0);
        gpu.queue().submit([first.finish()]);
        // Only the first resolve of a set that is in use comes too soon for us.
        for (own, samples, is_paused, is_measured) in [
            (&used, 50, false, false),
            (&used, 0, false, true),
            (&used, 60, true, true),
            (&used, 0, true, true),
            (&unused, 40, false, true),
        ] {
            let (buffer, [mut drawing, mut resolving]) =
                (results(gpu), [gpu.encoder(), gpu.encoder()]);
            resolving.resolve_query_set(own, 0..1, &buffer, 0);
            let (resolving, ours) = (resolving.finish(), gpu.create::<BinaryOcclusion>()?);
            drawing.bracket(&ours, |encoder| {
                if is_paused {
                    encoder.pause();
                }
                own_pass(gpu, encoder, own, samples);
            })?;
            gpu.queue().submit([drawing.finish(), resolving]);
            assert_eq!(words(&gpu.read(&buffer)?), as_wgpu_gives(gpu, [samples.into()]));
            match ours.wait(LONG) {
                shows if is_measured => assert_eq!(shows?, samples > 0 && !is_paused),
                shows => assert_fails!(shows, Error::Uncountable(Uncountable::OwnOcclusionSet(_))),
            }
        }
        Ok(())
    });
}

#[test]
fn one_index_can_be_open_in_two_encoders() {
    through_the_layer(|gpu| {
        let (own, buffers) = (set(gpu, QueryType::Occlusion, 1), [results(gpu), results(gpu)]);
        let (ours, mut encoders) =
            ([gpu.create::<Occlusion>()?, gpu.create()?], [gpu.encoder(), gpu.encoder()]);
        let mut passes =
            encoders.each_mut().map(|encoder| gpu.open_with(encoder, Some(&own), None));
        for (pass, (query, samples)) in passes.iter_mut().zip(ours.iter().zip([0, 33])) {
            pass.begin_occlusion_query(0);
            pass.bracket(query, |pass| gpu.paint(pass, Rect::new(0, 0, samples, 1, 0.5)))?;
        }
        passes.into_iter().for_each(|mut pass| pass.end_occlusion_query());
        for (encoder, buffer) in encoders.iter_mut().zip(&buffers) {
            encoder.resolve_query_set(&own, 0..1, buffer, 0);
        }
        gpu.queue().submit(encoders.map(wgpu::CommandEncoder::finish).into_iter().rev());
        assert_eq!(
            buffers.map(|buffer| words(&gpu.read(&buffer).unwrap())[0]),
            as_wgpu_gives(gpu, [0, 33])
        );
        assert_eq!(ours.map(|query| query.wait(LONG)), [Ok(0), Ok(33)]);
        Ok(())
    });
}

#[test]
fn its_results_outlast_our_caps_and_our_engine() {
    on(&[Profile::Full.setup().layer()], |rig| {
        let (gpu, own) = (Plain::new(rig), set(rig, QueryType::Occlusion, 1));
        let options = Options::new().max_queries_in_flight(1);
        let engine = Engine::with_options(rig.device(), rig.queue(), options)?;
        let (ours, mut encoder) = (engine.create::<Occlusion>()?, rig.encoder());
        encoder.bracket(&ours, |encoder| own_pass(&gpu, encoder, &own, 21))?;
        rig.queue().submit([encoder.finish()]);
        assert_eq!(ours.wait(LONG)?, 21);
        drop((ours, engine));

        // The first engine is in charge again, and a recorder has the encoder.
        let (buffer, mut encoder) = (results(rig), rig.encoder());
        let mut recorder = rig.engine().record(&mut encoder)?;
        recorder.encoder()?.resolve_query_set(&own, 0..1, &buffer, 0);
        recorder.finish()?;
        rig.queue().submit([encoder.finish()]);
        assert_eq!(words(&rig.read(&buffer)?), as_wgpu_gives(rig, [21]));
        assert_eq!(gpu.count::<Occlusion>(|encoder| gpu.draw(&mut gpu.open(encoder), 2))?, 2);
        Ok(())
    });
}

#[test]
fn its_statistics_stay_wgpu_s_in_a_multiview_pass() {
    let features = Features::PIPELINE_STATISTICS_QUERY | Features::MULTIVIEW;
    on_each_adapter(|adapter| {
        if !adapter.features().contains(features) {
            return Ok(());
        }
        let setup = Setup::new().features(features);
        let values = [setup.clone(), setup.layer()].map(|setup| -> Result<_> {
            let rig = Rig::open(&setup, adapter)?;
            let multiview_mask = std::num::NonZero::new(3);
            let pipeline = rig.feature_pipeline("white", |descriptor| {
                descriptor.multiview_mask = multiview_mask;
                descriptor.depth_stencil = None;
            })?;
            let mut descriptor =
                canvas::texture([8; 2], 1, canvas::COLOR, wgpu::TextureUsages::empty());
            descriptor.size.depth_or_array_layers = 2;
            let view = &rig.device().create_texture(&descriptor).create_view(&Default::default());
            let own = set(&rig, QueryType::PipelineStatistics(Statistics::CLIPPER_INVOCATIONS), 2);
            let (ours, mut encoder) = (rig.create::<PipelineStatistics>()?, rig.encoder());
            let is_wrapped = encoder.begin(&ours).is_ok();
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                    view,
                    ..rig.color_attachment()
                })],
                multiview_mask,
                ..Default::default()
            });
            pass.set_pipeline(&pipeline);
            pass.begin_pipeline_statistics_query(&own, 0);
            pass.draw(0..3, 0..5);
            pass.end_pipeline_statistics_query();
            drop(pass);
            assert_eq!(encoder.end(&ours).is_ok(), is_wrapped);
            rig.queue().submit([encoder.finish()]);
            if is_wrapped {
                assert_fails!(ours.wait(LONG), Error::Uncountable(Uncountable::Multiview));
            }
            resolve(&rig, &own, 0..1, 1)
        });
        assert!(values[0].clone()?[0] >= 5);
        assert_eq!(values[0], values[1]);
        Ok(())
    });
}

#[test]
fn a_pause_and_the_end_of_a_predicate_work_inside_its_statistics_query() {
    with_real_statistics(1, |gpu| {
        let own = set(gpu, QueryType::PipelineStatistics(Statistics::CLIPPER_INVOCATIONS), 1);
        let ours = gpu.count::<Occlusion>(|encoder| {
            encoder.set_predication(
                &gpu.buffer(&[0; 8], Usage::empty()),
                0,
                PredicationOp::SkipIfZero,
            )?;
            let mut pass = gpu.open(encoder);
            pass.begin_pipeline_statistics_query(&own, 0);
            gpu.paint(&mut pass, patch(1000));
            pass.clear_predication();
            gpu.paint(&mut pass, patch(10));
            pass.pause();
            gpu.paint(&mut pass, patch(200));
            pass.end_pipeline_statistics_query();
            Ok(())
        });
        assert_eq!((ours?, resolve(gpu, &own, 0..1, 1)?), (10, vec![4]));
        Ok(())
    });
}

#[test]
fn ours_give_way_when_a_pass_that_cannot_be_split_runs_out_of_slots() {
    const QUERIES: u32 = 2100;
    on(&[Profile::Full.setup().layer()], |rig| {
        let (gpu, own) = (Plain::new(rig), set(rig, QueryType::Occlusion, QUERIES));
        let transient = wgpu::TextureUsages::TRANSIENT_ATTACHMENT;
        let texture =
            rig.device().create_texture(&canvas::texture([SIDE; 2], 1, canvas::DEPTH, transient));
        let view = &texture.create_view(&Default::default());
        let store = wgpu::StoreOp::Discard;
        let ours = gpu.count::<BinaryOcclusion>(|encoder| {
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                color_attachments: &[Some(rig.color_attachment())],
                depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                    view,
                    depth_ops: Some(wgpu::Operations { store, ..canvas::ops(true, 1.0) }),
                    stencil_ops: Some(wgpu::Operations { store, ..canvas::ops(true, 0) }),
                }),
                occlusion_query_set: Some(&own),
                ..Default::default()
            });
            gpu.paint(&mut pass, patch(1));
            for index in 0..QUERIES {
                pass.draw(0..6, 0..1);
                pass.begin_occlusion_query(index);
                pass.draw(0..6, 0..1);
                pass.end_occlusion_query();
            }
            Ok(())
        });
        assert_eq!(resolve(rig, &own, 0..QUERIES, QUERIES.into())?, [1; QUERIES as usize]);
        assert_fails!(ours, Error::CannotSplit(Unsplittable::TransientAttachment));
        Ok(())
    });
}
