//! The calls that the application makes on its passes, kept as they came.
//!
//! A query can begin in the middle of any pass, so a pass reaches wgpu only when it ends.

use std::ops::Range;

use wgpu::custom::*;
use wgpu::{BufferTransition, TextureTransition};

use super::forward;
use crate::internal::base::compat::SliceSize;
use crate::internal::base::util::Shrinker;
use crate::internal::replay::commands::CallLog;

/// A vertex or index binding.
#[derive(Debug)]
pub(super) struct Slice {
    pub(super) buffer: DispatchBuffer,
    pub(super) offset: u64,
    pub(super) size: Option<SliceSize>,
}

impl Slice {
    #[inline]
    pub(super) fn is(&self, buffer: &DispatchBuffer, offset: u64, size: Option<SliceSize>) -> bool {
        self.buffer == *buffer && self.offset == offset && self.size == size
    }
}

/// A call on a render or compute pass. What is large and rare is boxed.
#[derive(Debug)]
pub(super) enum PassCall {
    SetPipeline(DispatchRenderPipeline),
    SetComputePipeline(DispatchComputePipeline),
    /// The offsets are a range of the log's.
    SetBindGroup {
        index: u32,
        group: Option<DispatchBindGroup>,
        offsets: Range<u32>,
    },
    SetVertexBuffer(u32, Slice),
    UnsetVertexBuffer(u32),
    SetIndexBuffer(wgpu::IndexFormat, Slice),
    /// The data is a range of the log's.
    SetImmediates {
        offset: u32,
        data: Range<u32>,
    },
    SetViewport([f32; 6]),
    SetScissor([u32; 4]),
    SetBlendConstant(wgpu::Color),
    SetStencilReference(u32),
    Draw {
        vertices: Range<u32>,
        instances: Range<u32>,
    },
    DrawIndexed {
        indices: Range<u32>,
        base_vertex: i32,
        instances: Range<u32>,
    },
    DrawMesh([u32; 3]),
    Dispatch([u32; 3]),
    Indirect {
        work: Work,
        buffer: DispatchBuffer,
        offset: u64,
        draws: Draws,
    },
    /// `None` stands for a call with no bundles.
    ExecuteBundle(Option<DispatchRenderBundle>),
    PushDebugGroup(String),
    PopDebugGroup,
    InsertDebugMarker(String),
    WriteTimestamp(DispatchQuerySet, u32),
    BeginOcclusionQuery(u32),
    EndOcclusionQuery,
    BeginStatisticsQuery(DispatchQuerySet, u32),
    EndStatisticsQuery,
    TransitionResources(Box<Transitions>),
}

/// What an indirect call runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Work {
    Draw,
    DrawIndexed,
    DrawMesh,
    Dispatch,
}

/// How many times an indirect call runs.
#[derive(Debug)]
pub(super) enum Draws {
    One,
    Several(u32),
    /// The count is at an offset in a buffer, and has a maximum.
    Counted(u32, Box<(DispatchBuffer, u64)>),
}

#[derive(Debug)]
pub(super) struct Transitions {
    pub(super) buffers: Vec<BufferTransition<DispatchBuffer>>,
    pub(super) textures: Vec<TextureTransition<DispatchTextureView>>,
}

/// The calls of an encoder's passes that wgpu has not been given.
#[derive(Debug, Default)]
pub(super) struct Log {
    pub(super) calls: Vec<PassCall>,
    offsets: Vec<u32>,
    immediates: Vec<u8>,
    shrinker: Shrinker,
}

fn append<T: Copy>(list: &mut Vec<T>, items: &[T]) -> Range<u32> {
    let start = list.len() as u32;
    if !items.is_empty() {
        list.extend_from_slice(items);
    }
    start..list.len() as u32
}

fn part<'a, T>(list: &'a [T], range: &Range<u32>) -> &'a [T] {
    &list[range.start as usize..range.end as usize]
}

impl Log {
    /// The place of the next call.
    #[inline]
    pub(super) fn end(&self) -> u32 {
        self.calls.len() as u32
    }

    #[inline]
    pub(super) fn add_offsets(&mut self, offsets: &[u32]) -> Range<u32> {
        append(&mut self.offsets, offsets)
    }

    pub(super) fn add_immediates(&mut self, data: &[u8]) -> Range<u32> {
        append(&mut self.immediates, data)
    }

    pub(super) fn immediates(&self, data: &Range<u32>) -> &[u8] {
        part(&self.immediates, data)
    }

    pub(super) fn clear(&mut self) {
        self.shrinker.clear(&mut self.calls);
        self.offsets.clear();
        self.immediates.clear();
    }

    /// The memory that it holds.
    pub(super) fn bytes(&self) -> usize {
        self.calls.capacity() * size_of::<PassCall>()
            + self.offsets.capacity() * size_of::<u32>()
            + self.immediates.capacity()
    }

    pub(super) fn play_on_render(&self, calls: Range<u32>, pass: &mut forward::RealRenderPass) {
        use PassCall::*;
        for call in part(&self.calls, &calls) {
            match *call {
                SetPipeline(ref pipeline) => pass.set_pipeline(pipeline),
                SetBindGroup { index, ref group, ref offsets } => {
                    pass.set_bind_group(index, group.as_ref(), part(&self.offsets, offsets));
                }
                SetVertexBuffer(slot, Slice { ref buffer, offset, size }) => {
                    pass.set_vertex_buffer(slot, Some(buffer), offset, size);
                }
                UnsetVertexBuffer(slot) => pass.set_vertex_buffer(slot, None, 0, None),
                SetIndexBuffer(format, Slice { ref buffer, offset, size }) => {
                    pass.set_index_buffer(buffer, format, offset, size);
                }
                SetImmediates { offset, ref data } => {
                    pass.set_immediates(offset, self.immediates(data))
                }
                SetViewport([x, y, width, height, near, far]) => {
                    pass.set_viewport(x, y, width, height, near, far);
                }
                SetScissor([x, y, width, height]) => pass.set_scissor_rect(x, y, width, height),
                SetBlendConstant(color) => pass.set_blend_constant(color),
                SetStencilReference(reference) => pass.set_stencil_reference(reference),
                Draw { ref vertices, ref instances } => {
                    pass.draw(vertices.clone(), instances.clone())
                }
                DrawIndexed { ref indices, base_vertex, ref instances } => {
                    pass.draw_indexed(indices.clone(), base_vertex, instances.clone());
                }
                DrawMesh([x, y, z]) => pass.draw_mesh_tasks(x, y, z),
                Indirect { work, ref buffer, offset, ref draws } => {
                    draw_indirect(pass, work, buffer, offset, draws);
                }
                ExecuteBundle(ref bundle) => pass.execute_bundles(&mut bundle.iter()),
                PushDebugGroup(ref label) => pass.push_debug_group(label),
                PopDebugGroup => pass.pop_debug_group(),
                InsertDebugMarker(ref label) => pass.insert_debug_marker(label),
                WriteTimestamp(ref set, index) => pass.write_timestamp(set, index),
                BeginOcclusionQuery(index) => pass.begin_occlusion_query(index),
                EndOcclusionQuery => pass.end_occlusion_query(),
                BeginStatisticsQuery(ref set, index) => {
                    pass.begin_pipeline_statistics_query(set, index)
                }
                EndStatisticsQuery => pass.end_pipeline_statistics_query(),
                // A render pass has no such methods.
                SetComputePipeline(_) | Dispatch(_) | TransitionResources(_) => {}
            }
        }
    }

    pub(super) fn play_on_compute(&self, calls: Range<u32>, pass: &mut forward::RealComputePass) {
        use PassCall::*;
        for call in part(&self.calls, &calls) {
            match *call {
                SetComputePipeline(ref pipeline) => pass.set_pipeline(pipeline),
                SetBindGroup { index, ref group, ref offsets } => {
                    pass.set_bind_group(index, group.as_ref(), part(&self.offsets, offsets));
                }
                SetImmediates { offset, ref data } => {
                    pass.set_immediates(offset, self.immediates(data))
                }
                Dispatch([x, y, z]) => pass.dispatch_workgroups(x, y, z),
                Indirect { ref buffer, offset, .. } => {
                    pass.dispatch_workgroups_indirect(buffer, offset)
                }
                PushDebugGroup(ref label) => pass.push_debug_group(label),
                PopDebugGroup => pass.pop_debug_group(),
                InsertDebugMarker(ref label) => pass.insert_debug_marker(label),
                WriteTimestamp(ref set, index) => pass.write_timestamp(set, index),
                BeginStatisticsQuery(ref set, index) => {
                    pass.begin_pipeline_statistics_query(set, index)
                }
                EndStatisticsQuery => pass.end_pipeline_statistics_query(),
                TransitionResources(ref all) => pass.transition_resources(
                    &mut all
                        .buffers
                        .iter()
                        .map(|to| BufferTransition { buffer: &to.buffer, state: to.state }),
                    &mut all.textures.iter().map(|to| TextureTransition {
                        texture: &to.texture,
                        selector: to.selector.clone(),
                        state: to.state,
                    }),
                ),
                // A compute pass has no other methods.
                _ => {}
            }
        }
    }
}

fn draw_indirect(
    pass: &mut forward::RealRenderPass,
    work: Work,
    buffer: &DispatchBuffer,
    offset: u64,
    draws: &Draws,
) {
    match *draws {
        Draws::One => match work {
            Work::DrawIndexed => pass.draw_indexed_indirect(buffer, offset),
            Work::DrawMesh => pass.draw_mesh_tasks_indirect(buffer, offset),
            _ => pass.draw_indirect(buffer, offset),
        },
        Draws::Several(count) => match work {
            Work::DrawIndexed => pass.multi_draw_indexed_indirect(buffer, offset, count),
            Work::DrawMesh => pass.multi_draw_mesh_tasks_indirect(buffer, offset, count),
            _ => pass.multi_draw_indirect(buffer, offset, count),
        },
        Draws::Counted(max, ref count) => {
            let (counts, at) = (&count.0, count.1);
            match work {
                Work::DrawIndexed => {
                    pass.multi_draw_indexed_indirect_count(buffer, offset, counts, at, max)
                }
                Work::DrawMesh => {
                    pass.multi_draw_mesh_tasks_indirect_count(buffer, offset, counts, at, max)
                }
                _ => pass.multi_draw_indirect_count(buffer, offset, counts, at, max),
            }
        }
    }
}

impl CallLog for Log {
    fn play_render(&self, calls: Range<u32>, pass: &wgpu::RenderPass<'_>) {
        if let Some(mut pass) = forward::of_render_pass(pass) {
            self.play_on_render(calls, &mut pass);
        }
    }

    fn play_compute(&self, calls: Range<u32>, pass: &wgpu::ComputePass<'_>) {
        if let Some(mut pass) = forward::of_compute_pass(pass) {
            self.play_on_compute(calls, &mut pass);
        }
    }
}
