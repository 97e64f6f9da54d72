//! A renderer's frame with no query open: each draw binds a group, vertices and indices.

use anyhow::Result;
use wgpu::BufferUsages as Usage;
use wgpu::util::DeviceExt as _;
use wgpu_query::{Draw, Engine, Occlusion, Query, Record, RenderPipeline};

use crate::common::canvas::COLOR;
use crate::stage::{Cost, Stage, Stopwatch, Workload, depth_test};
use crate::{Figures, race, ratio};

pub struct Mesh {
    group: wgpu::BindGroup,
    vertices: wgpu::Buffer,
    indices: wgpu::Buffer,
}

pub struct Scene {
    pipeline: RenderPipeline,
    meshes: Vec<Mesh>,
    draws: u32,
    /// How many draws in a row have the same mesh.
    repeats: u32,
}

/// Draws a scene on wgpu's pass or on ours, whose methods have the same names.
macro_rules! draw {
    ($scene:expr, $pass:expr) => {{
        let mut pass = $pass;
        pass.set_pipeline(&$scene.pipeline);
        for mesh in $scene.order() {
            pass.set_bind_group(0, &mesh.group, &[]);
            pass.set_vertex_buffer(0, mesh.vertices.slice(..));
            pass.set_index_buffer(mesh.indices.slice(..), wgpu::IndexFormat::Uint16);
            pass.draw_indexed(0..6, 0, 0..1);
        }
    }};
}

impl Scene {
    pub fn new(engine: &Engine, meshes: u32, draws: u32, repeats: u32) -> Result<Self> {
        let (device, pipeline) = (engine.device(), pipeline(engine)?);
        let layout = pipeline.get_bind_group_layout(0);
        let buffer = |usage, contents: &[u8]| {
            device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
                label: None,
                contents,
                usage,
            })
        };
        let mesh = |number: u32| {
            let place = [number % 50, number / 50 % 50, 0, 0].map(|cell| cell as f32 / 25.0 - 1.0);
            let place = buffer(Usage::UNIFORM, bytemuck::bytes_of(&place));
            let entries =
                &[wgpu::BindGroupEntry { binding: 0, resource: place.as_entire_binding() }];
            let corners = [0f32, 0.0, 0.01, 0.0, 0.0, 0.01, 0.01, 0.01];
            Mesh {
                group: device.create_bind_group(&wgpu::BindGroupDescriptor {
                    label: None,
                    layout: &layout,
                    entries,
                }),
                vertices: buffer(Usage::VERTEX, bytemuck::bytes_of(&corners)),
                indices: buffer(Usage::INDEX, bytemuck::bytes_of(&[0u16, 1, 2, 2, 1, 3])),
            }
        };
        Ok(Self { meshes: (0..meshes).map(mesh).collect(), pipeline, draws, repeats })
    }

    fn order(&self) -> impl Iterator<Item = &Mesh> {
        let runs = self
            .meshes
            .iter()
            .cycle()
            .flat_map(|mesh| std::iter::repeat_n(mesh, self.repeats as usize));
        runs.take(self.draws as usize)
    }
}

fn pipeline(engine: &Engine) -> Result<RenderPipeline> {
    let module =
        &engine.create_shader_module(wgpu::include_wgsl!("../../shaders/examples/meshes.wgsl"))?;
    let corners = wgpu::VertexBufferLayout {
        array_stride: 8,
        step_mode: wgpu::VertexStepMode::Vertex,
        attributes: &wgpu::vertex_attr_array![0 => Float32x2],
    };
    Ok(engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module,
            entry_point: None,
            compilation_options: Default::default(),
            buffers: &[Some(corners)],
        },
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: None,
            compilation_options: Default::default(),
            targets: &[Some(COLOR.into())],
        }),
        depth_stencil: Some(depth_test(true)),
        primitive: Default::default(),
        multisample: Default::default(),
        multiview_mask: None,
        cache: None,
    })?)
}

pub struct Draws<'a> {
    pub stage: &'a Stage,
    pub scene: &'a Scene,
    /// Or else wgpu's own pass.
    pub uses_recorder: bool,
    /// Around the whole frame, on a wrapped device.
    pub query: Option<Query<Occlusion>>,
}

impl Workload for Draws<'_> {
    fn frame(&mut self) -> Result<Cost> {
        let Self { stage, scene, uses_recorder, ref query } = *self;
        let mut watch = Stopwatch::start();
        let mut encoder = stage.encoder();
        if let Some(query) = query {
            encoder.begin(query)?;
        }
        if uses_recorder {
            let mut recorder = stage.engine.record(&mut encoder)?;
            draw!(scene, stage.pass(true, None, |descriptor| recorder.render_pass(descriptor))?);
            recorder.finish()?;
        } else {
            draw!(
                scene,
                stage.pass(true, None, |descriptor| encoder.begin_render_pass(descriptor))
            );
        }
        if let Some(query) = query {
            encoder.end(query)?;
        }
        stage.engine.queue().submit([encoder.finish()]);
        watch.wait_for_the_driver(stage)?;
        if let Some(query) = query {
            anyhow::ensure!(matches!(query.poll()?, std::task::Poll::Ready(1..)));
        }
        Ok(watch.stop())
    }
}

pub fn figures(stage: &Stage) -> Result<Figures> {
    let scene = &Scene::new(&stage.engine, 500, 10_000, 1)?;
    let [mut ours, mut raw] =
        [true, false].map(|uses_recorder| Draws { stage, scene, uses_recorder, query: None });
    Ok(vec![("draws.cpu", ratio(&race(101, &mut ours, &mut raw)?, Cost::cpu))])
}
