//! What a finished recording keeps alive until the GPU is done with it.

use std::sync::Arc;

use super::{Core, Subject};
use crate::Result;
use crate::gpu::{Pooled, Purpose, SliceMap};
use crate::ledger::{BatchId, Channel, Issue};

#[derive(Debug, Default)]
pub(crate) struct Flight {
    /// Shared with later recordings that are predicated on these slices.
    pub(crate) slices: Arc<SliceMap>,
    pub(crate) readback: Option<Readback>,
    /// Scratch buffers, and the slices of earlier recordings, that its commands use.
    pub(crate) _borrowed: Vec<Arc<dyn std::fmt::Debug + Send + Sync>>,
    /// Its commands have run, or never will.
    pub(crate) settled: bool,
}

/// Words of a buffer that are read back as part of a query's answer.
#[derive(Clone, Debug)]
pub(crate) struct Payload {
    pub(crate) issue: Issue,
    pub(crate) buffer: wgpu::Buffer,
    pub(crate) words: u32,
}

/// One buffer with all of a recording's values: a stamp, each channel's slices, then payloads.
#[derive(Clone, Debug)]
pub(crate) struct Readback {
    pub(super) buffer: Arc<Pooled>,
    pub(super) bytes: u64,
    pub(super) payloads: Vec<Payload>,
    /// The ticks are fetched by a second submission.
    pub(super) lacks_ticks: bool,
}

impl Readback {
    /// Copies `slices`, which are resolved unless they are deferred ticks, and asks for the map.
    pub(crate) fn record(
        core: &Core,
        encoder: &mut wgpu::CommandEncoder,
        batch: BatchId,
        slices: &SliceMap,
        payloads: Vec<Payload>,
    ) -> Result<Self> {
        let lacks_ticks =
            core.capabilities.defers_timestamps && slices.runs[Channel::Ticks].len() > 0;
        let mut offset = Self::offset_of(slices, Channel::Done);
        let bytes = offset + payloads.iter().map(Payload::bytes).sum::<u64>();
        let buffer = core.gpu.borrow_buffer(Purpose::Readback, bytes)?;
        for payload in &payloads {
            encoder.copy_buffer_to_buffer(
                &payload.buffer,
                0,
                &buffer.buffer,
                offset,
                payload.bytes(),
            );
            offset += payload.bytes();
        }
        let readback = Self { buffer, bytes, payloads, lacks_ticks };
        for channel in Channel::ALL {
            if !(lacks_ticks && channel == Channel::Ticks) {
                readback.copy(encoder, slices, channel);
            }
        }
        readback.map_on_submit(core, encoder, batch)?;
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
        batch: BatchId,
    ) -> Result<()> {
        core.gpu.stamp(encoder, &self.buffer)?;
        let ticket = core.ticket(batch, Subject::Readback);
        encoder.map_buffer_on_submit(
            &self.buffer.buffer,
            wgpu::MapMode::Read,
            ..self.bytes,
            move |result| {
                ticket.post(result.is_ok());
            },
        );
        core.activity.maps.add(1);
        Ok(())
    }

    /// Where a channel's slices start. [`Channel::Done`] has none, and is where payloads start.
    pub(super) fn offset_of(slices: &SliceMap, channel: Channel) -> u64 {
        let earlier = Channel::ALL.into_iter().take_while(|&other| other != channel);
        8 + earlier
            .map(|other| u64::from(slices.runs[other].len()) * other.slice_bytes())
            .sum::<u64>()
    }
}

impl Payload {
    fn bytes(&self) -> u64 {
        u64::from(self.words) * 8
    }
}
