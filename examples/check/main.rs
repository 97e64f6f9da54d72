//! Checks the crate on this machine's GPU, and prints a verdict that is fit for a bug report.

#[path = "../common/mod.rs"]
mod common;
#[path = "../replay/player.rs"]
mod player;
#[path = "../replay/script.rs"]
mod script;
mod trials;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use clap::Parser;
use common::gpu;
use player::{Player, Score};
use trials::Trial;
use wgpu_query::{Counting, Engine, Error, Occlusion, Options};

/// Plays the scenes by each way of counting, then tries timestamps, heaps and predication.
/// WGPU_BACKEND and WGPU_ADAPTER_NAME choose the adapter.
#[derive(Parser)]
struct Arguments {
    /// The folder of scene scripts [default: the crate's tests/scenes]
    #[arg(long, value_name = "DIR")]
    scenes: Option<PathBuf>,
}

const NAME_WIDTH: usize = 18;

struct Scene {
    name: String,
    lines: Vec<script::Line>,
}

fn main() -> ExitCode {
    common::report(run(&Arguments::parse()))
}

fn run(arguments: &Arguments) -> Result<ExitCode> {
    let own = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scenes");
    let scenes = read_scenes(arguments.scenes.as_ref().unwrap_or(&own))?;
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let adapter = gpu::choose_adapter(&instance, None)?;
    describe_machine(&adapter);

    let mut faults = 0;
    let mut check = |name: &str, counting, work: &dyn Fn(&Engine) -> Result<String>| {
        // A device for each, so that one that is lost spoils no other verdict.
        let attempt = || work(&gpu::open_on(&adapter, Options::new().counting(counting))?);
        let outcome = catch_unwind(AssertUnwindSafe(attempt))
            .unwrap_or_else(|_| Err(anyhow!("it panicked, with the message above")));
        let verdict = outcome.unwrap_or_else(|error| match error.downcast_ref() {
            Some(refusal @ Error::Unsupported { .. }) => format!("skipped: {refusal}"),
            _ => {
                faults += 1;
                format!("FAULT: {error:#}")
            }
        });
        print_row(name, &verdict);
    };
    check("engine", Counting::Auto, &|engine| Ok(describe_engine(engine)));
    check("quirks", Counting::Auto, &|engine| Ok(list_quirks(engine)));
    check("scenes, hardware", Counting::Hardware, &|engine| play(engine, &scenes));
    check("scenes, shader", Counting::Shader, &|engine| play(engine, &scenes));
    for trial in Trial::ALL {
        check(trial.name(), Counting::Auto, &|engine| pollster::block_on(trial.run(engine)));
    }
    print_row("verdict", &if faults == 0 { "no fault".into() } else { format!("{faults} FAILED") });
    Ok(if faults == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn print_row(name: &str, text: &str) {
    println!("{name:<NAME_WIDTH$}{text}");
}

fn describe_machine(adapter: &wgpu::Adapter) {
    use std::env::consts::{ARCH, OS};
    let wgpu::AdapterInfo { name, backend, device_type, driver, driver_info, .. } =
        adapter.get_info();
    print_row("wgpu-query", &format!("{} on {OS} {ARCH}", env!("CARGO_PKG_VERSION")));
    print_row("adapter", &format!("{name} ({backend}, {device_type:?})"));
    print_row("driver", format!("{driver} {driver_info}").trim());
}

fn describe_engine(engine: &Engine) -> String {
    let timestamps = engine.capabilities().timestamps;
    let row = format!("{} counting, timestamps {timestamps:?}", gpu::counting_name(engine));
    match gpu::counting_advice(engine) {
        Some(advice) => format!("{row}\n{:NAME_WIDTH$}{advice}", ""),
        None => row,
    }
}

fn list_quirks(engine: &Engine) -> String {
    let quirks: Vec<_> = engine.quirks().map(|quirk| quirk.to_string()).collect();
    if quirks.is_empty() { "none".into() } else { quirks.join(", ") }
}

fn read_scenes(folder: &Path) -> Result<Vec<Scene>> {
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "scene"));
    paths.sort();
    ensure!(!paths.is_empty(), "{} has no .scene file", folder.display());
    let read = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().display().to_string();
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
        let lines = script::parse(&bytes).map_err(|fault| anyhow!("{name}:{fault}"))?;
        Ok(Scene { name, lines })
    };
    paths.iter().map(read).collect()
}

fn play(engine: &Engine, scenes: &[Scene]) -> Result<String> {
    engine.supports::<Occlusion>()?;
    let mut player = Player::new(engine)?;
    let (mut right, mut wrong) = (0, Vec::new());
    for Scene { name, lines } in scenes {
        let mut score = Score::default();
        player.play(lines, &mut score).map_err(|fault| anyhow!("{name}:{fault}"))?;
        right += score.right;
        wrong.extend(score.wrong.iter().map(|fault| format!("{name}:{fault}")));
    }
    match wrong.first() {
        None => Ok(format!("{right} right, 0 wrong")),
        Some(first) => bail!("{right} right, {} wrong, the first at {first}", wrong.len()),
    }
}
