//! Makes pipelines count their own samples, for devices whose QuerySet does not.

mod check;
mod countable;
mod layout;
mod method;
mod shader;
#[cfg(test)]
mod tests;
mod transform;
#[cfg(test)]
mod translation;
mod variant;

pub(crate) use check::check_counters_ahead;
pub(crate) use countable::Countable;
pub use method::CountingMethod;
pub use shader::ShaderModule;
pub(crate) use shader::Shaders;
pub(crate) use variant::Way;
#[cfg(feature = "layer")]
pub(crate) use {
    layout::derive_layout,
    shader::{Analysis, Stage},
};
