//! Makes pipelines count their own samples, for devices whose QuerySet does not.

mod countable;
mod layout;
mod method;
mod shader;
#[cfg(test)]
mod tests;
mod transform;
mod variant;

pub(crate) use countable::Countable;
pub use method::CountingMethod;
pub use shader::ShaderModule;
pub(crate) use shader::Shaders;
#[cfg(feature = "layer")]
pub(crate) use {
    layout::derive_layout,
    shader::{Analysis, Stage},
};
