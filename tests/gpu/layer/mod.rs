//! The layer: our commands around plain wgpu code.

#[cfg(wgpu_30)]
mod clients;
mod commands;
mod existing_devices;
mod own_queries;
mod plain;
mod raised_limits;
mod scenes;
mod transparency;
