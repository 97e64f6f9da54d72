//! The frame profiler.

pub mod passes;
#[cfg(feature = "puffin")]
pub mod puffin_export;
pub mod scopes;
pub mod timeline;
#[cfg(all(feature = "tracy", target_os = "linux"))]
pub mod tracy_export;
