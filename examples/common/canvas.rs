//! An offscreen target.

use wgpu::TextureUsages as Usage;
use wgpu_query::{Context, Encode, Managed, Result, Target};

pub const COLOR: wgpu::TextureFormat = wgpu::TextureFormat::Rgba8Unorm;
pub const DEPTH: wgpu::TextureFormat = wgpu::TextureFormat::Depth24PlusStencil8;

pub struct Canvas {
    pub size: [u32; 2],
    pub samples: u32,
    pub color: Managed<wgpu::Texture>,
    pub depth: Managed<wgpu::Texture>,
    pub target: Target,
}

impl Canvas {
    pub fn new(context: &Context, size: [u32; 2], samples: u32) -> Result<Self> {
        let copyable = if samples == 1 { Usage::COPY_SRC } else { Usage::empty() };
        let color = context.create_texture(&texture(size, samples, COLOR, copyable))?;
        let depth = context.create_texture(&texture(size, samples, DEPTH, Usage::empty()))?;
        let [color_view, depth_view] =
            [&color, &depth].map(|texture| texture.create_view(&Default::default()));
        Ok(Self {
            size,
            samples,
            color,
            depth,
            target: Target::new().color(&color_view).depth_stencil(&depth_view),
        })
    }
}

/// A texture that can be drawn to.
pub fn texture(
    [width, height]: [u32; 2],
    samples: u32,
    format: wgpu::TextureFormat,
    usage: Usage,
) -> wgpu::TextureDescriptor<'static> {
    wgpu::TextureDescriptor {
        label: None,
        size: wgpu::Extent3d { width, height, depth_or_array_layers: 1 },
        mip_level_count: 1,
        sample_count: samples,
        dimension: wgpu::TextureDimension::D2,
        format,
        usage: usage | Usage::RENDER_ATTACHMENT,
        view_formats: &[],
        #[cfg(not(wgpu_30))]
        texture_binding_view_dimension: None,
    }
}

/// Stores, after a clear to `value` or else a load.
pub fn ops<V>(clears: bool, value: V) -> wgpu::Operations<V> {
    let load = if clears { wgpu::LoadOp::Clear(value) } else { wgpu::LoadOp::Load };
    wgpu::Operations { load, store: wgpu::StoreOp::Store }
}

pub fn buffer(size: u64, usage: wgpu::BufferUsages) -> wgpu::BufferDescriptor<'static> {
    wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false }
}

/// The rows of a colour texture, from the top and with no padding.
pub fn read_texture(context: &mut Context, texture: &wgpu::Texture) -> Result<Vec<u8>> {
    let row = texture.width() * texture.format().block_copy_size(None).unwrap_or(0);
    let pitch = row.next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT);
    let size = u64::from(pitch) * u64::from(texture.height());
    let staging = context.create_buffer(&buffer(
        size,
        wgpu::BufferUsages::COPY_DST | wgpu::BufferUsages::COPY_SRC,
    ))?;
    let layout = wgpu::TexelCopyBufferLayout { bytes_per_row: Some(pitch), ..Default::default() };
    context.copy_texture_to_buffer(
        texture.as_image_copy(),
        wgpu::TexelCopyBufferInfo { buffer: &staging, layout },
        texture.size(),
    )?;
    let padded = context.read_buffer(&staging, 0, size)?;
    Ok(padded.chunks(pitch as usize).flat_map(|padded| &padded[..row as usize]).copied().collect())
}
