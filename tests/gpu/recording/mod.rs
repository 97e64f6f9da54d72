//! Recorders and contexts.

pub mod context;
pub mod recorder;
