//! The layer: our commands around plain wgpu code.

#[cfg(wgpu_30)]
mod clients;
mod commands;
mod d3d9;
mod differential;
mod existing_devices;
mod noop;
mod order;
mod own_queries;
mod plain;
mod raised_limits;
mod scenes;
mod transparency;
