//! The culler that reads its results back, and tells the CPU what to draw.

pub(super) mod culler;
pub(super) mod tree;
