//! Exact counts of draws that write colour and depth, against yes-or-no queries on the same draws.

use std::task::Poll;

use anyhow::{Result, ensure};
use wgpu::CompareFunction::{self, Less, LessEqual};
use wgpu_query::{
    BinaryOcclusion, Bracket, Counting, Draw, Engine, Occlusion, Options, PipelineStatistics,
    Query, Record, RenderPipeline,
};

use crate::common::canvas::{self, COLOR, ops};
use crate::stage::{Cost, DEPTH, SIZE, Stage, Stopwatch, Workload, square};
use crate::{Figures, median, race, ratio};

const SQUARES: u32 = 200;

struct Scene<'a> {
    stage: &'a Stage,
    engine: &'a Engine,
    pipeline: RenderPipeline,
    views: [wgpu::TextureView; 2],
}

struct Frames<'a, K: Bracket> {
    scene: &'a Scene<'a>,
    queries: Vec<Query<K>>,
    is_right: Box<dyn Fn(K::Answer) -> bool>,
}

impl<'a> Scene<'a> {
    fn new(
        stage: &'a Stage,
        engine: &'a Engine,
        size: [u32; 2],
        samples: u32,
        fragment: &str,
        compare: CompareFunction,
    ) -> Result<Self> {
        let module = &engine
            .create_shader_module(wgpu::include_wgsl!("../../shaders/examples/foliage.wgsl"))?;
        let constants = &[("WIDTH", size[0].into()), ("HEIGHT", size[1].into())];
        let compilation_options =
            wgpu::PipelineCompilationOptions { constants, ..Default::default() };
        let pipeline = engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: None,
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: None,
                compilation_options,
                buffers: &[],
            },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: Some(fragment),
                compilation_options: Default::default(),
                targets: &[Some(COLOR.into())],
            }),
            depth_stencil: Some(wgpu::DepthStencilState {
                depth_compare: Some(compare),
                ..crate::stage::depth_test(true)
            }),
            primitive: Default::default(),
            multisample: wgpu::MultisampleState { count: samples, ..Default::default() },
            multiview_mask: None,
            cache: None,
        })?;
        let views = [COLOR, DEPTH].map(|format| {
            let descriptor = canvas::texture(size, samples, format, wgpu::TextureUsages::empty());
            engine.device().create_texture(&descriptor).create_view(&Default::default())
        });
        Ok(Self { stage, engine, pipeline, views })
    }

    /// Frames whose squares are shared out among so many queries.
    fn frames<K: Bracket>(
        &self,
        queries: u32,
        is_right: impl Fn(K::Answer) -> bool + 'static,
    ) -> Result<Frames<'_, K>> {
        let queries = (0..queries).map(|_| self.engine.create()).collect::<Result<_, _>>()?;
        Ok(Frames { scene: self, queries, is_right: Box::new(is_right) })
    }
}

impl<K: Bracket> Workload for Frames<'_, K> {
    fn frame(&mut self) -> Result<Cost> {
        let Scene { stage, engine, pipeline, views: [color, depth] } = self.scene;
        let (mut watch, mut encoder) = (Stopwatch::start(), stage.encoder());
        let mut pass = engine.render_pass(
            &mut encoder,
            &wgpu::RenderPassDescriptor {
                color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                    view: color,
                    depth_slice: None,
                    resolve_target: None,
                    ops: ops(true, wgpu::Color::BLACK),
                })],
                depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                    view: depth,
                    depth_ops: Some(ops(true, 1.0)),
                    stencil_ops: None,
                }),
                ..Default::default()
            },
        )?;
        pass.set_pipeline(pipeline);
        let each = SQUARES / self.queries.len() as u32;
        for (first, query) in (0..).step_by(each as usize).zip(&self.queries) {
            let squares = (first..first + each).map(square);
            pass.bracket(query, |pass| squares.for_each(|square| pass.draw(square, 0..1)))?;
        }
        pass.finish()?;
        engine.queue().submit([encoder.finish()]);
        watch.wait_for_the_driver(stage)?;
        for query in &self.queries {
            ensure!(query.poll()?.map(&self.is_right) == Poll::Ready(true), "an answer is wrong");
        }
        Ok(watch.stop())
    }
}

pub fn figures(stage: &Stage) -> Result<Figures> {
    let engine = if std::env::args().any(|argument| argument == "--auto") {
        stage.engine.clone()
    } else {
        stage.engine_that_counts_in_shaders()?
    };
    let mut figures = Vec::new();
    for (name, name_at_4k, samples, fragment, compare, count) in [
        ("counting.opaque", Some("counting.opaque.4k"), 1, "opaque", Less, 1024),
        ("counting.cutout", Some("counting.cutout.4k"), 1, "cutout", Less, 512),
        ("counting.msaa", Some("counting.msaa.4k"), 4, "opaque", Less, 4096),
        ("counting.msaa.or_equal", None, 4, "opaque", LessEqual, 4096),
    ] {
        let rounds_at = |size, rounds| {
            let scene = Scene::new(stage, &engine, size, samples, fragment, compare)?;
            race(
                rounds,
                &mut scene.frames::<Occlusion>(SQUARES, move |samples| samples == count)?,
                &mut scene.frames::<BinaryOcclusion>(SQUARES, |shows| shows)?,
            )
        };
        let added = |rounds: &[[Cost; 2]]| {
            median(
                rounds.iter().map(|[counted, binary]| counted.frame() - binary.frame()).collect(),
            )
        };
        let small = rounds_at(SIZE, 15)?;
        figures.push((name, ratio(&small, Cost::frame)));
        if let Some(name_at_4k) = name_at_4k
            && !std::env::args().any(|argument| argument == "--small")
        {
            figures.push((name_at_4k, added(&rounds_at([3840, 2160], 9)?) / added(&small)));
        }
    }
    Ok(figures)
}

/// One query around all the squares.
pub fn statistics(stage: &Stage) -> Result<Figures> {
    let options = Options::new().statistics(Counting::Shader);
    let engine = Engine::with_options(stage.device(), stage.engine.queue(), options)?;
    let scene = Scene::new(stage, &engine, SIZE, 1, "opaque", Less)?;
    let is_right = |all: PipelineStatistics| all.fragment_invocations == u64::from(SQUARES) * 1024;
    let rounds = race(
        15,
        &mut scene.frames::<PipelineStatistics>(1, is_right)?,
        &mut scene.frames::<BinaryOcclusion>(1, |shows| shows)?,
    )?;
    Ok(vec![("statistics.frame", ratio(&rounds, Cost::frame))])
}
