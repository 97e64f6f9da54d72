//! Opaque draws that cover each other, with no depth attachment. A driver likes to skip the first.

use super::effects::{COLOR, EFFECTS};
use crate::support::*;

const ALL: u64 = 256 * 256;

/// Gives `test` a context that is ready to cover a target of several tiles.
fn covering(setups: &[Setup], test: impl Fn(&Rig, &mut Context) -> TestResult) {
    let setups: Vec<_> = setups.iter().map(|setup| setup.clone().size(256, 256)).collect();
    on(&setups, |rig| {
        let module = rig.engine().create_shader_module(EFFECTS)?;
        let mut descriptor = untested(&module, "cover", "white", COLOR);
        descriptor.depth_stencil = None;
        let mut context = rig.engine().context()?;
        context.set_target(&Target::new().color(rig.color_attachment().view))?;
        context.set_pipeline(&rig.engine().create_render_pipeline(&descriptor)?);
        test(rig, &mut context)
    });
}

/// The last draw is outside the query, and would make the driver skip those inside it too.
fn twice_and_once_more<K: Bracket>(rig: &Rig, context: &mut Context) -> Result<K::Answer> {
    let query = rig.create::<K>()?;
    context.bracket(&query, |context| {
        context.draw(0..3, 0..1);
        context.draw(0..3, 0..1);
    })?;
    context.draw(0..3, 0..1);
    context.wait(&query, LONG)
}

#[test]
fn every_draw_is_counted() {
    covering(&Profile::ALL.map(Profile::setup), |rig, context| {
        assert_eq!(twice_and_once_more::<Occlusion>(rig, context)?, 2 * ALL);
        assert_eq!(rig.usage().attachments, 0);
        Ok(())
    });
}

#[test]
fn every_invocation_is_counted() {
    covering(
        &[Setup::new().options(adapters::options().statistics(Counting::Shader))],
        |rig, context| {
            let statistics = twice_and_once_more::<PipelineStatistics>(rig, context)?;
            assert_eq!(statistics.fragment_invocations, 2 * ALL);
            Ok(())
        },
    );
}

#[test]
fn without_the_workaround_the_counter_fails_its_check_and_is_not_used() {
    let options =
        Options::new().counting(Counting::Shader).quirk(Quirk::CoveredTilesSkipped, false);
    covering(&[Profile::Dx12.setup().options(options)], |rig, context| {
        let skips_tiles = rig.adapter().get_info().name.starts_with("llvmpipe");
        assert_eq!(twice_and_once_more::<Occlusion>(rig, context)?, 2 * ALL);
        assert!(!skips_tiles || rig.usage().attachments == 1);
        Ok(())
    });
}

#[test]
fn a_timestamp_between_the_draws_loses_none() {
    covering(&[Profile::Full.setup()], |rig, context| {
        let stamp = rig.create::<Timestamp>()?;
        let samples = rig.around::<Occlusion>(context, |context| {
            context.draw(0..3, 0..1);
            context.end(&stamp)?;
            context.draw(0..3, 0..1);
            context.end(&stamp)?;
            context.draw(0..3, 0..2);
            Ok(())
        })?;
        assert_eq!(samples, 4 * ALL);
        Ok(())
    });
}

#[test]
fn a_scope_between_the_draws_loses_none_of_the_applications_own_query() {
    on(&[Profile::Full.setup().size(256, 256).layer()], |rig| {
        let module = rig.device().create_shader_module(EFFECTS);
        let mut descriptor = untested(&module, "cover", "white", COLOR);
        descriptor.depth_stencil = None;
        let pipeline = rig.device().create_render_pipeline(&descriptor);
        let set = rig.device().create_query_set(&wgpu::QuerySetDescriptor {
            label: None,
            ty: wgpu::QueryType::Occlusion,
            count: 1,
        });
        let resolved = rig.buffer(&[0; 8], Usage::QUERY_RESOLVE);
        let (profiler, samples) =
            (profile::Profiler::new(rig.engine()), rig.create::<Occlusion>()?);

        let mut encoder = rig.encoder();
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(rig.color_attachment())],
            occlusion_query_set: Some(&set),
            ..Default::default()
        });
        pass.set_pipeline(&pipeline);
        pass.begin_occlusion_query(0);
        pass.begin(&samples)?;
        pass.draw(0..3, 0..1);
        profiler.scope("between", &mut pass).draw(0..3, 0..2);
        pass.end(&samples)?;
        pass.end_occlusion_query();
        drop(pass);
        encoder.resolve_query_set(&set, 0..1, &resolved, 0);
        rig.queue().submit([encoder.finish()]);

        assert_eq!(samples.wait(LONG)?, 3 * ALL);
        let own = if rig.engine().capabilities().query_set_counts { 3 * ALL } else { 1 };
        assert_eq!(words(&rig.read(&resolved)?), [own]);
        Ok(())
    });
}
