//! Queries on plain wgpu encoders and passes, around code that knows nothing of this crate.
//!
//! [`wrap`] the instance, and get the adapter, device, queue and surfaces from it as usual. They
//! are wgpu's own types. Once the device has an [`Engine`](crate::Engine), its encoders and passes
//! take the commands of [`Record`](crate::Record), its queue takes those of
//! [`QueueQueries`](crate::QueueQueries), and all its pipelines and bundles can be counted.
//!
//! ```
//! # fn render(_: &wgpu::Device, _: &mut wgpu::CommandEncoder) {}
//! # pollster::block_on(async {
//! use wgpu_query::{Engine, Occlusion, prelude::*};
//!
//! let instance = wgpu_query::layer::wrap(wgpu::Instance::default());
//! let adapter = instance.request_adapter(&Default::default()).await?;
//! let (device, queue) = adapter.request_device(&Default::default()).await?;
//! let engine = Engine::new(&device, &queue)?;
//! let query = engine.create::<Occlusion>()?;
//!
//! let mut encoder = device.create_command_encoder(&Default::default());
//! encoder.begin(&query)?;
//! render(&device, &mut encoder); // any wgpu code; this draws nothing
//! encoder.end(&query)?;
//! queue.submit([encoder.finish()]);
//! assert_eq!(query.wait(std::time::Duration::from_secs(10))?, 0);
//! # Ok::<(), Box<dyn std::error::Error>>(()) }).unwrap();
//! ```
//!
//! A query measures what the queue runs between its `begin` and its `end`, on whichever encoders and
//! threads that was recorded. [The guide](crate::guides::layer) has the rules and the limits.

mod capture;
mod glue;
mod objects;
mod observer;
mod shared;

pub(crate) use capture::compute_pass::compute_pass_stream;
pub(crate) use capture::encoder::{add_recording, encoder_stream, lend, take_back};
pub(crate) use capture::render_pass::render_pass_stream;
pub(crate) use objects::bundle::execute_bundles;
pub(crate) use objects::compute_pipelines::set_compute_pipeline;
#[cfg(feature = "testing")]
pub(crate) use objects::instance::wrap_adapter;
pub use objects::instance::{Wrapped, real, wrap};
pub use objects::opening::wrap_device;
pub use objects::pipelines::prepare;
pub(crate) use objects::pipelines::set_pipeline;
pub(crate) use objects::queue::encoder_for;
#[allow(unused_imports, reason = "not every set of features watches")]
pub(crate) use {
    objects::device::observe,
    observer::{EncoderEvent, Observer, Watch},
};
