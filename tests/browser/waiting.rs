//! Nothing blocks the tab, and answers come once it has yielded.

use std::time::Duration;

use anyhow::{Result, ensure};
use wgpu_query::d3d9::{self, D3DGETDATA_FLUSH, D3DISSUE_BEGIN, D3DISSUE_END, S_FALSE, S_OK};
use wgpu_query::prelude::*;
use wgpu_query::{Engine, Error, Event, Occlusion, Options};

use super::trials::{Stage, expect};
use super::{expect_error, open, pause, webgpu};
use crate::common::canvas;
use crate::common::painter::{Painter, Rect};

const HOUR: Duration = Duration::from_secs(3600);

fn names(error: &Error, way: &str) -> bool {
    matches!(error, Error::WouldBlock { .. }) && error.to_string().contains(way)
}

pub async fn calls_that_would_block_name_the_async_way() -> Result<()> {
    let mut stage = Stage::new(&webgpu().await?)?;
    let engine = stage.engine.clone();
    expect_error!(Engine::new(engine.device(), engine.queue()), e if names(&e, "new_async"));

    let query = engine.create::<Occlusion>()?;
    stage.context.begin(&query)?;
    stage.draw(12)?;
    stage.context.end(&query)?;
    expect_error!(stage.context.wait(&query, HOUR), e if names(&e, "await"));
    expect_error!(query.wait(HOUR), e if names(&e, "await"));
    expect("awaited", (&query).await?, 12)?;
    expect("waited for, with no need to block", query.wait(HOUR)?, 12)?;

    let (context, buffer) = (
        &mut stage.context,
        canvas::buffer(4, wgpu::BufferUsages::COPY_DST | wgpu::BufferUsages::COPY_SRC),
    );
    let buffer = context.create_buffer(&buffer)?;
    context.write_buffer(&buffer, 0, &[1, 2, 3, 4])?;
    expect_error!(context.read_buffer(&buffer, 0, 4), e if names(&e, "read_buffer_async"));
    expect("the buffer", context.read_buffer_async(&buffer, 0, 4).await?, vec![1, 2, 3, 4])
}

pub async fn get_data_gives_s_false_until_the_page_has_yielded() -> Result<()> {
    let mut stage = Stage::new(&webgpu().await?)?;
    let query = d3d9::Device::new(&stage.engine).create_query(d3d9::D3DQUERYTYPE_OCCLUSION)?;
    query.issue(&mut stage.context, D3DISSUE_BEGIN).ok()?;
    stage.draw(77)?;
    query.issue(&mut stage.context, D3DISSUE_END).ok()?;
    let mut data = [0; 4];
    for _ in 0..1000 {
        expect(
            "at once",
            query.get_data(&mut stage.context, &mut data, D3DGETDATA_FLUSH),
            S_FALSE,
        )?;
    }
    // These do not flush, so the reads above must have.
    while query.get_data(&mut stage.context, &mut data, 0) == S_FALSE {
        pause().await;
    }
    let code = query.get_data(&mut stage.context, &mut data, 0);
    expect("the answer", (code, u32::from_le_bytes(data)), (S_OK, 77))
}

pub async fn a_context_never_waits_for_room() -> Result<()> {
    let options = Options::new().max_recordings_in_flight(16);
    let mut stage = Stage::new(&open(wgpu::Backends::BROWSER_WEBGPU, options).await?)?;
    let fence = stage.engine.create::<Event>()?;
    stage.context.set_max_frames_in_flight(0);
    let mut frame = || stage.context.end(&fence).and_then(|()| stage.context.present());
    (0..10).try_for_each(|_| frame())?;
    expect_error!((0..10).try_for_each(|_| frame()), e if names(&e, "await"));
    (&fence).await?;
    Ok(frame()?)
}

pub async fn a_frame_loop_on_recorders_gets_each_frames_count() -> Result<()> {
    let engine = webgpu().await?;
    let (painter, sun) = (Painter::new(&engine, [64; 2], 4)?, engine.create_latest::<Occlusion>()?);
    let [color, depth] = [canvas::COLOR, canvas::DEPTH].map(|format| {
        let descriptor = canvas::texture([64; 2], 4, format, wgpu::TextureUsages::empty());
        engine.device().create_texture(&descriptor).create_view(&Default::default())
    });
    let width = |frame: u64| 1 + frame % 64;
    let (mut answers, mut newest) = (0, None);
    for frame in 0.. {
        let mut encoder = engine.device().create_command_encoder(&Default::default());
        let descriptor = wgpu::RenderPassDescriptor {
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &color,
                depth_slice: None,
                resolve_target: None,
                ops: Default::default(),
            })],
            depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                view: &depth,
                depth_ops: Some(canvas::ops(true, 1.0)),
                stencil_ops: Some(canvas::ops(true, 0)),
            }),
            ..Default::default()
        };
        let mut pass = engine.render_pass(&mut encoder, &descriptor)?;
        let rect = Rect::new(0, 0, width(frame) as u32, 1, 0.5);
        pass.bracket(&sun, |pass| painter.draw(pass, rect))??;
        pass.finish()?;
        engine.queue().submit([encoder.finish()]);

        let reading = sun.get()?;
        ensure!(reading.is_some() || newest.is_none(), "frame {frame} lost the answer");
        if let Some(reading) = reading {
            let measured = frame - reading.age;
            expect("the count", reading.answer, 4 * width(measured))?;
            answers += u32::from(newest.replace(measured) != Some(measured));
        }
        if answers == 10 {
            break;
        }
        futures_timer::Delay::new(Duration::from_millis(16)).await;
    }
    Ok(())
}
