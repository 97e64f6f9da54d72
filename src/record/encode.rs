//! The commands that come between passes.

use wgpu::BufferUsages as Usage;

use super::{ComputePass, HasEncoder, Record};
use crate::error::{Error, Result, check_buffer};
use crate::internal::base::heap_type::HeapQueryType;
use crate::query::heap::QueryHeap;

/// Compute passes, copies and resolves, on a [`Recorder`](crate::Recorder) or a
/// [`Context`](crate::Context). They all take effect in command order.
///
/// Copies, writes and clears are refused under a predicate.
#[expect(private_bounds, reason = "seals the trait")]
pub trait Encode: Record + HasEncoder {
    /// Begins a compute pass. A context's target and render state are kept.
    fn compute_pass(&mut self, descriptor: &wgpu::ComputePassDescriptor<'_>) -> ComputePass<'_> {
        let (stream, encoder) = self.stream_and_encoder();
        ComputePass::begin(stream, encoder, descriptor)
    }

    /// Writes the values of `count` heap queries from `start` to `buffer`, on the GPU. `offset`
    /// must be a multiple of 8, and the buffer needs `COPY_DST`. No other byte of it changes.
    ///
    /// Where timestamps are [deferred](crate::Options::defer_timestamps), their values come by way
    /// of the CPU. Resolving them is then a read, and polls the device as
    /// [`Query::poll`](crate::Query::poll) does.
    ///
    /// # Errors
    ///
    /// A [`HeapError`](crate::HeapError) or [`BufferError`](crate::BufferError), before anything
    /// is recorded.
    #[doc(alias = "ResolveQueryData")]
    fn resolve_query_data(
        &mut self,
        heap: &QueryHeap,
        ty: HeapQueryType,
        start: u32,
        count: u32,
        buffer: &wgpu::Buffer,
        offset: u64,
    ) -> Result<()> {
        heap.fetch_deferred_timestamps();
        heap.resolve(self.stream(), ty, start, count, buffer, offset)
    }

    /// Writes to a buffer. Unlike with [`wgpu::Queue::write_buffer`], earlier commands still see
    /// the old contents.
    fn write_buffer(&mut self, buffer: &wgpu::Buffer, offset: u64, data: &[u8]) -> Result<()> {
        self.stream().write_buffer(buffer, offset, data)
    }

    /// Writes to a texture, likewise. The rows of `data` need no alignment.
    fn write_texture(
        &mut self,
        destination: wgpu::TexelCopyTextureInfo<'_>,
        data: &[u8],
        layout: wgpu::TexelCopyBufferLayout,
        size: wgpu::Extent3d,
    ) -> Result<()> {
        self.stream().write_texture(destination, data, layout, size)
    }

    /// Copies bytes from one buffer to another.
    fn copy_buffer_to_buffer(
        &mut self,
        source: &wgpu::Buffer,
        source_offset: u64,
        destination: &wgpu::Buffer,
        destination_offset: u64,
        size: u64,
    ) -> Result<()> {
        check_buffer(source, Usage::COPY_SRC, source_offset, size)?;
        check_buffer(destination, Usage::COPY_DST, destination_offset, size)?;
        if source == destination {
            return Err(Error::InvalidCall("wgpu cannot copy within one buffer"));
        }
        let (source, destination) = (source.clone(), destination.clone());
        self.stream().transfer(move |encoder| {
            encoder.copy_buffer_to_buffer(
                &source,
                source_offset,
                &destination,
                destination_offset,
                size,
            );
        })
    }

    /// Zeroes `size` bytes of a buffer.
    fn clear_buffer(&mut self, buffer: &wgpu::Buffer, offset: u64, size: u64) -> Result<()> {
        check_buffer(buffer, Usage::COPY_DST, offset, size)?;
        let buffer = buffer.clone();
        self.stream().transfer(move |encoder| encoder.clear_buffer(&buffer, offset, Some(size)))
    }

    /// Copies from a buffer to a texture. wgpu checks the arguments when the encoder is finished.
    fn copy_buffer_to_texture(
        &mut self,
        source: wgpu::TexelCopyBufferInfo<'_>,
        destination: wgpu::TexelCopyTextureInfo<'_>,
        size: wgpu::Extent3d,
    ) -> Result<()> {
        let (source, destination) = (Bytes::own(source), Texels::own(destination));
        self.stream().transfer(move |encoder| {
            encoder.copy_buffer_to_texture(source.info(), destination.info(), size)
        })
    }

    /// Copies from a texture to a buffer, likewise.
    fn copy_texture_to_buffer(
        &mut self,
        source: wgpu::TexelCopyTextureInfo<'_>,
        destination: wgpu::TexelCopyBufferInfo<'_>,
        size: wgpu::Extent3d,
    ) -> Result<()> {
        let (source, destination) = (Texels::own(source), Bytes::own(destination));
        self.stream().transfer(move |encoder| {
            encoder.copy_texture_to_buffer(source.info(), destination.info(), size)
        })
    }

    /// Copies from one texture to another, likewise.
    fn copy_texture_to_texture(
        &mut self,
        source: wgpu::TexelCopyTextureInfo<'_>,
        destination: wgpu::TexelCopyTextureInfo<'_>,
        size: wgpu::Extent3d,
    ) -> Result<()> {
        let (source, destination) = (Texels::own(source), Texels::own(destination));
        self.stream().transfer(move |encoder| {
            encoder.copy_texture_to_texture(source.info(), destination.info(), size)
        })
    }

    /// The wgpu encoder, with everything so far recorded in it, for whatever has no method here.
    ///
    /// Passes begun on it cannot be measured, so open occlusion and statistics queries fail with
    /// [`Uncountable::RawEncoder`](crate::Uncountable::RawEncoder), unless they are
    /// [paused](Record::pause). Timestamps are not affected.
    fn encoder(&mut self) -> Result<&mut wgpu::CommandEncoder> {
        let (stream, encoder) = self.stream_and_encoder();
        stream.hand_out_encoder(encoder)?;
        Ok(encoder)
    }
}

struct Bytes(wgpu::TexelCopyBufferInfoBase<wgpu::Buffer>);

impl Bytes {
    fn own(info: wgpu::TexelCopyBufferInfo<'_>) -> Self {
        Self(wgpu::TexelCopyBufferInfoBase { buffer: info.buffer.clone(), layout: info.layout })
    }

    fn info(&self) -> wgpu::TexelCopyBufferInfo<'_> {
        wgpu::TexelCopyBufferInfo { buffer: &self.0.buffer, layout: self.0.layout }
    }
}

struct Texels(wgpu::TexelCopyTextureInfoBase<wgpu::Texture>);

impl Texels {
    fn own(info: wgpu::TexelCopyTextureInfo<'_>) -> Self {
        let wgpu::TexelCopyTextureInfo { texture, mip_level, origin, aspect } = info;
        Self(wgpu::TexelCopyTextureInfoBase { texture: texture.clone(), mip_level, origin, aspect })
    }

    fn info(&self) -> wgpu::TexelCopyTextureInfo<'_> {
        let wgpu::TexelCopyTextureInfoBase { ref texture, mip_level, origin, aspect } = self.0;
        wgpu::TexelCopyTextureInfo { texture, mip_level, origin, aspect }
    }
}
