//! Walks a camera through a city, and compares five ways of deciding what to draw.

mod camera;
mod city;
#[path = "../common/mod.rs"]
mod common;
mod compare;
mod document;
mod map;
mod model;
mod modes;
mod props;
mod renderer;
mod scene;
mod window;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context as _, Result};
use camera::Route;
use clap::Parser;
use common::gpu;

/// Walks a camera through a city, and compares five ways of deciding what to draw.
#[derive(Parser)]
struct Arguments {
    /// Frames to draw in each mode [default: 60 in the street, 6 overhead, no end in a window]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    frames: Option<u32>,
    /// Where culling.png is saved
    #[arg(long, value_name = "DIR", default_value = "out")]
    out: PathBuf,
    /// The camera's path
    #[arg(long, value_enum, default_value_t)]
    camera: Route,
    /// A glTF or GLB file to draw instead of the city. Textures are ignored
    #[arg(long, value_name = "FILE")]
    scene: Option<PathBuf>,
    /// Repeats the file's scene in a grid of N by N
    #[arg(long, value_name = "N", requires = "scene", value_parser = clap::value_parser!(u32).range(1..=1000))]
    tile: Option<u32>,
    /// Prints the figures as JSON, alone on standard output
    #[arg(long)]
    json: bool,
    /// Opens a window to fly in
    #[arg(long, conflicts_with = "json")]
    window: bool,
}

fn main() -> ExitCode {
    common::report(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    let scene = match &arguments.scene {
        Some(path) => {
            // The loader turns its parser's panics into errors.
            let hook = std::panic::take_hook();
            std::panic::set_hook(Box::new(|_| {}));
            let scene = model::load(path, arguments.tile.unwrap_or(1));
            std::panic::set_hook(hook);
            scene.with_context(|| format!("cannot load {}", path.display()))?
        }
        None => city::generate(),
    };
    if arguments.window {
        window::run(&scene, arguments.camera, arguments.frames)?;
        return Ok(ExitCode::SUCCESS);
    }
    let out = &arguments.out;
    std::fs::create_dir_all(out)
        .with_context(|| format!("cannot create the folder {}", out.display()))?;
    let engine = gpu::open(Default::default())?;
    eprintln!(
        "{}: {} objects, {} triangles",
        gpu::adapter_name(&engine),
        scene.objects.len(),
        scene.triangles()
    );

    let frames = arguments.frames.unwrap_or(arguments.camera.default_frames());
    let comparison = compare::run(&engine, &scene, arguments.camera, frames)?;
    if arguments.json {
        println!("{}", comparison.to_json(&scene));
    } else {
        print!("{}", comparison.to_table());
    }
    let path = out.join("culling.png");
    comparison.picture.save(&path)?;
    eprintln!("saved {} (orange: drawn; blue: in the frustum and culled)", path.display());
    Ok(ExitCode::SUCCESS)
}
