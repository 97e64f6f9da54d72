//! Profiles a renderer that is written against wgpu alone, and writes a trace.

mod common;

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context as _, Result};
use clap::Parser;
use common::canvas::{self, COLOR};
use common::gpu::{self, CountingFlag};
use wgpu_query::profile::{self, Frame, Measure, Profiler};

const SIZE: [u32; 2] = [640, 360];
const PARTICLES: u32 = 1 << 16;
const FRAMES: u32 = 12;

/// Profiles a few frames, prints the tables, and writes a trace for Perfetto.
#[derive(Parser)]
struct Arguments {
    /// Where the Chrome trace JSON is written
    #[arg(long, value_name = "FILE", default_value = "out/trace.json")]
    out: PathBuf,
    /// Put a scope around each frame that counts its samples in this way
    #[arg(long, value_enum)]
    counting: Option<CountingFlag>,
}

fn main() -> ExitCode {
    common::report(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
    // Mesa 22's lavapipe crashes on a debug group that encloses passes. Profiles keep their labels.
    descriptor.flags |= wgpu::InstanceFlags::DISCARD_HAL_LABELS;
    let instance = wgpu_query::layer::wrap(wgpu::Instance::new(descriptor));
    let options = arguments.counting.unwrap_or_default().options();
    let engine = gpu::open_on(&gpu::choose_adapter(&instance, None)?, options)?;
    let (device, queue) = (engine.device(), engine.queue());
    println!("{}", gpu::adapter_name(&engine));

    let profiler = Profiler::new(&engine);
    profiler.time_passes()?;
    profiler.set_cpu_times(true);
    if profiler.is_enabled() {
        profiler.calibrate()?;
    } else {
        println!("this device has no timestamps, so nothing is recorded");
    }

    let (renderer, mut frames) = (Renderer::new(device), Vec::new());
    for number in 0..FRAMES {
        let mut encoder = device.create_command_encoder(&Default::default());
        if arguments.counting.is_some() {
            let mut scope = profiler.scope_with("frame", Measure::SAMPLES, &mut encoder);
            renderer.render(&mut scope, number);
        } else {
            renderer.render(&mut encoder, number);
        }
        queue.submit([encoder.finish()]);
        profiler.end_frame();
        frames.extend(std::iter::from_fn(|| profiler.poll()));
    }
    // Where timestamps are deferred, reading them takes a second submission.
    for _ in 0..2 {
        device.poll(wgpu::PollType::wait_indefinitely())?;
        frames.extend(std::iter::from_fn(|| profiler.poll()));
    }

    if let Some(frame) = frames.last() {
        println!("\n{frame}");
        if let Some(error) = frame.clock_error() {
            println!("on the CPU's clock to within {:.3} ms\n", error.as_secs_f64() * 1e3);
        }
    }
    println!("{}", profiler.summary());
    write_trace(&arguments.out, &frames)
        .with_context(|| format!("cannot write {}", arguments.out.display()))?;
    println!("wrote {} frames to {}", frames.len(), arguments.out.display());
    Ok(ExitCode::SUCCESS)
}

fn write_trace(path: &Path, frames: &[Frame]) -> std::io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    profile::write_chrome_trace(BufWriter::new(File::create(path)?), frames)
}

/// Knows nothing of wgpu-query.
struct Renderer {
    drift: (wgpu::ComputePipeline, wgpu::BindGroup),
    layers: [(&'static str, wgpu::RenderPipeline); 3],
    color: wgpu::TextureView,
    /// Gets a copy of each frame.
    history: wgpu::Texture,
}

impl Renderer {
    fn new(device: &wgpu::Device) -> Self {
        let module =
            &device.create_shader_module(wgpu::include_wgsl!("../shaders/examples/landscape.wgsl"));
        let texture = |usage| device.create_texture(&canvas::texture(SIZE, 1, COLOR, usage));
        Self {
            drift: Self::drift(device, module),
            layers: ["sky", "buildings", "smoke"]
                .map(|name| (name, Self::layer(device, module, name))),
            color: texture(wgpu::TextureUsages::COPY_SRC).create_view(&Default::default()),
            history: texture(wgpu::TextureUsages::COPY_DST),
        }
    }

    fn drift(
        device: &wgpu::Device,
        module: &wgpu::ShaderModule,
    ) -> (wgpu::ComputePipeline, wgpu::BindGroup) {
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module,
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let particles = canvas::buffer(u64::from(PARTICLES) * 16, wgpu::BufferUsages::STORAGE);
        let particles = device.create_buffer(&particles);
        let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &[wgpu::BindGroupEntry {
                binding: 0,
                resource: particles.as_entire_binding(),
            }],
        });
        (pipeline, group)
    }

    fn layer(
        device: &wgpu::Device,
        module: &wgpu::ShaderModule,
        name: &str,
    ) -> wgpu::RenderPipeline {
        let blend = Some(wgpu::BlendState::ALPHA_BLENDING);
        device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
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
                entry_point: Some(name),
                compilation_options: Default::default(),
                targets: &[Some(wgpu::ColorTargetState { blend, ..COLOR.into() })],
            }),
            primitive: Default::default(),
            depth_stencil: None,
            multisample: Default::default(),
            multiview_mask: None,
            cache: None,
        })
    }

    fn render(&self, encoder: &mut wgpu::CommandEncoder, frame: u32) {
        let label = Some("particles");
        let mut pass = encoder
            .begin_compute_pass(&wgpu::ComputePassDescriptor { label, ..Default::default() });
        pass.set_pipeline(&self.drift.0);
        pass.set_bind_group(0, &self.drift.1, &[]);
        pass.dispatch_workgroups(PARTICLES / 64, 1, 1);
        drop(pass);

        encoder.push_debug_group("scene");
        for ((name, pipeline), copies) in self.layers.iter().zip([1, 1, 1 + frame / 2]) {
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                label: Some(name),
                color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                    view: &self.color,
                    depth_slice: None,
                    resolve_target: None,
                    ops: canvas::ops(*name == "sky", wgpu::Color::BLACK),
                })],
                ..Default::default()
            });
            pass.set_pipeline(pipeline);
            pass.draw(0..3, 0..copies);
        }
        encoder.pop_debug_group();

        encoder.push_debug_group("copy to history");
        let (color, history) = (self.color.texture(), &self.history);
        encoder.copy_texture_to_texture(
            color.as_image_copy(),
            history.as_image_copy(),
            color.size(),
        );
        encoder.pop_debug_group();
    }
}
