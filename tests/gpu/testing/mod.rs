//! The `testing` module.

pub mod assertions;
mod captures;
