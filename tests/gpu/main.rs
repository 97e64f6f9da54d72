//! Every test that needs a GPU, in one binary so that wgpu is linked once.

#[path = "../../examples/common/mod.rs"]
mod common;
mod support;

mod counting;
mod cull;
mod drivers;
mod layer;
mod profiler;
mod queries;
mod recording;
mod robustness;
mod testing;
