//! One ordered stream of commands, which checks each call and passes it through the three stages.
//!
//! Commands are played into wgpu only later. A pass can then be split, given a counting attachment
//! or preceded by a dispatch after its first draws have been recorded.

mod accounts;
mod base;
mod brackets;
mod draw_calls;
mod finish;
mod for_features;
mod gather;
mod heaps;
mod immediate;
mod manifest;
mod pass_bounds;
mod predicate;
mod predication;
#[cfg(feature = "profile")]
mod profiling;
mod queue_order;
#[cfg(feature = "layer")]
mod relay;
mod setters;
mod transfer;

pub(crate) use accounts::frame_statistics_shape;
pub(crate) use base::Stream;
pub(crate) use manifest::{Key, Manifest};
pub use manifest::{ResourceStats, ResourceType};
pub use predicate::PredicationOp;
pub(crate) use setters::Pipeline;
#[cfg(feature = "profile")]
pub(crate) use {base::Extension, profiling::Ticker};
#[cfg(feature = "layer")]
pub(crate) use {gather::STATISTICS_POSITIONS, relay::Borrowing};
