//! Plain wgpu on a wrapped device, against the same on a real one.

use anyhow::Result;
use wgpu_query::{Occlusion, Options, Query, Record, RenderPipeline, layer};

use crate::common::{canvas, gpu};
use crate::draws::{Draws, Scene};
use crate::stage::{self, Cost, Stage, Stopwatch, Workload};
use crate::{Figures, race, ratio};

pub fn figures(_: &Stage) -> Result<Figures> {
    Ok(vec![
        ("layer.cpu", figure([500, 10_000, 1], false, 101)?),
        ("layer.sorted", figure([500, 10_000, 20], false, 101)?),
        ("layer.measured", figure([500, 10_000, 1], true, 101)?),
    ])
}

/// Each mesh binds a vertex and an index buffer.
pub fn large(_: &Stage) -> Result<Figures> {
    Ok(vec![("layer.large", figure([25_000, 100_000, 1], false, 9)?)])
}

/// Two new devices, so that neither has a past.
fn wrapped_and_real() -> Result<[Stage; 2]> {
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let open =
        |instance| Stage::on(gpu::open_on(&gpu::choose_adapter(&instance, None)?, Options::new())?);
    Ok([open(layer::wrap(instance.clone()))?, open(instance)?])
}

fn figure([meshes, draws, repeats]: [u32; 3], is_measured: bool, rounds: usize) -> Result<f64> {
    let [wrapped, real] = wrapped_and_real()?;
    let scene = |stage: &Stage| Scene::new(&stage.engine, meshes, draws, repeats);
    let scenes = [scene(&wrapped)?, scene(&real)?];
    let query = is_measured.then(|| wrapped.engine.create()).transpose()?;
    let rounds = race(
        rounds,
        &mut Draws { stage: &wrapped, scene: &scenes[0], uses_recorder: false, query },
        &mut Draws { stage: &real, scene: &scenes[1], uses_recorder: false, query: None },
    )?;
    // wgpu 31 goes through all of a device's buffers to drop one, which would take minutes.
    std::mem::forget((scenes, wrapped, real));
    Ok(ratio(&rounds, Cost::cpu))
}

/// So many passes, each with a query of the application's own set that is then resolved.
struct OwnQueries<'a> {
    stage: &'a Stage,
    pipeline: RenderPipeline,
    set: wgpu::QuerySet,
    results: wgpu::Buffer,
    /// One around each pass, if the device is wrapped.
    ours: Vec<Query<Occlusion>>,
    passes: u32,
    /// All are open until the frame ends.
    encoders: u32,
}

impl<'a> OwnQueries<'a> {
    fn new(stage: &'a Stage, is_wrapped: bool, passes: u32, encoders: u32) -> Result<Self> {
        let (device, ty) = (stage.device(), wgpu::QueryType::Occlusion);
        let ours = (0..passes).filter(|_| is_wrapped).map(|_| stage.engine.create());
        Ok(Self {
            pipeline: stage::pipeline(&stage.engine, 8)?,
            set: device.create_query_set(&wgpu::QuerySetDescriptor { label: None, ty, count: 1 }),
            results: device.create_buffer(&canvas::buffer(8, wgpu::BufferUsages::QUERY_RESOLVE)),
            ours: ours.collect::<Result<_, _>>()?,
            stage,
            passes,
            encoders,
        })
    }
}

impl Workload for OwnQueries<'_> {
    fn frame(&mut self) -> Result<Cost> {
        let mut watch = Stopwatch::start();
        let mut encoders: Vec<_> = (0..self.encoders).map(|_| self.stage.encoder()).collect();
        for number in 0..self.passes {
            let encoder = &mut encoders[(number % self.encoders) as usize];
            let mut pass = self.stage.pass(number == 0, Some(&self.set), |descriptor| {
                encoder.begin_render_pass(descriptor)
            });
            let ours = self.ours.get(number as usize);
            ours.map(|query| pass.begin(query)).transpose()?;
            pass.set_pipeline(&self.pipeline);
            pass.begin_occlusion_query(0);
            pass.draw(stage::square(number), 0..1);
            pass.end_occlusion_query();
            ours.map(|query| pass.end(query)).transpose()?;
            drop(pass);
            encoder.resolve_query_set(&self.set, 0..1, &self.results, 0);
        }
        self.stage.engine.queue().submit(encoders.into_iter().map(wgpu::CommandEncoder::finish));
        watch.wait_for_the_driver(self.stage)?;
        for query in &self.ours {
            anyhow::ensure!(query.poll()? == std::task::Poll::Ready(64));
        }
        Ok(watch.stop())
    }
}

/// How the CPU time grows with ten times as many resolves, or encoders.
pub fn growth(_: &Stage) -> Result<Figures> {
    let [wrapped, real] = &wrapped_and_real()?;
    let figure = |stage, is_wrapped, has_many_encoders: bool| -> Result<f64> {
        let frame = |passes| {
            OwnQueries::new(stage, is_wrapped, passes, if has_many_encoders { passes } else { 1 })
        };
        Ok(ratio(&race(5, &mut frame(1000)?, &mut frame(100)?)?, Cost::cpu))
    };
    Ok(vec![
        ("growth.resolves", figure(wrapped, true, false)?),
        ("growth.resolves.raw", figure(real, false, false)?),
        ("growth.encoders", figure(wrapped, true, true)?),
        ("growth.encoders.raw", figure(real, false, true)?),
    ])
}
