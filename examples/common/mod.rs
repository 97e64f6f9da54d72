//! What the examples share with each other, the tests and the benchmark.

#![allow(dead_code, reason = "each program uses a part")]

pub mod canvas;
pub mod flare;
pub mod gpu;
pub mod painter;
pub mod picture;

use std::process::ExitCode;

/// Prints an error as one line with its causes, where `main` would print its debug form.
pub fn report(result: anyhow::Result<ExitCode>) -> ExitCode {
    result.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
