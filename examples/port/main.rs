//! A small Direct3D 9-style game, ported onto plain wgpu encoders, that checks its own answers.
//!
//! The game thread issues and reads queries, as such a game does. It sends its commands to a render
//! thread, which owns the encoders.

#[path = "../common/mod.rs"]
mod common;
mod game;
mod renderer;

use std::process::ExitCode;
use std::sync::mpsc;

use anyhow::{Result, anyhow};
use clap::Parser;
use common::gpu::{self, CountingFlag};
use wgpu_query::{d3d9, layer};

/// Runs a game thread and a render thread with no window, and checks every query's result.
#[derive(Parser)]
struct Arguments {
    /// How many frames to play
    #[arg(long, default_value_t = 64)]
    frames: u32,
    /// How samples are counted
    #[arg(long, value_enum, default_value_t)]
    counting: CountingFlag,
}

fn main() -> ExitCode {
    common::report(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    let descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
    let instance = layer::wrap(wgpu::Instance::new(descriptor));
    let engine =
        gpu::open_on(&gpu::choose_adapter(&instance, None)?, arguments.counting.options())?;
    println!("{}, {} counting", gpu::adapter_name(&engine), gpu::counting_name(&engine));

    let (commands, received) = mpsc::channel();
    let renderer = renderer::Renderer::new(engine.device(), engine.queue());
    let render_thread = std::thread::spawn(move || renderer.run(received));
    let played = game::Game::new(&d3d9::Device::new(&engine), commands)?.play(arguments.frames);
    render_thread.join().map_err(|_| anyhow!("the render thread panicked"))?;
    println!("{}", played?);
    Ok(ExitCode::SUCCESS)
}
