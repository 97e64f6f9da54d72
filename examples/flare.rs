//! Fades a lens flare by the share of the sun that shows, as it passes behind a fence and a tower.
//!
//! A yes-or-no query would make the flare jump. `common/flare.rs` has the frame, which reads two
//! `Latest` queries and never waits. The counts are exact, so every back end prints the same shares.

mod common;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context as _, Result};
use clap::Parser;
use common::canvas::{self, Canvas};
use common::flare::{Flare, SIZE, SUN_RADIUS, Sunlight};
use common::gpu::{self, CountingFlag};
use common::picture::Picture;

const PICTURES: i32 = 8;

/// Fades a lens flare by the sun's visible share, and saves a strip of frames.
#[derive(Parser)]
struct Arguments {
    /// Where flare.png is saved
    #[arg(long, value_name = "DIR", default_value = "out")]
    out: PathBuf,
    /// How samples are counted
    #[arg(long, value_enum, default_value_t)]
    counting: CountingFlag,
}

fn main() -> ExitCode {
    common::report(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    let engine = gpu::open(arguments.counting.options())?;
    eprintln!("{}, {} counting", gpu::adapter_name(&engine), gpu::counting_name(&engine));
    let (mut context, flare) = (engine.context()?, Flare::new(&engine)?);
    let canvas = Canvas::new(&context, SIZE, 1)?;
    context.set_target(&canvas.target)?;

    let (mut pictures, mut x) = (Vec::new(), SUN_RADIUS);
    for picture in 0..PICTURES {
        // The sun moves a pixel in each frame.
        while x < 24 + picture * 22 {
            x += 1;
            flare.draw(&mut context, x)?;
            context.present()?;
        }
        // Reading the picture lets the GPU catch up, so the newest answer is this frame's.
        let pixels = canvas::read_texture(&mut context, &canvas.color)?;
        pictures.push(Picture { size: SIZE, pixels });
        let light @ Sunlight { shown, all, .. } =
            flare.sunlight()?.context("the GPU finished the frame and gave no answer")?;
        let percent = light.share() * 100.0;
        println!("frame {picture}: {shown} of {all} samples, {percent:.1}% of the sun");
    }
    let path = arguments.out.join("flare.png");
    Picture::strip(&pictures).save(&path)?;
    eprintln!("saved {}", path.display());
    Ok(ExitCode::SUCCESS)
}
