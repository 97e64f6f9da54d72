//! Small uses of each feature, whose answers come from arithmetic.

use std::fmt::Debug;

use anyhow::{Result, ensure};
use web_time::{Duration, Instant};
use wgpu::BufferUsages as Usage;
use wgpu_query::prelude::*;
use wgpu_query::{
    BinaryOcclusion, Context, Engine, HeapQueryType, HeapType, Occlusion, PredicationOp, Timestamp,
    TimestampDisjoint, TimestampFrequency,
};

use crate::common::canvas::{self, Canvas};
use crate::common::painter::{Painter, Rect};

const SIDE: u32 = 256;

#[derive(Clone, Copy, Debug)]
pub enum Trial {
    YesOrNo,
    Timestamps,
    Heaps,
    Predication,
}

impl Trial {
    pub const ALL: [Self; 4] = [Self::YesOrNo, Self::Timestamps, Self::Heaps, Self::Predication];

    pub fn name(self) -> &'static str {
        match self {
            Self::YesOrNo => "yes or no",
            Self::Timestamps => "timestamps",
            Self::Heaps => "heaps",
            Self::Predication => "predication",
        }
    }

    /// Says what was seen, or fails with what was wrong.
    pub async fn run(self, engine: &Engine) -> Result<String> {
        let stage = Stage::new(engine)?;
        match self {
            Self::YesOrNo => yes_or_no(stage).await,
            Self::Timestamps => timestamps(stage).await,
            Self::Heaps => heaps(stage).await,
            Self::Predication => predication(stage).await,
        }
    }
}

/// A context on a target whose left half has a wall at depth 0.25.
pub struct Stage {
    pub engine: Engine,
    pub context: Context,
    pub painter: Painter,
    #[allow(dead_code, reason = "the browser's tests read it")]
    pub canvas: Canvas,
}

impl Stage {
    pub fn new(engine: &Engine) -> Result<Self> {
        let (mut context, painter) = (engine.context()?, Painter::new(engine, [SIDE; 2], 1)?);
        let canvas = Canvas::new(&context, [SIDE; 2], 1)?;
        context.set_target(&canvas.target)?;
        context.clear(Some(wgpu::Color::BLACK), Some(1.0), Some(0))?;
        painter.draw(&mut context, Rect::new(0, 0, SIDE / 2, SIDE, 0.25).writing())?;
        Ok(Self { engine: engine.clone(), context, painter, canvas })
    }

    /// Draws a row of pixels behind the wall, of which `showing` stick out.
    pub fn draw(&mut self, showing: u32) -> Result<()> {
        Ok(self.painter.draw(&mut self.context, Rect::new(0, 7, SIDE / 2 + showing, 1, 0.5))?)
    }

    fn buffer(&self, words: u64) -> Result<wgpu::Buffer> {
        let descriptor = canvas::buffer(words * 8, Usage::COPY_DST | Usage::COPY_SRC);
        Ok(self.engine.device().create_buffer(&descriptor))
    }
}

pub fn expect<T: Debug + PartialEq>(what: &str, actual: T, expected: T) -> Result<()> {
    ensure!(actual == expected, "{what}: expected {expected:?}, got {actual:?}");
    Ok(())
}

async fn yes_or_no(mut stage: Stage) -> Result<String> {
    let query = stage.engine.create::<BinaryOcclusion>()?;
    for showing in [1, 0, 100, 0] {
        stage.context.begin(&query)?;
        stage.draw(showing)?;
        stage.context.end(&query)?;
        stage.context.flush()?;
        expect(&format!("{showing} samples"), (&query).await?, showing > 0)?;
    }
    Ok("right".into())
}

/// The GPU's time for some drawing must fit inside the CPU's time around it.
async fn timestamps(mut stage: Stage) -> Result<String> {
    /// Browsers coarsen both clocks.
    const GRAIN: Duration = Duration::from_millis(1);
    let engine = stage.engine.clone();
    let (first, last) = (engine.create::<Timestamp>()?, engine.create::<Timestamp>()?);
    let disjoint = engine.create::<TimestampDisjoint>()?;
    let frequency = engine.create::<TimestampFrequency>()?;

    let (context, start) = (&mut stage.context, Instant::now());
    context.begin(&disjoint)?;
    context.end(&first)?;
    stage.painter.draw(context, Rect { copies: 200, ..Rect::new(0, 0, SIDE, SIDE, 0.1) })?;
    // This ends the pass, inside which some GPUs do not wait for the pixels.
    context.flush()?;
    context.end(&last)?;
    context.end(&frequency)?;
    context.end(&disjoint)?;
    context.flush()?;
    let (first, last, frequency) = ((&first).await?, (&last).await?, (&frequency).await?);
    if (&disjoint).await? {
        return Ok(format!("reported as disjoint, with ticks {first} and {last}"));
    }
    let around = start.elapsed();

    ensure!(first < last && frequency > 0, "ticks {first} and {last}, at {frequency} a second");
    let drawing = Duration::from_secs_f64((last - first) as f64 / frequency as f64);
    ensure!(drawing <= around + GRAIN, "the GPU took {drawing:?} of the CPU's {around:?}");
    Ok(format!("right, {drawing:.1?} inside the CPU's {around:.1?}"))
}

async fn heaps(mut stage: Stage) -> Result<String> {
    let (heap, values) = (stage.engine.create_heap(HeapType::Occlusion, 3)?, stage.buffer(3)?);
    for (ty, expected) in
        [(HeapQueryType::BinaryOcclusion, [1, 0, 1]), (HeapQueryType::Occlusion, [37, 0, 100])]
    {
        for (index, showing) in (0..).zip([37, 0, 100]) {
            stage.context.begin_query(&heap, ty, index)?;
            stage.draw(showing)?;
            stage.context.end_query(&heap, ty, index)?;
        }
        stage.context.resolve_query_data(&heap, ty, 0, 3, &values, 0)?;
        let bytes = stage.context.read_buffer_async(&values, 0, values.size()).await?;
        expect(&format!("{ty:?}"), bytemuck::pod_read_unaligned::<[u64; 3]>(&bytes), expected)?;
    }
    Ok("right".into())
}

async fn predication(mut stage: Stage) -> Result<String> {
    let (condition, value) = (stage.engine.create::<BinaryOcclusion>()?, stage.buffer(1)?);
    let witness = stage.engine.create::<Occlusion>()?;
    for op in [PredicationOp::SkipIfZero, PredicationOp::SkipIfNonZero] {
        for (showing, from_query) in [(0, false), (5, false), (0, true), (5, true)] {
            if from_query {
                stage.context.begin(&condition)?;
                stage.draw(showing)?;
                stage.context.end(&condition)?;
                stage.context.set_query_predication(&condition, op)?;
            } else {
                stage.context.write_buffer(&value, 0, &u64::from(showing).to_le_bytes())?;
                stage.context.set_predication(&value, 0, op)?;
            }
            stage.context.begin(&witness)?;
            stage.draw(20)?;
            stage.context.end(&witness)?;
            stage.context.clear_predication();
            stage.context.flush()?;
            let is_skipped = (showing == 0) == (op == PredicationOp::SkipIfZero);
            let what = format!("{op:?} on {showing}, from a query: {from_query}");
            expect(&what, (&witness).await?, if is_skipped { 0 } else { 20 })?;
        }
    }
    Ok("right".into())
}
