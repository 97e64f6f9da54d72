//! Profiles a few frames recorded on the application's own encoders, and writes a trace.

mod common;

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context as _, Result};
use clap::Parser;
use common::canvas::{self, COLOR, DEPTH};
use common::gpu;
use common::painter::{Painter, Rect, Style};
use wgpu_query::prelude::*;
use wgpu_query::profile::{self, Frame, Measure, Profiler};
use wgpu_query::{Engine, Recorder, RenderPass};

const SIZE: [u32; 2] = [640, 360];
const FRAMES: u32 = 12;

/// Profiles a few frames, prints the tables, and writes a trace for Perfetto.
#[derive(Parser)]
struct Arguments {
    /// Where the Chrome trace JSON is written
    #[arg(long, value_name = "FILE", default_value = "out/trace.json")]
    out: PathBuf,
}

fn main() -> ExitCode {
    common::report(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    let engine = gpu::open(Default::default())?;
    println!("{}", gpu::adapter_name(&engine));
    let (profiler, scene) = (Profiler::new(&engine), Scene::new(&engine)?);
    if !profiler.is_enabled() {
        println!("this device has no timestamps, so nothing is recorded");
    }
    let mut frames = Vec::new();
    for number in 0..FRAMES {
        let mut encoder = engine.device().create_command_encoder(&Default::default());
        let mut recorder = engine.record(&mut encoder)?;
        scene.record(&profiler, &mut profiler.scope("frame", &mut recorder), number)?;
        recorder.finish()?;
        engine.queue().submit([encoder.finish()]);
        profiler.end_frame();
        frames.extend(std::iter::from_fn(|| profiler.poll()));
    }
    // Where timestamps are deferred, reading them takes a second submission.
    for _ in 0..2 {
        engine.device().poll(wgpu::PollType::wait_indefinitely())?;
        frames.extend(std::iter::from_fn(|| profiler.poll()));
    }

    frames.last().into_iter().for_each(|frame| println!("\n{frame}"));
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

struct Scene {
    painter: Painter,
    color: wgpu::TextureView,
    depth: wgpu::TextureView,
    /// Gets a copy of each frame.
    history: wgpu::Texture,
}

impl Scene {
    fn new(engine: &Engine) -> Result<Self> {
        use wgpu::TextureUsages as Usage;
        let texture = |format, usage| {
            engine.device().create_texture(&canvas::texture(SIZE, 1, format, usage))
        };
        Ok(Self {
            painter: Painter::new(engine, SIZE, 1)?,
            color: texture(COLOR, Usage::COPY_SRC).create_view(&Default::default()),
            depth: texture(DEPTH, Usage::empty()).create_view(&Default::default()),
            history: texture(COLOR, Usage::COPY_DST),
        })
    }

    /// Tiled renderers, software ones included, shade all of a pass's draws together. Each thing
    /// that is timed therefore has a pass of its own.
    fn record(&self, profiler: &Profiler, recorder: &mut Recorder<'_>, number: u32) -> Result<()> {
        let buildings = (0..16)
            .map(|column| Rect::new(column * 40, 100 + column * 37 % 120, 36, 260, 0.4).writing());
        let smoke = Rect::new(200, 40, 240, 240, 0.2)
            .color([90, 90, 90, 20])
            .style(Style { blended: true, ..Style::default() });
        let layers = [
            ("buildings", buildings.collect()),
            ("sky", vec![Rect::new(0, 0, 640, 360, 0.9)]),
            ("smoke", vec![Rect { copies: 10 + 2 * number, ..smoke }]),
        ];
        let mut scene = profiler.scope("scene", recorder);
        for (index, (label, rects)) in layers.into_iter().enumerate() {
            let mut scope =
                profiler.scope_with(label, Measure::SAMPLES | Measure::STATISTICS, &mut scene);
            let mut pass = self.pass(&mut scope, index == 0)?;
            rects.into_iter().try_for_each(|rect| self.painter.draw(&mut pass, rect))?;
        }
        drop(scene);

        let mut copy = profiler.scope("copy to history", recorder);
        Ok(copy.copy_texture_to_texture(
            self.color.texture().as_image_copy(),
            self.history.as_image_copy(),
            self.history.size(),
        )?)
    }

    fn pass<'a>(&self, recorder: &'a mut Recorder<'_>, clears: bool) -> Result<RenderPass<'a>> {
        Ok(recorder.render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &self.color,
                depth_slice: None,
                resolve_target: None,
                ops: canvas::ops(clears, wgpu::Color::BLACK),
            })],
            depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                view: &self.depth,
                depth_ops: Some(canvas::ops(clears, 1.0)),
                stencil_ops: Some(canvas::ops(clears, 0)),
            }),
            ..Default::default()
        })?)
    }
}
