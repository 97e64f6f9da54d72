//! Each of our commands, on wgpu's own encoders and passes.

use wgpu_query::cull::{Aabb, BoxTester, Formats, View};
use wgpu_query::profile::{Measure, Profiler};

use super::plain::*;
use crate::support::*;

const WHITE: [u8; 4] = [255; 4];

#[test]
fn brackets_on_encoders_and_passes_count_plain_pipelines() {
    through_the_layer(|gpu| {
        let [inner, spanning] = [gpu.create::<Occlusion>()?, gpu.create()?];
        let [from, to] = [gpu.marked(1), gpu.buffer(&[0; 8], Usage::empty())];
        let all = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open(encoder);
            gpu.paint(&mut pass, patch(10));
            pass.bracket(&inner, |pass| gpu.paint(pass, patch(200).style(CUTOUT)))?;
            pass.begin(&spanning)?;
            gpu.paint(&mut pass, Rect::new(0, 40, 30, 1, 0.5));
            drop(pass);
            encoder.copy_buffer_to_buffer(&from, 0, &to, 0, 8);
            encoder.pause();
            gpu.paint(&mut gpu.open(encoder), wall());
            encoder.resume()?;
            gpu.paint(&mut gpu.open(encoder).forget_lifetime(), patch(7));
            encoder.end(&spanning)
        })?;
        assert_eq!([all, inner.wait(LONG)?, spanning.wait(LONG)?], [147, 100, 37]);
        assert_eq!((gpu.pixels_of(WHITE)?, gpu.read(&to)?), (7, vec![MARKER; 8]));
        Ok(())
    });
}

#[test]
fn a_variant_takes_the_bind_groups_of_a_pipeline_made_before_the_engine() {
    on_each_adapter(|adapter| {
        let instance = layer::wrap(wgpu::Instance::new(
            wgpu::InstanceDescriptor::new_without_display_handle_from_env(),
        ));
        let adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
        let wrapped = adapters.iter().find(|other| other.get_info() == adapter.get_info()).unwrap();
        let (device, queue) = pollster::block_on(wrapped.request_device(&Default::default()))?;
        assert!(!device.features().intersects(features(adapter)));
        assert_eq!(device.limits(), wgpu::Limits::default());
        assert!(layer::real(&device).features().contains(features(adapter)));

        // Four such targets are all that the default limits allow.
        let module =
            &device.create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/corner.wgsl"));
        let pipeline = device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: None,
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &[],
            },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: None,
                compilation_options: wgpu::PipelineCompilationOptions {
                    constants: &[("rows", 3.0)],
                    ..Default::default()
                },
                targets: &vec![Some(canvas::COLOR.into()); 4],
            }),
            depth_stencil: Some(wgpu::DepthStencilState {
                format: canvas::DEPTH,
                depth_write_enabled: Some(true),
                depth_compare: Some(wgpu::CompareFunction::Less),
                stencil: Default::default(),
                bias: Default::default(),
            }),
            primitive: Default::default(),
            multisample: Default::default(),
            multiview_mask: None,
            cache: None,
        });
        let columns = device.create_buffer(&canvas::buffer(16, Usage::UNIFORM | Usage::COPY_DST));
        queue.write_buffer(&columns, 0, bytemuck::bytes_of(&5f32));
        let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &[wgpu::BindGroupEntry { binding: 0, resource: columns.as_entire_binding() }],
        });
        let view = |format| {
            let descriptor = canvas::texture([16; 2], 1, format, wgpu::TextureUsages::empty());
            device.create_texture(&descriptor).create_view(&Default::default())
        };
        let (colors, depth) = ([canvas::COLOR; 4].map(view), view(canvas::DEPTH));
        let render = |encoder: &mut wgpu::CommandEncoder| {
            let attach = |view| wgpu::RenderPassColorAttachment {
                view,
                depth_slice: None,
                resolve_target: None,
                ops: Default::default(),
            };
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                color_attachments: &colors.each_ref().map(attach).map(Some),
                depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                    view: &depth,
                    depth_ops: Some(canvas::ops(true, 1.0)),
                    stencil_ops: Some(canvas::ops(true, 0)),
                }),
                ..Default::default()
            });
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &group, &[]);
            pass.draw(0..3, 0..1);
        };

        let mut early = device.create_command_encoder(&Default::default());
        render(&mut early);
        assert_fails!(early.resume(), Error::InvalidCall(cause) if cause.contains("no engine"));
        queue.submit([early.finish()]);

        // The newest engine is the one that records.
        let mut engines = Vec::new();
        for counting in [Counting::Auto, Counting::Shader] {
            let engine = Engine::with_options(&device, &queue, Options::new().counting(counting))?;
            assert_eq!(
                engine.supports::<Timestamp>().is_ok(),
                adapter.features().contains(wgpu::Features::TIMESTAMP_QUERY)
            );
            let query = engine.create::<Occlusion>()?;
            let mut encoder = device.create_command_encoder(&Default::default());
            encoder.bracket(&query, render)?;
            queue.submit([encoder.finish()]);
            assert_eq!(query.wait(LONG)?, 5 * 3);
            engines.push(engine);
        }
        Ok(())
    });
}

#[test]
fn bundles_are_counted_and_predicated() {
    through_the_layer(|gpu| {
        let bundle = gpu.plain_bundle(&[Rect::new(0, 10, 5, 6, 0.5), patch(200).style(CUTOUT)]);
        let draw = |encoder: &mut wgpu::CommandEncoder| {
            let mut pass = gpu.open(encoder);
            pass.execute_bundles([&bundle, &bundle]);
            gpu.paint(&mut pass, Rect::new(0, 40, 3, 1, 0.5));
            Ok(())
        };
        // The second cutout is hidden by the first.
        assert_eq!(gpu.count::<Occlusion>(draw)?, 2 * 30 + 100 + 3);
        assert_eq!(gpu.pixels_of(WHITE)?, 133);

        let zero = gpu.buffer(&[0; 8], Usage::empty());
        for (op, samples) in [(PredicationOp::SkipIfZero, 0), (PredicationOp::SkipIfNonZero, 163)] {
            let predicated = |encoder: &mut wgpu::CommandEncoder| {
                encoder.set_predication(&zero, 0, op)?;
                draw(encoder)
            };
            assert_eq!(gpu.count::<Occlusion>(predicated)?, samples);
        }
        Ok(())
    });
}

#[test]
fn a_heap_is_resolved_and_predicates_indirect_draws_and_dispatches() {
    through_the_layer(|gpu| {
        let (heap, counts) = (gpu.engine().create_heap(HeapType::Occlusion, 2)?, gpu.marked(2));
        let arguments =
            gpu.device().create_buffer(&canvas::buffer(16, Usage::INDIRECT | Usage::COPY_DST));
        gpu.queue().write_buffer(&arguments, 0, bytemuck::bytes_of(&[6u32, 1, 0, 0]));
        let module = gpu
            .device()
            .create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/features.wgsl"));
        let adder = gpu.device().create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &module,
            entry_point: Some("add_one"),
            compilation_options: Default::default(),
            cache: None,
        });
        let total = gpu.buffer(&[0; 8], Usage::STORAGE);
        let group = gpu.bind(&adder.get_bind_group_layout(0), &[total.as_entire_binding()]);

        let samples = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open(encoder);
            for (index, rect) in [(0, patch(12).writing()), (1, patch(12))] {
                pass.begin_query(&heap, HeapQueryType::Occlusion, index)?;
                gpu.paint(&mut pass, rect);
                pass.end_query(&heap, HeapQueryType::Occlusion, index)?;
            }
            drop(pass);
            encoder.resolve_query_data(&heap, HeapQueryType::Occlusion, 0, 2, &counts, 0)?;
            for (offset, size) in [(0, 100), (8, 1000)] {
                encoder.set_predication(&counts, offset, PredicationOp::SkipIfZero)?;
                // This plays the recording so far, with the predicate set.
                encoder.clear_buffer(&gpu.marked(1), 0, None);
                let mut pass = gpu.open(encoder);
                gpu.paint(&mut pass, patch(size));
                pass.draw_indirect(&arguments, 0);
                drop(pass);
                let mut pass = encoder.begin_compute_pass(&Default::default());
                pass.set_pipeline(&adder);
                pass.set_bind_group(0, &group, &[]);
                pass.dispatch_workgroups(size, 1, 1);
                drop(pass);
            }
            Ok(())
        })?;
        assert_eq!((samples, words(&gpu.read(&counts)?)), (12 + 2 * 100, vec![12, 0]));
        assert_eq!(words(&gpu.read(&total)?), [100]);
        Ok(())
    });
}

#[test]
fn a_box_test_leaves_the_state_of_a_plain_pass() {
    through_the_layer(|gpu| {
        let formats = Formats::new(canvas::DEPTH).color(canvas::COLOR);
        let tester = BoxTester::new(gpu.engine(), &formats)?;
        let view = View::new(glam::Mat4::IDENTITY.to_cols_array_2d())?;
        let [near, far] = [gpu.create::<BinaryOcclusion>()?, gpu.create()?];
        let again = gpu.create::<Occlusion>()?;
        let mut encoder = gpu.encoder();
        let mut pass = gpu.open(&mut encoder);
        gpu.paint(&mut pass, wall());
        gpu.paint(&mut pass, Rect::new(0, 0, 4, 5, 0.1));
        for (query, depth) in [(&near, 0.1), (&far, 0.8)] {
            let bounds = Aabb::new([-0.5, -0.5, depth], [0.5, 0.5, depth + 0.1]);
            tester.test(&mut pass, &view, &bounds, query)?;
        }
        pass.bracket(&again, |pass| pass.draw(0..6, 0..1))?;
        drop(pass);
        gpu.queue().submit([encoder.finish()]);
        assert_eq!((near.wait(LONG)?, far.wait(LONG)?, again.wait(LONG)?), (true, false, 20));
        Ok(())
    });
}

#[test]
fn scopes_nest_over_plain_encoders_and_passes() {
    through_the_layer(|gpu| {
        let (profiler, mut encoder) = (Profiler::new(gpu.engine()), gpu.encoder());
        let mut frame = profiler.scope_with("frame", Measure::SAMPLES, &mut encoder);
        let mut pass = gpu.open(&mut frame);
        gpu.paint(&mut pass, patch(10));
        profiler.scope_with("again", Measure::SAMPLES, &mut pass).draw(0..6, 0..3);
        drop(pass);
        drop(frame);
        gpu.queue().submit([encoder.finish()]);
        let frame = next_frame(&profiler);
        let seen: Vec<_> =
            frame.scopes().map(|scope| (scope.label(), scope.depth(), scope.samples())).collect();
        assert_eq!(seen, [("frame", 0, Some(40)), ("again", 1, Some(30))]);
        Ok(())
    });
}

#[test]
fn recorders_and_contexts_work_on_a_wrapped_device() {
    through_the_layer(|gpu| {
        let (plain, bundle) = (
            gpu.plain_pipeline(&gpu.painter, CUTOUT),
            gpu.plain_bundle(&[Rect::new(0, 40, 9, 1, 0.5)]),
        );
        let draw = |pass: &mut RenderPass<'_>| {
            let vertices = gpu.painter.bind(pass, patch(200))?;
            pass.set_pipeline(&plain);
            pass.draw(vertices, 0..1);
            pass.execute_bundles([&bundle]);
            Ok::<_, Error>(())
        };
        let inner = gpu.create::<Occlusion>()?;
        let around = gpu.count::<Occlusion>(|encoder| {
            gpu.paint(&mut gpu.open(encoder), patch(1));
            let mut recorder = gpu.engine().record(encoder)?;
            gpu.pass(&mut recorder)?.bracket(&inner, draw)??;
            recorder.finish()?;
            // A pipeline of the engine's is countable on a plain pass too.
            gpu.draw(&mut gpu.open(encoder), 2000)
        })?;
        assert_eq!((inner.wait(LONG)?, around), (109, 1 + 109 + 2000));

        let mut context = gpu.context()?;
        assert_eq!(gpu.around::<Occlusion>(&mut context, |context| gpu.draw(context, 64))?, 64);
        context.raw_pass(|pass| {
            assert_fails!(pass.begin(&inner), Error::InvalidCall(cause) if cause.contains("context"));
            gpu.paint(pass, patch(128));
        })?;
        context.flush()?;
        assert_eq!(gpu.pixels_of(WHITE)?, 128);
        Ok(())
    });
}

#[test]
fn a_shader_that_cannot_be_seen_draws_and_names_itself() {
    through_the_layer(|gpu| {
        let opaque = Plain::with_module_of(gpu.rig, layer::real(gpu.device()));
        let draw = |encoder: &mut wgpu::CommandEncoder| {
            opaque.paint(&mut gpu.open(encoder), patch(50));
            Ok(())
        };
        match gpu.count::<Occlusion>(draw) {
            samples if !gpu.counts_in_shaders() => assert_eq!(samples?, 50),
            samples => assert_fails!(samples, Error::Uncountable(Uncountable::Opaque(_))),
        }
        assert_eq!(gpu.pixels_of(WHITE)?, 50);
        assert!(gpu.count::<BinaryOcclusion>(draw)?);
        Ok(())
    });
}

#[test]
fn misuse_says_what_to_do() {
    on_full_devices(|rig| {
        let (query, mut encoder) = (rig.create::<Occlusion>()?, rig.encoder());
        assert!(encoder.begin(&query).unwrap_err().to_string().contains("layer::wrap"));
        assert_fails!(rig.measure_submits(|_, _| {}), Error::NotWrapped);
        let mut pass = Plain::new(rig).open(&mut encoder);
        assert_fails!(pass.begin(&query), Error::NotWrapped);
        // Nothing can be timed, but the draw must not be lost.
        rig.draw(&mut Profiler::new(rig.engine()).scope("untimed", &mut pass), 30)?;
        drop(pass);
        rig.queue().submit([encoder.finish()]);
        assert_eq!(rig.pixels_of(WHITE)?, 30);
        Ok(())
    });
    through_the_layer(|gpu| {
        let (query, mut encoder) = (gpu.create::<Occlusion>()?, gpu.encoder());
        let pass = gpu.open(&mut encoder).forget_lifetime();
        assert_fails!(encoder.begin(&query), Error::InvalidCall(cause) if cause.contains("open pass"));
        drop(pass);
        encoder.bracket(&query, |encoder| gpu.paint(&mut gpu.open(encoder), patch(5)))?;
        drop(encoder);
        assert_fails!(query.wait(LONG), Error::NotFinished);
        Ok(())
    });
}

#[test]
fn a_closure_that_submits_for_itself_is_measured() {
    through_the_layer(|gpu| {
        let mut held_back = None;
        let measurement = gpu.measure_submits(|device, queue| {
            let mut encoders = [100, 20, 3, 4].map(|samples| {
                let mut encoder = device.create_command_encoder(&Default::default());
                gpu.paint(&mut gpu.open(&mut encoder), patch(samples));
                Some(encoder)
            });
            let mut finish = |index: usize| encoders[index].take().unwrap().finish();
            held_back = Some(finish(2));
            queue.submit([finish(1)]);
            queue.submit([finish(0)]);
        })?;
        assert_eq!(measurement.samples, Ok(120));
        assert!(measurement.gpu_time.is_some() || !gpu.has_orderly_clock());
        let vertices = measurement.statistics.map(|statistics| statistics.input_vertices);
        assert_eq!(vertices, gpu.supports::<PipelineStatistics>().then_some(Some(12)));
        Ok(())
    });
}

#[test]
fn a_frame_loop_gets_the_latest_count_from_any_thread() {
    on(&[Profile::Full, Profile::Apple].map(|profile| profile.setup().layer()), |rig| {
        let frames = |samples: u32| -> Result<u64> {
            let (gpu, latest) = (Plain::new(rig), rig.engine().create_latest::<Occlusion>()?);
            for _ in 0..4 {
                let mut encoder = gpu.encoder();
                encoder.bracket(&latest, |encoder| {
                    gpu.paint(&mut gpu.open(encoder), patch(samples))
                })?;
                gpu.queue().submit([encoder.finish()]);
            }
            // Answers come in order, so this one follows them all.
            gpu.count::<Occlusion>(|encoder| gpu.draw(&mut gpu.open(encoder), 1))?;
            Ok(latest.get()?.expect("the frames have finished").answer)
        };
        let counts = std::thread::scope(|threads| {
            [10, 20, 30]
                .map(|samples| threads.spawn(move || frames(samples)))
                .map(|thread| thread.join().unwrap())
        });
        assert_eq!(counts, [10, 20, 30].map(Ok));
        Ok(())
    });
}

fn next_frame(profiler: &Profiler) -> profile::Frame {
    profiler.end_frame();
    let start = std::time::Instant::now();
    let polls = std::iter::repeat_with(|| profiler.poll());
    polls.take_while(|_| start.elapsed() < LONG).flatten().next().expect("the frame finishes")
}

#[test]
fn a_draw_in_a_bundle_runs_if_it_cannot_be_predicated() {
    on(&[Profile::Bare.setup().layer()], |rig| {
        let gpu = Plain::new(rig);
        let (pipeline, (buffer, vertices)) =
            (gpu.plain_pipeline(&gpu.painter, Style::default()), gpu.painter.upload(patch(12)));
        let mut bundle = gpu.bundle_encoder();
        bundle.set_pipeline(&pipeline);
        bundle.set_vertex_buffer(0, buffer.slice(..));
        // The device has no INDIRECT_FIRST_INSTANCE.
        bundle.draw(vertices, 1..2);
        let bundle = bundle.finish(&Default::default());
        let counted = gpu.count::<Occlusion>(|encoder| {
            encoder.set_predication(&gpu.marked(1), 0, PredicationOp::SkipIfZero)?;
            gpu.open(encoder).execute_bundles([&bundle]);
            Ok(())
        });
        assert_fails!(counted, Error::Unsupported { what, .. } if what.contains("first instance"));
        assert_eq!(gpu.pixels_of(WHITE)?, 12);
        Ok(())
    });
}
