//! Keeps commands, plans the wgpu passes and queries that they need, and plays them into wgpu.

pub(crate) mod commands;
pub(crate) mod plan;
pub(crate) mod player;
