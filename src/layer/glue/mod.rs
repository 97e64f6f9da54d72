//! wgpu's back-end traits, and the handles that they pass.

pub(super) mod handles;
pub(super) mod interfaces;
#[cfg(wgpu_30)]
pub(super) mod queue_30;
pub(super) mod unchecked;
