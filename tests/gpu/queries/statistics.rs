//! Pipeline statistics from shaders.

use wgpu::{Features, PrimitiveTopology as Topology};

use crate::support::*;

const UNKNOWN: u64 = PipelineStatistics::UNKNOWN;

/// Default limits and no statistics queries, with samples counted in shaders too.
fn like_dx12() -> Setup {
    let features = Features::VERTEX_WRITABLE_STORAGE
        | Features::SHADER_EARLY_DEPTH_TEST
        | Features::INDIRECT_FIRST_INSTANCE;
    Profile::Dx12.setup().features(features)
}

fn in_shaders(test: impl Fn(&Rig) -> TestResult) {
    on(&[like_dx12()], |rig| {
        assert_eq!(rig.engine().capabilities().statistics, Some(Counting::Shader));
        test(rig)
    });
}

fn runs(statistics: PipelineStatistics) -> [u64; 3] {
    [statistics.vertex_invocations, statistics.fragment_invocations, statistics.compute_invocations]
}

fn runs_of(rig: &Rig, work: impl FnOnce(&mut Context) -> Result<()>) -> Result<[u64; 3]> {
    rig.around::<PipelineStatistics>(&mut rig.context()?, work).map(runs)
}

fn module(rig: &Rig) -> Result<ShaderModule> {
    rig.engine().create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/runs.wgsl"))
}

/// Draws with no depth test.
fn scattered(rig: &Rig, topology: Topology) -> Result<RenderPipeline> {
    let (module, targets) = (module(rig)?, [Some(canvas::COLOR.into())]);
    let mut descriptor = untested(&module, "scattered", "shaded", &targets);
    descriptor.primitive.topology = topology;
    descriptor.primitive.strip_index_format =
        topology.is_strip().then_some(wgpu::IndexFormat::Uint32);
    rig.engine().create_render_pipeline(&descriptor)
}

/// A compute pipeline that also counts its runs itself, in `total`.
struct Kernel {
    pipeline: ComputePipeline,
    group: wgpu::BindGroup,
}

impl Kernel {
    fn new(rig: &Rig, entry_point: &str, total: &wgpu::Buffer) -> Result<Self> {
        let pipeline = rig.engine().create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &*module(rig)?,
            entry_point: Some(entry_point),
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &[("WIDTH", 5.0)],
                ..Default::default()
            },
            cache: None,
        })?;
        let group = rig.bind(&pipeline.get_bind_group_layout(0), &[total.as_entire_binding()]);
        Ok(Self { pipeline, group })
    }

    fn pass<'a>(&self, context: &'a mut Context) -> ComputePass<'a> {
        let mut pass = context.compute_pass(&Default::default());
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.group, &[]);
        pass
    }
}

/// What random work gave.
struct Outcome {
    /// For each bracket, its runs and its samples.
    brackets: Vec<([u64; 3], u64)>,
    /// For each bracket, its indirect dispatches.
    indirect: Vec<u64>,
    /// The compute runs, as the application's shaders counted them.
    own_total: u64,
    pixels: Vec<u8>,
}

/// Sixty brackets of up to three draws or dispatches. `counts` says which of them count samples.
fn play_random_work(rig: &Rig, counts: fn(usize) -> bool) -> Result<Outcome> {
    use Topology::{LineList, PointList, TriangleList, TriangleStrip};
    let mut random = fastrand::Rng::with_seed(19);
    let pipelines = [TriangleList, TriangleStrip, LineList, PointList]
        .map(|topology| scattered(rig, topology).expect("the pipeline is valid"));
    let total = rig.buffer(&[0; 8], Usage::STORAGE);
    let kernels = [Kernel::new(rig, "fixed", &total)?, Kernel::new(rig, "overridden", &total)?];
    let indices: Vec<_> = (0..900).map(|_| random.u32(..400)).collect();
    let indices = rig.buffer(bytemuck::cast_slice(&indices), Usage::INDEX);
    let arguments = |words: &[u32]| rig.buffer(bytemuck::cast_slice(words), Usage::INDIRECT);

    let (mut context, mut queries) = (rig.context()?, Vec::new());
    let mut indirect = vec![0; 60];
    context.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint32);
    for (bracket, indirect) in indirect.iter_mut().enumerate() {
        let (statistics, samples) =
            (rig.create::<PipelineStatistics>()?, rig.create::<Occlusion>()?);
        context.begin(&statistics)?;
        if counts(bracket) {
            context.begin(&samples)?;
        }
        for _ in 0..random.u32(..4) {
            let (first, count, instances) =
                (random.u32(..99), random.u32(1..60) * 12, random.u32(..3));
            let [x, y, z] = [(); 3].map(|()| random.u32(..4));
            let kernel = &kernels[random.usize(..2)];
            context.set_pipeline(&pipelines[random.usize(..4)]);
            let command = random.u32(..7);
            *indirect += u64::from(command == 5);
            match command {
                0 => context.draw(first..first + count, 0..instances),
                1 | 2 => context.draw_indexed(first..first + count, 7, 0..instances),
                3 => context.draw_indexed_indirect(&arguments(&[count, instances, first, 0, 0]), 0),
                4 => kernel.pass(&mut context).dispatch_workgroups(x, y, z),
                5 => kernel
                    .pass(&mut context)
                    .dispatch_workgroups_indirect(&arguments(&[x, y, z]), 0),
                _ => context.flush()?,
            }
        }
        context.end(&samples)?;
        context.end(&statistics)?;
        queries.push((statistics, samples));
    }
    let own_total = words(&context.read_buffer(&total, 0, 8)?)[0];
    let answers =
        queries.iter().map(|(all, samples)| Ok((runs(all.wait(LONG)?), samples.wait(LONG)?)));
    Ok(Outcome {
        brackets: answers.collect::<Result<_>>()?,
        indirect,
        own_total,
        pixels: rig.pixels()?,
    })
}

#[test]
fn random_work_has_the_hardwares_runs_and_a_fragment_run_for_each_sample() {
    on_each_adapter(|adapter| {
        let reference = Rig::open(&Profile::Full.setup(), adapter)?;
        let rig = Rig::open(&like_dx12(), adapter)?;
        let outcome = play_random_work(&rig, |bracket| bracket % 2 == 0)?;
        let other = play_random_work(&rig, |bracket| bracket % 2 == 1)?;
        let sum = |stage: usize| outcome.brackets.iter().map(|(runs, _)| runs[stage]).sum::<u64>();
        assert!(sum(0) > 5000 && sum(1) > 5000 && sum(2) > 500);
        assert_eq!(sum(2), outcome.own_total);
        for ((runs, samples), (again, others)) in outcome.brackets.iter().zip(other.brackets) {
            // SwiftShader's vertex runs depend on how its threads share the work.
            assert_eq!((&runs[1..], runs[1]), (&again[1..], samples + others));
        }
        // SwiftShader and GL have no statistics queries.
        if reference.supports::<PipelineStatistics>() {
            let hardware = play_random_work(&reference, |_| true)?;
            for (at, (runs, samples)) in hardware.brackets.into_iter().enumerate() {
                // The hardware also counts the run with which wgpu validates an indirect dispatch.
                let compute = runs[2] - hardware.indirect[at];
                assert_eq!(outcome.brackets[at].0, [runs[0], samples, compute]);
            }
            assert!(outcome.pixels == hardware.pixels);
        }
        Ok(())
    });
}

#[test]
fn every_way_of_counting_samples_keeps_its_count_and_its_picture() {
    let setups = [
        like_dx12(),
        like_dx12().sample_count(4),
        like_dx12().features(Features::VERTEX_WRITABLE_STORAGE),
    ];
    on(&setups, |rig| {
        for bits in 0..8 {
            let [write, holes, invisible] = [1, 2, 4].map(|bit| bits & bit != 0);
            let style = Style { write, holes, invisible, ..Style::default() };
            let scene = |context: &mut Context| {
                rig.painter.draw(context, Rect::new(8, 8, 20, 10, 0.5).style(style))?;
                rig.painter.draw(context, Rect::new(8, 30, 20, 10, 0.4).color([9; 4]).style(style))
            };
            let mut context = rig.context()?;
            scene(&mut context)?;
            context.flush()?;
            let (picture, mut samples) = (rig.pixels()?, 0);
            let counted = runs_of(rig, |context| {
                rig.around::<Occlusion>(context, scene).map(|count| samples = count)
            })?;
            assert!(rig.pixels()? == picture, "{style:?}");
            assert_eq!(samples, u64::from(400 * rig.painter.samples) >> u32::from(holes));
            assert_eq!(counted, runs_of(rig, scene)?, "{style:?}");
            assert!(rig.pixels()? == picture, "{style:?}");
            // A run that discards is still a run. Under MSAA both triangles shade the pixels that
            // they share, which are two in each row.
            let shared = if rig.painter.samples > 1 { 2 * 20 } else { 0 };
            assert_eq!(counted, [12, 400 + shared, 0], "{style:?}");
        }
        Ok(())
    });
}

#[test]
fn a_multisampled_draw_keeps_its_count_in_a_pass_that_cannot_be_split() {
    on(&[like_dx12().sample_count(4)], |rig| {
        let mut depth = canvas::texture([SIDE; 2], 4, canvas::DEPTH, wgpu::TextureUsages::empty());
        depth.usage =
            wgpu::TextureUsages::RENDER_ATTACHMENT | wgpu::TextureUsages::TRANSIENT_ATTACHMENT;
        let view = &rig.device().create_texture(&depth).create_view(&Default::default());
        let store = wgpu::StoreOp::Discard;
        let depth = wgpu::RenderPassDepthStencilAttachment {
            view,
            depth_ops: Some(wgpu::Operations { load: wgpu::LoadOp::Clear(1.0), store }),
            stencil_ops: Some(wgpu::Operations { load: wgpu::LoadOp::Clear(0), store }),
        };
        let (samples, statistics) =
            (rig.create::<Occlusion>()?, rig.create::<PipelineStatistics>()?);
        for (invisible, vertex_runs) in [(false, 6), (true, UNKNOWN)] {
            rig.submit(|recorder| {
                let mut pass = recorder.render_pass(&wgpu::RenderPassDescriptor {
                    color_attachments: &[Some(rig.color_attachment())],
                    depth_stencil_attachment: Some(depth.clone()),
                    ..Default::default()
                })?;
                let rect = patch(30).style(Style { invisible, ..Style::default() });
                pass.bracket(&statistics, |pass| {
                    pass.bracket(&samples, |pass| rig.painter.draw(pass, rect))
                })??
            })?;
            assert_eq!(statistics.wait(LONG)?.vertex_invocations, vertex_runs);
            assert_eq!(samples.wait(LONG)?, 4 * 30);
        }
        Ok(())
    });
}

#[test]
fn hidden_fragments_run_only_where_early_tests_cannot_be_forced() {
    in_shaders(|rig| {
        let hidden = |style| {
            runs_of(rig, |context| {
                context.pause();
                rig.painter.draw(context, wall())?;
                context.resume()?;
                rig.painter.draw(context, patch(200).style(style))
            })
        };
        let late = if rig.has(Features::SHADER_EARLY_DEPTH_TEST) { 0 } else { 200 };
        assert_eq!(hidden(Style::default())?, [6, late, 0]);
        assert_eq!(hidden(Style { holes: true, write: true, ..Style::default() })?, [6, 200, 0]);
        let depth_only = rig.feature_pipeline("white", |pipeline| pipeline.fragment = None)?;
        let statistics = rig.create::<PipelineStatistics>()?;
        rig.submit(|recorder| {
            let mut pass = recorder.render_pass(&wgpu::RenderPassDescriptor {
                depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
                ..Default::default()
            })?;
            pass.set_pipeline(&depth_only);
            pass.bracket(&statistics, |pass| pass.draw(0..3, 0..2))
        })?;
        assert_eq!(runs(statistics.wait(LONG)?), [6, 0, 0]);
        Ok(())
    });
}

#[test]
fn what_shaders_cannot_count_is_unknown_and_the_rest_is_kept() {
    in_shaders(|rig| {
        let (pipeline, adder) = (rig.feature_pipeline("white", |_| {})?, Adder::new(rig));
        let after_a_patch = |work: &dyn Fn(&mut Context)| {
            runs_of(rig, |context| rig.draw(context, 10).map(|()| work(context)))
        };
        let plain = |context: &mut Context| {
            context.set_pipeline(&*pipeline);
            context.draw(0..3, 0..1);
        };
        let bundle = rig.bundle(&pipeline, None, 0..3);
        assert_eq!(after_a_patch(&plain)?, [UNKNOWN, UNKNOWN, 0]);
        assert_eq!(
            after_a_patch(&|context| context.execute_bundles([&bundle]))?,
            [UNKNOWN, UNKNOWN, 0]
        );
        assert_eq!(
            after_a_patch(&|context| context.raw_pass(|_| ()).unwrap())?,
            [UNKNOWN, UNKNOWN, 0]
        );
        assert_eq!(
            after_a_patch(&|context| adder.pass(context).dispatch_workgroups(2, 1, 1))?,
            [6, 10, UNKNOWN]
        );

        let mut context = rig.context()?;
        let all =
            rig.around::<PipelineStatistics>(&mut context, |context| rig.draw(context, 10))?;
        assert_eq!(all.to_array(), [6, 2, 6, 0, 0, UNKNOWN, UNKNOWN, 10, 0, 0, 0]);
        let rates = rig.around::<CacheUtilization>(&mut context, |context| {
            plain(context);
            Ok(())
        })?;
        assert_eq!(rates.vertex_hit_percent, None);
        assert_fails!(rig.create::<VertexStats>(), Error::Unsupported { reason, .. } if reason.contains("clipper"));
        Ok(())
    });
}

#[test]
fn the_applications_groups_come_first_and_samples_second() {
    for max_bind_groups in 2..=4 {
        on(&[like_dx12().limits(wgpu::Limits { max_bind_groups, ..Default::default() })], |rig| {
            let [once, twice] =
                ["tinted", "tinted_twice"].map(|name| rig.feature_pipeline(name, |_| {}));
            let (once, twice) = (once?, twice?);
            let tint = rig.buffer(bytemuck::bytes_of(&[0.2f32; 4]), Usage::UNIFORM);
            let group = rig.bind(&twice.get_bind_group_layout(0), &[tint.as_entire_binding()]);
            let mut context = rig.context()?;
            (0..2).for_each(|index| context.set_bind_group(index, &group, &[]));
            // The first pipeline has our counters where the second has a group of its own.
            for (pipeline, groups, shade) in [(&once, 1, 51), (&twice, 2, 102), (&once, 1, 51)] {
                let samples = rig.create::<Occlusion>()?;
                context.set_pipeline(pipeline);
                let all = rig.around::<PipelineStatistics>(&mut context, |context| {
                    context.bracket(&samples, |context| context.draw(0..3, 0..1))
                })?;
                let counted =
                    if groups < max_bind_groups { [3, 4096, 0] } else { [UNKNOWN, UNKNOWN, 0] };
                assert_eq!(
                    (runs(all), samples.wait(LONG)?, rig.pixels_of([shade; 4])?),
                    (counted, 4096, 4096)
                );
            }
            Ok(())
        });
    }
}

#[test]
fn a_heap_has_the_typed_answers_over_more_slices_than_a_page() {
    const COUNT: u32 = 4200;
    in_shaders(|rig| {
        let ty = HeapQueryType::PipelineStatistics;
        let heap = rig.engine().create_heap(HeapType::PipelineStatistics, 3)?;
        let (inner, adder) = (rig.create::<PipelineStatistics>()?, Adder::new(rig));
        let mut context = rig.context()?;
        // The second round is given slots that the first has counted in.
        for _ in 0..2 {
            (0..2).try_for_each(|index| context.begin_query(&heap, ty, index))?;
            let vertices = rig.painter.bind(&mut context, patch(3))?;
            for _ in 0..COUNT {
                context.bracket(&inner, |context| context.draw(vertices.clone(), 0..1))?;
            }
            context.end_query(&heap, ty, 0)?;
            adder.pass(&mut context).dispatch_workgroups(1, 1, 1);
            context.flush()?;
            rig.draw(&mut context, 5)?;
            context.end_query(&heap, ty, 1)?;
            let buffer = rig.marked(22);
            context.resolve_query_data(&heap, ty, 0, 2, &buffer, 0)?;
            let record = |draws: u64, fragments, compute| {
                [6 * draws, 2 * draws, 6 * draws, 0, 0, UNKNOWN, UNKNOWN, fragments, 0, 0, compute]
            };
            let draws = u64::from(COUNT);
            let expected = [record(draws, 3 * draws, 0), record(draws + 1, 3 * draws + 5, UNKNOWN)];
            assert_eq!(words(&context.read_buffer(&buffer, 0, 176)?), expected.concat());
            assert_eq!(inner.wait(LONG)?.to_array(), record(1, 3, 0));
        }
        Ok(())
    });
}

#[test]
fn a_predicate_decides_whether_runs_are_counted() {
    in_shaders(|rig| {
        let kernel = Kernel::new(rig, "fixed", &rig.buffer(&[0; 8], Usage::STORAGE))?;
        for (value, expected) in [(0u64, [0; 3]), (1, [6, 30, 48])] {
            let predicate = rig.buffer(bytemuck::bytes_of(&value), Usage::empty());
            let counted = runs_of(rig, |context| {
                let vertices = rig.painter.bind(context, patch(30))?;
                context.set_predication(&predicate, 0, PredicationOp::SkipIfZero)?;
                context.draw(vertices, 0..1);
                kernel.pass(context).dispatch_workgroups(2, 1, 1);
                Ok(())
            })?;
            assert_eq!(counted, expected);
        }
        Ok(())
    });
}

#[test]
fn the_vertex_cache_is_what_the_hardware_measures_and_hits_follow_it() {
    in_shaders(|rig| {
        let mut context = rig.context()?;
        let size = rig.ask::<VertexCache>(&mut context)?.size;
        let reference = Rig::open(&Profile::Full.setup(), rig.adapter())?;
        if reference.supports::<VertexCache>() {
            assert_eq!(size, reference.ask::<VertexCache>(&mut reference.context()?)?.size);
        }
        assert!(size.is_none_or(|size| size >= 3), "{size:?}");
        let indices = rig.buffer(bytemuck::cast_slice(&[0u32, 1, 2].repeat(8)), Usage::INDEX);
        context.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint32);
        context.set_pipeline(&scattered(rig, Topology::TriangleList)?);
        let query = rig.create::<CacheUtilization>()?;
        context.bracket(&query, |context| context.draw_indexed(0..24, 0, 0..1))?;
        // SwiftShader shades four vertices at a time.
        let shaded =
            if rig.adapter().get_info().name.starts_with("SwiftShader") { 4.0 } else { 3.0 };
        let hits = context.wait(&query, LONG)?.vertex_hit_percent;
        assert_eq!(hits, Some((100.0 * (24.0 - shaded) / 24.0f64) as f32));
        Ok(())
    });
}

#[test]
fn an_option_chooses_between_the_query_set_and_shaders() {
    for way in [Counting::Auto, Counting::Hardware, Counting::Shader] {
        on(&[Setup::new().options(Options::new().statistics(way))], |rig| {
            let expected = match (way, rig.has(Features::PIPELINE_STATISTICS_QUERY)) {
                (Counting::Hardware, false) => None,
                (Counting::Shader, _) | (_, false) => Some(Counting::Shader),
                _ => Some(Counting::Hardware),
            };
            assert_eq!(rig.engine().capabilities().statistics, expected);
            let measured = rig.measure(|context| rig.draw(context, 10).unwrap())?.statistics;
            let clipped = expected.map(|way| if way == Counting::Shader { UNKNOWN } else { 2 });
            assert_eq!(measured.map(|all| all.clipper_invocations), clipped);
            Ok(())
        });
    }
}

#[test]
fn the_layer_counts_plain_pipelines_and_bundles() {
    on(&[like_dx12().layer()], |rig| {
        let module = rig
            .device()
            .create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/runs.wgsl"));
        let targets = [Some(canvas::COLOR.into())];
        let mut descriptor = untested(&module, "scattered", "shaded", &targets);
        descriptor.primitive.topology = Topology::PointList;
        let (points, adder) = (rig.device().create_render_pipeline(&descriptor), Adder::new(rig));
        let bundle = rig.bundle(&rig.feature_pipeline("white", |_| {})?, None, 0..3);
        let measured = rig.measure_submits(|_, queue| {
            let mut encoder = rig.encoder();
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                color_attachments: &[Some(rig.color_attachment())],
                depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
                ..Default::default()
            });
            pass.set_pipeline(&points);
            pass.draw(0..7, 0..1);
            pass.execute_bundles([&bundle]);
            drop(pass);
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(&adder.pipeline);
            pass.set_bind_group(0, &adder.group, &[]);
            pass.dispatch_workgroups(3, 2, 1);
            drop(pass);
            queue.submit([encoder.finish()]);
        })?;
        assert_eq!(measured.statistics.map(runs), Some([7 + 3, 7 + 4096, 6]));
        assert_eq!(
            runs_of(rig, |context| {
                adder.pass(context).dispatch_workgroups(4, 1, 1);
                Ok(())
            })?,
            [0, 0, 4]
        );
        assert_eq!(adder.read(&mut rig.context()?)?, 10);
        Ok(())
    });
}
