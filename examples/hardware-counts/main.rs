//! Gives an application a copy of wgpu-hal whose occlusion queries count samples.

mod application;
mod edits;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context as _, Result, ensure};
use application::{Application, Locked};
use clap::Parser;

/// Copies the wgpu-hal that an application uses into its folder, edits the copy so that the GPU
/// counts samples on DX12, Metal, desktop GL and Vulkan, and prints the lines to add to Cargo.toml.
#[derive(Parser)]
struct Arguments {
    /// The folder that has the application's Cargo.toml
    application: PathBuf,
}

fn main() -> ExitCode {
    match run(&Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &Arguments) -> Result<()> {
    let application = Application::find(&arguments.application)?;
    let hals = known_hals(&application)?;

    let mut made = Vec::new();
    for hal in &hals {
        if let Err(error) = patch(&application, hal, &mut made) {
            for folder in made {
                fs::remove_dir_all(folder).ok();
            }
            return Err(error.context(format!("cannot patch wgpu-hal {}", hal.version)));
        }
    }

    let manifest = application.root.join("Cargo.toml");
    eprintln!("Add this to {}, unless it is there:\n", manifest.display());
    println!("[patch.crates-io]");
    for hal in &hals {
        let path = folder_name(hal);
        if hals.len() == 1 {
            println!("wgpu-hal = {{ path = \"{path}\" }}");
        } else {
            println!("wgpu-hal-{} = {{ package = \"wgpu-hal\", path = \"{path}\" }}", major(hal));
        }
    }
    Ok(())
}

/// Those of the application's versions of wgpu-hal that the edits fit. There is at least one.
fn known_hals(application: &Application) -> Result<Vec<Locked>> {
    let mut hals = application.locked_hals()?;
    ensure!(!hals.is_empty(), "the application's lock file has no wgpu-hal");
    let versions: Vec<_> = hals.iter().map(|hal| hal.version.clone()).collect();
    hals.retain(|hal| edits::VERSIONS.contains(&major(hal)));
    ensure!(
        !hals.is_empty(),
        "the application uses wgpu-hal {}, and the edits are for {}",
        versions.join(" and "),
        edits::VERSIONS.join(" and ")
    );
    Ok(hals)
}

fn major(hal: &Locked) -> &str {
    hal.version.split('.').next().unwrap_or_default()
}

fn folder_name(hal: &Locked) -> String {
    format!("wgpu-hal-{}", hal.version)
}

/// Makes the edited copy, unless it is there. A folder that it creates goes into `made`.
fn patch(application: &Application, hal: &Locked, made: &mut Vec<PathBuf>) -> Result<()> {
    let copy = application.root.join(folder_name(hal));
    if copy.exists() {
        ensure!(edits::are_made(&copy), "{} lacks the edits; move it away", copy.display());
        eprintln!("{} has the edits already.", copy.display());
        return Ok(());
    }
    ensure!(
        hal.is_from_crates_io,
        "it does not come from crates.io; remove its `[patch]`, and run `cargo check` first"
    );
    let source = application.source_of(&hal.version)?;
    let edited = edits::edited_files(&source)?;

    fs::create_dir(&copy).with_context(|| format!("cannot create {}", copy.display()))?;
    made.push(copy.clone());
    copy_contents(&source, &copy).with_context(|| format!("cannot copy {}", source.display()))?;
    for (file, text) in edited {
        fs::write(copy.join(file), text).with_context(|| format!("cannot write {file}"))?;
    }
    eprintln!("Made {}.", copy.display());
    Ok(())
}

fn copy_contents(from: &Path, to: &Path) -> std::io::Result<()> {
    for entry in from.read_dir()? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            fs::create_dir(&target)?;
            copy_contents(&entry.path(), &target)?;
        } else {
            // `fs::copy` would keep a vendored file read-only.
            fs::write(target, fs::read(entry.path())?)?;
        }
    }
    Ok(())
}
