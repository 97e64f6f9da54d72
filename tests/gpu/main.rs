//! Every test that needs a GPU, in one binary so that wgpu is linked once.

mod adapters;
#[path = "../../examples/common/mod.rs"]
mod common;
#[cfg(all(feature = "glsl", feature = "spirv"))]
mod sources;
mod support;

mod boxes;
mod context;
mod counting;
mod counting_property;
mod cull_pitfalls;
mod cull_world;
mod cullers;
mod d3d9;
mod descriptors;
mod faults;
mod heaps;
mod helpers;
mod imports;
mod latest;
mod layer;
mod limits;
mod measured;
mod models;
mod pacing;
mod pitfalls;
mod portable;
mod predication;
mod profiler;
mod profiler_passes;
#[cfg(feature = "puffin")]
mod profiler_puffin;
mod profiler_timeline;
#[cfg(all(feature = "tracy", target_os = "linux"))]
mod profiler_tracy;
mod queries;
mod quirks;
mod recorder;
mod scenes;
mod soak;
#[cfg(feature = "stage-timings")]
mod stage_timings;
mod statistics;
mod uncountable;
