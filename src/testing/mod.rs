//! Headless GPU tests, for your own renderer.
//!
//! ```
//! # const WGSL: &str = include_str!("../../shaders/tests/rectangle_100x50.wgsl");
//! use wgpu_query::{Draw, testing};
//!
//! testing::on_every_adapter(|gpu| {
//!     let pipeline = gpu.pipeline(WGSL)?;
//!     gpu.assert_samples(5000, |context| {
//!         context.set_pipeline(&pipeline);
//!         context.draw(0..6, 0..1);
//!     });
//!     Ok(())
//! });
//! ```
//!
//! For a renderer that makes its own encoders and submits them, turn on the feature `layer` too,
//! open the harness with `Setup::layer`, and use `Harness::capture`. It can pick one pass or debug
//! group by its label.
//!
//! A failed assertion saves the colour target as a PNG under cargo's `target` folder, and prints its
//! path.
//!
//! This crate turns on no wgpu back end, so your own dependency on wgpu must. Adapters are chosen
//! by wgpu's variables, such as `WGPU_BACKEND` and `WGPU_ADAPTER_NAME`. Each [`Harness`] has its
//! own instance and device, so tests can run in parallel.

mod assertions;
#[cfg(feature = "layer")]
mod capture;
mod harness;
mod measure;
mod meter;
mod parts;
mod picture;
mod run;
mod setup;

#[cfg(feature = "layer")]
pub use capture::Capture;
pub use harness::Harness;
pub use meter::Measurement;
pub use run::{TestResult, on_every_adapter};
pub use setup::{Setup, adapters};
