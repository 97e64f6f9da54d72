//! Exact sample counts.

pub mod descriptors;
pub mod pipelines;
pub mod property;
pub mod scenes;
#[cfg(all(feature = "glsl", feature = "spirv"))]
pub mod shader_languages;
pub mod uncountable;
