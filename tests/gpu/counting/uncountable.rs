//! Draws that cannot be counted still draw, and their query names the cause.

use crate::support::*;

/// Runs `draw`, which paints 100 pixels, inside a query and then checks that the next one works.
fn check(
    rig: &Rig,
    cause: Uncountable,
    draw: impl FnOnce(&mut Context, std::ops::Range<u32>) -> Result<()>,
) -> TestResult {
    let (before, mut context) = (rig.create::<Occlusion>()?, rig.context()?);
    rig.bracket(&mut context, &before, 1)?;
    let vertices = rig.painter.bind(&mut context, patch(100))?;
    let answer = rig.around::<Occlusion>(&mut context, |context| draw(context, vertices));
    assert_eq!(answer, if rig.counts_in_shaders() { Err(cause.into()) } else { Ok(100) });
    assert_eq!((before.wait(LONG)?, rig.pixels_of([255; 4])?), (1, 100));
    assert_eq!(rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 9))?, 9);
    Ok(())
}

#[test]
fn a_plain_pipeline() {
    everywhere(|rig| {
        check(rig, Uncountable::PlainPipeline, |context, vertices| {
            context.set_pipeline(&*rig.painter.pipeline(Style::default())?);
            context.draw(vertices, 0..1);
            Ok(())
        })
    });
}

#[test]
fn the_raw_pass() {
    everywhere(|rig| {
        check(rig, Uncountable::RawPass, |context, vertices| {
            context.raw_pass(|pass| pass.draw(vertices, 0..1))
        })
    });
}

#[test]
fn a_render_bundle() {
    everywhere(|rig| {
        let (buffer, vertices) = rig.painter.upload(patch(100));
        let bundle = rig.bundle(&rig.painter.pipeline(Style::default())?, Some(&buffer), vertices);
        check(rig, Uncountable::RenderBundle, |context, vertices| {
            context.execute_bundles([&bundle]);
            // The state is kept, or wgpu would reject this.
            context.draw(vertices, 0..0);
            Ok(())
        })
    });
}

#[test]
fn the_raw_encoder_unless_it_is_paused() {
    everywhere(|rig| {
        let mut context = rig.context()?;
        let answer =
            rig.around::<BinaryOcclusion>(&mut context, |context| context.encoder().map(drop));
        assert_eq!(answer, Err(Uncountable::RawEncoder.into()));
        let samples = rig.around::<Occlusion>(&mut context, |context| {
            rig.draw(context, 100)?;
            context.pause();
            context.encoder()?.insert_debug_marker("unseen");
            context.resume()?;
            rig.draw(context, 25)
        })?;
        assert_eq!(samples, 125);
        Ok(())
    });
}

#[test]
fn more_layers_than_the_attachment_holds() {
    on(&[Profile::Bare.setup()], |rig| {
        let (outer, next, mut context) =
            (rig.create::<Occlusion>()?, rig.create::<Occlusion>()?, rig.context()?);
        let stack =
            |context: &mut Context, copies| rig.painter.draw(context, Rect { copies, ..patch(4) });
        assert_eq!(
            rig.around::<Occlusion>(&mut context, |context| stack(context, 2047))?,
            4 * 2047
        );
        context.begin(&outer)?;
        stack(&mut context, 3000)?;
        rig.bracket(&mut context, &next, 9)?;
        context.end(&outer)?;
        assert_eq!(
            (context.wait(&outer, LONG), next.wait(LONG)),
            (Err(Uncountable::TooManyLayers.into()), Ok(9))
        );

        let (heap, values) = (rig.engine().create_heap(HeapType::Occlusion, 1)?, rig.marked(2));
        context.begin_query(&heap, HeapQueryType::Occlusion, 0)?;
        stack(&mut context, 2048)?;
        context.end_query(&heap, HeapQueryType::Occlusion, 0)?;
        context.resolve_query_data(&heap, HeapQueryType::Occlusion, 0, 1, &values, 0)?;
        context.resolve_query_data(&heap, HeapQueryType::BinaryOcclusion, 0, 1, &values, 8)?;
        assert_eq!(words(&context.read_buffer(&values, 0, 16)?), [QueryHeap::UNKNOWN, 1]);
        Ok(())
    });
}

#[test]
fn a_multisampled_stack_is_exact_or_refused() {
    on(&[Profile::Bare.setup().sample_count(4)], |rig| {
        let mut context = rig.context()?;
        for copies in [511, 513, 2047, 2049] {
            let answer = rig.around::<Occlusion>(&mut context, |context| {
                rig.painter.draw(context, Rect { copies, ..patch(4) })
            });
            let fits = copies < if rig.is_gl() { 512 } else { 2048 };
            assert_eq!(
                answer,
                if fits {
                    Ok(16 * u64::from(copies))
                } else {
                    Err(Uncountable::TooManyLayers.into())
                }
            );
        }
        Ok(())
    });
}

#[test]
fn no_free_bind_group_or_attachment() {
    on_each_adapter(|adapter| {
        for max_color_attachments in [2, 1] {
            let (device, queue) =
                pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor {
                    required_features: features(adapter),
                    required_limits: wgpu::Limits {
                        max_bind_groups: 2,
                        max_color_attachments,
                        ..adapter.limits()
                    },
                    ..Default::default()
                }))?;
            let engine =
                Engine::with_options(&device, &queue, Options::new().counting(Counting::Shader))?;
            let module = &engine.create_shader_module(wgpu::include_wgsl!(
                "../../../shaders/tests/features.wgsl"
            ))?;
            let pipeline = engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                label: None,
                layout: None,
                vertex: wgpu::VertexState {
                    module,
                    entry_point: Some("cover"),
                    compilation_options: Default::default(),
                    buffers: &[],
                },
                fragment: Some(wgpu::FragmentState {
                    module,
                    entry_point: Some("tinted_twice"),
                    compilation_options: Default::default(),
                    targets: &[Some(canvas::COLOR.into())],
                }),
                primitive: Default::default(),
                depth_stencil: None,
                multisample: Default::default(),
                multiview_mask: None,
                cache: None,
            })?;
            let (query, mut context) = (engine.create::<Occlusion>()?, engine.context()?);
            let canvas = Canvas::new(&context, [8; 2], 1)?;
            let tint =
                context.create_buffer(&canvas::buffer(16, Usage::UNIFORM | Usage::COPY_DST))?;
            context.write_buffer(&tint, 0, bytemuck::cast_slice(&[0.5f32; 4]))?;
            context
                .set_target(&Target::new().color(&canvas.color.create_view(&Default::default())))?;
            context.set_pipeline(&pipeline);
            for index in 0..2 {
                let entries =
                    &[wgpu::BindGroupEntry { binding: 0, resource: tint.as_entire_binding() }];
                let descriptor = wgpu::BindGroupDescriptor {
                    label: None,
                    layout: &pipeline.get_bind_group_layout(index),
                    entries,
                };
                context.set_bind_group(index, &context.create_bind_group(&descriptor)?, &[]);
            }
            context.begin(&query)?;
            context.draw(0..3, 0..1);
            context.end(&query)?;
            if max_color_attachments == 2 {
                assert_eq!(
                    (context.wait(&query, LONG), pipeline.prepare()),
                    (Ok(64), Ok(CountingMethod::Attachment))
                );
            } else {
                assert_fails!(
                    context.wait(&query, LONG),
                    Error::Uncountable(Uncountable::NoRoom(_))
                );
                assert_fails!(pipeline.prepare(), Error::Uncountable(Uncountable::NoRoom(_)));
            }
            assert_eq!(canvas::read_texture(&mut context, &canvas.color)?, [255; 256]);
        }
        Ok(())
    });
}

#[test]
fn bad_shaders_and_descriptors_are_errors() {
    everywhere(|rig| {
        assert_fails!(rig.pipeline("fn broken( {"), Error::Shader(message) if message.contains("fn broken( {"));
        assert_fails!(rig.pipeline("fn wrong() -> u32 { return 1.5f; }"), Error::Shader(_));
        assert_fails!(rig.feature_pipeline("absent", |_| {}), Error::Shader(message) if message.contains("absent"));
        assert_fails!(
            rig.feature_pipeline("white", |pipeline| pipeline.multisample.count = 3),
            Error::Validation(_)
        );
        let unregistered = Box::leak(Box::new(
            rig.device()
                .create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/features.wgsl")),
        ));
        assert_fails!(
            rig.feature_pipeline("white", |pipeline| pipeline.vertex.module = unregistered),
            Error::InvalidCall(cause) if cause.contains("module")
        );
        Ok(())
    });
}
