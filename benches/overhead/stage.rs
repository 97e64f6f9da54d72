//! The target and pipelines that both sides draw with, and how a frame is timed.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::Result;
use cpu_time::ThreadTime;
use wgpu_query::{Counting, Engine, Options, RenderPipeline, TimestampSupport};

use crate::common::canvas::{self, COLOR, ops};
use crate::common::gpu;

pub const DEPTH: wgpu::TextureFormat = wgpu::TextureFormat::Depth32Float;
pub const SIZE: [u32; 2] = [1280, 720];

pub trait Workload {
    fn frame(&mut self) -> Result<Cost>;
}

#[derive(Debug)]
pub struct Cost {
    frame: Duration,
    /// This thread's CPU time, without what it spends in waiting for the driver.
    cpu: Duration,
    pub allocations: f64,
}

impl Cost {
    pub fn frame(&self) -> f64 {
        self.frame.as_secs_f64() * 1e3
    }

    pub fn cpu(&self) -> f64 {
        self.cpu.as_secs_f64() * 1e3
    }
}

/// Started before recording.
pub struct Stopwatch {
    start: Instant,
    cpu_start: ThreadTime,
    waited: Duration,
    allocations: usize,
}

fn allocations() -> usize {
    let stats = crate::ALLOCATOR.stats();
    stats.allocations + stats.reallocations
}

impl Stopwatch {
    pub fn start() -> Self {
        Self {
            allocations: allocations(),
            waited: Duration::ZERO,
            start: Instant::now(),
            cpu_start: ThreadTime::now(),
        }
    }

    pub fn wait_for_the_driver(&mut self, stage: &Stage) -> Result<()> {
        let start = ThreadTime::now();
        stage.device().poll(wgpu::PollType::wait_indefinitely())?;
        self.waited += start.elapsed();
        Ok(())
    }

    pub fn stop(self) -> Cost {
        let frame = self.start.elapsed();
        Cost {
            frame,
            cpu: self.cpu_start.elapsed() - self.waited,
            allocations: (allocations() - self.allocations) as f64,
        }
    }
}

pub struct Stage {
    pub engine: Engine,
    pub color: wgpu::TextureView,
    pub depth: wgpu::TextureView,
}

/// The vertices of one square.
pub fn square(number: u32) -> Range<u32> {
    number * 6..number * 6 + 6
}

impl Stage {
    pub fn new() -> Result<Self> {
        Self::on(gpu::open(Options::new())?)
    }

    pub fn on(engine: Engine) -> Result<Self> {
        let [color, depth] = [COLOR, DEPTH].map(|format| {
            engine
                .device()
                .create_texture(&canvas::texture(SIZE, 1, format, wgpu::TextureUsages::empty()))
                .create_view(&Default::default())
        });
        Ok(Self { engine, color, depth })
    }

    pub fn device(&self) -> &wgpu::Device {
        self.engine.device()
    }

    pub fn encoder(&self) -> wgpu::CommandEncoder {
        self.device().create_command_encoder(&Default::default())
    }

    pub fn can_time_draws(&self) -> bool {
        self.engine.capabilities().timestamps == TimestampSupport::InsidePasses
    }

    pub fn engine_that_counts_in_shaders(&self) -> Result<Engine> {
        Ok(Engine::with_options(
            self.device(),
            self.engine.queue(),
            Options::new().counting(Counting::Shader),
        )?)
    }

    /// Calls `begin` with the descriptor of a pass that clears the target, or else loads it.
    pub fn pass<T>(
        &self,
        clears: bool,
        set: Option<&wgpu::QuerySet>,
        begin: impl FnOnce(&wgpu::RenderPassDescriptor<'_>) -> T,
    ) -> T {
        begin(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &self.color,
                depth_slice: None,
                resolve_target: None,
                ops: ops(clears, wgpu::Color::BLACK),
            })],
            depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                view: &self.depth,
                depth_ops: Some(ops(clears, 1.0)),
                stencil_ops: None,
            }),
            occlusion_query_set: set,
            ..Default::default()
        })
    }
}

pub fn depth_test(writes: bool) -> wgpu::DepthStencilState {
    wgpu::DepthStencilState {
        format: DEPTH,
        depth_write_enabled: Some(writes),
        depth_compare: Some(wgpu::CompareFunction::Less),
        stencil: Default::default(),
        bias: Default::default(),
    }
}

/// Draws depth-tested squares of `side` pixels that write nothing.
pub fn pipeline(engine: &Engine, side: u32) -> Result<RenderPipeline> {
    let module =
        &engine.create_shader_module(wgpu::include_wgsl!("../../shaders/examples/squares.wgsl"))?;
    let compilation_options = wgpu::PipelineCompilationOptions {
        constants: &[("SIDE", side.into())],
        ..Default::default()
    };
    Ok(engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState { module, entry_point: None, compilation_options, buffers: &[] },
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: None,
            compilation_options: Default::default(),
            targets: &[Some(wgpu::ColorTargetState {
                write_mask: wgpu::ColorWrites::empty(),
                ..COLOR.into()
            })],
        }),
        depth_stencil: Some(depth_test(false)),
        primitive: Default::default(),
        multisample: Default::default(),
        multiview_mask: None,
        cache: None,
    })?)
}
