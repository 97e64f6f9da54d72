//! Lets the profiler and the test helpers follow every encoder of a wrapped device.

use std::fmt::Debug;

use crate::error::Error;
use crate::internal::stream::Stream;

pub(crate) trait Observer: Debug + Send + Sync {
    /// Asked when an encoder starts a recording: at its first pass, debug group or query.
    fn watch(&self, encoder_label: Option<&str>) -> Option<Box<dyn Watch>>;

    /// Passes are recorded where no watch sees them.
    fn miss(&self, _cause: &Error) {}
}

/// Follows one recording. Its stream may be that of another engine on the same device.
pub(crate) trait Watch: Send {
    fn see(&mut self, stream: &mut Stream, event: EncoderEvent<'_>);

    /// Asked after [`EncoderEvent::Finish`]. wgpu calls the result once the GPU has run the recording.
    fn when_run(&mut self) -> Option<Box<dyn FnOnce() + Send>> {
        None
    }
}

/// What happens on an encoder. Groups inside a pass are told only if something measures that pass.
#[derive(Clone, Copy, Debug)]
#[allow(dead_code, reason = "each feature that watches reads a part")]
pub(crate) enum EncoderEvent<'a> {
    Start,
    PushGroup(&'a str),
    PopGroup,
    BeginPass {
        label: Option<&'a str>,
        is_compute: bool,
    },
    EndPass,
    /// Groups may still be open. An encoder that is dropped never gets here.
    Finish,
}

#[cfg(any(feature = "profile", feature = "testing"))]
impl EncoderEvent<'_> {
    /// What a pass is called: its own label, or else its encoder's, or else its kind.
    pub(crate) fn pass_name<'a>(
        label: Option<&'a str>,
        encoder_label: Option<&'a str>,
        is_compute: bool,
    ) -> &'a str {
        match (label, encoder_label) {
            (Some(label), _) if !label.is_empty() => label,
            (_, Some(label)) if !label.is_empty() => label,
            _ if is_compute => "compute pass",
            _ => "render pass",
        }
    }
}
