//! Plays scene scripts through the Direct3D 9 front end, and checks every answer.

#[path = "../common/mod.rs"]
mod common;
mod player;
mod script;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, anyhow, ensure};
use clap::Parser;
use common::gpu::{self, CountingFlag};
use player::{Player, Score};

/// Plays scene scripts through the Direct3D 9 front end, and checks every answer.
#[derive(Parser)]
struct Arguments {
    /// How samples are counted
    #[arg(long, value_enum, default_value_t)]
    counting: CountingFlag,
    /// Scripts to play, such as tests/scenes/*.scene
    #[arg(required = true)]
    files: Vec<PathBuf>,
}

fn main() -> ExitCode {
    common::report(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    let engine = gpu::open(arguments.counting.options())?;
    println!("{}, {} counting", gpu::adapter_name(&engine), gpu::counting_name(&engine));
    let mut player = Player::new(&engine)?;
    let (mut right, mut wrong, mut unplayable) = (0, 0, 0);
    for path in &arguments.files {
        let mut score = Score::default();
        let played = play_file(&mut player, path, &mut score);
        for mistake in &score.wrong {
            println!("{}:{mistake}", path.display());
        }
        if let Err(error) = played {
            eprintln!("error: {error}");
            unplayable += 1;
        }
        right += score.right;
        wrong += score.wrong.len();
    }
    // "0 right, 0 wrong" would read as a pass.
    if unplayable == 0 || right + wrong > 0 {
        println!("{right} right, {wrong} wrong");
    }
    ensure!(
        unplayable == 0,
        "{unplayable} of {} scripts could not be played",
        arguments.files.len()
    );
    Ok(if wrong == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn play_file(player: &mut Player, path: &Path, score: &mut Score) -> Result<()> {
    let bytes =
        std::fs::read(path).map_err(|error| anyhow!("cannot read {}: {error}", path.display()))?;
    let played = script::parse(&bytes).and_then(|lines| player.play(&lines, score));
    played.map_err(|fault| anyhow!("{}:{fault}", path.display()))
}
