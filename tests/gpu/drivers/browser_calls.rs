//! The calls and workarounds that a browser needs, as far as a native device can show them.
//! `tests/browser` has the rest.

use crate::support::*;

fn on_any_executor<T>(future: impl Future<Output = T> + Send) -> T {
    pollster::block_on(future)
}

#[test]
fn the_async_calls_give_what_the_blocking_ones_do() {
    on_full_devices(|rig| {
        let options = crate::support::adapters::options();
        let engine = on_any_executor(Engine::new_async(rig.device(), rig.queue(), options))?;
        assert_eq!(engine.capabilities(), rig.engine().capabilities());
        on_any_executor(engine.validated())?;

        let (mut context, buffer) = (engine.context()?, rig.marked(2));
        context.write_buffer(&buffer, 8, &[1, 2, 3, 4])?;
        let bytes = on_any_executor(context.read_buffer_async(&buffer, 4, 8))?;
        assert_eq!(bytes, [MARKER, MARKER, MARKER, MARKER, 1, 2, 3, 4]);
        assert_fails!(on_any_executor(context.read_buffer_async(&buffer, 12, 8)), Error::Buffer(_));

        rig.device().destroy();
        rig.finish_all();
        let late = Engine::new_async(rig.device(), rig.queue(), Options::new());
        assert_fails!(on_any_executor(late), Error::DeviceLost);
        Ok(())
    });
}

#[test]
fn without_occlusion_queries_shaders_say_yes_or_no() {
    let options = Options::new().quirk(Quirk::NoOcclusionQueries, true);
    on(&[Profile::Bare.setup().options(options)], |rig| {
        const TYPE: HeapQueryType = HeapQueryType::BinaryOcclusion;
        let (heap, values) = (rig.engine().create_heap(HeapType::Occlusion, 2)?, rig.marked(2));
        let mut context = rig.context()?;
        for (index, shows) in [(0, true), (1, false)] {
            context.begin_query(&heap, TYPE, index)?;
            let answer = rig.around::<BinaryOcclusion>(&mut context, |pass| rig.draw(pass, 40))?;
            context.end_query(&heap, TYPE, index)?;
            assert_eq!(answer, shows);
            rig.painter.draw(&mut context, wall())?;
        }
        context.resolve_query_data(&heap, TYPE, 0, 2, &values, 0)?;
        assert_eq!(words(&context.read_buffer(&values, 0, 16)?), [1, 0]);
        assert_eq!(rig.device().get_internal_counters().hal.query_sets.read(), 0);

        let plain = wgpu::RenderPipeline::clone(&*rig.painter.pipeline(Style::default())?);
        let answer = rig.around::<BinaryOcclusion>(&mut context, |context| {
            let vertices = rig.painter.bind(context, patch(4))?;
            context.set_pipeline(&plain);
            context.draw(vertices, 0..1);
            Ok(())
        });
        assert_fails!(answer, Error::Uncountable(Uncountable::PlainPipeline));
        Ok(())
    });
}

#[test]
fn with_no_way_to_see_samples_their_queries_are_refused() {
    let options =
        Options::new().quirk(Quirk::NoOcclusionQueries, true).counting(Counting::Hardware);
    on(&[Profile::Bare.setup().options(options)], |rig| {
        assert_fails!(rig.create::<Occlusion>(), Error::Unsupported { .. });
        assert_fails!(rig.create::<BinaryOcclusion>(), Error::Unsupported { .. });
        assert_fails!(rig.engine().create_heap(HeapType::Occlusion, 1), Error::Unsupported { .. });
        Ok(rig.ask::<Event>(&mut rig.context()?)?)
    });
}
