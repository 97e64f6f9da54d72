//! Fades a lens flare by the share of the sun that shows, as it passes behind a fence and a tower.
//!
//! A yes-or-no query would make the flare jump. The counts are exact, so every back end prints the
//! same shares.

mod common;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use common::canvas::{self, Canvas};
use common::gpu::{self, CountingFlag};
use common::painter::{Painter, Rect, Style};
use common::picture::Picture;
use wgpu_query::{Context, Occlusion, Record};

const SIZE: [u32; 2] = [200, 150];
const FRAMES: i32 = 8;
const SUN_RADIUS: i32 = 12;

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
    let (mut context, painter) = (engine.context()?, Painter::new(&engine, SIZE, 1)?);
    let canvas = Canvas::new(&context, SIZE, 1)?;
    context.set_target(&canvas.target)?;
    let [whole, visible] = [engine.create::<Occlusion>()?, engine.create()?];

    let mut pictures = Vec::new();
    for frame in 0..FRAMES {
        let sun = [24 + frame * 22, 44];
        let count = |query, context: &mut Context| -> Result<u64> {
            context.begin(query)?;
            disc(
                &painter,
                context,
                sun,
                SUN_RADIUS,
                Rect::new(0, 0, 0, 0, 0.9).color([255, 250, 215, 255]),
            )?;
            context.end(query)?;
            // A game would read the answer a frame or two later, and never wait.
            Ok(context.wait(query, Duration::from_secs(60))?)
        };
        context.clear(Some(wgpu::Color { r: 0.24, g: 0.42, b: 0.7, a: 1.0 }), Some(1.0), None)?;
        let all = count(&whole, &mut context)?;
        draw_scenery(&painter, &mut context)?;
        let shown = count(&visible, &mut context)?;

        let share = shown as f32 / all as f32;
        println!("frame {frame}: {shown} of {all} samples, {:.1}% of the sun", share * 100.0);
        draw_flare(&painter, &mut context, sun, share)?;
        pictures.push(Picture {
            size: SIZE,
            pixels: canvas::read_texture(&mut context, &canvas.color)?,
        });
        context.present()?;
    }
    let path = arguments.out.join("flare.png");
    Picture::strip(&pictures).save(&path)?;
    eprintln!("saved {}", path.display());
    Ok(ExitCode::SUCCESS)
}

fn draw_scenery(painter: &Painter, context: &mut Context) -> Result<()> {
    // The fence discards every other pixel and writes depth in the rest.
    let mesh = Style { holes: true, write: true, ..Style::default() };
    painter.draw(context, Rect::new(50, 22, 56, 100, 0.5).style(mesh).color([40, 44, 40, 255]))?;
    painter.draw(context, Rect::new(118, 14, 42, 110, 0.5).writing().color([58, 54, 66, 255]))?;
    Ok(painter.draw(context, Rect::new(0, 120, 200, 30, 0.4).writing().color([52, 84, 50, 255]))?)
}

/// A glow around the sun, and ghosts along the line through the middle of the picture.
fn draw_flare(painter: &Painter, context: &mut Context, sun: [i32; 2], share: f32) -> Result<()> {
    let glow = (0..6).map(|ring| (0.0, 16 + ring * 5, [255, 240, 190], 0.16));
    let ghosts = [
        (0.7, 7, [255, 170, 90], 0.5),
        (1.3, 12, [130, 255, 190], 0.35),
        (1.9, 18, [200, 150, 255], 0.35),
    ];
    for (along, radius, [red, green, blue], opacity) in glow.chain(ghosts) {
        let center = [0, 1]
            .map(|axis| sun[axis] + ((SIZE[axis] as i32 / 2 - sun[axis]) as f32 * along) as i32);
        let color = [red, green, blue, (255.0 * opacity * share) as u8];
        disc(
            painter,
            context,
            center,
            radius,
            Rect::new(0, 0, 0, 0, 0.0)
                .color(color)
                .style(Style { blended: true, ..Style::default() }),
        )?;
    }
    Ok(())
}

/// A disc made of rows of whole pixels, with the depth, colour and style of `like`.
fn disc(
    painter: &Painter,
    context: &mut Context,
    [x, y]: [i32; 2],
    radius: i32,
    like: Rect,
) -> Result<()> {
    for row in 1 - radius..radius {
        let half = (radius * radius - row * row).isqrt();
        painter.draw(
            context,
            Rect { bounds: [x - half, y + row, 2 * half, 1].map(|part| part as f32), ..like },
        )?;
    }
    Ok(())
}
