//! The same work through the engine. Every answer is read and checked.

use std::task::Poll;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use wgpu_query::cull::{Aabb, BoxBatch, BoxTester, Formats, View};
use wgpu_query::d3d9::{self, D3DISSUE_BEGIN, D3DISSUE_END, S_OK};
use wgpu_query::profile::Profiler;
use wgpu_query::{
    Context, Draw, Engine, Occlusion, Query, Record, RenderPass, RenderPipeline, Target,
};

use crate::common::canvas::COLOR;
use crate::stage::{self, Cost, DEPTH, SIZE, Stage, Stopwatch, Workload, square};

/// Records one pass on an encoder of the application's, submits it and waits.
fn run_pass(
    stage: &Stage,
    engine: &Engine,
    watch: &mut Stopwatch,
    draw: impl FnOnce(&mut RenderPass<'_>) -> Result<()>,
) -> Result<()> {
    let mut encoder = stage.encoder();
    let mut recorder = engine.record(&mut encoder)?;
    draw(&mut stage.pass(true, None, |descriptor| recorder.render_pass(descriptor))?)?;
    recorder.finish()?;
    engine.queue().submit([encoder.finish()]);
    watch.wait_for_the_driver(stage)
}

pub struct Queries<'a> {
    stage: &'a Stage,
    engine: &'a Engine,
    pipeline: RenderPipeline,
    queries: Vec<Query<Occlusion>>,
    samples: u64,
}

impl<'a> Queries<'a> {
    pub fn new(stage: &'a Stage, engine: &'a Engine, count: u32, side: u32) -> Result<Self> {
        let queries = (0..count).map(|_| engine.create()).collect::<Result<_, _>>()?;
        Ok(Self {
            stage,
            engine,
            pipeline: stage::pipeline(engine, side)?,
            queries,
            samples: (side * side).into(),
        })
    }
}

impl Workload for Queries<'_> {
    fn frame(&mut self) -> Result<Cost> {
        let mut watch = Stopwatch::start();
        run_pass(self.stage, self.engine, &mut watch, |pass| {
            pass.set_pipeline(&self.pipeline);
            for (number, query) in (0..).zip(&self.queries) {
                pass.begin(query)?;
                pass.draw(square(number), 0..1);
                pass.end(query)?;
            }
            Ok(())
        })?;
        for query in &self.queries {
            let answer = query.poll()?;
            ensure!(answer == Poll::Ready(self.samples), "{answer:?} is the wrong count");
        }
        Ok(watch.stop())
    }
}

pub struct D3d9<'a> {
    stage: &'a Stage,
    context: Context,
    queries: Vec<d3d9::Query>,
}

impl<'a> D3d9<'a> {
    pub fn new(stage: &'a Stage, count: u32) -> Result<Self> {
        let (device, mut context) = (d3d9::Device::new(&stage.engine), stage.engine.context()?);
        context.set_target(&Target::new().color(&stage.color).depth_stencil(&stage.depth))?;
        context.set_pipeline(&stage::pipeline(&stage.engine, 8)?);
        let queries = (0..count)
            .map(|_| device.create_query(d3d9::D3DQUERYTYPE_OCCLUSION))
            .collect::<Result<_, _>>()?;
        Ok(Self { stage, context, queries })
    }
}

impl Workload for D3d9<'_> {
    fn frame(&mut self) -> Result<Cost> {
        let (context, mut watch) = (&mut self.context, Stopwatch::start());
        context.clear(Some(wgpu::Color::BLACK), Some(1.0), None)?;
        for (number, query) in (0..).zip(&self.queries) {
            query.issue(context, D3DISSUE_BEGIN).ok()?;
            context.draw(square(number), 0..1);
            query.issue(context, D3DISSUE_END).ok()?;
        }
        context.present()?;
        watch.wait_for_the_driver(self.stage)?;
        for query in &self.queries {
            let mut samples = [0; 4];
            ensure!(
                query.get_data(context, &mut samples, 0) == S_OK && samples == 64u32.to_ne_bytes(),
                "a count is wrong or missing"
            );
        }
        Ok(watch.stop())
    }
}

pub struct Scopes<'a> {
    stage: &'a Stage,
    pipeline: RenderPipeline,
    profiler: Profiler,
    labels: Vec<String>,
}

impl<'a> Scopes<'a> {
    pub fn new(stage: &'a Stage, count: u32) -> Result<Self> {
        let labels = (0..count).map(|number| format!("object {number}")).collect();
        Ok(Self {
            stage,
            pipeline: stage::pipeline(&stage.engine, 8)?,
            profiler: Profiler::new(&stage.engine),
            labels,
        })
    }
}

impl Workload for Scopes<'_> {
    fn frame(&mut self) -> Result<Cost> {
        let mut watch = Stopwatch::start();
        run_pass(self.stage, &self.stage.engine, &mut watch, |pass| {
            pass.set_pipeline(&self.pipeline);
            for (number, label) in (0..).zip(&self.labels) {
                self.profiler.scope(label, pass).draw(square(number), 0..1);
            }
            Ok(())
        })?;
        self.profiler.end_frame();
        let frame = self.profiler.poll().context("the frame is missing")?;
        let total: Option<Duration> = frame.scopes().map(|scope| scope.duration()).sum();
        ensure!(total > Some(Duration::ZERO) || frame.is_disjoint(), "no time passed");
        drop(frame);
        Ok(watch.stop())
    }
}

/// Boxes that cover the same pixels as 10,000 squares.
pub struct Batch<'a> {
    stage: &'a Stage,
    batch: BoxBatch,
    boxes: Vec<Aabb>,
    view: View,
}

impl<'a> Batch<'a> {
    pub fn new(stage: &'a Stage) -> Result<Self> {
        let tester = BoxTester::new(&stage.engine, &Formats::new(DEPTH).color(COLOR))?;
        let corners = (0..10_000u16)
            .map(|number| glam::vec3((number % 125).into(), (number / 125).into(), 1.0) * 8.0);
        let [width, height] = SIZE.map(|pixels| pixels as f32);
        let projection =
            glam::camera::lh::proj::directx::orthographic(0.0, width, 0.0, height, 0.0, 100.0);
        Ok(Self {
            stage,
            batch: BoxBatch::new(&tester)?,
            boxes: corners.map(|corner| Aabb::new(corner, corner + 8.0)).collect(),
            view: View::new(projection.to_cols_array_2d())?.only_triangles(true),
        })
    }
}

impl Workload for Batch<'_> {
    fn frame(&mut self) -> Result<Cost> {
        let mut watch = Stopwatch::start();
        run_pass(self.stage, &self.stage.engine, &mut watch, |pass| {
            Ok(self.batch.test(pass, &self.view, &self.boxes)?)
        })?;
        ensure!(
            matches!(self.batch.poll()?, Poll::Ready(answers) if answers == vec![true; 10_000]),
            "an answer is wrong or missing"
        );
        Ok(watch.stop())
    }
}
