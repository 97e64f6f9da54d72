//! The application's render passes.

use std::ops::Range;
use std::sync::Mutex;

use wgpu::custom::*;

use super::call_log::{Draws, PassCall, Slice, Work};
use super::encoder_state::LENT;
use super::forward;
use super::open_pass::OpenPass;
use crate::error::{Error, Result};
use crate::internal::base::compat::SliceSize;
use crate::internal::base::util::lock;
use crate::internal::stream::Stream;
use crate::layer::glue::interfaces::{Custom, exclusive, implement, stands_for};
use crate::layer::objects::bundle;

/// A place that no log has.
const UNBOUND: u32 = u32::MAX;

#[derive(Debug)]
struct CapturedRender {
    pass: OpenPass,
    /// Where in the log the current buffers were bound. A call that binds the same again is left
    /// out: it changes nothing, and wgpu would check and record it.
    vertices: [u32; 16],
    indices: u32,
}

stands_for!(CapturedRender, pass: OpenPass);
implement!(RenderPassInterface for Mutex<CapturedRender>, |this| exclusive(this));

pub(super) fn wrap(pass: OpenPass) -> DispatchRenderPass {
    let captured = CapturedRender { pass, vertices: [UNBOUND; _], indices: UNBOUND };
    DispatchRenderPass::custom(Custom(Mutex::new(captured)))
}

/// Runs commands of ours in the pass.
#[inline]
pub(crate) fn render_pass_stream<T>(
    pass: &wgpu::RenderPass<'_>,
    work: impl FnOnce(&mut Stream) -> T,
) -> Result<T> {
    match pass.as_custom::<Custom<Mutex<CapturedRender>>>() {
        Some(ours) => lock(&ours.0).with_stream(work),
        None if forward::of_render_pass(pass).is_some() => Err(LENT),
        None => Err(Error::NotWrapped),
    }
}

impl CapturedRender {
    fn set_pipeline(&mut self, pipeline: &DispatchRenderPipeline) {
        self.push(PassCall::SetPipeline(pipeline.clone()));
    }

    #[inline]
    fn set_index_buffer(
        &mut self,
        buffer: &DispatchBuffer,
        format: wgpu::IndexFormat,
        offset: u64,
        size: Option<SliceSize>,
    ) {
        if let Some(PassCall::SetIndexBuffer(bound_format, bound)) =
            self.log.calls.get(self.indices as usize)
            && bound.is(buffer, offset, size)
            && *bound_format == format
        {
            return;
        }
        self.indices = self.log.end();
        self.push(PassCall::SetIndexBuffer(format, Slice { buffer: buffer.clone(), offset, size }));
    }

    #[inline]
    fn set_vertex_buffer(
        &mut self,
        slot: u32,
        buffer: Option<&DispatchBuffer>,
        offset: u64,
        size: Option<SliceSize>,
    ) {
        if let Some(place) = self.vertices.get_mut(slot as usize) {
            if let Some(PassCall::SetVertexBuffer(_, bound)) =
                self.pass.log.calls.get(*place as usize)
                && buffer.is_some_and(|buffer| bound.is(buffer, offset, size))
            {
                return;
            }
            *place = self.pass.log.end();
        }
        self.push(match buffer {
            Some(buffer) => {
                PassCall::SetVertexBuffer(slot, Slice { buffer: buffer.clone(), offset, size })
            }
            None => PassCall::UnsetVertexBuffer(slot),
        });
    }

    fn set_blend_constant(&mut self, color: wgpu::Color) {
        self.push(PassCall::SetBlendConstant(color));
    }

    fn set_scissor_rect(&mut self, x: u32, y: u32, width: u32, height: u32) {
        self.push(PassCall::SetScissor([x, y, width, height]));
    }

    fn set_viewport(&mut self, x: f32, y: f32, width: f32, height: f32, near: f32, far: f32) {
        self.push(PassCall::SetViewport([x, y, width, height, near, far]));
    }

    fn set_stencil_reference(&mut self, reference: u32) {
        self.push(PassCall::SetStencilReference(reference));
    }

    #[inline]
    fn draw(&mut self, vertices: Range<u32>, instances: Range<u32>) {
        self.push_draw(PassCall::Draw { vertices, instances });
    }

    #[inline]
    fn draw_indexed(&mut self, indices: Range<u32>, base_vertex: i32, instances: Range<u32>) {
        self.push_draw(PassCall::DrawIndexed { indices, base_vertex, instances });
    }

    fn draw_mesh_tasks(&mut self, x: u32, y: u32, z: u32) {
        self.push_draw(PassCall::DrawMesh([x, y, z]));
    }

    indirect_methods!(Draw: draw_indirect, multi_draw_indirect, multi_draw_indirect_count);
    indirect_methods!(
        DrawIndexed: draw_indexed_indirect, multi_draw_indexed_indirect,
        multi_draw_indexed_indirect_count
    );
    indirect_methods!(
        DrawMesh: draw_mesh_tasks_indirect, multi_draw_mesh_tasks_indirect,
        multi_draw_mesh_tasks_indirect_count
    );

    fn execute_bundles(&mut self, bundles: &mut dyn Iterator<Item = &DispatchRenderBundle>) {
        self.vertices = [UNBOUND; _];
        self.indices = UNBOUND;
        let before = self.log.end();
        for bundle in bundles {
            self.draws += bundle::draws(bundle);
            self.push(PassCall::ExecuteBundle(Some(bundle.clone())));
        }
        if self.log.end() == before {
            self.push(PassCall::ExecuteBundle(None));
        }
    }

    fn begin_occlusion_query(&mut self, index: u32) {
        self.push(PassCall::BeginOcclusionQuery(index));
    }

    fn end_occlusion_query(&mut self) {
        self.push(PassCall::EndOcclusionQuery);
    }
}

/// The three indirect forms of one kind of draw.
macro_rules! indirect_methods {
    ($work:ident: $one:ident, $several:ident, $counted:ident) => {
        fn $one(&mut self, buffer: &DispatchBuffer, offset: u64) {
            self.push_indirect(Work::$work, buffer, offset, Draws::One);
        }

        fn $several(&mut self, buffer: &DispatchBuffer, offset: u64, count: u32) {
            self.push_indirect(Work::$work, buffer, offset, Draws::Several(count));
        }

        fn $counted(
            &mut self,
            buffer: &DispatchBuffer,
            offset: u64,
            counts: &DispatchBuffer,
            at: u64,
            max: u32,
        ) {
            let draws = Draws::Counted(max, Box::new((counts.clone(), at)));
            self.push_indirect(Work::$work, buffer, offset, draws);
        }
    };
}

use indirect_methods;
