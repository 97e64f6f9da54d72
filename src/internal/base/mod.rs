//! What any module may use: facts about drivers, platforms and wgpu versions, and small helpers.

pub(crate) mod compat;
pub(crate) mod heap_type;
pub(crate) mod platform;
pub(crate) mod quirks;
pub(crate) mod util;
