//! Stage timings leave everything else as it is. The benchmark holds their shares to known answers.

use std::cell::Cell;

use wgpu::Features;

use crate::support::*;

fn with_timestamps(test: impl Fn(&Rig) -> TestResult) {
    on(&[Profile::Full, Profile::Apple, Profile::Dx12].map(Profile::setup), test);
}

/// Runs `work` inside a query of each type that experiments.
fn experiment(
    rig: &Rig,
    context: &mut Context,
    work: impl FnOnce(&mut Context) -> Result<()>,
) -> Result<(PipelineTimings, [Result<Option<f32>>; 2])> {
    let (vertex, pixel) = (rig.create::<VertexTimings>()?, rig.create::<PixelTimings>()?);
    let whole = rig.around::<PipelineTimings>(context, |context| {
        context.bracket(&vertex, |context| context.bracket(&pixel, work))??
    })?;
    let sum = |one: Option<f32>, other: Option<f32>| {
        assert_eq!(one.is_some(), other.is_some());
        one.zip(other).map(|(one, other)| one + other)
    };
    let sums = [
        vertex.wait(LONG).map(|own| sum(own.memory_percent, own.computation_percent)),
        pixel.wait(LONG).map(|own| sum(own.memory_percent, own.computation_percent)),
    ];
    assert!(sums.iter().flatten().flatten().all(|sum| (sum - 100.0).abs() < 0.01), "{sums:?}");
    if let Some(sum) = sum(whole.vertex_percent, whole.pixel_percent) {
        assert!((sum - whole.rendering_percent.unwrap()).abs() < 0.01, "{whole:?}");
    }
    Ok((whole, sums))
}

fn assert_answered(rig: &Rig, (whole, sums): (PipelineTimings, [Result<Option<f32>>; 2])) {
    assert!(sums.iter().all(Result::is_ok), "{sums:?}");
    assert_eq!(whole.vertex_percent.is_some(), rig.times_vertex_work(), "{whole:?}");
}

#[test]
fn the_extra_draws_change_no_attachment_and_no_other_query() {
    let setups =
        [Profile::Full.setup(), Profile::Apple.setup(), Profile::Dx12.setup().sample_count(4)];
    on(&setups, |rig| {
        let (samples, statistics) =
            (rig.create::<Occlusion>()?, rig.create::<PipelineStatistics>().ok());
        let blended = Style { blended: true, mark: true, ..Style::default() };
        let cut_out = Style { holes: true, write: true, masked: true, ..Style::default() };
        let scene = |context: &mut Context| {
            context.set_viewport(0.0, 0.0, 64.0, 64.0, 0.0, 0.5);
            rig.painter.draw(
                context,
                Rect::new(4, 4, 40, 30, 0.6).color([200, 0, 0, 99]).style(blended),
            )?;
            context.set_scissor_rect(0, 0, 64, 20);
            rig.painter.draw(context, Rect::new(0, 0, 64, 64, 0.3).style(cut_out))?;
            context.flush()?;
            rig.painter.draw(context, Rect::new(4, 4, 10, 10, 0.5).color([0, 99, 0, 255]))
        };
        let play = |is_timed: bool| -> Result<_> {
            let mut context = rig.context()?;
            statistics.iter().try_for_each(|query| context.begin(query))?;
            context.bracket(&samples, |context| match is_timed {
                true => experiment(rig, context, scene).map(|all| assert_answered(rig, all)),
                false => scene(context),
            })??;
            statistics.iter().try_for_each(|query| context.end(query))?;
            context.flush()?;
            let statistics = statistics.as_ref().map(|query| query.wait(LONG)).transpose()?;
            Ok((samples.wait(LONG)?, statistics, rig.pixels()?))
        };
        let (plain, timed) = (play(false)?, play(true)?);
        assert_eq!(timed.0, u64::from(rig.painter.samples) * (40 * 30 + 40 * 16 / 2 + 50));
        assert!(plain == timed);
        Ok(())
    });
}

#[test]
fn a_segment_is_drawn_three_times_for_each_variant_that_is_asked_for() {
    with_timestamps(|rig| {
        fn passes<K: Bracket>(rig: &Rig) -> Result<u64> {
            let mut context = rig.context()?;
            context.flush()?;
            let before = rig.usage().render_passes;
            rig.around::<K>(&mut context, |context| {
                (1..9).try_for_each(|size| rig.draw(context, size))
            })?;
            Ok(rig.usage().render_passes - before)
        }
        assert_eq!(passes::<BandwidthTimings>(rig)?, 1);
        assert_eq!(passes::<PipelineTimings>(rig)?, 1 + 3);
        assert_eq!([passes::<VertexTimings>(rig)?, passes::<PixelTimings>(rig)?], [1 + 9; 2]);
        let nothing = rig.ask::<PixelTimings>(&mut rig.context()?)?;
        assert_eq!(nothing, PixelTimings::default());
        Ok(())
    });
}

#[test]
fn a_draw_that_cannot_be_made_again_runs_once_and_its_query_says_why() {
    with_timestamps(|rig| {
        let (white, tallied) =
            (rig.feature_pipeline("white", |_| {})?, rig.feature_pipeline("tallied", |_| {})?);
        let total = rig.buffer(&[0; 8], Usage::STORAGE);
        let group = rig.bind(&tallied.get_bind_group_layout(0), &[total.as_entire_binding()]);
        let (bundle, mut context) = (rig.bundle(&white, None, 0..3), rig.context()?);
        let storing = |context: &mut Context| {
            context.set_pipeline(&tallied);
            context.set_bind_group(0, &group, &[]);
            context.draw(0..3, 0..1);
        };
        let plain = |context: &mut Context| {
            context.set_pipeline(&*white);
            context.draw(0..3, 0..1);
        };
        let cases = [
            ("writes storage", &storing as &dyn Fn(&mut Context)),
            ("create_render_pipeline", &plain),
            ("bundle", &|context| context.execute_bundles([&bundle])),
            ("handed out", &|context| context.raw_pass(|_| ()).unwrap()),
        ];
        for (cause, work) in cases {
            let (whole, sums) = experiment(rig, &mut context, |context| {
                rig.draw(context, 9).map(|()| work(context))
            })?;
            for sum in sums {
                assert_fails!(sum, Error::Uncountable(Uncountable::NoRedraw(told)) if told.contains(cause));
            }
            assert_eq!(whole.vertex_percent, None);
            assert!(whole.rendering_percent.is_some() || !rig.has_orderly_clock());
        }
        let paused = experiment(rig, &mut context, |context| {
            context.pause();
            storing(context);
            context.resume()?;
            rig.draw(context, 9)
        });
        assert_answered(rig, paused?);
        assert_eq!(words(&context.read_buffer(&total, 0, 8)?), [2 * 4096]);
        Ok(())
    });
}

#[test]
fn draws_of_every_kind_are_made_again_with_their_own_state() {
    with_timestamps(|rig| {
        let tint = rig.buffer(bytemuck::bytes_of(&[0.2f32; 4]), Usage::UNIFORM);
        let tinted = rig.feature_pipeline("tinted", |_| {})?;
        let group = rig.bind(&tinted.get_bind_group_layout(0), &[tint.as_entire_binding()]);
        let indices = rig.buffer(bytemuck::cast_slice(&[0u32, 1, 2]), Usage::INDEX);
        let arguments = rig.buffer(bytemuck::cast_slice(&[3u32, 1, 0, 0]), Usage::INDIRECT);
        let module = rig
            .engine()
            .create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/immediate.wgsl"))?;
        let targets = [Some(canvas::COLOR.into())];
        let immediate = untested(&module, "cover", "fill", &targets);
        let immediate =
            rig.has(Features::IMMEDIATES).then(|| rig.engine().create_render_pipeline(&immediate));
        let (immediate, adder, mut context) =
            (immediate.transpose()?, Adder::new(rig), rig.context()?);
        let answers = experiment(rig, &mut context, |context| {
            if let Some(immediate) = &immediate {
                context.set_pipeline(immediate);
                context.set_immediates(0, bytemuck::bytes_of(&[0.5f32; 4]));
                context.draw(0..3, 0..1);
            }
            rig.draw(context, 9)?;
            adder.pass(context).dispatch_workgroups(1, 1, 1);
            context.set_pipeline(&tinted);
            context.set_bind_group(0, &group, &[]);
            context.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint32);
            context.draw_indexed(0..3, 0, 0..1);
            context.draw_indirect(&arguments, 0);
            context.set_predication(&adder.total, 0, PredicationOp::SkipIfZero)?;
            context.draw(0..3, 0..1);
            context.clear_predication();
            Ok(())
        });
        assert_answered(rig, answers?);
        assert_eq!((adder.read(&mut context)?, rig.pixels_of([51; 4])?), (1, 4096));
        Ok(())
    });
}

#[test]
fn plain_wgpu_code_is_drawn_again_through_the_layer_over_several_encoders() {
    on(&[Profile::Dx12.setup().layer()], |rig| {
        let module = rig
            .device()
            .create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/features.wgsl"));
        let mut depth_only = untested(&module, "cover", "white", &[]);
        depth_only.fragment = None;
        let pipeline = rig.device().create_render_pipeline(&depth_only);
        let (query, before) = (rig.create::<PixelTimings>()?, Cell::new(rig.usage().render_passes));
        for is_first in [true, false] {
            let mut encoder = rig.encoder();
            if is_first {
                encoder.begin(&query)?;
            }
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
                ..Default::default()
            });
            pass.set_pipeline(&pipeline);
            pass.draw(0..3, 0..1);
            drop(pass);
            if !is_first {
                encoder.end(&query)?;
            }
            rig.queue().submit([encoder.finish()]);
            let now = rig.usage().render_passes;
            assert_eq!(now - before.replace(now), 1 + 9);
        }
        query.wait(LONG)?;
        Ok(())
    });
}

#[test]
fn a_batch_of_boxes_keeps_its_answers_and_stops_no_experiment() {
    with_timestamps(|rig| {
        let formats = cull::Formats::new(canvas::DEPTH).color(canvas::COLOR);
        let mut batch = cull::BoxBatch::new(&cull::BoxTester::new(rig.engine(), &formats)?)?;
        let view = cull::View::new(glam::Mat4::IDENTITY.to_cols_array_2d())?;
        let boxes = [0.1, 0.7].map(|z| cull::Aabb::new([0.0, 0.0, z], [0.5, 0.5, z + 0.1]));
        let answers = experiment(rig, &mut rig.context()?, |context| {
            rig.painter.draw(context, wall())?;
            batch.test(context, &view, &boxes)
        });
        assert_answered(rig, answers?);
        assert_eq!(batch.wait(LONG)?, [true, false]);
        Ok(())
    });
}

#[test]
fn they_need_timestamps() {
    on(&[Profile::Bare.setup()], |rig| {
        assert_fails!(rig.create::<PixelTimings>(), Error::Unsupported { reason, .. } if reason.contains("TIMESTAMP_QUERY"));
        Ok(())
    });
}

#[test]
fn an_option_keeps_pipeline_timings_from_adding_passes() {
    on_each_adapter(|adapter| {
        for (split, passes) in [(true, 4), (false, 1)] {
            let setup = Profile::Full.setup().options(Options::new().split_rendering_time(split));
            let rig = Rig::open(&setup, adapter)?;
            let mut context = rig.context()?;
            context.flush()?;
            let before = rig.usage().render_passes;
            let whole =
                rig.around::<PipelineTimings>(&mut context, |context| rig.draw(context, 4096))?;
            assert_eq!(rig.usage().render_passes - before, passes);
            assert!(whole.rendering_percent.is_some());
            assert!(split || (whole.vertex_percent, whole.pixel_percent) == (None, None));
        }
        Ok(())
    });
}
