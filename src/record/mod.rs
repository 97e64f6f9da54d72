//! Recording on the application's own encoder, and the commands that all recorders share.

mod draw;
mod encode;
mod passes;
#[cfg(feature = "layer")]
mod plain;
mod queries;
mod recorder;
mod single;

pub use draw::Draw;
pub use encode::Encode;
pub use passes::{ComputePass, RenderPass};
#[cfg(feature = "layer")]
pub use plain::Resolve;
#[cfg(feature = "layer")]
pub(crate) use plain::pass_on;
pub use queries::Record;
pub(crate) use queries::{HasEncoder, HasStream};
pub use recorder::Recorder;
pub use single::SinglePass;
