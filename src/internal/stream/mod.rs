//! One ordered stream of commands, which checks each call and passes it through the three stages.
//!
//! Commands are played into wgpu only later. A pass can then be split, given a counting attachment
//! or preceded by a dispatch after its first draws have been recorded.

mod base;
mod brackets;
mod draw_calls;
mod finish;
mod gather;
mod heaps;
mod pass_bounds;
mod predicate;
mod predication;
mod queue_order;
#[cfg(feature = "layer")]
mod relay;
mod setters;
mod transfer;

pub(crate) use base::{Extension, Resource, Stream};
pub use predicate::PredicationOp;
pub(crate) use setters::Pipeline;
#[cfg(feature = "layer")]
pub(crate) use {gather::STATISTICS_POSITIONS, relay::Borrowing};
