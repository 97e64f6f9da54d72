//! The commands of a render pass.

use std::ops::Range;

use super::Record;
use crate::engine::pipeline::AsPipeline;
use crate::internal::replay::commands::{Arguments, Call, Indirect};

/// The state and draws of a render pass, on a [`RenderPass`](crate::RenderPass) or a
/// [`Context`](crate::Context). Each method does what [`wgpu::RenderPass`]'s of that name does.
pub trait Draw: Record {
    /// Sets the pipeline: a countable [`RenderPipeline`](crate::RenderPipeline) or a plain one.
    #[inline]
    fn set_pipeline(&mut self, pipeline: &impl AsPipeline) {
        #[cfg(feature = "layer")]
        self.command(|stream| crate::layer::set_pipeline(stream, pipeline.to_pipeline()));
        #[cfg(not(feature = "layer"))]
        self.command(|stream| stream.set_pipeline(pipeline.to_pipeline()));
    }

    /// Binds a group, or with `None` unbinds it.
    #[inline]
    fn set_bind_group<'a>(
        &mut self,
        index: u32,
        group: impl Into<Option<&'a wgpu::BindGroup>>,
        offsets: &[u32],
    ) {
        self.command(|stream| stream.set_bind_group(index, group.into(), offsets));
    }

    /// Binds a vertex buffer, or with `None` unbinds it.
    #[inline]
    fn set_vertex_buffer<'a>(
        &mut self,
        slot: u32,
        slice: impl Into<Option<wgpu::BufferSlice<'a>>>,
    ) {
        self.command(|stream| stream.set_vertex_buffer(slot, slice.into()));
    }

    /// Binds the index buffer.
    #[inline]
    fn set_index_buffer(&mut self, slice: wgpu::BufferSlice<'_>, format: wgpu::IndexFormat) {
        self.command(|stream| stream.set_index_buffer(slice, format));
    }

    /// Sets immediate data.
    #[inline]
    fn set_immediates(&mut self, offset: u32, data: &[u8]) {
        self.command(|stream| stream.set_immediates(offset, data));
    }

    /// Sets the viewport.
    fn set_viewport(
        &mut self,
        x: f32,
        y: f32,
        width: f32,
        height: f32,
        min_depth: f32,
        max_depth: f32,
    ) {
        self.command(|stream| {
            stream.set(Call::Viewport([x, y, width, height, min_depth, max_depth]))
        });
    }

    /// Sets the scissor rectangle, which must lie within the target.
    fn set_scissor_rect(&mut self, x: u32, y: u32, width: u32, height: u32) {
        self.command(|stream| stream.set_scissor([x, y, width, height]));
    }

    /// Sets the blend constant.
    fn set_blend_constant(&mut self, color: wgpu::Color) {
        let color = [color.r, color.g, color.b, color.a].map(|channel| channel as f32);
        self.command(|stream| stream.set(Call::BlendConstant(color)));
    }

    /// Sets the stencil reference.
    fn set_stencil_reference(&mut self, reference: u32) {
        self.command(|stream| stream.set(Call::StencilReference(reference)));
    }

    /// Draws vertices.
    #[doc(alias = "DrawPrimitive")]
    #[inline]
    fn draw(&mut self, vertices: Range<u32>, instances: Range<u32>) {
        self.command(|stream| stream.draw(Arguments::draw(vertices, instances)));
    }

    /// Draws indices.
    #[doc(alias = "DrawIndexedPrimitive")]
    #[inline]
    fn draw_indexed(&mut self, indices: Range<u32>, base_vertex: i32, instances: Range<u32>) {
        self.command(|stream| stream.draw(Arguments::indexed(indices, base_vertex, instances)));
    }

    /// Draws vertices, with the arguments in a buffer.
    fn draw_indirect(&mut self, buffer: &wgpu::Buffer, offset: u64) {
        self.multi_draw_indirect(buffer, offset, 1);
    }

    /// Draws indices, with the arguments in a buffer.
    fn draw_indexed_indirect(&mut self, buffer: &wgpu::Buffer, offset: u64) {
        self.multi_draw_indexed_indirect(buffer, offset, 1);
    }

    /// Makes `count` draws of vertices, with their arguments one after another in a buffer.
    fn multi_draw_indirect(&mut self, buffer: &wgpu::Buffer, offset: u64, count: u32) {
        self.command(|stream| stream.draw_indirect(Indirect::new(false, buffer, offset, count)));
    }

    /// Makes `count` draws of indices, with their arguments one after another in a buffer.
    fn multi_draw_indexed_indirect(&mut self, buffer: &wgpu::Buffer, offset: u64, count: u32) {
        self.command(|stream| stream.draw_indirect(Indirect::new(true, buffer, offset, count)));
    }

    /// Like [`multi_draw_indirect`](Draw::multi_draw_indirect), with the count in a buffer too.
    fn multi_draw_indirect_count(
        &mut self,
        buffer: &wgpu::Buffer,
        offset: u64,
        count_buffer: &wgpu::Buffer,
        count_offset: u64,
        max_count: u32,
    ) {
        let indirect = Indirect::new(false, buffer, offset, max_count);
        self.command(|stream| {
            stream.draw_indirect(indirect.counted_by(count_buffer, count_offset))
        });
    }

    /// Like [`multi_draw_indexed_indirect`](Draw::multi_draw_indexed_indirect), with the count in a
    /// buffer too.
    fn multi_draw_indexed_indirect_count(
        &mut self,
        buffer: &wgpu::Buffer,
        offset: u64,
        count_buffer: &wgpu::Buffer,
        count_offset: u64,
        max_count: u32,
    ) {
        let indirect = Indirect::new(true, buffer, offset, max_count);
        self.command(|stream| {
            stream.draw_indirect(indirect.counted_by(count_buffer, count_offset))
        });
    }

    /// Runs render bundles. Unlike in wgpu, the pipeline and bindings are kept. Where the engine
    /// counts in shaders, a bundle's samples can be counted only through the layer.
    fn execute_bundles<'a>(&mut self, bundles: impl IntoIterator<Item = &'a wgpu::RenderBundle>) {
        #[cfg(feature = "layer")]
        self.command(|stream| crate::layer::execute_bundles(stream, bundles));
        #[cfg(not(feature = "layer"))]
        self.command(|stream| stream.execute_bundles(bundles.into_iter().cloned().collect()));
    }
}
