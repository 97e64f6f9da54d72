//! Copies, and writes that take effect in command order.

use wgpu::BufferUsages as Usage;

use super::base::Stream;
use super::manifest::Resource;
use crate::error::{Error, Result, check_buffer};
use crate::internal::gpu::Scratch;
use crate::internal::replay::commands::Step;

impl Stream {
    /// Runs `work`, which may have one pass, at this point of the stream. No segment is open.
    pub(crate) fn run(
        &mut self,
        work: impl FnOnce(&mut wgpu::CommandEncoder, &Scratch<'_>) -> Result<()> + Send + Sync + 'static,
    ) {
        self.planner.passes.add(1);
        self.planner.hoist(Step::run(work));
    }

    /// Records a copy or a clear of the application's.
    pub(crate) fn transfer(
        &mut self,
        work: impl FnOnce(&mut wgpu::CommandEncoder) + Send + Sync + 'static,
    ) -> Result<()> {
        self.leave_pass_for("a copy or a clear")?;
        self.planner.hoist(Step::run(|encoder, _| {
            work(encoder);
            Ok(())
        }));
        Ok(())
    }

    fn leave_pass_for(&mut self, what: &'static str) -> Result<()> {
        self.check_unpredicated(what)?;
        self.planner.settle();
        Ok(())
    }

    pub(crate) fn write_buffer(
        &mut self,
        buffer: &wgpu::Buffer,
        offset: u64,
        data: &[u8],
    ) -> Result<()> {
        check_buffer(buffer, Usage::COPY_DST, offset, data.len() as u64)?;
        self.leave_pass_for("a write")?;
        self.note_upload(Resource::Buffer(buffer), data.len() as u64);
        self.upload(buffer, offset, data);
        Ok(())
    }

    /// Writes a range that is known to be valid. No segment is open.
    pub(crate) fn upload(&mut self, buffer: &wgpu::Buffer, offset: u64, data: &[u8]) {
        if !data.is_empty() {
            let (from, buffer, bytes) =
                (self.operands.upload(data, 4), buffer.clone(), data.len() as u64);
            self.planner.hoist(Step::run(move |encoder, scratch| {
                encoder.copy_buffer_to_buffer(scratch.uploads()?, from, &buffer, offset, bytes);
                Ok(())
            }));
        }
    }

    pub(crate) fn write_texture(
        &mut self,
        destination: wgpu::TexelCopyTextureInfo<'_>,
        data: &[u8],
        layout: wgpu::TexelCopyBufferLayout,
        size: wgpu::Extent3d,
    ) -> Result<()> {
        /// Suits every format, and every back end's rule for where a copy's data starts.
        const ALIGNMENT: u32 = 512;
        let rows = Rows::new(&destination, layout, size, data.len())?;
        self.leave_pass_for("a write")?;
        if rows.count() == 0 {
            return Ok(());
        }
        let pitch = rows.bytes.next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT as usize);
        let offset = self.operands.upload(&[], ALIGNMENT);
        for start in rows.starts() {
            let end = self.operands.uploads.len() + pitch;
            self.operands.uploads.extend_from_slice(&data[start..start + rows.bytes]);
            self.operands.uploads.resize(end, 0);
        }
        self.note_upload(
            Resource::Texture(destination.texture),
            (rows.count() * rows.bytes) as u64,
        );
        let layout = wgpu::TexelCopyBufferLayout {
            offset,
            bytes_per_row: Some(pitch as u32),
            rows_per_image: Some(rows.per_image as u32),
        };
        let wgpu::TexelCopyTextureInfo { texture, mip_level, origin, aspect } = destination;
        let texture = texture.clone();
        self.planner.hoist(Step::run(move |encoder, scratch| {
            let source = wgpu::TexelCopyBufferInfo { buffer: scratch.uploads()?, layout };
            let destination =
                wgpu::TexelCopyTextureInfo { texture: &texture, mip_level, origin, aspect };
            encoder.copy_buffer_to_texture(source, destination, size);
            Ok(())
        }));
        Ok(())
    }
}

/// Where the rows of texel blocks lie in the application's data.
struct Rows {
    bytes: usize,
    per_image: usize,
    images: usize,
    offset: usize,
    row_pitch: usize,
    image_pitch: usize,
}

impl Rows {
    fn new(
        destination: &wgpu::TexelCopyTextureInfo<'_>,
        layout: wgpu::TexelCopyBufferLayout,
        size: wgpu::Extent3d,
        length: usize,
    ) -> Result<Self> {
        let &wgpu::TexelCopyTextureInfo { texture, mip_level, origin, aspect } = destination;
        let format = texture.format();
        let block_bytes = format
            .block_copy_size(Some(aspect))
            .filter(|_| texture.usage().contains(wgpu::TextureUsages::COPY_DST));
        let block_bytes = block_bytes.ok_or(Error::InvalidCall(
            "the texture needs COPY_DST, and an aspect that can be copied",
        ))?;
        let level = (mip_level < texture.mip_level_count()).then(|| {
            texture.size().mip_level_size(mip_level, texture.dimension()).physical_size(format)
        });
        let fits =
            |start: u32, length: u32, all: u32| u64::from(start) + u64::from(length) <= all.into();
        if !level.is_some_and(|level| {
            fits(origin.x, size.width, level.width)
                && fits(origin.y, size.height, level.height)
                && fits(origin.z, size.depth_or_array_layers, level.depth_or_array_layers)
        }) {
            return Err(Error::InvalidCall("the region to write lies outside the texture"));
        }

        let (block_width, block_height) = format.block_dimensions();
        let bytes = size.width.div_ceil(block_width) * block_bytes;
        let (per_image, images) = (size.height.div_ceil(block_height), size.depth_or_array_layers);
        let row_pitch = layout.bytes_per_row.unwrap_or(bytes);
        let rows_apart = layout.rows_per_image.unwrap_or(per_image);
        let rows_before_last = u128::from(images.saturating_sub(1)) * u128::from(rows_apart)
            + u128::from(per_image.saturating_sub(1));
        let end = u128::from(layout.offset)
            + rows_before_last * u128::from(row_pitch)
            + u128::from(bytes);
        let is_empty = bytes == 0 || per_image == 0 || images == 0;
        if !is_empty && (row_pitch < bytes || rows_apart < per_image || end > length as u128) {
            return Err(Error::InvalidCall(
                "the data is too short for the region, or its rows overlap",
            ));
        }
        Ok(Self {
            bytes: bytes as usize,
            per_image: per_image as usize,
            images: if is_empty { 0 } else { images as usize },
            offset: layout.offset as usize,
            row_pitch: row_pitch as usize,
            image_pitch: (rows_apart as usize).saturating_mul(row_pitch as usize),
        })
    }

    fn count(&self) -> usize {
        self.images * self.per_image
    }

    fn starts(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).map(|row| {
            self.offset
                + row / self.per_image * self.image_pitch
                + row % self.per_image * self.row_pitch
        })
    }
}
