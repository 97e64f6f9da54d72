//! Each type of query, heaps and predication.

pub mod d3d9;
pub mod hard_cases;
pub mod heaps;
pub mod latest;
pub mod predication;
pub mod reading;
#[cfg(feature = "stage-timings")]
pub mod stage_timings;
pub mod statistics;
pub mod workload_types;
