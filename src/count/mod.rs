//! Makes pipelines count their own samples, for devices whose QuerySet does not.

mod layout;
mod plan;
mod shader;
#[cfg(test)]
mod tests;
mod transform;
mod variant;

pub use plan::CountingMethod;
pub use shader::ShaderModule;
pub(crate) use shader::Shaders;
pub(crate) use variant::{Blueprint, Variant};
