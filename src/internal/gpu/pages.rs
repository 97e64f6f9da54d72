//! Query sets and counters, and how their values get into buffers.

use std::ops::Range;

use wgpu::BufferUsages;

use super::counters::{Counter, Counters};
use super::slots::{BLOCK_SLOTS, Lease, PAGE_SLOTS, Runs};
use super::{Gpu, once};
use crate::error::Result;
use crate::internal::ledger::{Channel, PerChannel};

/// What writes a page's values.
#[derive(Debug)]
enum Writer {
    Set(wgpu::QuerySet),
    Counters(Counters),
}

/// Slots of one channel, and a buffer with a place for each one's value.
#[derive(Debug)]
pub(crate) struct Page {
    writer: Writer,
    pub(crate) values: wgpu::Buffer,
}

impl Page {
    #[inline]
    pub(crate) fn set(&self) -> Option<&wgpu::QuerySet> {
        match &self.writer {
            Writer::Set(set) => Some(set),
            Writer::Counters(_) => None,
        }
    }

    pub(crate) fn counters(&self) -> Option<&Counters> {
        match &self.writer {
            Writer::Set(_) => None,
            Writer::Counters(counters) => Some(counters),
        }
    }
}

impl Gpu {
    pub(crate) fn lease_slots(
        &self,
        channel: Channel,
        needed: u32,
        wanted: u32,
    ) -> Result<Lease<Page>> {
        let create = |slots| self.create_page(channel, slots);
        let lease = self.pages[channel].lease(needed, wanted, create)?;
        // These are leased in the middle of a pass, where the encoder can clear nothing.
        if channel == Channel::Statistics && self.counts_runs {
            let bytes = |slots: usize| slots * channel.slice_bytes() as usize;
            let offset = bytes(lease.slots().start as usize) as u64;
            let zeros = vec![0; bytes(lease.slots().len())];
            self.checked(|_| self.queue.write_buffer(&lease.page().values, offset, &zeros))?;
        }
        Ok(lease)
    }

    fn create_page(&self, channel: Channel, slots: u32) -> Result<Page> {
        let size = u64::from(slots) * channel.slice_bytes();
        let ty = match channel {
            Channel::Occlusion => wgpu::QueryType::Occlusion,
            Channel::Statistics if !self.counts_runs => {
                wgpu::QueryType::PipelineStatistics(wgpu::PipelineStatisticsTypes::all())
            }
            Channel::Ticks | Channel::Redraws | Channel::Done => wgpu::QueryType::Timestamp,
            Channel::Counter | Channel::Statistics => {
                let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
                let values = self.create_buffer("wgpu-query counters", size, usage)?;
                return Ok(Page {
                    writer: Writer::Counters(self.counters_in(channel, &values)?),
                    values,
                });
            }
        };
        let values = self.create_buffer(
            "wgpu-query resolved",
            size,
            BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC,
        )?;
        Ok(Page { writer: Writer::Set(self.create_set(ty, slots)?), values })
    }

    pub(crate) fn create_set(&self, ty: wgpu::QueryType, count: u32) -> Result<wgpu::QuerySet> {
        let descriptor = wgpu::QuerySetDescriptor { label: Some("wgpu-query"), ty, count };
        self.checked(|device| device.create_query_set(&descriptor))
    }

    /// Timestamps that nobody reads, for [`Quirk::TimestampsDrain`](crate::Quirk::TimestampsDrain).
    pub(crate) fn unread_ticks(&self) -> Result<&wgpu::QuerySet> {
        once(&self.unread_ticks, || self.create_set(wgpu::QueryType::Timestamp, PAGE_SLOTS))
    }
}

/// Where every slice of one recording lies. Its slots are not reused while it exists.
#[derive(Debug, Default)]
pub(crate) struct SliceMap {
    pub(crate) runs: PerChannel<Runs<Page>>,
}

impl SliceMap {
    /// Brings the values of `slices` into their pages' buffers. Only slots that were written are
    /// resolved, so no old value can show.
    pub(crate) fn resolve(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        channel: Channel,
        slices: Range<u32>,
    ) {
        for span in self.runs[channel].spans(slices) {
            // Shaders count in the page's buffer itself.
            let Some(set) = span.page.set() else { continue };
            // The slots of the block before this span are ours too, and resolve to the same values.
            let first = span.slots.start - span.slots.start % BLOCK_SLOTS;
            let offset = u64::from(first) * channel.slice_bytes();
            encoder.resolve_query_set(set, first..span.slots.end, &span.page.values, offset);
        }
    }

    /// Copies resolved `slices` to `offset` in `buffer`, one after another.
    pub(crate) fn copy(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        channel: Channel,
        slices: Range<u32>,
        buffer: &wgpu::Buffer,
        offset: u64,
    ) {
        let bytes = |slices: u32| u64::from(slices) * channel.slice_bytes();
        for span in self.runs[channel].spans(slices.clone()) {
            let to = offset + bytes(span.first_slice - slices.start);
            let size = bytes(span.slots.end - span.slots.start);
            encoder.copy_buffer_to_buffer(
                &span.page.values,
                bytes(span.slots.start),
                buffer,
                to,
                size,
            );
        }
    }

    /// Zeroes the counters of the next `count` slices, which have room in the current page.
    pub(crate) fn clear_counters(&self, encoder: &mut wgpu::CommandEncoder, count: u32) {
        if let Some((page, slot)) = self.runs[Channel::Counter].next()
            && let Some(counters) = page.counters()
        {
            counters.clear(encoder, slot..slot + count);
        }
    }

    /// The counter of the latest slice, or after a failure any that is leased.
    #[inline]
    pub(crate) fn latest_counter(&self, channel: Channel) -> Option<Counter<'_>> {
        let (page, slot) = self.runs[channel].latest().or_else(|| self.runs[channel].next())?;
        Some(page.counters()?.select(slot))
    }
}
