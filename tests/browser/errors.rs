//! The browser's errors come late, and still as values. None may reach the console.

use anyhow::Result;
use wgpu_query::prelude::*;
use wgpu_query::{Error, Event, Occlusion};

use super::trials::{Stage, expect};
use super::{expect_error, pause, webgpu};
use crate::common::canvas;
use crate::common::painter::Style;

async fn still_counts(stage: &mut Stage) -> Result<()> {
    let query = stage.engine.create::<Occlusion>()?;
    stage.context.begin(&query)?;
    stage.draw(9)?;
    stage.context.end(&query)?;
    stage.context.flush()?;
    expect("afterwards", (&query).await?, 9)?;
    Ok(stage.engine.validated().await?)
}

pub async fn a_bad_descriptor_reaches_the_caller() -> Result<()> {
    let mut stage = Stage::new(&webgpu().await?)?;
    stage.painter.create_pipeline(Style::default(), |pipeline| pipeline.multisample.count = 3)?;
    expect_error!(stage.engine.validated().await, Error::Validation(cause) if cause.contains("count"));
    still_counts(&mut stage).await?;

    // With nobody asking, it comes from a later flush.
    stage.context.create_buffer(&canvas::buffer(8, wgpu::BufferUsages::empty()))?;
    let mut flushed = stage.context.flush();
    while flushed.is_ok() {
        pause().await;
        flushed = stage.context.flush();
    }
    expect_error!(flushed, Error::Validation(cause) if cause.contains("usage"));
    still_counts(&mut stage).await
}

pub async fn a_bad_draw_reaches_the_query_and_the_caller() -> Result<()> {
    let mut stage = Stage::new(&webgpu().await?)?;
    still_counts(&mut stage).await?;
    let query = stage.engine.create::<Occlusion>()?;
    stage.context.begin(&query)?;
    stage.draw(9)?;
    // Past the end of the vertex buffer.
    stage.context.draw(1_000_000..1_000_003, 0..1);
    stage.context.end(&query)?;
    stage.context.flush()?;
    expect_error!((&query).await, Error::Rejected);
    expect_error!(stage.engine.validated().await, Error::Validation(cause) if cause.contains("Vertex range"));
    still_counts(&mut stage).await
}

pub async fn a_dropped_command_buffer_fails_its_query() -> Result<()> {
    let engine = webgpu().await?;
    let fence = engine.create::<Event>()?;
    let mut encoder = engine.device().create_command_encoder(&Default::default());
    let mut recorder = engine.record(&mut encoder)?;
    recorder.end(&fence)?;
    recorder.finish()?;
    drop(encoder.finish());
    expect_error!((&fence).await, Error::NotSubmitted);
    Ok(())
}

pub async fn a_lost_device_fails_every_query() -> Result<()> {
    let mut stage = Stage::new(&webgpu().await?)?;
    still_counts(&mut stage).await?;
    let query = stage.engine.create::<Occlusion>()?;
    stage.context.end(&query)?;
    stage.context.flush()?;
    stage.engine.device().destroy();
    expect_error!((&query).await, Error::DeviceLost);
    expect_error!(stage.engine.create::<Event>(), Error::DeviceLost);

    // Nothing is in flight on this one, so only asking the device can tell.
    let mut stage = Stage::new(&webgpu().await?)?;
    let unsubmitted = stage.engine.create::<Event>()?;
    stage.context.end(&unsubmitted)?;
    stage.engine.device().destroy();
    expect_error!((&unsubmitted).await, Error::DeviceLost);
    expect("is_lost", stage.engine.is_lost(), true)
}
