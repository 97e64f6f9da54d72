//! Changes of state. They are checked here, because the player cannot report to the caller.

use std::sync::Arc;

use super::base::Stream;
use super::manifest::Resource;
use crate::error::Error;
use crate::internal::base::compat::BINDS_EMPTY_SLICES;
use crate::internal::counting::Countable;
use crate::internal::replay::commands::{Bound, Call, State};
use crate::internal::shared::Core;

/// A render pipeline, as the application passes it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Pipeline<'a> {
    Plain(&'a wgpu::RenderPipeline),
    /// With the engine that made it.
    Countable(&'a Arc<Core>, &'a Arc<Countable>),
}

const EMPTY_SLICE: Error = Error::InvalidCall("this version of wgpu cannot bind an empty slice");

fn bytes(slice: wgpu::BufferSlice<'_>) -> [u64; 2] {
    [slice.offset(), slice.offset() + slice.size()]
}

impl Stream {
    /// For the viewport, the blend constant and the stencil reference, which need no check.
    #[inline]
    pub(crate) fn set(&mut self, call: Call) {
        self.state.set(call);
    }

    /// x, y, width, height and the range of depth, if they have been set.
    #[cfg(feature = "cull")]
    pub(crate) fn viewport(&self) -> Option<[f32; 6]> {
        self.state.viewport()
    }

    #[inline]
    pub(crate) fn set_pipeline(&mut self, pipeline: Pipeline<'_>) {
        let bound = match pipeline {
            Pipeline::Plain(plain) => Bound::Plain(plain.clone()),
            Pipeline::Countable(core, _) if self.check_engine(core).is_err() => {
                self.refuse(Error::WrongEngine);
                Bound::Nothing
            }
            Pipeline::Countable(_, countable) => Bound::Countable(countable.clone()),
        };
        self.state.set_pipeline(bound);
    }

    pub(crate) fn set_compute_pipeline(&mut self, pipeline: &wgpu::ComputePipeline) {
        let countable = self.core.gpu.counts_runs.then(|| self.core.shaders.countable(pipeline));
        self.state.set_pipeline(Bound::Compute(pipeline.clone(), countable.flatten()));
    }

    #[inline]
    pub(crate) fn set_bind_group(
        &mut self,
        index: u32,
        group: Option<&wgpu::BindGroup>,
        offsets: &[u32],
    ) {
        if index >= self.core.gpu.limits.max_bind_groups.min(State::MAX_GROUPS) {
            let rule = "the bind group's index is past the device's `max_bind_groups`";
            return self.refuse(Error::InvalidCall(rule));
        }
        if let Some(group) = group {
            self.note_bind(Resource::Group(group));
        }
        let group = group.map(|group| self.operands.groups.add(group));
        self.state.set(Call::Group { index, group, offsets: self.operands.add_words(offsets) });
    }

    #[inline]
    pub(crate) fn set_vertex_buffer(&mut self, slot: u32, slice: Option<wgpu::BufferSlice<'_>>) {
        if slot >= self.core.gpu.limits.max_vertex_buffers.min(State::MAX_VERTEX_BUFFERS) {
            let rule = "the vertex buffer's slot is past the device's `max_vertex_buffers`";
            return self.refuse(Error::InvalidCall(rule));
        }
        let slot = slot as u8;
        let Some(slice) = slice else { return self.state.set(Call::NoVertices { slot }) };
        if !BINDS_EMPTY_SLICES && slice.size() == 0 {
            return self.refuse(EMPTY_SLICE);
        }
        self.note_bind(Resource::Buffer(slice.buffer()));
        let buffer = Some(self.operands.buffers.add(slice.buffer()));
        self.state.set(Call::Vertices { slot, buffer, bytes: bytes(slice) });
    }

    /// Binds `data` as vertex buffer 0, inside [`Stream::preserving_bindings`].
    #[cfg(feature = "cull")]
    pub(crate) fn set_uploaded_vertices(&mut self, data: &[u8]) {
        let at = self.operands.upload(data, 4);
        self.state.set(Call::Vertices {
            slot: 0,
            buffer: None,
            bytes: [at, at + data.len() as u64],
        });
    }

    #[inline]
    pub(crate) fn set_index_buffer(
        &mut self,
        slice: wgpu::BufferSlice<'_>,
        format: wgpu::IndexFormat,
    ) {
        if !BINDS_EMPTY_SLICES && slice.size() == 0 {
            return self.refuse(EMPTY_SLICE);
        }
        self.note_bind(Resource::Buffer(slice.buffer()));
        let buffer = self.operands.buffers.add(slice.buffer());
        self.state.set(Call::Indices { buffer, bytes: bytes(slice), format });
    }

    #[inline]
    pub(crate) fn set_immediates(&mut self, offset: u32, data: &[u8]) {
        let limit = self.core.gpu.limits.max_immediate_size.min(u64::BITS * 4);
        let (words, rest) = data.as_chunks();
        if !offset.is_multiple_of(4)
            || !rest.is_empty()
            || u64::from(offset) + data.len() as u64 > limit.into()
        {
            let rule = "immediates must be whole words, within the device's `max_immediate_size`";
            return self.refuse(Error::InvalidCall(rule));
        }
        self.state.set_immediates(offset as usize / 4, words);
    }

    fn target_size(&self) -> Option<[u32; 2]> {
        Some(self.planner.target()?.extent?.0)
    }

    pub(crate) fn set_scissor(&mut self, [x, y, width, height]: [u32; 4]) {
        let size = self.target_size().unwrap_or([u32::MAX; 2]);
        let fits =
            |start: u32, length, size| start.checked_add(length).is_some_and(|end| end <= size);
        if !(fits(x, width, size[0]) && fits(y, height, size[1])) {
            let rule = "the scissor rectangle reaches outside the target";
            return self.refuse(Error::InvalidCall(rule));
        }
        self.state.set(Call::Scissor([x, y, width, height]));
    }

    /// Makes the scissor, and perhaps the viewport, cover an implicit pass's whole target again.
    pub(crate) fn reset_viewport_and_scissor(&mut self, viewport: bool) {
        let Some([width, height]) = self.target_size() else {
            // Only a new wgpu pass knows the size.
            self.planner.close_segment();
            return self.state.forget_scissor(viewport);
        };
        self.state.set(Call::Scissor([0, 0, width, height]));
        if viewport {
            self.state.set(Call::Viewport([0.0, 0.0, width as f32, height as f32, 0.0, 1.0]));
        }
    }

    pub(crate) fn clear_state(&mut self) {
        self.planner.close_segment();
        self.state.reset();
    }

    /// Lets `work` use pipelines and bindings of its own, then puts the application's back.
    #[cfg(any(feature = "cull", feature = "layer"))]
    pub(crate) fn preserving_bindings<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        #[cfg(feature = "layer")]
        self.send_held();
        self.state.save();
        let result = work(self);
        self.state.restore();
        self.state.is_overwritten = self.planner.is_raw();
        result
    }
}
