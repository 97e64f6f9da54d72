//! wgpu's back-end traits, and the handles that they pass.

pub(super) mod handles;
pub(super) mod interfaces;
pub(super) mod unchecked;
