//! Frames in other forms: text, Chrome traces, Tracy and puffin.

pub(super) mod text;
#[cfg(feature = "puffin")]
pub(super) mod to_puffin;
#[cfg(feature = "tracy")]
pub(super) mod to_tracy;
pub(super) mod trace;
#[cfg_attr(not(any(feature = "puffin", feature = "tracy")), allow(dead_code))]
pub(super) mod zones;
