//! Recording on the application's own encoder, and the commands that all recorders share.

pub(crate) mod context;
mod draw;
mod encode;
mod passes;
mod query_commands;
mod recorder;
mod single;
#[cfg(feature = "layer")]
mod wrapped;

pub use draw::Draw;
pub use encode::Encode;
pub use passes::{ComputePass, RenderPass};
pub use query_commands::Record;
pub(crate) use query_commands::{HasEncoder, HasStream};
pub use recorder::Recorder;
pub use single::SinglePass;
#[cfg(feature = "layer")]
pub(crate) use wrapped::pass_on;
#[cfg(feature = "layer")]
pub use wrapped::{QueueQueries, Resolve};
