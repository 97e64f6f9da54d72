//! The first stage: what the application recorded, as plain data.

mod attachments;
mod command;
#[cfg(feature = "layer")]
mod held_calls;
#[cfg(wgpu_30)]
mod immediates_30;
mod operands;
mod pass_state;
mod step;

pub(crate) use attachments::{Attachments, ColorAttachment, DepthAttachment};
pub(crate) use command::{Arguments, Call, Command, Id};
#[cfg(feature = "layer")]
pub(crate) use held_calls::Binding;
#[cfg(feature = "layer")]
pub(crate) use operands::CallLog;
pub(crate) use operands::{Indirect, Operands, Place, Rare};
pub(crate) use pass_state::{Bound, State, User};
pub(crate) use step::Step;
