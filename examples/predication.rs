//! Skips a far quad on the GPU while a near one hides it, with no readback in the loop.
//!
//! Each frame draws the far quad predicated on the last frame's result, then the moving near quad,
//! then the far quad's bounds inside a binary query, which it resolves into the predicate.

mod common;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use common::canvas::{self, Canvas};
use common::gpu;
use common::painter::{Painter, Rect, Style};
use common::picture::Picture;
use wgpu_query::prelude::*;
use wgpu_query::{BinaryOcclusion, HeapQueryType, HeapType, PredicationOp};

const SIZE: [u32; 2] = [160, 120];
const FRAMES: i32 = 10;

/// Skips a hidden quad by predication, checks each frame against the geometry, and saves a strip.
#[derive(Parser)]
struct Arguments {
    /// Where predication.png is saved
    #[arg(long, value_name = "DIR", default_value = "out")]
    out: PathBuf,
}

fn far_quad() -> Rect {
    Rect::new(65, 45, 30, 30, 0.6)
}

fn near_quad(frame: i32) -> Rect {
    Rect::new(frame * 14 - 20, 25, 70, 70, 0.3)
}

fn hides(near: Rect, far: Rect) -> bool {
    let (near, far) = (near.bounds, far.bounds);
    [0, 1].into_iter().all(|axis| {
        near[axis] <= far[axis] && near[axis] + near[axis + 2] >= far[axis] + far[axis + 2]
    })
}

fn main() -> ExitCode {
    common::report(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    const TYPE: HeapQueryType = HeapQueryType::BinaryOcclusion;
    let engine = gpu::open(Default::default())?;
    eprintln!("{}", gpu::adapter_name(&engine));
    let (mut context, painter) = (engine.context()?, Painter::new(&engine, SIZE, 1)?);
    let heap = engine.create_heap(HeapType::Occlusion, 1)?;
    let predicate = context.create_buffer(&canvas::buffer(
        8,
        wgpu::BufferUsages::COPY_DST | wgpu::BufferUsages::COPY_SRC,
    ))?;
    context.write_buffer(&predicate, 0, &1u64.to_le_bytes())?;

    let mut frames = Vec::new();
    for frame in 0..FRAMES {
        let (canvas, witness) =
            (Canvas::new(&context, SIZE, 1)?, engine.create::<BinaryOcclusion>()?);
        context.set_target(&canvas.target)?;
        context.clear(Some(wgpu::Color { r: 0.1, g: 0.12, b: 0.2, a: 1.0 }), Some(1.0), None)?;

        context.set_predication(&predicate, 0, PredicationOp::SkipIfZero)?;
        context.begin(&witness)?;
        painter.draw(&mut context, far_quad().color([255, 210, 60, 255]))?;
        context.end(&witness)?;
        context.clear_predication();

        // It is see-through, so that the picture shows whether the far quad was drawn.
        let glass = Style { write: true, blended: true, ..Style::default() };
        painter.draw(&mut context, near_quad(frame).style(glass).color([70, 150, 230, 150]))?;

        context.begin_query(&heap, TYPE, 0)?;
        painter
            .draw(&mut context, far_quad().style(Style { invisible: true, ..Style::default() }))?;
        context.end_query(&heap, TYPE, 0)?;
        context.resolve_query_data(&heap, TYPE, 0, 1, &predicate, 0)?;
        context.present()?;
        frames.push((frame, canvas, witness));
    }

    let (mut pictures, mut all_agree) = (Vec::new(), true);
    for (frame, canvas, witness) in frames {
        let was_drawn = witness.wait(Duration::from_secs(60))?;
        let agrees = was_drawn != (frame > 0 && hides(near_quad(frame - 1), far_quad()));
        let note = if agrees { "" } else { ", which disagrees with the geometry" };
        println!(
            "frame {frame}: the far quad was {}{note}",
            if was_drawn { "drawn" } else { "skipped" }
        );
        all_agree &= agrees;
        pictures.push(Picture {
            size: SIZE,
            pixels: canvas::read_texture(&mut context, &canvas.color)?,
        });
    }
    let path = arguments.out.join("predication.png");
    Picture::strip(&pictures).save(&path)?;
    eprintln!("saved {}", path.display());
    Ok(if all_agree { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
