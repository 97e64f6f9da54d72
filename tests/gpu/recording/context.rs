//! The immediate context.

use crate::support::*;

fn color(rgba: [f32; 4]) -> [u8; 16] {
    bytemuck::cast(rgba)
}

/// Everything that makes a context leave its wgpu pass.
fn interrupt(rig: &Rig, context: &mut Context) -> Result<()> {
    context.flush()?;
    context.clear_buffer(&rig.marked(1), 0, 8)?;
    Adder::new(rig).pass(context).dispatch_workgroups(1, 1, 1);
    context.raw_pass(|pass| pass.set_scissor_rect(0, 0, 1, 1))?;
    context.clear(None, Some(1.0), None)?;
    context.present()
}

#[test]
fn all_state_outlives_the_pass() {
    everywhere(|rig| {
        let layout = rig.device().create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &[wgpu::BindGroupLayoutEntry {
                binding: 0,
                visibility: wgpu::ShaderStages::FRAGMENT,
                ty: wgpu::BindingType::Buffer {
                    ty: wgpu::BufferBindingType::Uniform,
                    has_dynamic_offset: true,
                    min_binding_size: None,
                },
                count: None,
            }],
        });
        let descriptor = wgpu::PipelineLayoutDescriptor {
            label: None,
            bind_group_layouts: &[Some(&layout)],
            immediate_size: 0,
        };
        let scaled = wgpu::BlendComponent {
            src_factor: wgpu::BlendFactor::Constant,
            ..wgpu::BlendComponent::REPLACE
        };
        let targets = [Some(wgpu::ColorTargetState {
            blend: Some(wgpu::BlendState { color: scaled, alpha: scaled }),
            ..canvas::COLOR.into()
        })];
        let pipeline = rig.feature_pipeline_with(
            "tinted",
            &targets,
            Some(&rig.device().create_pipeline_layout(&descriptor)),
            |pipeline| {
                let face = wgpu::StencilFaceState {
                    compare: wgpu::CompareFunction::Equal,
                    ..Default::default()
                };
                pipeline.depth_stencil.as_mut().unwrap().stencil =
                    wgpu::StencilState { front: face, back: face, read_mask: 255, write_mask: 0 };
            },
        )?;
        let tints =
            rig.buffer(&[&[0; 256][..], &color([1.0, 1.0, 0.0, 1.0])].concat(), Usage::UNIFORM);
        let binding =
            wgpu::BufferBinding { buffer: &tints, offset: 0, size: wgpu::BufferSize::new(16) };
        let indices = rig.buffer(bytemuck::cast_slice(&[0u16, 0, 0, 1, 2, 0]), Usage::INDEX);

        let mut context = rig.context()?;
        context.clear(None, None, Some(7))?;
        context.set_pipeline(&pipeline);
        context.set_bind_group(
            0,
            &rig.bind(&layout, &[wgpu::BindingResource::Buffer(binding)]),
            &[256],
        );
        context.set_index_buffer(indices.slice(4..), wgpu::IndexFormat::Uint16);
        context.set_viewport(0.0, 0.0, 10.0, 64.0, 0.0, 1.0);
        context.set_scissor_rect(0, 0, 64, 5);
        context.set_blend_constant(wgpu::Color::GREEN);
        context.set_stencil_reference(7);
        context.push_debug_group("across flushes");
        let samples = rig.around::<Occlusion>(&mut context, |context| {
            context.draw_indexed(0..3, 0, 0..1);
            context.pause();
            interrupt(rig, context)?;
            context.resume()?;
            context.clear(Some(wgpu::Color::BLACK), None, None)?;
            context.draw_indexed(0..3, 0, 0..1);
            Ok(())
        })?;
        context.pop_debug_group();
        assert_eq!((samples, rig.pixels_of([0, 255, 0, 255])?), (100, 50));

        let mut count = |change: &dyn Fn(&mut Context)| {
            change(&mut context);
            rig.around::<Occlusion>(&mut context, |context| {
                context.draw_indexed(0..3, 0, 0..1);
                Ok(())
            })
        };
        assert_eq!(count(&|context| context.reset_scissor_rect())?, 640);
        assert_eq!(count(&|context| context.set_target(&rig.target()).unwrap())?, 4096);
        Ok(())
    });
}

#[test]
fn immediates_and_vertex_buffers_outlive_the_pass() {
    on(&[Profile::Full, Profile::Dx12].map(Profile::setup), |rig| {
        let mut context = rig.context()?;
        context.set_pipeline(&rig.pipeline(include_str!("../../../shaders/tests/immediate.wgsl"))?);
        context.set_immediates(0, &color([1.0, 0.0, 0.0, 1.0]));
        context.draw(0..3, 0..1);
        context.set_immediates(4, &1f32.to_ne_bytes());
        interrupt(rig, &mut context)?;
        assert_eq!(
            rig.around::<Occlusion>(&mut context, |context| {
                context.draw(3..6, 0..1);
                Ok(())
            })?,
            4096
        );
        assert_eq!(rig.pixels_of([255, 255, 0, 255])?, 4096);

        let vertices = rig.painter.bind(&mut context, patch(100))?;
        interrupt(rig, &mut context)?;
        assert_eq!(
            rig.around::<Occlusion>(&mut context, |context| {
                context.draw(vertices, 0..1);
                Ok(())
            })?,
            100
        );
        Ok(())
    });
}

#[test]
fn writes_take_effect_in_command_order() {
    everywhere(|rig| {
        let (pipeline, tint) =
            (rig.feature_pipeline("tinted", |_| {})?, rig.buffer(&[0; 16], Usage::UNIFORM));
        let mut context = rig.context()?;
        context.set_pipeline(&pipeline);
        context.set_bind_group(
            0,
            &rig.bind(&pipeline.get_bind_group_layout(0), &[tint.as_entire_binding()]),
            &[],
        );
        for (rgba, rows) in [([1.0, 0.0, 0.0, 1.0], 3), ([0.0, 0.0, 1.0, 1.0], 1)] {
            context.write_buffer(&tint, 0, &color(rgba))?;
            context.set_scissor_rect(0, 0, SIDE, rows);
            context.draw(0..3, 0..1);
        }
        context.flush()?;
        assert_eq!((rig.pixels_of([255, 0, 0, 255])?, rig.pixels_of([0, 0, 255, 255])?), (128, 64));
        assert_eq!(rig.usage().submissions, 1);
        Ok(())
    });
}

#[test]
fn textures_are_written_and_copied_in_command_order() {
    on_full_devices(|rig| {
        let mut context = rig.context()?;
        let usage = wgpu::TextureUsages::COPY_SRC | wgpu::TextureUsages::COPY_DST;
        let [first, second, third] = [(); 3].map(|()| {
            context.create_texture(&canvas::texture([3, 2], 1, canvas::COLOR, usage)).unwrap()
        });
        let data: Vec<u8> = (0..40).collect();
        let layout = wgpu::TexelCopyBufferLayout {
            offset: 2,
            bytes_per_row: Some(17),
            rows_per_image: None,
        };
        context.write_texture(first.as_image_copy(), &data, layout, first.size())?;
        context.copy_texture_to_texture(
            first.as_image_copy(),
            second.as_image_copy(),
            first.size(),
        )?;
        context.write_texture(first.as_image_copy(), &[9; 24], Default::default(), first.size())?;
        let staged = wgpu::TexelCopyBufferInfo {
            buffer: &rig.marked(64),
            layout: wgpu::TexelCopyBufferLayout { bytes_per_row: Some(256), ..Default::default() },
        };
        context.copy_buffer_to_texture(staged, third.as_image_copy(), third.size())?;
        assert_eq!(
            canvas::read_texture(&mut context, &second)?,
            [&data[2..14], &data[19..31]].concat()
        );
        assert_eq!(canvas::read_texture(&mut context, &first)?, [9; 24]);
        assert_eq!(canvas::read_texture(&mut context, &third)?, [MARKER; 24]);

        assert_fails!(
            context.write_texture(first.as_image_copy(), &data[..30], layout, first.size()),
            Error::InvalidCall(cause) if cause.contains("too short")
        );
        let too_wide = wgpu::Extent3d { width: u32::MAX, ..first.size() };
        assert_fails!(
            context.write_texture(first.as_image_copy(), &data, layout, too_wide),
            Error::InvalidCall(cause) if cause.contains("outside the texture")
        );
        Ok(())
    });
}

#[test]
fn a_clear_ignores_the_scissor_and_counts_nothing() {
    everywhere(|rig| {
        let mut context = rig.context()?;
        context.set_scissor_rect(0, 0, 2, 2);
        let samples = rig.around::<Occlusion>(&mut context, |context| {
            context.clear(Some(wgpu::Color::BLUE), None, None)?;
            context.clear(None, Some(1.0), None)?;
            rig.painter.draw(context, wall())
        })?;
        assert_eq!((samples, rig.pixels_of([0, 0, 255, 255])?), (4, 4092));
        Ok(())
    });
}

#[test]
fn present_keeps_the_gpu_within_the_frame_limit() {
    on_full_devices(|rig| {
        for limit in [0, 2] {
            let (events, mut context) = (
                (0..8).map(|_| rig.create::<Event>()).collect::<Result<Vec<_>>>()?,
                rig.context()?,
            );
            context.set_max_frames_in_flight(limit);
            for (frame, event) in events.iter().enumerate() {
                rig.painter.draw(&mut context, Rect { copies: 300, ..patch(4096) })?;
                context.end(event)?;
                context.present()?;
                assert!(
                    events[..(frame + 1).saturating_sub(limit)]
                        .iter()
                        .all(|event| event.poll().unwrap().is_ready())
                );
            }
            let submissions = rig.usage().submissions;
            context.present()?;
            context.flush()?;
            assert_eq!(
                rig.usage().submissions,
                submissions,
                "nothing new, so nothing is submitted"
            );
        }
        Ok(())
    });
}

#[test]
fn misuse_is_an_error_and_the_context_carries_on() {
    on_full_devices(|rig| {
        let (mut context, buffer) = (rig.engine().context()?, rig.marked(2));
        assert_fails!(context.clear(None, Some(1.0), None), Error::InvalidCall(cause) if cause.contains("no target"));
        assert_fails!(context.raw_pass(|_| ()), Error::InvalidCall(cause) if cause.contains("no target"));
        rig.draw(&mut context, 100)?;
        assert_fails!(context.flush(), Error::InvalidCall(cause) if cause.contains("no target"));
        assert_fails!(context.set_target(&Target::new()), Error::InvalidCall(cause) if cause.contains("no attachment"));
        let smaller = Canvas::new(&context, [8; 2], 1)?.color.create_view(&Default::default());
        assert_fails!(context.set_target(&rig.target().color(&smaller)), Error::InvalidCall(cause) if cause.contains("one size"));
        context.set_target(&rig.target())?;
        assert_fails!(context.clear(None, Some(f32::NAN), None), Error::InvalidCall(cause) if cause.contains("from 0 to 1"));
        assert_fails!(
            context.write_buffer(&buffer, 2, &[0; 4]),
            Error::Buffer(BufferError::Misaligned { value: 2, .. })
        );
        assert_fails!(
            context.write_buffer(&buffer, 16, &[0; 4]),
            Error::Buffer(BufferError::Overrun { .. })
        );
        assert_fails!(
            context.copy_buffer_to_buffer(&buffer, 0, &buffer, 8, 8),
            Error::InvalidCall(cause) if cause.contains("one buffer")
        );
        assert_fails!(
            context.read_buffer(&buffer, u64::MAX - 3, 8),
            Error::Buffer(BufferError::Overrun { .. })
        );
        assert_fails!(
            context.create_buffer(&canvas::buffer(8, Usage::empty())),
            Error::Validation(_)
        );

        // Only wgpu can tell that the vertices run past their buffer.
        let lost = rig.create::<Occlusion>()?;
        context.begin(&lost)?;
        context.draw(0..1_000_000, 0..1);
        assert_fails!(context.flush(), Error::Validation(_));
        context.end(&lost)?;
        assert_fails!(context.wait(&lost, LONG), Error::Validation(_));

        context.clear(None, Some(1.0), None)?;
        assert_eq!(rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 9))?, 9);
        Ok(())
    });
}

#[test]
fn a_mip_level_can_be_a_target() {
    on_full_devices(|rig| {
        let mut context = rig.engine().context()?;
        let [color, depth] = [canvas::COLOR, canvas::DEPTH].map(|format| {
            let descriptor = wgpu::TextureDescriptor {
                mip_level_count: 2,
                ..canvas::texture([32; 2], 1, format, wgpu::TextureUsages::empty())
            };
            rig.device().create_texture(&descriptor).create_view(&wgpu::TextureViewDescriptor {
                base_mip_level: 1,
                ..Default::default()
            })
        });
        context.set_target(&Target::new().color(&color).depth_stencil(&depth))?;
        context.clear(None, Some(1.0), None)?;
        let samples = rig.around::<Occlusion>(&mut context, |context| {
            context.set_scissor_rect(0, 0, 2, 2);
            rig.draw(context, 4096)?;
            context.reset_scissor_rect();
            rig.draw(context, 4096)
        })?;
        assert_eq!(samples, 4 + 256);
        let general = Style { write: true, holes: true, ..Style::default() };
        let draw = |context: &mut _| rig.painter.draw(context, patch(4096).style(general));
        assert_eq!(rig.around::<Occlusion>(&mut context, draw)?, 128);
        Ok(())
    });
}

#[test]
fn state_left_over_from_other_work_does_no_harm() {
    on_full_devices(|rig| {
        let (indices, mut context) = (rig.buffer(&[0; 12], Usage::INDEX), rig.context()?);
        context.set_target(&Target::new().depth_stencil(rig.depth_stencil_attachment().view))?;
        context.set_pipeline(&rig.feature_pipeline("white", |pipeline| pipeline.fragment = None)?);
        context.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint32);
        context.draw_indexed(0..3, 0, 0..1);

        let white = rig.feature_pipeline("white", |_| {})?;
        let bundle = rig.bundle(&white, None, 0..0);
        context.set_target(&rig.target())?;
        context.execute_bundles([&bundle]);
        context.raw_pass(|pass| {
            pass.set_pipeline(&white);
            pass.draw(0..3, 0..1);
        })?;
        context.flush()?;
        assert_eq!(rig.pixels_of([255; 4])?, 4096);

        indices.destroy();
        assert_eq!(rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 9))?, 9);
        context.clear_state();
        context.raw_pass(|_| ())?;
        context.draw(0..3, 0..1);
        assert_fails!(context.flush(), Error::InvalidCall(cause) if cause.contains("no pipeline"));
        Ok(())
    });
}

#[test]
fn many_raw_passes_share_one_query_set() {
    on_full_devices(|rig| {
        let (query, mut context) = (rig.create::<BinaryOcclusion>()?, rig.context()?);
        let vertices = rig.painter.bind(&mut context, patch(4))?;
        for _ in 0..50 {
            context.bracket(&query, |context| {
                context.raw_pass(|pass| pass.draw(vertices.clone(), 0..1))
            })??;
        }
        assert_eq!((context.wait(&query, LONG)?, rig.usage().query_sets), (true, 1));
        Ok(())
    });
}

#[test]
fn present_reports_commands_that_were_lost_when_a_poll_submitted_them() {
    on_full_devices(|rig| {
        let (event, mut context) = (rig.create::<Event>()?, rig.context()?);
        rig.painter.bind(&mut context, patch(100))?;
        context.draw(0..1_000_000, 0..1);
        context.end(&event)?;
        assert_fails!(context.poll(&event), Error::Validation(_));
        assert_fails!(context.present(), Error::Validation(_));
        assert_eq!(context.present(), Ok(()), "it is reported once");
        Ok(())
    });
}

#[test]
fn an_event_does_not_wait_for_later_commands() {
    on(&[Profile::Full, Profile::Bare].map(Profile::setup), |rig| {
        let (event, samples) = (rig.create::<Event>()?, rig.create::<Occlusion>()?);
        let profiler = profile::Profiler::new(rig.engine());
        let mut context = rig.context()?;
        for frame in 0..5 {
            context.begin(&samples)?;
            rig.draw(&mut context, 3)?;
            context.end(&event)?;
            if frame % 2 == 0 {
                rig.draw(&mut context, 100)?;
            } else {
                rig.draw(&mut profiler.scope("later", &mut context), 100)?;
            }
            context.end(&samples)?;
            event.wait(LONG)?;
            assert!(samples.poll()?.is_pending(), "the later draw is not even submitted");
            context.present()?;
            assert_eq!(samples.wait(LONG)?, 103);
        }
        Ok(())
    });
}

#[test]
fn thousands_of_events_make_few_submissions() {
    on_full_devices(|rig| {
        let events = (0..2000).map(|_| rig.create::<Event>()).collect::<Result<Vec<_>>>()?;
        let mut context = rig.context()?;
        events.iter().try_for_each(|event| context.end(event))?;
        context.present()?;
        assert_eq!(rig.usage().submissions, 1, "no work came between them");

        let vertices = rig.painter.bind(&mut context, patch(1))?;
        for event in &events {
            context.end(event)?;
            context.draw(vertices.clone(), 0..1);
        }
        context.present()?;
        // One for each power of two up to 1,024, and the present's.
        assert_eq!(rig.usage().submissions, 1 + 11 + 1);
        events.iter().try_for_each(|event| event.wait(LONG))?;
        Ok(())
    });
}

#[test]
fn waiting_for_an_event_on_its_context_submits_the_later_commands_too() {
    on_full_devices(|rig| {
        let event = d3d9::Device::new(rig.engine()).create_query(d3d9::D3DQUERYTYPE_EVENT)?;
        let (samples, mut context) = (rig.create::<Occlusion>()?, rig.context()?);
        event.issue(&mut context, d3d9::D3DISSUE_END).ok()?;
        rig.bracket(&mut context, &samples, 100)?;
        rig.finish_all();
        assert_eq!(event.poll_data(&mut []), d3d9::S_OK);
        assert_eq!(event.get_data(&mut context, &mut [], d3d9::D3DGETDATA_FLUSH), d3d9::S_OK);
        assert_eq!((rig.usage().submissions, samples.wait(LONG)?), (2, 100));
        Ok(())
    });
}
