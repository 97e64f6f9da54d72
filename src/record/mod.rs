//! Recording on the application's own encoder, and the commands that all recorders share.

mod draw;
mod encode;
mod passes;
mod queries;
mod recorder;
mod single;

pub use draw::Draw;
pub use encode::Encode;
pub use passes::{ComputePass, RenderPass};
pub use queries::Record;
pub(crate) use queries::{HasEncoder, HasStream};
pub use recorder::Recorder;
pub use single::SinglePass;
