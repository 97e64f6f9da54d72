//! What heaps, the cullers, the profiler and the test helpers may ask about a stream's passes.

use super::base::Stream;
use crate::error::Result;
use crate::internal::replay::plan::PassKind;

impl Stream {
    /// Ends the open wgpu pass, if there is one, so that what follows comes between passes. The next
    /// draw begins another with the same state. The caller knows that the pass can be split.
    pub(crate) fn leave_pass(&mut self) {
        self.planner.close_segment();
    }

    /// Fails if the device can take no more passes before a submission.
    pub(crate) fn check_room_for_pass(&self) -> Result<()> {
        self.planner.passes.check()
    }

    pub(crate) fn is_in_compute_pass(&self) -> bool {
        self.planner.is_in(PassKind::Compute)
    }

    #[cfg(feature = "cull")]
    pub(crate) fn check_splittable(&self) -> Result<()> {
        self.planner.check_splittable()
    }

    /// Whether the application has been given the wgpu pass.
    #[cfg(feature = "cull")]
    pub(crate) fn is_raw(&self) -> bool {
        self.planner.is_raw()
    }

    /// Draws and dispatches so far.
    #[cfg(any(feature = "profile", feature = "testing"))]
    pub(crate) fn draws(&self) -> u64 {
        self.planner.draws
    }
}
