//! Direct3D 9's queries for wgpu: create a query, begin and end it around your draws, and poll for
//! the result. Sample counts are exact even where wgpu says only yes or no.
//!
//! There are no query sets, resolve buffers or maps to manage. Queries may overlap, and span passes,
//! encoders and submits. A value that cannot be measured gives an error or is marked unknown.
//!
//! **No real GPU has run this crate yet.** It is tested on software drivers for Vulkan and GL, on
//! DX12 under Wine, and on WebGPU in Chromium. It has never run on Metal or Windows.
//!
//! ```
//! # fn render(_: &wgpu::Device, _: &mut wgpu::CommandEncoder) {}
//! # pollster::block_on(async {
//! use wgpu_query::{Engine, Occlusion, layer, prelude::*};
//!
//! // With the cargo feature `layer`, plain encoders, passes and queues take queries.
//! let instance = layer::wrap(wgpu::Instance::default());
//! let adapter = instance.request_adapter(&Default::default()).await?;
//! let (device, queue) = adapter.request_device(&Default::default()).await?;
//!
//! let engine = Engine::new(&device, &queue)?;
//! let samples = engine.create_latest::<Occlusion>()?;
//!
//! for _frame in 0..3 {
//!     let mut encoder = device.create_command_encoder(&Default::default());
//!     encoder.begin(&samples)?;
//!     render(&device, &mut encoder); // any wgpu code
//!     encoder.end(&samples)?;
//!     queue.submit([encoder.finish()]);
//!
//!     // The GPU runs behind, so this is the newest result that it has finished.
//!     if let Some(newest) = samples.get()? {
//!         println!("{} samples passed", newest.answer);
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(()) }).unwrap();
//! ```
//!
//! An [`Engine`] makes queries for one device. A [`Query`] has one result at a time, which you poll,
//! wait for or await. A [`Latest`] keeps several frames in flight. Commands are methods of the
//! traits in the [`prelude`].
//!
//! # Three ways to record
//!
//! The *layer* sits between your program and wgpu, and a device that has it is called *wrapped*. A
//! *recorder* stands in for one of your encoders for a while. A *context* is one stream of commands
//! with no encoders or passes, like a Direct3D 9 device.
//!
//! | | The layer | A [`Recorder`] | A [`Context`] |
//! |---|---|---|---|
//! | For | A renderer that exists, or someone else's | A few passes, on a device that you cannot wrap | A Direct3D 9 port with one rendering thread |
//! | Start with | `layer::wrap` or `layer::wrap_device` | [`Engine::record`], or [`Engine::render_pass`] for one pass | [`Engine::context`] |
//! | Passes are | wgpu's | This crate's, with wgpu's methods | Implicit |
//! | Pipelines that can be counted everywhere | Nearly all of the wrapped device | From [`Engine::create_render_pipeline`] | The same |
//! | Device features and limits | Added by `layer::wrap` | Ask for [`features`] and [`limits`] | The same |
//! | Submits | You | You | The context |
//! | A query can span | Any encoders and threads, in the queue's order | Recorders that are finished one after another | The context's flushes |
//! | wgpu's errors go to | Your error handler | Your error handler | [`Context::flush`] |
//!
//! On a wrapped device, recorders and contexts take its plain pipelines too, and a recorder's queries
//! follow the queue's order.
//!
//! # What to use
//!
//! | To | Use |
//! |---|---|
//! | Count samples, or ask whether any passed | [`Occlusion`], [`BinaryOcclusion`] |
//! | Wait for the GPU, or time it | [`Event`], [`Timestamp`] |
//! | Count shader invocations | [`PipelineStatistics`] |
//! | Keep results on the GPU, and skip draws by them | [`QueryHeap`], [`Record::set_predication`] |
//! | Port Direct3D 9 code line for line | The `d3d9` module |
//! | Time a frame | The `profile` module |
//! | Skip hidden objects | The `cull` module |
//! | Test a renderer without a window | The `testing` module |
//! | Run in a browser, where nothing may block | [`Engine::new_async`], and await queries |
//!
//! The [`guides`] cover each subject in full.
//!
//! # Cargo features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `d3d9`, `profile`, `cull` | Yes | The module of that name |
//! | `layer`, `testing` | No | The module of that name |
//! | `spirv`, `glsl` | No | Exact counts for shader modules in that language |
//! | `stage-timings` | No | [`VertexTimings`] and [`PixelTimings`], measured by drawing again |
//! | `tracy`, `puffin` | No | The profiler's connection to that tool |

#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "cull")]
pub mod cull;
#[cfg(feature = "d3d9")]
pub mod d3d9;
mod engine;
mod error;
#[cfg(any(doc, doctest))]
pub mod guides;
mod internal;
#[cfg(feature = "layer")]
pub mod layer;
mod options;
#[cfg(feature = "profile")]
pub mod profile;
mod query;
mod record;
#[cfg(feature = "testing")]
pub mod testing;

pub use engine::pipeline::{AsPipeline, RenderPipeline};
pub use engine::{Engine, Usage, features, limits};
pub use error::{BufferError, Error, HeapError, Result, Uncountable, Unsplittable};
pub use internal::base::heap_type::{HeapQueryType, HeapType};
pub use internal::base::quirks::Quirk;
pub use internal::counting::{ComputePipeline, CountingMethod, ShaderModule};
pub use internal::shared::{Capabilities, TimestampSupport};
pub use internal::stream::{PredicationOp, ResourceStats, ResourceType};
pub use options::{Counting, Options};
pub use query::heap::QueryHeap;
pub use query::latest::{Latest, Reading};
pub use query::{
    AsQuery, BandwidthTimings, BinaryOcclusion, Bracket, CacheUtilization, Event, Kind, Occlusion,
    PipelineStatistics, PipelineTimings, PixelTimings, Query, Timestamp, TimestampDisjoint,
    TimestampFrequency, VertexCache, VertexTimings, Visibility,
};
pub use record::context::{
    Context, InterfaceTimings, Managed, ResourceManager, Target, VertexStats,
};
pub use record::{ComputePass, Draw, Encode, Record, Recorder, RenderPass, SinglePass};
#[cfg(feature = "layer")]
pub use record::{QueueQueries, Resolve};

/// The traits whose methods record commands.
pub mod prelude {
    pub use crate::{Draw, Encode, Record};
    #[cfg(feature = "layer")]
    pub use crate::{QueueQueries, Resolve};
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct ReadmeExamples;
