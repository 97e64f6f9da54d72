//! The engine against hand-written wgpu. Prints a `name value` line for each figure.
//!
//! Arguments that are not flags choose the figures whose names start with them. `--small`
//! leaves out those at 3840 by 2160. `--auto` lets the engine choose how the opaque, cutout and MSAA
//! squares are counted, where it is otherwise made to count in shaders.

#[path = "../../examples/common/mod.rs"]
mod common;
mod counting;
mod culling;
mod draws;
mod layer;
mod ours;
mod polling;
mod raw;
mod stage;
mod timings;

use std::alloc::System;

use anyhow::Result;
use stage::{Cost, Stage, Workload};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};
use wgpu_query::Occlusion;

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

type Figures = Vec<(&'static str, f64)>;
type Case = fn(&Stage) -> Result<Figures>;

fn main() -> Result<()> {
    let cases: &[(&str, Case)] = &[
        ("draws", draws::figures),
        ("occlusion", occlusion),
        ("context", context),
        ("scopes", scopes),
        ("allocations", allocations),
        ("poll", polling::figures),
        ("counting", counting),
        ("counting", counting::figures),
        ("statistics", counting::statistics),
        ("boxes", boxes),
        ("gpu_culler", culling::on_the_gpu),
        ("hierarchy", culling::by_hierarchy),
        ("scale", scale),
        ("bytes", bytes),
        ("layer", layer::figures),
        ("layer.large", layer::large),
        ("growth", layer::growth),
        ("stages", timings::figures),
    ];
    let wanted: Vec<_> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    if wanted.is_empty() || wanted.iter().any(|wanted| wanted == "startup") {
        println!("startup {:.3}", startup()?);
    }
    let stage = Stage::new()?;
    eprintln!(
        "{}, {} counting",
        common::gpu::adapter_name(&stage.engine),
        common::gpu::counting_name(&stage.engine)
    );
    for (_, case) in cases.iter().filter(|(name, _)| {
        wanted.is_empty() || wanted.iter().any(|wanted| wanted.starts_with(name))
    }) {
        for (name, value) in case(&stage)? {
            println!("{name} {value:.3}");
        }
    }
    Ok(())
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Runs both in turn, each first every other round, after a few rounds that fill their pools.
fn race(
    rounds: usize,
    subject: &mut dyn Workload,
    baseline: &mut dyn Workload,
) -> Result<Vec<[Cost; 2]>> {
    const WARM_UP: usize = 2;
    let round = |round: usize| {
        let early = (round % 2 == 1).then(|| baseline.frame()).transpose()?;
        Ok([subject.frame()?, early.map_or_else(|| baseline.frame(), Ok)?])
    };
    Ok((0..WARM_UP + rounds).map(round).collect::<Result<Vec<_>>>()?.split_off(WARM_UP))
}

/// The median ratio. The medians of the two sides go to standard error.
fn ratio(rounds: &[[Cost; 2]], milliseconds: fn(&Cost) -> f64) -> f64 {
    let [subject, baseline] =
        [0, 1].map(|side| median(rounds.iter().map(|round| milliseconds(&round[side])).collect()));
    eprintln!("  {subject:.3} ms against {baseline:.3} ms");
    median(
        rounds
            .iter()
            .map(|[subject, baseline]| milliseconds(subject) / milliseconds(baseline))
            .collect(),
    )
}

fn occlusion(stage: &Stage) -> Result<Figures> {
    let mut ours = ours::Queries::new(stage, &stage.engine, 10_000, 8)?;
    let rounds = race(61, &mut ours, &mut raw::Queries::new(stage, 10_000, 8)?)?;
    Ok(vec![
        ("occlusion.frame", ratio(&rounds, Cost::frame)),
        ("occlusion.cpu", ratio(&rounds, Cost::cpu)),
    ])
}

fn context(stage: &Stage) -> Result<Figures> {
    let rounds =
        race(61, &mut ours::D3d9::new(stage, 10_000)?, &mut raw::Queries::new(stage, 10_000, 8)?)?;
    Ok(vec![("context.cpu", ratio(&rounds, Cost::cpu))])
}

fn scopes(stage: &Stage) -> Result<Figures> {
    if !stage.can_time_draws() {
        return Ok(Vec::new());
    }
    /// The profiler's memory grows until it holds this many frames for its statistics.
    const FILLING: usize = 128;
    let (mut ours, mut raw) = (ours::Scopes::new(stage, 1000)?, raw::Timestamps::new(stage, 1000)?);
    let rounds = race(FILLING + 151, &mut ours, &mut raw)?;
    Ok(vec![
        ("scopes.cpu", ratio(&rounds[FILLING..], Cost::cpu)),
        ("scopes.cpu.first", ratio(&rounds[..FILLING], Cost::cpu)),
    ])
}

/// What doubling the work adds to our allocations, less what it adds to raw wgpu's.
fn allocations(stage: &Stage) -> Result<Figures> {
    let excess = |subject: &mut dyn Workload, baseline: &mut dyn Workload| -> Result<f64> {
        Ok(median(
            race(3, subject, baseline)?
                .iter()
                .map(|[ours, raw]| ours.allocations - raw.allocations)
                .collect(),
        ))
    };
    let queries = |count| {
        let mut ours = ours::Queries::new(stage, &stage.engine, count, 8)?;
        excess(&mut ours, &mut raw::Queries::new(stage, count, 8)?)
    };
    let scopes = |count| {
        excess(&mut ours::Scopes::new(stage, count)?, &mut raw::Timestamps::new(stage, count)?)
    };
    let per_scope =
        if stage.can_time_draws() { (scopes(2000)? - scopes(1000)?) / 1000.0 } else { 0.0 };
    let per_query = (queries(4000)? - queries(2000)?) / 2000.0;
    Ok(vec![("allocations", per_scope.max(per_query))])
}

fn counting(stage: &Stage) -> Result<Figures> {
    // These are about shader counting alone.
    if std::env::args().any(|argument| argument == "--auto") {
        return Ok(Vec::new());
    }
    let engine = stage.engine_that_counts_in_shaders()?;
    let figure = |side| -> Result<f64> {
        let rounds = race(
            41,
            &mut ours::Queries::new(stage, &engine, 1000, side)?,
            &mut raw::Queries::new(stage, 1000, side)?,
        )?;
        Ok(ratio(&rounds, Cost::frame))
    };
    Ok(vec![("counting.frame", figure(8)?), ("counting.large", figure(64)?)])
}

fn boxes(stage: &Stage) -> Result<Figures> {
    let rounds =
        race(21, &mut ours::Batch::new(stage)?, &mut raw::Queries::new(stage, 10_000, 8)?)?;
    Ok(vec![("boxes.frame", ratio(&rounds, Cost::frame))])
}

fn scale(stage: &Stage) -> Result<Figures> {
    let queries = |count| ours::Queries::new(stage, &stage.engine, count, 8);
    Ok(vec![(
        "scale",
        ratio(&race(7, &mut queries(100_000)?, &mut queries(10_000)?)?, Cost::cpu) / 10.0,
    )])
}

/// Milliseconds for the first engine of the process. Later ones reuse what its checks found.
fn startup() -> Result<f64> {
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let adapter = common::gpu::choose_adapter(&instance, None)?;
    let (device, queue) = common::gpu::request_device(&adapter)?;
    let start = std::time::Instant::now();
    let _engine = wgpu_query::Engine::new(&device, &queue)?;
    Ok(start.elapsed().as_secs_f64() * 1e3)
}

/// Includes the handles themselves.
fn bytes(stage: &Stage) -> Result<Figures> {
    const COUNT: usize = 1_000_000;
    let engine = stage.engine_that_counts_in_shaders()?;
    let in_use =
        || ALLOCATOR.stats().bytes_allocated as f64 - ALLOCATOR.stats().bytes_deallocated as f64;
    let before = in_use();
    let mut queries = Vec::with_capacity(COUNT);
    for _ in 0..COUNT {
        queries.push(engine.create::<Occlusion>()?);
    }
    Ok(vec![("bytes", (in_use() - before) / queries.len() as f64)])
}
