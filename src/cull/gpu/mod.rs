//! The culler that stays on the GPU, and draws indirectly.

pub(super) mod gpu_culler;
pub(super) mod object_table;
pub(super) mod select_kernels;
pub(super) mod selection;
pub(super) mod table;
