//! The layer: our commands around plain wgpu code.

#[cfg(wgpu_30)]
mod clients;
mod commands;
mod own_queries;
mod plain;
mod scenes;
mod transparency;
