//! What the trials of the `check` example leave out.

use anyhow::{Context as _, Result, ensure};
use wgpu_query::cull::{Aabb, BoxBatch, BoxTester, Formats, GpuCuller, HierarchyCuller, View};
use wgpu_query::prelude::*;
use wgpu_query::profile::{Measure, Profiler};
use wgpu_query::{BinaryOcclusion, Error, Occlusion, Target, Uncountable, d3d9};

use super::trials::{Stage, expect};
use super::{expect_error, pause, webgpu};
use crate::common::canvas::{self, COLOR, DEPTH};
use crate::common::painter::{Rect, Style};

pub async fn every_type_answers_or_is_refused_at_creation() -> Result<()> {
    let mut stage = Stage::new(&webgpu().await?)?;
    let (device, mut answered) = (d3d9::Device::new(&stage.engine).debug_runtime(true), Vec::new());
    for ty in 0..20 {
        let Ok(query) = device.create_query(ty) else {
            ensure!(device.why_unavailable(ty).is_some(), "type {ty} is refused for no reason");
            continue;
        };
        // Some types take only an end.
        let _ = query.issue(&mut stage.context, d3d9::D3DISSUE_BEGIN);
        stage.draw(3)?;
        query.issue(&mut stage.context, d3d9::D3DISSUE_END).ok()?;
        let mut read = || query.get_data(&mut stage.context, &mut [], d3d9::D3DGETDATA_FLUSH);
        while read() == d3d9::S_FALSE {
            pause().await;
        }
        expect(&format!("type {ty}, {:?}", query.last_error()), read(), d3d9::S_OK)?;
        answered.push(ty);
    }
    // Resources, events, occlusion, the three of timestamps, and pipeline and interface timings.
    expect("the types", answered, vec![5, 8, 9, 10, 11, 12, 13, 14])
}

pub async fn a_plain_pipeline_is_drawn_and_not_counted() -> Result<()> {
    let mut stage = Stage::new(&webgpu().await?)?;
    let plain = wgpu::RenderPipeline::clone(&*stage.painter.pipeline(Style::default())?);
    let (query, context) = (stage.engine.create::<BinaryOcclusion>()?, &mut stage.context);
    let vertices =
        stage.painter.bind(context, Rect::new(200, 0, 5, 5, 0.5).color([9, 8, 7, 255]))?;
    context.set_pipeline(&plain);
    context.bracket(&query, |context| context.draw(vertices, 0..1))?;
    context.flush()?;
    expect_error!((&query).await, Error::Uncountable(Uncountable::PlainPipeline));

    let usage = wgpu::BufferUsages::COPY_SRC | wgpu::BufferUsages::COPY_DST;
    let buffer = context.create_buffer(&canvas::buffer(4, usage))?;
    let origin = wgpu::Origin3d { x: 200, y: 0, z: 0 };
    context.copy_texture_to_buffer(
        wgpu::TexelCopyTextureInfo { origin, ..stage.canvas.color.as_image_copy() },
        wgpu::TexelCopyBufferInfo { buffer: &buffer, layout: Default::default() },
        wgpu::Extent3d::default(),
    )?;
    expect("its pixel", context.read_buffer_async(&buffer, 0, 4).await?, vec![9, 8, 7, 255])
}

/// The browser would refuse the counting pipeline too late to save the frame.
pub async fn a_full_g_buffer_is_drawn_and_not_counted() -> Result<()> {
    let Stage { engine, mut context, painter, canvas, .. } = Stage::new(&webgpu().await?)?;
    // Four of these fill the default limit on bytes for each sample.
    const UNWRITTEN: Option<wgpu::ColorTargetState> = Some(wgpu::ColorTargetState {
        format: COLOR,
        blend: None,
        write_mask: wgpu::ColorWrites::empty(),
    });
    let style = Style { holes: true, write: true, ..Style::default() };
    let pipeline = painter.create_pipeline(style, |pipeline| {
        pipeline.fragment.iter_mut().for_each(|fragment| fragment.targets = &[UNWRITTEN; 4]);
    })?;
    let descriptor = canvas::texture(canvas.size, 1, COLOR, wgpu::TextureUsages::empty());
    let view = || engine.device().create_texture(&descriptor).create_view(&Default::default());
    let depth = Target::new().depth_stencil(&canvas.depth.create_view(&Default::default()));
    context.set_target(&(0..4).fold(depth, |target, _| target.color(&view())))?;

    let (refused, behind) = (engine.create::<Occlusion>()?, engine.create::<Occlusion>()?);
    let vertices = painter.bind(&mut context, Rect::new(200, 0, 10, 10, 0.3))?;
    context.set_pipeline(&pipeline);
    context.bracket(&refused, |context| context.draw(vertices, 0..1))?;
    context.set_target(&canvas.target)?;
    context.bracket(&behind, |context| painter.draw(context, Rect::new(200, 0, 10, 10, 0.5)))??;
    context.flush()?;
    expect_error!((&refused).await, Error::Uncountable(Uncountable::NoRoom(_)));
    expect("through its holes", (&behind).await?, 50)?;
    Ok(engine.validated().await?)
}

/// Counts a draw that covers the target, in each of a few frames.
async fn count_covering(
    stage: &mut Stage,
    source: wgpu::ShaderModuleDescriptor<'_>,
    fragment: &str,
    layout: Option<&wgpu::PipelineLayout>,
) -> Result<()> {
    let module = &stage.engine.create_shader_module(source)?;
    let pipeline = stage.engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout,
        vertex: wgpu::VertexState {
            module,
            entry_point: Some("cover"),
            compilation_options: Default::default(),
            buffers: &[],
        },
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: Some(fragment),
            compilation_options: Default::default(),
            targets: &[Some(COLOR.into())],
        }),
        primitive: Default::default(),
        depth_stencil: None,
        multisample: Default::default(),
        multiview_mask: None,
        cache: None,
    })?;
    let color = stage.canvas.color.create_view(&Default::default());
    stage.context.set_target(&Target::new().color(&color))?;
    stage.context.set_pipeline(&pipeline);
    let query = stage.engine.create::<Occlusion>()?;
    let [width, height] = stage.canvas.size;
    for _ in 0..3 {
        stage.context.bracket(&query, |context| context.draw(0..3, 0..1))?;
        stage.context.flush()?;
        expect("its samples", (&query).await?, u64::from(width * height))?;
    }
    Ok(stage.engine.validated().await?)
}

pub async fn a_shader_with_a_diagnostic_filter_is_counted() -> Result<()> {
    let source = wgpu::include_wgsl!("../../shaders/tests/unfiltered.wgsl");
    count_covering(&mut Stage::new(&webgpu().await?)?, source, "sloped", None).await
}

pub async fn a_layout_with_no_storage_buffer_to_spare_is_counted() -> Result<()> {
    let mut stage = Stage::new(&webgpu().await?)?;
    let device = stage.engine.device().clone();
    let entry = |binding, ty| wgpu::BindGroupLayoutEntry {
        binding,
        visibility: wgpu::ShaderStages::FRAGMENT,
        ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
        count: None,
    };
    let mut entries = vec![entry(0, wgpu::BufferBindingType::Uniform)];
    for binding in 1..=device.limits().max_storage_buffers_per_shader_stage {
        entries.push(entry(binding, wgpu::BufferBindingType::Storage { read_only: true }));
    }
    let descriptor = wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries };
    let group_layout = device.create_bind_group_layout(&descriptor);
    let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
        bind_group_layouts: &[Some(&group_layout)],
        ..Default::default()
    });
    let usage = wgpu::BufferUsages::UNIFORM | wgpu::BufferUsages::STORAGE;
    let buffer = device.create_buffer(&canvas::buffer(16, usage));
    let entries: Vec<_> = (0..entries.len() as u32)
        .map(|binding| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() })
        .collect();
    let descriptor =
        wgpu::BindGroupDescriptor { label: None, layout: &group_layout, entries: &entries };
    stage.context.set_bind_group(0, &device.create_bind_group(&descriptor), &[]);
    let source = wgpu::include_wgsl!("../../shaders/tests/features.wgsl");
    count_covering(&mut stage, source, "tinted", Some(&layout)).await
}

pub async fn the_profiler_times_and_counts() -> Result<()> {
    let mut stage = Stage::new(&webgpu().await?)?;
    let profiler = Profiler::new(&stage.engine);
    {
        let mut scene = profiler.scope("scene", &mut stage.context);
        let mut sun = profiler.scope_with("sun", Measure::SAMPLES, &mut scene);
        stage.painter.draw(&mut sun, Rect { copies: 50, ..Rect::new(0, 0, 256, 256, 0.5) })?;
    }
    stage.context.present()?;
    profiler.end_frame();
    let frame = loop {
        match profiler.poll() {
            Some(frame) => break frame,
            None => pause().await,
        }
    };
    let [scene, sun] = ["scene", "sun"].map(|label| frame.find(label).context("a scope is lost"));
    let (scene, sun) = (scene?, sun?);
    expect("the sun's samples", sun.samples(), Some(50 * 128 * 256))?;
    ensure!(frame.clock_error().is_some(), "the frame has no place on the CPU's clock");
    let is_timed = sun.duration().is_some_and(|duration| !duration.is_zero());
    ensure!(is_timed && sun.duration() <= scene.duration(), "the times are wrong:\n{frame}");
    Ok(())
}

/// Behind the wall, beside it, in front of it, and beside it again.
const BOXES: [(f32, f32, bool); 4] =
    [(-0.5, 0.5, false), (0.5, 0.5, true), (-0.5, 0.1, true), (0.7, 0.8, true)];

fn boxes() -> [Aabb; 4] {
    BOXES.map(|(x, z, _)| Aabb::new([x, 0.0, z], [x + 0.05, 0.05, z + 0.05]))
}

async fn stage_for_boxes() -> Result<(Stage, BoxTester, View)> {
    let stage = Stage::new(&webgpu().await?)?;
    let tester = BoxTester::new(&stage.engine, &Formats::new(DEPTH).color(COLOR))?;
    Ok((stage, tester, View::new(glam::Mat4::IDENTITY.to_cols_array_2d())?))
}

pub async fn boxes_are_tested() -> Result<()> {
    let (Stage { engine, mut context, .. }, tester, view) = stage_for_boxes().await?;
    let (query, mut batch) = (engine.create::<BinaryOcclusion>()?, BoxBatch::new(&tester)?);
    let expected = BOXES.map(|(_, _, shows)| shows);
    for (bounds, shows) in boxes().iter().zip(expected) {
        tester.test(&mut context, &view, bounds, &query)?;
        context.flush()?;
        expect("one box", (&query).await?, shows)?;
    }
    batch.test(&mut context, &view, &boxes())?;
    context.flush()?;
    expect("the batch", (&batch).await?, expected.into())?;
    Ok(engine.validated().await?)
}

pub async fn the_gpu_culler_draws_only_what_shows() -> Result<()> {
    let (Stage { engine, mut context, painter, .. }, tester, view) = stage_for_boxes().await?;
    let usage = wgpu::BufferUsages::INDEX | wgpu::BufferUsages::COPY_DST;
    let indices = context.create_buffer(&canvas::buffer(24, usage))?;
    context.write_buffer(&indices, 0, bytemuck::bytes_of(&[0u32, 1, 2, 3, 4, 5]))?;
    context.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint32);

    // Each object's mesh is a row of pixels, as long as that object's bit.
    let mut culler = GpuCuller::new(&tester)?;
    for (id, bounds) in (0..).zip(boxes()) {
        let vertices = painter.bind(&mut context, Rect::new(200, 200, 1 << id, 1, 0.5))?;
        let mesh = culler.add_mesh(0..6, vertices.start as i32);
        culler.set(id, mesh, bounds)?;
    }
    for frame in 0..3 {
        let mut queries = Vec::new();
        culler.draw(&mut context, &view, |context, instances| {
            queries.push(engine.create::<Occlusion>().and_then(|query| {
                context.bracket(&query, |context| instances.draw(context, 1)).map(|()| query)
            }));
        })?;
        context.present()?;
        let mut drawn = 0;
        for query in queries {
            drawn += (&query?).await?;
        }
        expect(&format!("the objects of frame {frame}"), drawn, 0b1110)?;
    }
    Ok(engine.validated().await?)
}

pub async fn the_hierarchy_culler_names_the_one_that_never_waits() -> Result<()> {
    let (Stage { mut context, .. }, tester, view) = stage_for_boxes().await?;
    let mut culler = HierarchyCuller::new(&tester);
    culler.set(0, boxes()[0])?;
    let drawn = culler.draw(&mut context, &view, |_, _| {});
    expect_error!(drawn, error @ Error::WouldBlock { .. } if error.to_string().contains("GpuCuller"));
    Ok(())
}
