//! The wrapped encoders and passes.

pub(super) mod any_pass;
pub(super) mod compute_pass;
pub(super) mod encoder;
pub(super) mod encoder_state;
pub(super) mod forward;
pub(super) mod own_set;
pub(super) mod render_pass;
