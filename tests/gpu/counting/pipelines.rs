//! Exact counts for each thing that a pipeline can do, with answers from arithmetic.

use crate::support::*;

const ALL: u64 = (SIDE * SIDE) as u64;

fn assert_covers(rig: &Rig, expected: u64, pipeline: &RenderPipeline) {
    rig.assert_samples(expected, |context| {
        context.set_pipeline(pipeline);
        context.draw(0..3, 0..1);
    });
}

#[test]
fn the_cheap_way_is_used_only_where_it_is_right() {
    for samples in [1, 4] {
        on(&Profile::ALL.map(|profile| profile.setup().sample_count(samples)), |rig| {
            let plain = Style::default();
            let is_metal = rig.adapter().get_info().backend == wgpu::Backend::Metal;
            for (style, is_cheap) in [
                (Style { invisible: true, write: true, mark: true, ..plain }, true),
                (Style { write: true, ..plain }, samples == 1),
                (Style { holes: true, ..plain }, samples == 1 && !is_metal),
                (Style { holes: true, write: true, ..plain }, false),
                (Style { holes: true, mark: true, ..plain }, false),
            ] {
                let expected = match is_cheap && rig.has(wgpu::Features::SHADER_EARLY_DEPTH_TEST) {
                    _ if !rig.counts_in_shaders() => CountingMethod::QuerySet,
                    true => CountingMethod::Counter,
                    false => CountingMethod::Attachment,
                };
                assert_eq!(rig.painter.pipeline(style)?.prepare()?, expected, "{style:?}");
                let layers = if style.write { 1 } else { 3 };
                let passing = 100 * u64::from(samples) * layers / if style.holes { 2 } else { 1 };
                let rect = Rect { copies: 3, ..Rect::new(2, 2, 10, 10, 0.5).style(style) };
                rig.assert_samples(passing, |context| rig.painter.draw(context, rect).unwrap());
            }
            Ok(())
        });
    }
}

#[test]
fn a_later_scissor_hides_nothing_of_an_earlier_count() {
    on(&Profile::ALL.map(|profile| profile.setup().sample_count(4)), |rig| {
        rig.assert_samples(4 * (40 * 30 + 5 * 5), |context| {
            rig.painter.draw(context, Rect::new(10, 10, 40, 30, 0.5).writing()).unwrap();
            context.set_scissor_rect(0, 0, 5, 5);
            rig.painter.draw(context, wall()).unwrap();
        });
        Ok(())
    });
}

#[test]
fn a_shader_can_set_its_own_depth() {
    everywhere(|rig| {
        let pipeline = rig.feature_pipeline("own_depth", |_| {})?;
        rig.assert_samples(16 * 64, |context| {
            context.clear(None, Some(0.3), None).unwrap();
            context.set_pipeline(&pipeline);
            context.draw(0..3, 0..1);
        });
        Ok(())
    });
}

#[test]
fn constants_early_returns_and_discards_in_functions_are_kept() {
    everywhere(|rig| {
        let pipeline = rig.feature_pipeline("columns", |pipeline| {
            pipeline.fragment.as_mut().unwrap().compilation_options.constants = &[("COLUMNS", 5.0)];
        })?;
        assert_covers(rig, 5 * 64, &pipeline);
        assert_eq!(rig.pixels_of([255; 4])?, 5 * 56);
        Ok(())
    });
}

#[test]
fn alpha_to_coverage_drops_samples() {
    on(&Profile::ALL.map(|profile| profile.setup().sample_count(4)), |rig| {
        let pipeline = rig.feature_pipeline("half_alpha", |pipeline| {
            pipeline.multisample.alpha_to_coverage_enabled = true
        })?;
        assert_covers(rig, ALL * 2, &pipeline);
        Ok(())
    });
}

#[test]
fn a_pipeline_needs_no_fragment_shader_or_no_depth() {
    for samples in [1, 4] {
        on(&Profile::ALL.map(|profile| profile.setup().sample_count(samples)), |rig| {
            let depth_only = rig.feature_pipeline("white", |pipeline| pipeline.fragment = None)?;
            let color_only =
                rig.feature_pipeline("white", |pipeline| pipeline.depth_stencil = None)?;
            for (pipeline, target) in [
                (depth_only, Target::new().depth_stencil(rig.depth_stencil_attachment().view)),
                (color_only, Target::new().color(rig.color_attachment().view)),
            ] {
                rig.assert_samples(ALL * u64::from(samples), |context| {
                    context.set_target(&target).unwrap();
                    context.set_pipeline(&pipeline);
                    context.draw(0..3, 0..1);
                });
            }
            Ok(())
        });
    }
}

#[test]
fn there_can_be_several_colour_targets_and_gaps_among_them() {
    everywhere(|rig| {
        let (query, mut context) = (rig.create::<Occlusion>()?, rig.engine().context()?);
        let second = Canvas::new(&context, [SIDE; 2], 1)?;
        let second_view = second.color.create_view(&Default::default());
        let load = wgpu::Operations { load: wgpu::LoadOp::Load, store: wgpu::StoreOp::Store };
        for has_first in [true, false, false] {
            let targets = [has_first.then(|| canvas::COLOR.into()), Some(canvas::COLOR.into())];
            let pipeline = rig.feature_pipeline_with("two_colors", &targets, None, |_| {})?;
            rig.submit(|recorder| {
                let second = wgpu::RenderPassColorAttachment {
                    view: &second_view,
                    ops: load,
                    ..rig.color_attachment()
                };
                let mut pass = recorder.render_pass(&wgpu::RenderPassDescriptor {
                    color_attachments: &[has_first.then(|| rig.color_attachment()), Some(second)],
                    depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
                    ..Default::default()
                })?;
                pass.set_pipeline(&pipeline);
                pass.begin(&query)?;
                pass.draw(0..3, 0..1);
                pass.end(&query)
            })?;
            assert_eq!(query.wait(LONG)?, ALL);
            assert!(
                canvas::read_texture(&mut context, &second.color)?
                    .chunks(4)
                    .all(|pixel| pixel == [0, 255, 0, 255])
            );
        }
        // An output with no target must not land in the counting attachment.
        assert_covers(rig, ALL, &rig.feature_pipeline("two_colors", |_| {})?);
        Ok(())
    });
}

#[test]
fn indexed_instanced_and_indirect_draws_count() {
    everywhere(|rig| {
        let pipeline = rig.feature_pipeline("white", |_| {})?;
        let indices = rig.buffer(bytemuck::cast_slice(&[0u32, 1, 2]), Usage::INDEX);
        let arguments = rig.buffer(
            bytemuck::cast_slice(&[3u32, 4, 0, 0, 3, 8, 0, 0, 0, 3, 16, 0, 0, 0]),
            Usage::INDIRECT,
        );
        rig.assert_samples(ALL * (1 + 2 + 4 + 8 + 16), |context| {
            context.set_pipeline(&pipeline);
            context.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint32);
            context.draw(0..3, 0..1);
            context.draw_indexed(0..3, 0, 0..2);
            context.draw_indirect(&arguments, 0);
            context.multi_draw_indexed_indirect(&arguments, 16, 2);
        });
        Ok(())
    });
}

#[test]
fn points_and_lines_count() {
    everywhere(|rig| {
        // A line leaves out its last pixel, so two of them cover 16.
        for (topology, expected) in
            [(wgpu::PrimitiveTopology::PointList, 3), (wgpu::PrimitiveTopology::LineStrip, 16)]
        {
            let pipeline = rig.feature_pipeline("white", |pipeline| {
                pipeline.vertex.entry_point = Some("dots");
                pipeline.primitive.topology = topology;
            })?;
            rig.assert_samples(expected, |context| {
                context.set_pipeline(&pipeline);
                context.draw(1..4, 0..1);
            });
            assert_eq!(rig.pixels_of([255; 4])? as u64, expected);
        }
        Ok(())
    });
}

#[test]
fn the_shaders_own_storage_writes_run_once() {
    everywhere(|rig| {
        let pipeline = rig.feature_pipeline("tallied", |_| {})?;
        for (depth, passing) in [(1.0, ALL), (0.0, 0)] {
            let mut runs = Vec::new();
            for is_counted in [false, true] {
                let (total, mut context) = (rig.buffer(&[0; 8], Usage::STORAGE), rig.context()?);
                context.clear(None, Some(depth), None)?;
                context.set_pipeline(&pipeline);
                context.set_bind_group(
                    0,
                    &rig.bind(&pipeline.get_bind_group_layout(0), &[total.as_entire_binding()]),
                    &[],
                );
                match is_counted {
                    true => assert_eq!(
                        rig.around::<Occlusion>(&mut context, |context| {
                            context.draw(0..3, 0..1);
                            Ok(())
                        })?,
                        passing
                    ),
                    false => context.draw(0..3, 0..1),
                }
                runs.extend(words(&context.read_buffer(&total, 0, 8)?));
            }
            assert!(runs[0] == runs[1] && runs[0] >= passing, "{runs:?}");
        }
        Ok(())
    });
}

#[test]
fn the_counter_gives_back_the_bind_group_that_it_borrowed() {
    everywhere(|rig| {
        let (pipeline, mut context) = (rig.feature_pipeline("tinted", |_| {})?, rig.context()?);
        let tint = rig.buffer(bytemuck::cast_slice(&[0f32, 1.0, 0.0, 1.0]), Usage::UNIFORM);
        context.set_bind_group(
            0,
            &rig.bind(&pipeline.get_bind_group_layout(0), &[tint.as_entire_binding()]),
            &[],
        );
        let samples = rig.around::<Occlusion>(&mut context, |context| {
            rig.draw(context, 100)?;
            context.set_pipeline(&pipeline);
            context.draw(0..3, 0..1);
            rig.draw(context, 9)
        })?;
        context.set_pipeline(&pipeline);
        context.draw(0..3, 0..1);
        context.flush()?;
        assert_eq!((samples, rig.pixels_of([0, 255, 0, 255])? as u64), (ALL + 109, ALL));
        Ok(())
    });
}

#[test]
fn a_derived_layout_takes_textures_and_samplers() {
    everywhere(|rig| {
        let (pipeline, mut context) = (rig.feature_pipeline("textured", |_| {})?, rig.context()?);
        let usage = wgpu::TextureUsages::TEXTURE_BINDING | wgpu::TextureUsages::COPY_DST;
        let picture = context.create_texture(&canvas::texture([1, 1], 1, canvas::COLOR, usage))?;
        context.write_texture(
            picture.as_image_copy(),
            &[255, 0, 255, 255],
            Default::default(),
            picture.size(),
        )?;
        let sampler = rig.device().create_sampler(&wgpu::SamplerDescriptor {
            mag_filter: wgpu::FilterMode::Linear,
            ..Default::default()
        });
        let view = picture.create_view(&Default::default());
        let resources =
            [wgpu::BindingResource::TextureView(&view), wgpu::BindingResource::Sampler(&sampler)];
        context.set_pipeline(&pipeline);
        context.set_bind_group(0, &rig.bind(&pipeline.get_bind_group_layout(0), &resources), &[]);
        assert_eq!(
            rig.around::<Occlusion>(&mut context, |context| {
                context.draw(0..3, 0..1);
                Ok(())
            })?,
            ALL
        );
        assert_eq!(rig.pixels_of([255, 0, 255, 255])? as u64, ALL);
        Ok(())
    });
}

#[test]
fn draws_outside_a_counting_query_cost_nothing_extra() {
    everywhere(|rig| {
        let mut context = rig.context()?;
        let general = Style { write: true, holes: true, ..Style::default() };
        assert!(rig.around::<BinaryOcclusion>(&mut context, |context| {
            rig.painter.draw(context, patch(100).style(general))
        })?);
        let usage = rig.usage();
        assert_eq!((usage.render_passes, usage.dispatches, usage.query_sets), (1, 0, 1));
        Ok(())
    });
}

/// The carry itself is tested quickly among the unit tests.
#[test]
#[ignore = "draws more than four billion samples, which takes minutes on a software driver"]
fn totals_pass_32_bits() {
    on(
        &[Profile::Full, Profile::Dx12, Profile::Bare]
            .map(|profile| profile.setup().size(2048, 2048).timeout(LONG * 10)),
        |rig| {
            let rect = Rect {
                copies: 1025,
                ..Rect::new(0, 0, 2048, 2048, 0.5)
                    .style(Style { invisible: true, ..Style::default() })
            };
            rig.assert_samples(2048 * 2048 * 1025, |context| {
                rig.painter.draw(context, rect).unwrap()
            });
            Ok(())
        },
    );
}
