//! The `testing` module.

pub mod assertions;
