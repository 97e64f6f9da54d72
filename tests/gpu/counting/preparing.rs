//! When a pipeline's counting variant is built, and what that may do.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::effects::{EFFECTS, writing_depth};
use crate::support::*;

#[test]
fn the_first_counted_draw_runs_none_of_the_applications_callbacks() {
    on(&[1, 4].map(|samples| Profile::Dx12.setup().sample_count(samples)), |rig| {
        let query = rig.create::<Occlusion>()?;
        let was_called = Arc::new(AtomicBool::new(false));
        let buffer = rig.buffer(&[0; 8], Usage::MAP_READ);
        rig.queue().submit([]);
        let flag = Arc::clone(&was_called);
        buffer.map_async(wgpu::MapMode::Read, .., move |_| flag.store(true, Ordering::SeqCst));
        let commands = rig.record(|recorder| {
            let mut pass = rig.pass(recorder)?;
            pass.begin(&query)?;
            rig.draw(&mut pass, 10)?;
            let foliage = Style { holes: true, write: true, ..Style::default() };
            rig.painter.draw(&mut pass, patch(10).style(foliage))?;
            pass.end(&query)
        })?;
        assert!(!was_called.load(Ordering::SeqCst));
        rig.queue().submit([commands]);
        assert_eq!(query.wait(LONG)?, 15 * u64::from(rig.painter.samples));
        assert!(was_called.load(Ordering::SeqCst));
        Ok(())
    });
}

fn live_pipelines(rig: &Rig) -> isize {
    rig.device().get_internal_counters().hal.render_pipelines.read()
}

#[test]
fn a_pipeline_of_the_layer_is_prepared_on_another_thread() {
    on(&[Profile::Full.setup().layer(), Profile::Dx12.setup().layer()], |rig| {
        let module = rig.device().create_shader_module(EFFECTS);
        for (fragment, in_shaders, samples) in [
            ("white", CountingMethod::Counter, 4096),
            ("right_half", CountingMethod::Attachment, 2048),
        ] {
            let descriptor = writing_depth(rig, &module, "cover", fragment);
            let pipeline = rig.device().create_render_pipeline(&descriptor);
            let engine = rig.engine();
            let method = std::thread::scope(|scope| {
                scope.spawn(|| layer::prepare(engine, &pipeline)).join().expect("it does not panic")
            })?;
            let tests_early = rig.has(wgpu::Features::SHADER_EARLY_DEPTH_TEST);
            let expected = match (rig.counts_in_shaders(), tests_early) {
                (false, _) => CountingMethod::QuerySet,
                (true, false) => CountingMethod::Attachment,
                (true, true) => in_shaders,
            };
            assert_eq!(method, expected);

            rig.finish_all();
            let prepared = live_pipelines(rig);
            rig.assert_samples(samples, |context| {
                context.set_pipeline(&pipeline);
                context.draw(0..3, 0..1);
            });
            assert!(live_pipelines(rig) <= prepared);
        }
        Ok(())
    });
}

#[test]
fn a_pipeline_that_the_layer_has_not_seen_cannot_be_prepared() {
    on(&[Profile::Dx12.setup()], |rig| {
        let plain = rig.feature_pipeline("white", |_| {})?;
        assert_eq!(layer::prepare(rig.engine(), &plain), Err(Uncountable::PlainPipeline.into()));
        Ok(())
    });
}

/// Parsing shows in the number of allocations, which grows with the shader.
#[test]
fn a_shader_is_not_parsed_until_a_query_needs_it() {
    on(&[Profile::Dx12.setup().layer()], |rig| {
        const FUNCTIONS: u64 = 500;
        let mut wgsl = include_str!("../../../shaders/tests/effects.wgsl").to_string();
        for number in 0..FUNCTIONS {
            wgsl += &format!("fn unused{number}(x: f32) -> f32 {{ return x + 1.0; }}\n");
        }
        let source = wgpu::ShaderSource::Wgsl(wgsl.into());
        let module =
            rig.device().create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let layout = rig.device().create_pipeline_layout(&Default::default());
        let mut descriptor = writing_depth(rig, &module, "cover", "white");
        descriptor.layout = Some(&layout);
        let pipeline = rig.device().create_render_pipeline(&descriptor);

        let mut context = rig.context()?;
        let plain = allocation_counter::measure(|| {
            context.set_pipeline(&pipeline);
            context.draw(0..3, 0..1);
        });
        let query = rig.create::<Occlusion>()?;
        context.begin(&query)?;
        let counted = allocation_counter::measure(|| context.draw(0..3, 0..1));
        context.end(&query)?;
        assert!(plain.count_total < FUNCTIONS && counted.count_total > FUNCTIONS);
        assert_eq!(context.wait(&query, LONG)?, 4096);
        Ok(())
    });
}
