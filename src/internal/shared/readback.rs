//! What a finished recording keeps alive until the GPU is done with it.

use std::sync::Arc;

use super::Core;
use crate::error::Result;
use crate::internal::gpu::{Pooled, Purpose, SliceMap};
use crate::internal::ledger::{Channel, RecordingId, Subject};
use crate::internal::replay::player::Borrowed;

#[derive(Debug, Default)]
pub(crate) struct InFlight {
    /// Shared with later recordings that are predicated on these slices.
    pub(crate) slices: Arc<SliceMap>,
    pub(crate) readback: Option<Readback>,
    pub(crate) borrowed: Vec<Borrowed>,
}

/// One buffer with all of a recording's values: a stamp, each channel's slices, then payloads.
#[derive(Clone, Debug)]
pub(crate) struct Readback {
    pub(super) buffer: Arc<Pooled>,
    pub(super) bytes: u64,
}

impl Readback {
    /// Copies `slices`, which are resolved unless they are deferred ticks, and the first bytes of
    /// each of `payloads`, and asks for the map.
    pub(crate) fn record(
        core: &Core,
        encoder: &mut wgpu::CommandEncoder,
        recording: RecordingId,
        slices: &SliceMap,
        payloads: &[(wgpu::Buffer, u64)],
    ) -> Result<Self> {
        let lacks_ticks =
            core.capabilities.defers_timestamps && slices.runs[Channel::Ticks].len() > 0;
        let mut offset = Self::offset_of(slices, Channel::Done);
        let bytes = offset + payloads.iter().map(|(_, bytes)| bytes).sum::<u64>();
        let readback = Self { buffer: core.gpu.borrow_buffer(Purpose::Readback, bytes)?, bytes };
        for (payload, bytes) in payloads {
            encoder.copy_buffer_to_buffer(payload, 0, &readback.buffer.buffer, offset, *bytes);
            offset += bytes;
        }
        for channel in Channel::ALL {
            if !(lacks_ticks && channel == Channel::Ticks) {
                readback.copy(encoder, slices, channel);
            }
        }
        let subject = if lacks_ticks { Subject::ReadbackWithoutTicks } else { Subject::Readback };
        readback.map_on_submit(core, encoder, recording, subject)?;
        Ok(readback)
    }

    pub(super) fn copy(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        slices: &SliceMap,
        channel: Channel,
    ) {
        let all = 0..slices.runs[channel].len();
        slices.copy(encoder, channel, all, &self.buffer.buffer, Self::offset_of(slices, channel));
    }

    pub(super) fn map_on_submit(
        &self,
        core: &Core,
        encoder: &mut wgpu::CommandEncoder,
        recording: RecordingId,
        subject: Subject,
    ) -> Result<()> {
        core.gpu.stamp(encoder, &self.buffer)?;
        let ticket = core.inbox.ticket(recording, subject);
        let post = move |result: Result<(), _>| ticket.post(result.is_ok());
        encoder.map_buffer_on_submit(&self.buffer.buffer, wgpu::MapMode::Read, ..self.bytes, post);
        core.gpu.activity.maps.add(1);
        Ok(())
    }

    /// Where a channel's slices start. [`Channel::Done`] has none, and is where payloads start.
    fn offset_of(slices: &SliceMap, channel: Channel) -> u64 {
        let earlier = Channel::ALL.into_iter().take_while(|&other| other != channel);
        let bytes = |other| u64::from(slices.runs[other].len()) * Channel::slice_bytes(other);
        8 + earlier.map(bytes).sum::<u64>()
    }
}
