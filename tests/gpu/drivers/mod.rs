//! Workarounds for drivers and back ends.

pub mod browser_calls;
pub mod full_passes;
pub mod quirks;
pub mod statistics_sets;
