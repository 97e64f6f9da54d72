//! The second stage: decides where passes are split, where slices start, and how many slots each
//! segment needs. It makes no wgpu call, and knows the device and the targets by description.

mod budget;
mod draws;
mod own_room;
mod pacing;
mod planner;
mod redraws;
mod segment;
mod splits;
#[cfg(test)]
mod tests;
mod ticks;

pub(crate) use budget::PassBudget;
pub(crate) use draws::Planned;
pub(crate) use planner::{DeviceFacts, Planner};
pub(crate) use segment::{PassKind, PassSetup, Plan, Segment};
#[cfg(feature = "stage-timings")]
pub(crate) use segment::{Redraw, Redraws};
