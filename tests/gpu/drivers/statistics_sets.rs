//! Statistics from a QuerySet: where plain wgpu crashes lavapipe 22, and beside counts in shaders.

use wgpu::Features;

use crate::counting::effects::{COLOR, EFFECTS, writing_depth};
use crate::support::*;

fn with_statistics_sets(test: impl Fn(&Rig) -> TestResult) {
    on_full_devices(|rig| match rig.has(Features::PIPELINE_STATISTICS_QUERY) {
        true => test(rig),
        false => Ok(()),
    });
}

#[test]
fn a_query_can_begin_after_a_draw_with_immediates() {
    with_statistics_sets(|rig| {
        let source = wgpu::include_wgsl!("../../../shaders/tests/three_floats.wgsl");
        let module = rig.engine().create_shader_module(source)?;
        let pipeline =
            rig.engine().create_render_pipeline(&untested(&module, "cover", "shaded", COLOR))?;
        let (adder, mut context) = (Adder::new(rig), rig.context()?);
        context.set_pipeline(&pipeline);
        context.set_immediates(0, bytemuck::bytes_of(&[1f32; 4]));
        for dispatches_first in [false, true] {
            context.draw(0..3, 0..1);
            let all = rig.around::<PipelineStatistics>(&mut context, |context| {
                for is_dispatch in [dispatches_first, !dispatches_first, dispatches_first] {
                    if is_dispatch {
                        adder.pass(context).dispatch_workgroups(5, 1, 1);
                    } else {
                        context.draw(0..3, 0..1);
                    }
                }
                Ok(())
            })?;
            let expected = if dispatches_first { (3, 10) } else { (6, 5) };
            assert_eq!((all.vertex_invocations, all.compute_invocations), expected);
        }
        Ok(())
    });
}

#[test]
fn each_of_two_predicated_dispatches_can_have_a_query() {
    with_statistics_sets(|rig| {
        let (adder, mut context) = (Adder::new(rig), rig.context()?);
        let queries = [rig.create::<PipelineStatistics>()?, rig.create::<PipelineStatistics>()?];
        context.set_predication(&rig.marked(1), 0, PredicationOp::SkipIfZero)?;
        let mut pass = adder.pass(&mut context);
        for (query, workgroups) in queries.iter().zip([10, 20]) {
            pass.bracket(query, |pass| pass.dispatch_workgroups(workgroups, 1, 1))?;
        }
        drop(pass);
        context.clear_predication();
        assert_eq!(adder.read(&mut context)?, 30);
        for (query, workgroups) in queries.iter().zip([10, 20]) {
            // One more is the invocation with which wgpu validates an indirect dispatch.
            assert_eq!(query.wait(LONG)?.compute_invocations, workgroups + 1);
        }
        Ok(())
    });
}

#[test]
fn the_empty_shader_that_counts_a_depth_only_draw_is_not_among_its_invocations() {
    let setups = [Counting::Auto, Counting::Hardware].map(|statistics| {
        let options = Options::new().counting(Counting::Shader).statistics(statistics);
        Profile::Full.setup().options(options).layer()
    });
    on_each_adapter(|adapter| {
        for (setup, may_be_unknown) in setups.iter().zip([true, false]) {
            let rig = Rig::open(setup, adapter)?;
            if rig.has(Features::PIPELINE_STATISTICS_QUERY) {
                check_depth_only_draw(&rig, may_be_unknown)?;
            }
        }
        Ok(())
    });
}

fn check_depth_only_draw(rig: &Rig, may_be_unknown: bool) -> TestResult {
    let module = rig.device().create_shader_module(EFFECTS);
    let mut descriptor = writing_depth(rig, &module, "cover", "white");
    descriptor.fragment = None;
    let pipeline = rig.device().create_render_pipeline(&descriptor);
    let own = rig.device().create_query_set(&wgpu::QuerySetDescriptor {
        label: None,
        ty: wgpu::QueryType::PipelineStatistics(
            wgpu::PipelineStatisticsTypes::FRAGMENT_SHADER_INVOCATIONS,
        ),
        count: 1,
    });
    let resolved = rig.buffer(&[MARKER; 8], Usage::QUERY_RESOLVE);
    let (samples, statistics) = (rig.create::<Occlusion>()?, rig.create::<PipelineStatistics>()?);
    let submit = |has_samples: bool, has_ours: bool, has_own: bool| -> Result<()> {
        let mut encoder = rig.encoder();
        has_samples.then(|| encoder.begin(&samples)).transpose()?;
        has_ours.then(|| encoder.begin(&statistics)).transpose()?;
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
            ..Default::default()
        });
        pass.set_pipeline(&pipeline);
        if has_own {
            pass.begin_pipeline_statistics_query(&own, 0);
        }
        pass.draw(0..3, 0..1);
        if has_own {
            pass.end_pipeline_statistics_query();
        }
        drop(pass);
        has_ours.then(|| encoder.end(&statistics)).transpose()?;
        has_samples.then(|| encoder.end(&samples)).transpose()?;
        if has_own {
            encoder.resolve_query_set(&own, 0..1, &resolved, 0);
        }
        rig.queue().submit([encoder.finish()]);
        Ok(())
    };
    // lavapipe 22 counts a shader of its own.
    submit(false, false, true)?;
    let plain = words(&rig.read(&resolved)?)[0];

    submit(true, true, false)?;
    let invocations = statistics.wait(LONG)?.fragment_invocations;
    if may_be_unknown {
        assert_eq!((invocations, samples.wait(LONG)?), (PipelineStatistics::UNKNOWN, 4096));
    } else {
        assert_eq!(invocations, plain);
        assert_fails!(samples.wait(LONG), Error::Uncountable(Uncountable::AddedInvocations));
    }
    for has_ours in [false, true] {
        submit(true, has_ours, true)?;
        assert_eq!(words(&rig.read(&resolved)?), [plain]);
        assert_fails!(samples.wait(LONG), Error::Uncountable(Uncountable::AddedInvocations));
    }
    Ok(())
}
