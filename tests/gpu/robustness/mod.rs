//! Lost devices, threads, tight limits and long runs.

pub mod callbacks;
mod faults;
pub mod limits;
pub mod soak;
