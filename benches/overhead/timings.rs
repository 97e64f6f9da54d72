//! Stage timings of workloads whose answer is known.

use std::time::Duration;

use anyhow::Result;
use wgpu::util::{DeviceExt, TextureDataOrder};
use wgpu_query::{Bracket, Draw, PipelineTimings, PixelTimings, Record, VertexTimings};

use crate::common::canvas::{self, COLOR};
use crate::stage::{Stage, depth_test};
use crate::{Figures, median};

const RUNS: usize = 20;
const SPECKS: u32 = 300_000;

/// The entry points of `stages.wgsl`, and how many vertices are drawn.
type Work = (&'static str, &'static str, u32);

pub fn figures(stage: &Stage) -> Result<Figures> {
    if let Err(reason) = stage.engine.supports::<PixelTimings>() {
        eprintln!("  {reason}");
        return Ok(Vec::new());
    }
    let mut figures = Vec::new();
    macro_rules! case {
        ($name:literal, $work:expr, $kind:ident.$field:ident) => {
            let shares = shares::<$kind>(stage, $work, |answer| answer.$field)?;
            let passes = shares.iter().filter(|&&share| share > 70.0).count();
            figures.push((concat!("stages.", $name), passes as f64));
            figures.push((concat!("stages.", $name, ".share"), median(shares)));
        };
    }
    case!("vertex", ("specks", "plain", SPECKS), PipelineTimings.vertex_percent);
    case!("pixel", ("cover", "plain", 3), PipelineTimings.pixel_percent);
    case!("vertex.memory", ("fetching_specks", "plain", SPECKS), VertexTimings.memory_percent);
    case!(
        "vertex.computation",
        ("calculating_specks", "plain", SPECKS),
        VertexTimings.computation_percent
    );
    case!("pixel.memory", ("cover", "fetching", 3), PixelTimings.memory_percent);
    case!("pixel.computation", ("cover", "calculating", 3), PixelTimings.computation_percent);
    Ok(figures)
}

/// The share in each run, or 0 if it is unknown. A first run has the driver compile.
fn shares<K: Bracket>(
    stage: &Stage,
    (vertex, fragment, vertices): Work,
    share: fn(K::Answer) -> Option<f32>,
) -> Result<Vec<f64>> {
    let engine = &stage.engine;
    let module =
        &engine.create_shader_module(wgpu::include_wgsl!("../../shaders/examples/stages.wgsl"))?;
    let pipeline = engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module,
            entry_point: Some(vertex),
            compilation_options: Default::default(),
            buffers: &[],
        },
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: Some(fragment),
            compilation_options: Default::default(),
            targets: &[Some(COLOR.into())],
        }),
        depth_stencil: Some(depth_test(true)),
        primitive: Default::default(),
        multisample: Default::default(),
        multiview_mask: None,
        cache: None,
    })?;
    let has_texture = !(matches!(vertex, "specks" | "cover") && fragment == "plain");
    let group = has_texture.then(|| noise(stage, &pipeline.get_bind_group_layout(0)));
    let query = engine.create::<K>()?;
    let run = |_| {
        let mut encoder = stage.encoder();
        let mut frame = engine.record(&mut encoder)?;
        frame.begin(&query)?;
        let mut pass = stage.pass(true, None, |descriptor| frame.render_pass(descriptor))?;
        pass.set_pipeline(&pipeline);
        pass.set_bind_group(0, group.as_ref(), &[]);
        pass.draw(0..vertices, 0..1);
        drop(pass);
        frame.end(&query)?;
        frame.finish()?;
        engine.queue().submit([encoder.finish()]);
        Ok(share(query.wait(Duration::from_secs(60))?).map_or(0.0, f64::from))
    };
    Ok((0..=RUNS).map(run).collect::<Result<Vec<_>>>()?.split_off(1))
}

fn noise(stage: &Stage, layout: &wgpu::BindGroupLayout) -> wgpu::BindGroup {
    let (device, mut texels) = (stage.device(), vec![0; 4 << 20]);
    fastrand::Rng::with_seed(1).fill(&mut texels);
    let descriptor = canvas::texture([1024; 2], 1, COLOR, wgpu::TextureUsages::TEXTURE_BINDING);
    let order = TextureDataOrder::LayerMajor;
    let texture =
        device.create_texture_with_data(stage.engine.queue(), &descriptor, order, &texels);
    let sampler = device.create_sampler(&wgpu::SamplerDescriptor {
        address_mode_u: wgpu::AddressMode::Repeat,
        address_mode_v: wgpu::AddressMode::Repeat,
        mag_filter: wgpu::FilterMode::Linear,
        min_filter: wgpu::FilterMode::Linear,
        ..Default::default()
    });
    let view = texture.create_view(&Default::default());
    let entry = |binding, resource| wgpu::BindGroupEntry { binding, resource };
    let entries = &[
        entry(0, wgpu::BindingResource::TextureView(&view)),
        entry(1, wgpu::BindingResource::Sampler(&sampler)),
    ];
    device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries })
}
