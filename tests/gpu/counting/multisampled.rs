//! Opaque multisampled draws under an "or equal" depth test, which need no extra pass.

use wgpu::{BlendState, CompareFunction as Compare, Features, TextureUsages};

use super::effects::{EFFECTS, writing_depth};
use crate::support::*;

const ALL: u64 = 4 * (SIDE * SIDE) as u64;

fn with_early_tests(test: impl Fn(&Rig) -> TestResult) {
    let features = Features::SHADER_EARLY_DEPTH_TEST | Features::VERTEX_WRITABLE_STORAGE;
    on(&[Profile::Dx12.setup().features(features).sample_count(4)], |rig| {
        if rig.has(Features::SHADER_EARLY_DEPTH_TEST) { test(rig) } else { Ok(()) }
    });
}

#[test]
fn only_a_draw_whose_picture_cannot_change_takes_the_counter() {
    use CountingMethod::{Attachment, Counter};
    with_early_tests(|rig| {
        let module = rig.engine().create_shader_module(EFFECTS)?;
        for (fragment, compare, blend, writes_stencil, expected) in [
            ("white", Compare::LessEqual, None, false, Counter),
            ("white", Compare::GreaterEqual, Some(BlendState::REPLACE), false, Counter),
            ("white", Compare::Less, None, false, Attachment),
            ("white", Compare::LessEqual, Some(BlendState::ALPHA_BLENDING), false, Attachment),
            ("white", Compare::LessEqual, None, true, Attachment),
            ("right_half", Compare::LessEqual, None, false, Attachment),
            ("at_centroid", Compare::LessEqual, None, false, Attachment),
        ] {
            let targets = [Some(wgpu::ColorTargetState { blend, ..canvas::COLOR.into() })];
            let mut descriptor = writing_depth(rig, &module, "varied", fragment);
            descriptor.fragment.as_mut().expect("it has one").targets = &targets;
            let state = descriptor.depth_stencil.as_mut().expect("it has one");
            state.depth_compare = Some(compare);
            if writes_stencil {
                state.stencil.front.pass_op = wgpu::StencilOperation::IncrementWrap;
                state.stencil.write_mask = 0xFF;
            }
            let method = rig.engine().create_render_pipeline(&descriptor)?.prepare()?;
            assert_eq!(method, expected, "{fragment}, {compare:?}, {blend:?}, {writes_stencil}");
        }
        Ok(())
    });
}

#[test]
fn they_are_counted_in_one_pass_with_transient_attachments() {
    with_early_tests(|rig| {
        let module = rig.engine().create_shader_module(EFFECTS)?;
        let descriptor = writing_depth(rig, &module, "cover", "white");
        let pipeline = rig.engine().create_render_pipeline(&descriptor)?;
        let [color, depth] = [canvas::COLOR, canvas::DEPTH].map(|format| {
            let mut texture = canvas::texture([SIDE; 2], 4, format, TextureUsages::empty());
            texture.usage = TextureUsages::RENDER_ATTACHMENT | TextureUsages::TRANSIENT_ATTACHMENT;
            rig.device().create_texture(&texture).create_view(&Default::default())
        });
        fn cleared<V>(value: V) -> wgpu::Operations<V> {
            wgpu::Operations { load: wgpu::LoadOp::Clear(value), store: wgpu::StoreOp::Discard }
        }
        // Each instance lies behind the one before.
        let draws = [(1..3, ALL), (2..3, 0), (1..2, ALL), (0..2, ALL), (1..2, 0), (0..1, ALL)];
        let queries =
            draws.iter().map(|_| rig.create::<Occlusion>()).collect::<Result<Vec<_>>>()?;
        rig.submit(|recorder| {
            let mut pass = recorder.render_pass(&wgpu::RenderPassDescriptor {
                color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                    view: &color,
                    ops: cleared(wgpu::Color::BLACK),
                    ..rig.color_attachment()
                })],
                depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                    view: &depth,
                    depth_ops: Some(cleared(1.0)),
                    stencil_ops: Some(cleared(0)),
                }),
                ..Default::default()
            })?;
            pass.set_pipeline(&pipeline);
            for (query, (instances, _)) in queries.iter().zip(&draws) {
                pass.bracket(query, |pass| pass.draw(0..3, instances.clone()))?;
            }
            Ok(())
        })?;
        for (query, (instances, expected)) in queries.iter().zip(draws) {
            assert_eq!(query.wait(LONG)?, expected, "{instances:?}");
        }
        assert_eq!(rig.pixels_of([255; 4])? as u64, ALL / 4);
        assert_eq!((rig.usage().render_passes, rig.usage().dispatches), (1, 0));
        Ok(())
    });
}

#[test]
fn statistics_see_such_a_draw_once() {
    with_early_tests(|rig| {
        let module = rig.engine().create_shader_module(EFFECTS)?;
        let descriptor = writing_depth(rig, &module, "cover", "white");
        let (samples, mut context) = (rig.create::<Occlusion>()?, rig.context()?);
        context.set_pipeline(&rig.engine().create_render_pipeline(&descriptor)?);
        let alone = rig.around::<PipelineStatistics>(&mut context, |context| {
            context.draw(0..3, 0..1);
            Ok(())
        })?;
        let counted = rig.around::<PipelineStatistics>(&mut context, |context| {
            context.bracket(&samples, |context| context.draw(0..3, 0..1))
        })?;
        assert_eq!((counted, samples.wait(LONG)?), (alone, ALL));
        Ok(())
    });
}
