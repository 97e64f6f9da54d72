//! The wrapped objects, from the instance to bundles. They mostly forward to wgpu.

pub(super) mod bundle;
pub(super) mod compute_pipelines;
pub(super) mod device;
pub(super) mod instance;
#[cfg(wgpu_30)]
pub(super) mod layout_id_30;
pub(super) mod mirror;
pub(super) mod opening;
pub(super) mod pipelines;
pub(super) mod query_sets;
pub(super) mod queue;
pub(super) mod shaders;
