//! Makes pipelines count their own samples and shader runs, for devices whose QuerySets do not.

mod blueprint;
mod check;
mod compute;
mod countable;
mod layout;
mod method;
mod registry;
mod shader;
#[cfg(test)]
mod tests;
mod transform;
#[cfg(test)]
pub(crate) mod translation;
mod variant;
mod wrapper;

pub(crate) use check::check_counters_ahead;
pub(crate) use compute::CountableCompute;
pub(crate) use countable::{Choice, Countable, CounterGroups, Samples};
pub use method::CountingMethod;
pub(crate) use registry::Shaders;
pub use registry::{ComputePipeline, ShaderModule};
#[cfg(any(feature = "layer", feature = "stage-timings"))]
pub(crate) use shader::Stage;
pub(crate) use variant::Way;
#[cfg(feature = "stage-timings")]
pub(crate) use {
    blueprint::Program,
    wrapper::{SPAN, Value, Wrapper},
};
#[cfg(feature = "layer")]
pub(crate) use {layout::derive_layout, shader::Analysis};
