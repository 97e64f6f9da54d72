//! The third stage: plays a plan into a wgpu encoder, and gives its slices their slots.

mod calls;
mod pass;
mod play;
mod slots;

pub(crate) use calls::Wgpu;
pub(crate) use play::{Borrowed, Player};
