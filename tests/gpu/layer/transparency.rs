//! What a program sees of wgpu is the same with the layer as without.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc;

use super::plain::*;
use crate::support::*;

type Mistake = fn(&Plain<'_>, &mut wgpu::CommandEncoder);

fn after_a_draw<'e>(
    gpu: &Plain<'_>,
    encoder: &'e mut wgpu::CommandEncoder,
) -> wgpu::RenderPass<'e> {
    let mut pass = gpu.open(encoder);
    gpu.paint(&mut pass, patch(1));
    pass
}

fn with_own_set<'e>(
    gpu: &Plain<'_>,
    encoder: &'e mut wgpu::CommandEncoder,
) -> wgpu::RenderPass<'e> {
    let descriptor =
        wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Occlusion, count: 2 };
    gpu.open_with(encoder, Some(&gpu.device().create_query_set(&descriptor)), None)
}

const MISTAKES: &[(&str, Mistake)] = &[
    ("no pipeline", |gpu, encoder| gpu.open(encoder).draw(0..3, 0..1)),
    ("no compute pipeline", |_, encoder| {
        encoder.begin_compute_pass(&Default::default()).dispatch_workgroups(1, 1, 1)
    }),
    ("no attachment", |_, encoder| drop(encoder.begin_render_pass(&Default::default()))),
    ("no indices", |gpu, encoder| after_a_draw(gpu, encoder).draw_indexed(0..3, 0, 0..1)),
    ("too many vertices", |gpu, encoder| {
        let mut pass = after_a_draw(gpu, encoder);
        pass.set_vertex_buffer(0, gpu.buffer(&[0; 96], Usage::VERTEX).slice(..));
        pass.draw(0..1 << 20, 0..1);
    }),
    ("scissor", |gpu, encoder| gpu.open(encoder).set_scissor_rect(1, 0, SIDE, 1)),
    ("group index", |gpu, encoder| gpu.open(encoder).set_bind_group(99, None, &[])),
    ("vertex slot", |gpu, encoder| {
        gpu.open(encoder).set_vertex_buffer(99, gpu.buffer(&[0; 4], Usage::VERTEX).slice(..))
    }),
    ("immediates", |gpu, encoder| after_a_draw(gpu, encoder).set_immediates(1, &[0; 4])),
    ("indirect usage", |gpu, encoder| after_a_draw(gpu, encoder).draw_indirect(&gpu.marked(2), 0)),
    ("pop", |gpu, encoder| gpu.open(encoder).pop_debug_group()),
    ("push", |gpu, encoder| gpu.open(encoder).push_debug_group("left open")),
    ("copy", |gpu, encoder| {
        encoder.copy_buffer_to_buffer(&gpu.marked(1), 0, &gpu.marked(1), 0, 16)
    }),
    ("no set", |gpu, encoder| gpu.open(encoder).begin_occlusion_query(0)),
    ("query not begun", |gpu, encoder| gpu.open(encoder).end_occlusion_query()),
    ("query index", |gpu, encoder| with_own_set(gpu, encoder).begin_occlusion_query(2)),
    ("query not ended", |gpu, encoder| with_own_set(gpu, encoder).begin_occlusion_query(0)),
    ("query used twice", |gpu, encoder| {
        let mut pass = with_own_set(gpu, encoder);
        for _ in 0..2 {
            pass.begin_occlusion_query(0);
            pass.end_occlusion_query();
        }
    }),
    ("draw after a bundle", |gpu, encoder| {
        let mut pass = after_a_draw(gpu, encoder);
        pass.execute_bundles([&gpu.plain_bundle(&[patch(1)])]);
        pass.draw(0..6, 0..1);
    }),
    ("destroyed set", |gpu, encoder| {
        let descriptor = wgpu::QuerySetDescriptor {
            label: Some("mine"),
            ty: wgpu::QueryType::Occlusion,
            count: 1,
        };
        let set = gpu.device().create_query_set(&descriptor);
        let mut pass = gpu.open_with(encoder, Some(&set), None);
        pass.begin_occlusion_query(0);
        pass.end_occlusion_query();
        set.destroy();
    }),
    ("timestamps with no index", |gpu, encoder| {
        let descriptor =
            wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 1 };
        let writes = wgpu::RenderPassTimestampWrites {
            query_set: &gpu.device().create_query_set(&descriptor),
            beginning_of_pass_write_index: None,
            end_of_pass_write_index: None,
        };
        drop(gpu.open_with(encoder, None, Some(writes)));
    }),
    ("reversed range", |gpu, encoder| {
        after_a_draw(gpu, encoder).draw(std::ops::Range { start: 6, end: 3 }, 0..1)
    }),
    ("encoder in use", |gpu, encoder| {
        let _pass = gpu.open(encoder).forget_lifetime();
        encoder.clear_buffer(&gpu.marked(1), 0, None);
    }),
];

#[test]
fn wgpu_reports_mistakes_as_it_does_without_the_layer() {
    on_each_adapter(|adapter| {
        let setup = Profile::Full.setup();
        let in_shaders = setup.clone().options(Options::new().counting(Counting::Shader)).layer();
        let rigs = [
            Rig::open(&setup, adapter)?,
            Rig::open(&setup.clone().layer(), adapter)?,
            Rig::open(&in_shaders, adapter)?,
        ];
        let [real, wrapped, in_shaders] = rigs.each_ref().map(Plain::new);
        let mut differences = Vec::new();
        for (name, mistake) in MISTAKES {
            let report = |gpu: &Plain<'_>, is_measured: bool| {
                let scope = gpu.device().push_error_scope(wgpu::ErrorFilter::Validation);
                // With overflow checks, wgpu panics at a reversed range.
                let panicked = catch_unwind(AssertUnwindSafe(|| {
                    let (query, mut encoder) = (gpu.create::<Occlusion>().unwrap(), gpu.encoder());
                    if is_measured {
                        encoder.begin(&query).unwrap();
                    }
                    mistake(gpu, &mut encoder);
                    gpu.queue().submit([encoder.finish()]);
                }));
                let error = pollster::block_on(scope.pop()).map(|error| error.to_string());
                panicked.map_or(Some("a panic".into()), |()| error)
            };
            let expected = report(&real, false);
            assert!(expected.is_some(), "{name} is no mistake");
            for actual in
                [report(&wrapped, false), report(&wrapped, true), report(&in_shaders, true)]
            {
                if expected != actual {
                    differences.push(format!("{name}: {expected:?} became {actual:?}"));
                }
            }
        }
        assert!(differences.is_empty(), "{}", differences.join("\n"));
        let draw = |encoder: &mut _| wrapped.draw(&mut wrapped.open(encoder), 1);
        assert_eq!(wrapped.count::<Occlusion>(draw)?, 1);
        Ok(())
    });
}

#[test]
fn callbacks_maps_and_submission_indices_pass_through() {
    through_the_layer(|gpu| {
        let (source, mapped) = (gpu.marked(1), gpu.buffer(&[0; 8], Usage::MAP_READ));
        let size = wgpu::BufferSize::new(8).unwrap();
        gpu.queue().write_buffer_with(&source, 0, size).unwrap().copy_from_slice(&[7; 8]);
        let (sender, receiver) = mpsc::channel();
        let tell = |what| {
            let sender = sender.clone();
            move || sender.send(what).unwrap()
        };

        // One encoder has a recording, and the other comes from the real device.
        let mut real = layer::real(gpu.device()).create_command_encoder(&Default::default());
        real.clear_buffer(&source, 0, Some(4));
        let mut encoder = gpu.encoder();
        gpu.open(&mut encoder).on_submitted_work_done(tell("done"));
        encoder.copy_buffer_to_buffer(&source, 0, &mapped, 0, 8);
        let tell_mapped = tell("mapped");
        encoder.map_buffer_on_submit(&mapped, wgpu::MapMode::Read, .., move |_| tell_mapped());
        let submission_index = gpu.queue().submit([real.finish(), encoder.finish()]);
        #[cfg(wgpu_30)]
        let submission_index = Some(submission_index);
        gpu.device().poll(wgpu::PollType::Wait { submission_index, timeout: Some(LONG) })?;

        let mut told: Vec<_> = receiver.try_iter().collect();
        told.sort_unstable();
        assert_eq!(told, ["done", "mapped"]);
        assert_eq!(*mapped.get_mapped_range(..)?, [0, 0, 0, 0, 7, 7, 7, 7]);
        Ok(())
    });
}

#[test]
fn a_program_goes_on_after_the_device_is_lost() {
    through_the_layer(|gpu| {
        let (query, mut before) = (gpu.create::<Occlusion>()?, gpu.encoder());
        before.bracket(&query, |encoder| drop(after_a_draw(gpu, encoder)))?;
        gpu.device().destroy();
        gpu.finish_all();
        let mut after = gpu.encoder();
        drop(after_a_draw(gpu, &mut after));
        assert_fails!(after.begin(&query), Error::DeviceLost);
        drop([before.finish(), after.finish()]);
        assert_fails!(query.wait(LONG), Error::DeviceLost);
        Ok(())
    });
}

fn immediate_layout(rig: &Rig) -> wgpu::PipelineLayout {
    rig.device().create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
        immediate_size: 16,
        ..Default::default()
    })
}

/// It covers the target in the colour of its immediates.
fn immediate_pipeline(rig: &Rig, layout: &wgpu::PipelineLayout) -> wgpu::RenderPipeline {
    let device = rig.device();
    let module =
        &device.create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/immediate.wgsl"));
    let mut plain = None;
    let copy = |descriptor: &mut wgpu::RenderPipelineDescriptor<'_>| {
        let mut descriptor =
            wgpu::RenderPipelineDescriptor { layout: Some(layout), ..descriptor.clone() };
        (descriptor.vertex.module, descriptor.vertex.entry_point) = (module, None);
        descriptor
            .fragment
            .iter_mut()
            .for_each(|state| (state.module, state.entry_point) = (module, None));
        plain = Some(device.create_render_pipeline(&descriptor));
    };
    rig.feature_pipeline("white", copy).unwrap();
    plain.unwrap()
}

/// wgpu 30 ties immediates to a pipeline's layout, so they are hard to put back after a split.
#[test]
fn immediates_outlast_splits_under_pipelines_of_other_sizes() {
    let splitting = Profile::Apple.setup().layer();
    on(&[splitting.clone().options(Options::new()), splitting], |rig| {
        let (gpu, layout) = (Plain::new(rig), immediate_layout(rig));
        let [first, second] = [(); 2].map(|()| immediate_pipeline(rig, &layout));
        let (split, mut encoder) = (rig.create::<Timestamp>()?, rig.encoder());
        let (counted, mut pass) = (rig.create::<Occlusion>()?, gpu.open(&mut encoder));
        let row = |pass: &mut wgpu::RenderPass<'_>, row| {
            pass.set_scissor_rect(0, row, SIDE, 1);
            pass.draw(0..3, 0..1);
        };
        pass.set_pipeline(&first);
        pass.set_immediates(0, bytemuck::bytes_of(&[1f32, 0.0, 0.0, 1.0]));
        pass.set_pipeline(&second);
        row(&mut pass, 0);
        pass.set_immediates(4, bytemuck::bytes_of(&1f32));
        pass.end(&split)?;
        row(&mut pass, 1);
        pass.bracket(&counted, |pass| row(pass, 2))?;
        row(&mut pass, 3);
        pass.end(&split)?;
        gpu.paint(&mut pass, Rect::new(0, 3, 5, 1, 0.1));
        drop(pass);
        rig.queue().submit([encoder.finish()]);

        assert_eq!(counted.wait(LONG)?, u64::from(SIDE));
        let colors = [[255, 0, 0, 255], [255, 255, 0, 255], [255; 4]];
        // wgpu 30 on GL gives immediates only to the pipeline that they were set under.
        let loses_first = cfg!(wgpu_30) && rig.adapter().get_info().backend == wgpu::Backend::Gl;
        let red = if loses_first { 0 } else { 64 };
        assert_eq!(colors.map(|color| rig.pixels_of(color)), [red, 3 * 64 - 5, 5].map(Ok));
        Ok(())
    });
}

#[test]
fn an_empty_slice_is_bound_or_refused_without_a_panic() {
    on_full_devices(|rig| {
        let buffer = rig.buffer(&[0; 4], Usage::VERTEX | Usage::INDEX);
        let recorded = rig.submit_pass(|pass| {
            pass.set_vertex_buffer(1, buffer.slice(4..));
            pass.set_index_buffer(buffer.slice(..0), wgpu::IndexFormat::Uint16);
            rig.draw(pass, 1)
        });
        assert_eq!(recorded.is_ok(), cfg!(not(wgpu_30)));
        Ok(())
    });
}

/// The pixels that `draw` leaves white, with no query and inside one.
fn assert_white(
    gpu: &Plain<'_>,
    expected: usize,
    draw: impl Fn(&mut wgpu::RenderPass<'_>),
) -> TestResult {
    let mut encoder = gpu.encoder();
    draw(&mut gpu.open(&mut encoder));
    gpu.queue().submit([encoder.finish()]);
    assert_eq!(gpu.pixels_of([255; 4])?, expected);
    gpu.count::<BinaryOcclusion>(|encoder| {
        draw(&mut gpu.open(encoder));
        Ok(())
    })?;
    assert_eq!(gpu.pixels_of([255; 4])?, expected);
    Ok(())
}

#[test]
fn a_scissor_that_no_draw_uses_still_widens_the_resolve() {
    on(&[Profile::Full.setup().sample_count(4).layer()], |rig| {
        let gpu = Plain::new(rig);
        assert_white(&gpu, 4096, |pass| {
            gpu.paint(pass, patch(4096));
            pass.set_scissor_rect(0, 0, 8, 8);
            gpu.paint(pass, patch(4096));
            pass.set_scissor_rect(0, 0, SIDE, SIDE);
        })
    });
}

#[test]
fn a_bundle_gets_the_stencil_reference_of_a_pipeline_that_never_draws() {
    through_the_layer(|gpu| {
        let masked = Style { masked: true, ..Style::default() };
        let (bundle, split) =
            (gpu.plain_bundle(&[patch(4096).style(masked)]), gpu.create::<Timestamp>()?);
        for splits in [false, true] {
            // wgpu's GL draws every bundle with a reference of 0.
            assert_white(gpu, if gpu.is_gl() { 4096 } else { 0 }, |pass| {
                pass.set_pipeline(&gpu.plain_pipeline(&gpu.painter, masked));
                pass.set_stencil_reference(1);
                pass.execute_bundles([&bundle]);
                if splits {
                    pass.end(&split).unwrap();
                    pass.execute_bundles([&bundle]);
                }
            })?;
        }
        Ok(())
    });
}

/// wgpu 31 keeps immediates when the layout changes, and forgets them at a bundle. wgpu 30 zeroes them.
#[test]
fn immediates_are_forgotten_where_wgpu_forgets_them() {
    on_each_adapter(|adapter| {
        let setup = Profile::Dx12.setup();
        let outcomes = [setup.clone(), setup.layer()].map(|setup| -> Result<_> {
            let rig = Rig::open(&setup, adapter)?;
            let gpu = Plain::new(&rig);
            let [first, second] =
                [(); 2].map(|()| immediate_pipeline(&rig, &immediate_layout(&rig)));
            let outcome = |has_bundle: bool| {
                let scope = rig.device().push_error_scope(wgpu::ErrorFilter::Validation);
                // A yes-or-no query leaves the bundle to wgpu.
                let (query, mut encoder) = (rig.create::<BinaryOcclusion>()?, rig.encoder());
                let is_wrapped = encoder.begin(&query).is_ok();
                let mut pass = gpu.open(&mut encoder);
                pass.set_pipeline(&first);
                pass.set_immediates(0, bytemuck::bytes_of(&[1f32; 4]));
                pass.draw(0..3, 0..1);
                if has_bundle {
                    pass.execute_bundles([&gpu.plain_bundle(&[])]);
                }
                pass.set_pipeline(&second);
                pass.draw(0..3, 0..1);
                drop(pass);
                assert_eq!(encoder.end(&query).is_ok(), is_wrapped);
                rig.queue().submit([encoder.finish()]);
                let error = pollster::block_on(scope.pop()).map(|error| error.to_string());
                Ok((rig.pixels_of([255; 4])?, error))
            };
            [false, true].into_iter().map(outcome).collect::<Result<Vec<_>>>()
        });
        assert_eq!(outcomes[0].clone()?[0], (if cfg!(wgpu_30) { 0 } else { 4096 }, None));
        assert_eq!(outcomes[0], outcomes[1]);
        Ok(())
    });
}
