//! Makes pipelines count their own samples and shader invocations, for devices whose QuerySets do not.

mod blueprint;
mod check;
mod compute;
mod countable;
mod descriptor;
mod layout;
mod method;
mod program;
mod registry;
mod shader;
#[cfg(test)]
mod tests;
mod transform;
#[cfg(test)]
pub(crate) mod translation;
mod variant;
mod wrapper;

pub(crate) use check::check_shader_counting;
pub(crate) use compute::CountableCompute;
pub(crate) use countable::{Choice, Countable, CounterGroups, Samples};
pub use method::CountingMethod;
pub(crate) use registry::Shaders;
pub use registry::{ComputePipeline, ShaderModule};
pub(crate) use variant::Way;
#[cfg(feature = "stage-timings")]
pub(crate) use {
    blueprint::Blueprint,
    shader::Stage,
    wrapper::{SPAN, Value, Wrapper},
};
#[cfg(feature = "layer")]
pub(crate) use {
    descriptor::Descriptor,
    layout::derive_layout,
    program::{Compile, Program, Source},
};
