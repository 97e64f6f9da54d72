//! Direct3D's queries for wgpu, with the same right answer on every back end.
//!
//! Create an [`Engine`] on your device, and [`Query`] objects from it. Bracket draws with
//! [`begin`](Record::begin) and [`end`](Record::end), and [`poll`](Query::poll) until the answer is
//! there. There are no slots, resolve buffers or map calls to manage, and brackets may overlap and
//! span passes and submissions.
//!
//! | To | Use |
//! |---|---|
//! | Measure any wgpu code, unchanged | the `layer` module |
//! | Keep your own encoders, threads and `submit` | [`Recorder`], or [`SinglePass`] for one pass |
//! | Have one stream of commands, as in Direct3D 9 | [`Context`] |
//! | Ask every frame, and read the newest answer | [`Latest`] |
//! | Count samples exactly, even where wgpu says only yes or no | [`Occlusion`], [`RenderPipeline`] |
//! | Keep answers on the GPU, and skip draws by them | [`QueryHeap`], [`Record::set_predication`] |
//! | Port Direct3D 9 code line for line | the `d3d9` module |
//! | Time a frame | the `profile` module |
//! | Skip hidden objects | the `cull` module |
//! | Run in a browser, where nothing may block | [`Engine::new_async`], and await queries |
//! | Test a renderer without a window | the `testing` module |
//!
//! Commands are methods of the traits [`Record`], [`Draw`] and [`Encode`], which the [`prelude`]
//! brings in. Each module is a cargo feature, and all but `layer` and `testing` are on by default.
//! The features `spirv` and `glsl` make such shader modules countable.
//! The feature `stage-timings` measures [`VertexTimings`] and [`PixelTimings`] by experiment.
//! The features `tracy` and `puffin` connect the profiler to those tools.
//!
//! A value that cannot be measured is refused or marked unknown, never invented. The crate has been
//! run on software Vulkan, GL, DX12 and WebGPU drivers, and not on Metal, Windows or any real GPU.

#[cfg(feature = "cull")]
pub mod cull;
#[cfg(feature = "d3d9")]
pub mod d3d9;
mod engine;
mod error;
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
#[doc = include_str!("../docs/browser.md")]
#[doc = include_str!("../docs/layer.md")]
#[doc = include_str!("../docs/profiling.md")]
#[doc = include_str!("../docs/stage-timings.md")]
#[doc = include_str!("../docs/testing.md")]
struct ManualExamples;
