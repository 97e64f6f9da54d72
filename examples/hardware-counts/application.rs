//! Asks cargo about an application, without changing it.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context as _, Result, ensure};
use serde_json::Value;

const CRATES_IO: &str = "registry+https://github.com/rust-lang/crates.io-index";

pub struct Application {
    /// The folder of its workspace, as `[patch]` works only there.
    pub root: PathBuf,
}

/// A wgpu-hal of the lock file.
pub struct Locked {
    pub version: String,
    pub is_from_crates_io: bool,
}

impl Application {
    pub fn find(folder: &Path) -> Result<Self> {
        ensure!(
            folder.join("Cargo.toml").is_file(),
            "{} has no Cargo.toml; name the application's folder",
            folder.display()
        );
        let answer = cargo(folder, &["locate-project", "--workspace"])?;
        Ok(Self { root: folder_of(&answer["root"]).context("cargo named no workspace")? })
    }

    /// `cargo metadata` cannot tell: just after the patch is added, it would rewrite the lock file.
    pub fn locked_hals(&self) -> Result<Vec<Locked>> {
        let path = self.root.join("Cargo.lock");
        let lock = std::fs::read_to_string(&path).with_context(|| {
            format!("cannot read {}; `cargo generate-lockfile` makes it", path.display())
        })?;
        let mut found = Vec::new();
        for table in lock.split("[[").filter(|table| table.starts_with("package]]")) {
            let field = |name: &str| {
                let value = |line| str::strip_prefix(line, name)?.strip_prefix(" = ");
                table.lines().find_map(value).map(|value| value.trim_matches('"'))
            };
            if let (Some("wgpu-hal"), Some(version)) = (field("name"), field("version")) {
                let is_from_crates_io = field("source") == Some(CRATES_IO);
                found.push(Locked { version: version.into(), is_from_crates_io });
            }
        }
        Ok(found)
    }

    /// The folder in which cargo keeps that wgpu-hal. It downloads it if need be.
    pub fn source_of(&self, version: &str) -> Result<PathBuf> {
        let arguments = ["metadata", "--format-version=1", "--locked", "--all-features"];
        let metadata = cargo(&self.root, &arguments)?;
        let mut packages = metadata["packages"].as_array().into_iter().flatten();
        let hal = packages.find(|package| {
            package["name"] == "wgpu-hal"
                && package["version"] == version
                && package["source"] == CRATES_IO
        });
        hal.and_then(|hal| folder_of(&hal["manifest_path"]))
            .context("the lock file has it, but no feature of the application uses it")
    }
}

fn folder_of(manifest: &Value) -> Option<PathBuf> {
    Some(Path::new(manifest.as_str()?).parent()?.into())
}

/// Runs cargo in `folder`, so that the application's own configuration applies.
fn cargo(folder: &Path, arguments: &[&str]) -> Result<Value> {
    let program = std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into());
    let output = Command::new(program).args(arguments).current_dir(folder).output();
    let output = output.context("cannot run cargo")?;
    ensure!(
        output.status.success(),
        "`cargo {}` failed:\n{}",
        arguments[0],
        String::from_utf8_lossy(&output.stderr).trim_end()
    );
    Ok(serde_json::from_slice(&output.stdout)?)
}
