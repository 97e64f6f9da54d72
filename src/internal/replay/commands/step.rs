//! Work between passes.

use std::ops::Range;
use std::sync::Arc;

use crate::error::Result;
use crate::internal::gpu::{Scratch, SliceMap};
use crate::internal::ledger::Channel;

type Work = dyn FnOnce(&mut wgpu::CommandEncoder, &Scratch<'_>) -> Result<()> + Send + Sync;

pub(crate) enum Step {
    /// Copies bytes of a buffer to the workspace.
    Snapshot {
        source: wgpu::Buffer,
        bytes: Range<u64>,
        to: u64,
    },
    /// Copies the values of slices to the workspace: an earlier recording's, or else our own.
    Slices {
        of: Option<Arc<SliceMap>>,
        channel: Channel,
        slices: Range<u32>,
        to: u64,
    },
    Run(Box<Work>),
}

impl Step {
    pub(crate) fn run(
        work: impl FnOnce(&mut wgpu::CommandEncoder, &Scratch<'_>) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self::Run(Box::new(work))
    }

    /// Takes in a copy that carries on where this one ends, as those of a loop over objects do.
    pub(crate) fn absorb(&mut self, next: &Self) -> bool {
        match (self, next) {
            (
                Self::Snapshot { source, bytes, to },
                Self::Snapshot { source: other, bytes: more, to: next_to },
            ) if source == other
                && bytes.end == more.start
                && *to + (bytes.end - bytes.start) == *next_to =>
            {
                bytes.end = more.end;
                true
            }
            (
                Self::Slices { of, channel, slices, to },
                Self::Slices { of: other, channel: next_channel, slices: more, to: next_to },
            ) if of.as_ref().map(Arc::as_ptr) == other.as_ref().map(Arc::as_ptr)
                && channel == next_channel
                && slices.end == more.start
                && *to + slices.len() as u64 * channel.slice_bytes() == *next_to =>
            {
                slices.end = more.end;
                true
            }
            _ => false,
        }
    }
}
