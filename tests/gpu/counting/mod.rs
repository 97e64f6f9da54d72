//! Exact sample counts.

pub mod descriptors;
pub mod effects;
pub mod multisampled;
pub mod overdraw;
pub mod pipelines;
pub mod preparing;
pub mod property;
pub mod scenes;
#[cfg(all(feature = "glsl", feature = "spirv"))]
pub mod shader_languages;
pub mod uncountable;
