//! The wrapped encoders and passes.

mod call_log;
pub(super) mod command_buffer;
pub(super) mod compute_pass;
pub(super) mod encoder;
mod encoder_state;
mod feed;
pub(super) mod forward;
mod measuring;
pub(super) mod notes;
mod open_pass;
mod own_queries;
pub(super) mod render_pass;
mod stencil_reference;
