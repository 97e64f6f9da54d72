//! Stage timings, by experiment: a query's draws are made again into a target of ours, with one
//! thing changed each time.

mod laboratory;
mod reduced_shaders;
mod times;

pub(crate) use laboratory::Laboratory;
pub(crate) use times::{shares, vertex_ticks};
