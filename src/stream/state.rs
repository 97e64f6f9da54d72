//! Changes of state. They are checked here, because the player cannot report to the caller.

use super::{Drawing, Setting, Stream};
use crate::Error;
use crate::pipeline::Pipeline;
use crate::resources::Resource;

impl Stream {
    /// For settings that need no check.
    #[inline]
    pub(crate) fn set(&mut self, setting: Setting) {
        self.script.set(setting);
    }

    #[inline]
    pub(crate) fn set_pipeline(&mut self, pipeline: Pipeline) {
        self.drawing = match &pipeline {
            Pipeline::Plain(_) => Drawing::Foreign,
            Pipeline::Countable(countable) if self.check_engine(&countable.core).is_err() => {
                self.drawing = Drawing::Nothing;
                return self.refuse(Error::WrongEngine);
            }
            Pipeline::Countable(countable) => Drawing::Countable(countable.clone()),
        };
        self.set(Setting::Pipeline(pipeline));
    }

    pub(crate) fn set_compute_pipeline(&mut self, pipeline: &wgpu::ComputePipeline) {
        self.drawing = Drawing::Foreign;
        self.set(Setting::ComputePipeline(pipeline.clone()));
    }

    #[inline]
    pub(crate) fn set_bind_group(
        &mut self,
        index: u32,
        group: Option<&wgpu::BindGroup>,
        offsets: &[u32],
    ) {
        if index >= self.core.gpu.limits.max_bind_groups.min(u64::BITS) {
            return self.refuse(Error::InvalidCall(
                "the bind group's index is past the device's `max_bind_groups`",
            ));
        }
        self.note_use(|| group.cloned().map(Resource::Group));
        let offsets = self.script.keep_words(offsets.iter().copied());
        self.set(Setting::Group { index, group: group.cloned(), offsets });
    }

    #[inline]
    pub(crate) fn set_vertex_buffer(&mut self, slot: u32, slice: Option<wgpu::BufferSlice<'_>>) {
        if slot >= self.core.gpu.limits.max_vertex_buffers.min(u64::BITS) {
            return self.refuse(Error::InvalidCall(
                "the vertex buffer's slot is past the device's `max_vertex_buffers`",
            ));
        }
        self.note_use(|| slice.map(|slice| Resource::Buffer(slice.buffer().clone())));
        self.set(Setting::Vertices { slot, slice: slice.map(Into::into) });
    }

    #[inline]
    pub(crate) fn set_index_buffer(
        &mut self,
        slice: wgpu::BufferSlice<'_>,
        format: wgpu::IndexFormat,
    ) {
        self.note_use(|| Some(Resource::Buffer(slice.buffer().clone())));
        self.set(Setting::Indices(slice.into(), format));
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
        let words = self.script.keep_words(words.iter().copied().map(u32::from_ne_bytes));
        self.set(Setting::Immediates { first_word: offset / 4, words });
    }

    pub(crate) fn set_scissor(&mut self, [x, y, width, height]: [u32; 4]) {
        let size = self
            .target()
            .and_then(|target| target.extent())
            .map_or([u32::MAX; 2], |(size, _)| size);
        let fits =
            |start: u32, length, size| start.checked_add(length).is_some_and(|end| end <= size);
        if !(fits(x, width, size[0]) && fits(y, height, size[1])) {
            return self
                .refuse(Error::InvalidCall("the scissor rectangle reaches outside the target"));
        }
        self.set(Setting::Scissor(Some([x, y, width, height])));
    }

    /// Makes the scissor, and perhaps the viewport, cover a context's whole target again.
    pub(crate) fn reset_viewport_and_scissor(&mut self, viewport: bool) {
        let size = self.target().and_then(|target| target.extent()).map(|(size, _)| size);
        if size.is_none() {
            // Only a new wgpu pass knows the size.
            self.close_segment();
        }
        self.set(Setting::Scissor(size.map(|[width, height]| [0, 0, width, height])));
        if viewport {
            self.set(Setting::Viewport(
                size.map(|[width, height]| [0.0, 0.0, width as f32, height as f32, 0.0, 1.0]),
            ));
        }
    }

    pub(crate) fn push_debug_group(&mut self, label: &str) {
        self.debug_depth += 1;
        self.set(Setting::PushDebugGroup(label.into()));
    }

    pub(crate) fn pop_debug_group(&mut self) {
        match self.debug_depth.checked_sub(1) {
            Some(depth) => self.debug_depth = depth,
            None => return self.refuse(Error::InvalidCall("there is no debug group to pop")),
        }
        self.set(Setting::PopDebugGroup);
    }
}
