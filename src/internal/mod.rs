//! Everything beneath the API. Nothing here names the folders beside `internal`.

pub(crate) mod base;
pub(crate) mod counting;
pub(crate) mod gpu;
pub(crate) mod ledger;
pub(crate) mod replay;
pub(crate) mod shared;
#[cfg(feature = "stage-timings")]
pub(crate) mod stage_timings;
pub(crate) mod stream;
