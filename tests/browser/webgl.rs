//! WebGL2 has no compute shaders, and wgpu reads its occlusion queries before they have answers.

use std::time::Duration;

use anyhow::Result;
use wgpu_query::cull::{BoxTester, Formats};
use wgpu_query::prelude::*;
use wgpu_query::{
    BinaryOcclusion, Error, Event, HeapType, Occlusion, Options, PipelineStatistics, PredicationOp,
    Timestamp,
};

use super::trials::{Stage, expect};
use super::{expect_error, open};
use crate::common::canvas;

pub async fn events_work_and_the_rest_is_refused() -> Result<()> {
    let engine = open(wgpu::Backends::GL, Options::new()).await?;
    expect_error!(engine.create::<Occlusion>(), Error::Unsupported { .. });
    expect_error!(engine.create::<BinaryOcclusion>(), Error::Unsupported { .. });
    expect_error!(engine.create::<Timestamp>(), Error::Unsupported { .. });
    expect_error!(engine.create::<PipelineStatistics>(), Error::Unsupported { .. });
    expect_error!(engine.create_heap(HeapType::Occlusion, 1), Error::Unsupported { .. });
    expect_error!(BoxTester::new(&engine, &Formats::new(canvas::DEPTH)), Error::Unsupported { .. });

    let (mut stage, fence) = (Stage::new(&engine)?, engine.create::<Event>()?);
    let usage = wgpu::BufferUsages::COPY_SRC | wgpu::BufferUsages::COPY_DST;
    let buffer = stage.context.create_buffer(&canvas::buffer(8, usage))?;
    let predicated = stage.context.set_predication(&buffer, 0, PredicationOp::SkipIfZero);
    expect_error!(predicated, Error::Unsupported { .. });
    stage.context.set_max_frames_in_flight(0);
    for frame in 1..=3 {
        stage.draw(5)?;
        stage.context.write_buffer(&buffer, 0, &[frame; 8])?;
        stage.context.end(&fence)?;
        stage.context.present()?;
        expect_error!(fence.wait(Duration::from_secs(3600)), Error::WouldBlock { .. });
        (&fence).await?;
        expect(
            "the buffer",
            stage.context.read_buffer_async(&buffer, 0, 8).await?,
            vec![frame; 8],
        )?;
    }
    Ok(())
}
