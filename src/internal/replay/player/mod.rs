//! The third stage: plays a plan into a wgpu encoder, and gives its slices their slots.

mod calls;
mod leases;
mod play;
mod wgpu_passes;

pub(crate) use calls::Wgpu;
pub(crate) use play::{Borrowed, Player};
