//! Times every mode on the same frames, and checks its depth against the baseline's.

use std::fmt::Write as _;
use std::io::IsTerminal as _;
use std::time::{Duration, Instant};

use anyhow::Result;
use wgpu_query::{Context, Encode, Engine};

use crate::camera::Route;
use crate::common::canvas;
use crate::common::picture::Picture;
use crate::map;
use crate::modes::{Cullers, Mode};
use crate::renderer::{Renderer, Targets};
use crate::scene::Scene;

const SIZE: [u32; 2] = [960, 540];

/// Sums over all frames.
#[derive(Clone, Copy, Default)]
struct Totals {
    time: Duration,
    drawn: usize,
    queries: usize,
    wrong_pixels: usize,
}

pub struct Comparison {
    frames: u32,
    totals: [Totals; Mode::ALL.len()],
    pub picture: Picture,
}

pub fn run(engine: &Engine, scene: &Scene, route: Route, frames: u32) -> Result<Comparison> {
    let mut context = engine.context()?;
    // Each present waits for its own frame, so that the GPU's work is in the time.
    context.set_max_frames_in_flight(0);
    let (renderer, targets) = (Renderer::new(engine, scene)?, Targets::new(&context, SIZE)?);
    let depth = DepthReader::new(engine, &targets);
    let mut cullers = Cullers::new(engine, &renderer)?;
    cullers.warm_up(&mut context, &targets, &route.camera(scene, 0, 1))?;
    let mut totals = [Totals::default(); Mode::ALL.len()];
    let mut pictures = Vec::new();
    for frame in 0..frames {
        show_progress(frame, frames);
        let camera = route.camera(scene, frame, frames);
        let mut baseline = None;
        // The modes take turns, so that a busy machine slows them all alike.
        for (mode, totals) in Mode::ALL.into_iter().zip(&mut totals) {
            cullers.prepare(mode, &mut context, &targets, &camera)?;
            let start = Instant::now();
            totals.queries += cullers.draw(mode, &mut context, &targets, &camera)?;
            context.present()?;
            totals.time += start.elapsed();

            let (drawn, depths) = (cullers.drawn(mode, &mut context)?, depth.read(&mut context)?);
            let baseline: &Vec<u32> = baseline.get_or_insert_with(|| depths.clone());
            totals.drawn += drawn.len();
            totals.wrong_pixels +=
                depths.iter().zip(baseline).filter(|(own, right)| own != right).count();
            if mode == Mode::Hierarchy && frame == frames / 8 {
                pictures.push(Picture {
                    size: SIZE,
                    pixels: canvas::read_texture(&mut context, targets.color.texture())?,
                });
                pictures.push(map::draw(scene, &camera, &camera.view(SIZE)?, &drawn, SIZE[1]));
            }
        }
    }
    show_progress(frames, frames);
    Ok(Comparison { frames, totals, picture: Picture::strip(&pictures) })
}

fn show_progress(done: u32, frames: u32) {
    if std::io::stderr().is_terminal() {
        eprint!("\rframe {done} of {frames}{}", if done == frames { "\n" } else { "" });
    } else if done == frames || done.is_multiple_of(frames.div_ceil(6)) {
        eprintln!("frame {done} of {frames}");
    }
}

impl Comparison {
    /// Each mode's name, mean milliseconds, objects drawn and queries, and its total of wrong pixels.
    fn rows(&self) -> impl Iterator<Item = (&'static str, [f64; 3], usize)> {
        Mode::ALL.into_iter().zip(self.totals).map(|(mode, totals)| {
            let sums =
                [totals.time.as_secs_f64() * 1e3, totals.drawn as f64, totals.queries as f64];
            (mode.name(), sums.map(|sum| sum / f64::from(self.frames)), totals.wrong_pixels)
        })
    }

    pub fn to_table(&self) -> String {
        let mut table = format!(
            "{:<10} {:>9} {:>9} {:>8} {:>8} {:>13}\n",
            "mode", "frame ms", "speed-up", "drawn", "queries", "wrong pixels"
        );
        let baseline = self.rows().next().map_or(0.0, |(_, [ms, ..], _)| ms);
        for (name, [ms, drawn, queries], wrong) in self.rows() {
            writeln!(
                table,
                "{name:<10} {ms:>9.1} {:>8.1}x {drawn:>8.0} {queries:>8.0} {wrong:>13}",
                baseline / ms
            )
            .ok();
        }
        table
    }

    pub fn to_json(&self, scene: &Scene) -> serde_json::Value {
        let modes = self.rows().map(|(name, [ms, drawn, queries], wrong)| {
            (name.to_string(), serde_json::json!({"frame_ms": ms, "drawn": drawn, "queries": queries, "wrong_pixels": wrong}))
        });
        serde_json::json!({"objects": scene.objects.len(), "triangles": scene.triangles(), "modes": serde_json::Map::from_iter(modes)})
    }
}

struct DepthReader {
    pipeline: wgpu::ComputePipeline,
    group: wgpu::BindGroup,
    values: wgpu::Buffer,
}

impl DepthReader {
    fn new(engine: &Engine, targets: &Targets) -> Self {
        let device = engine.device();
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &device.create_shader_module(wgpu::include_wgsl!(
                "../../shaders/examples/read_depth.wgsl"
            )),
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC;
        let values = device.create_buffer(&canvas::buffer(u64::from(SIZE[0] * SIZE[1] * 4), usage));
        let entries = &[
            wgpu::BindGroupEntry {
                binding: 0,
                resource: wgpu::BindingResource::TextureView(&targets.depth),
            },
            wgpu::BindGroupEntry { binding: 1, resource: values.as_entire_binding() },
        ];
        let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries,
        });
        Self { pipeline, group, values }
    }

    /// The bits of each pixel's depth.
    fn read(&self, context: &mut Context) -> Result<Vec<u32>> {
        let mut pass = context.compute_pass(&Default::default());
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.group, &[]);
        pass.dispatch_workgroups(SIZE[0].div_ceil(8), SIZE[1].div_ceil(8), 1);
        drop(pass);
        Ok(bytemuck::pod_collect_to_vec(&context.read_buffer(
            &self.values,
            0,
            self.values.size(),
        )?))
    }
}
