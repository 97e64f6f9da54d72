//! A pass's state. It reaches wgpu at the next draw, and again in every new segment.

use super::segment::{Wgpu, either};
use super::{Player, Scratch};
use crate::gpu::Counter;
use crate::pipeline::Pipeline;
use crate::stream::script::{Setting, Slice};

#[derive(Default)]
struct Bindings {
    pipeline: Option<Pipeline>,
    compute_pipeline: Option<wgpu::ComputePipeline>,
    groups: Vec<(Option<wgpu::BindGroup>, Vec<u32>)>,
    vertices: Vec<Option<Slice>>,
    indices: Option<(Slice, wgpu::IndexFormat)>,
    immediates: Vec<u32>,
    /// One bit for each word of `immediates` that has been set.
    immediates_set: u64,
    /// A buffer could not be made, so draws are left out.
    is_incomplete: bool,
}

#[derive(Default)]
struct Fixed {
    viewport: Option<[f32; 6]>,
    scissor: Option<[u32; 4]>,
    blend_constant: Option<wgpu::Color>,
    stencil_reference: Option<u32>,
}

/// What wgpu has not been told. The masks have a bit for each group, slot or word.
#[derive(Default)]
struct Dirty {
    any: bool,
    pipeline: bool,
    counter: bool,
    indices: bool,
    groups: u64,
    vertices: u64,
    immediates: u64,
    fixed: Fixed,
}

/// What is about to use the state. A context's may be left over from other work, so wgpu is given
/// no more of it than is needed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum User {
    Draw { indexed: bool },
    Bundles,
    RawPass,
}

#[derive(Default)]
pub(super) struct State {
    bindings: Bindings,
    saved: Vec<Bindings>,
    /// Emptied bindings, kept for their capacity.
    spare: Bindings,
    fixed: Fixed,
    counting: bool,
    /// The pipeline was last set or drawn with on another target, which it may not suit.
    is_pipeline_stale: bool,
    /// The group at which wgpu has our counter in place of the application's.
    counter_group: Option<u32>,
    debug_groups: Vec<String>,
    dirty: Dirty,
}

fn bits(mut mask: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let bit = (mask != 0).then(|| mask.trailing_zeros())?;
        mask &= mask - 1;
        Some(bit)
    })
}

fn mask_of<T>(items: &[T], is_set: impl Fn(&T) -> bool) -> u64 {
    items.iter().rfold(0, |mask, item| mask << 1 | u64::from(is_set(item)))
}

fn grown<T: Default>(items: &mut Vec<T>, index: u32) -> &mut T {
    if items.len() <= index as usize {
        items.resize_with(index as usize + 1, T::default);
    }
    &mut items[index as usize]
}

impl Bindings {
    fn clear(&mut self) {
        (self.pipeline, self.compute_pipeline, self.indices, self.immediates_set) =
            (None, None, None, 0);
        for (group, offsets) in &mut self.groups {
            *group = None;
            offsets.clear();
        }
        self.vertices.clear();
        self.is_incomplete = false;
    }
}

impl Player {
    #[inline]
    pub(super) fn set(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
        scratch: &Scratch<'_>,
        setting: Setting,
        all_words: &[u32],
    ) {
        let pass = self.live.as_mut().map(|live| &mut live.pass);
        let State {
            bindings,
            saved,
            spare,
            fixed,
            counting,
            is_pipeline_stale,
            debug_groups,
            dirty,
            ..
        } = &mut self.state;
        dirty.any = true;
        match setting {
            Setting::Pipeline(pipeline) => {
                (bindings.pipeline, dirty.pipeline) = (Some(pipeline), true);
                *is_pipeline_stale &= !saved.is_empty();
            }
            Setting::NewTarget => *is_pipeline_stale = true,
            Setting::ComputePipeline(pipeline) => {
                (bindings.compute_pipeline, dirty.pipeline) = (Some(pipeline), true)
            }
            Setting::Counting(on) => (*counting, dirty.pipeline) = (on, true),
            Setting::Group { index, group, offsets } => {
                let bound = grown(&mut bindings.groups, index);
                bound.0 = group;
                all_words[offsets].clone_into(&mut bound.1);
                dirty.groups |= 1 << index;
            }
            Setting::Vertices { slot, slice } => {
                *grown(&mut bindings.vertices, slot) = slice;
                dirty.vertices |= 1 << slot;
            }
            Setting::UploadedVertices(range) => match scratch.uploads() {
                Ok(buffer) => {
                    *grown(&mut bindings.vertices, 0) =
                        Some(Slice { buffer: buffer.clone(), range });
                    dirty.vertices |= 1;
                }
                Err(error) => {
                    bindings.is_incomplete = true;
                    self.failure.get_or_insert(error);
                }
            },
            Setting::Indices(slice, format) => {
                (bindings.indices, dirty.indices) = (Some((slice, format)), true)
            }
            Setting::Immediates { first_word, words } => {
                for (index, &word) in (first_word..).zip(&all_words[words]) {
                    *grown(&mut bindings.immediates, index) = word;
                    bindings.immediates_set |= 1 << index;
                    dirty.immediates |= 1 << index;
                }
            }
            Setting::Viewport(viewport) => {
                (fixed.viewport, dirty.fixed.viewport) = (viewport, viewport)
            }
            Setting::Scissor(scissor) => (fixed.scissor, dirty.fixed.scissor) = (scissor, scissor),
            Setting::BlendConstant(color) => {
                (fixed.blend_constant, dirty.fixed.blend_constant) = (Some(color), Some(color))
            }
            Setting::StencilReference(value) => {
                (fixed.stencil_reference, dirty.fixed.stencil_reference) =
                    (Some(value), Some(value));
            }
            Setting::PushDebugGroup(label) => {
                pass.into_iter()
                    .for_each(|pass| either!(pass, pass => pass.push_debug_group(&label)));
                debug_groups.push(label);
            }
            Setting::PopDebugGroup => {
                pass.into_iter().for_each(|pass| either!(pass, pass => pass.pop_debug_group()));
                debug_groups.pop();
            }
            Setting::DebugMarker(label) => match pass {
                Some(pass) => either!(pass, pass => pass.insert_debug_marker(&label)),
                None => encoder.insert_debug_marker(&label),
            },
            Setting::Reset => {
                bindings.clear();
                (*fixed, *counting) = (Fixed::default(), false);
            }
            Setting::Save => {
                saved.push(std::mem::replace(bindings, std::mem::take(spare)));
                (dirty.groups, dirty.vertices, dirty.immediates) = (0, 0, 0);
            }
            Setting::Restore => {
                *spare = std::mem::replace(bindings, saved.pop().unwrap_or_default());
                spare.clear();
                self.state.mark_bindings();
            }
        }
    }
}

impl State {
    #[inline]
    pub(super) fn is_dirty_for(&self, user: User) -> bool {
        self.dirty.any || self.dirty.indices && user != User::Draw { indexed: false }
    }

    pub(super) fn is_incomplete(&self) -> bool {
        self.bindings.is_incomplete
    }

    pub(super) fn counter_moved(&mut self) {
        (self.dirty.any, self.dirty.counter) = (true, true);
    }

    /// wgpu has forgotten the pipeline and all that was bound.
    pub(super) fn bindings_were_lost(&mut self) {
        self.counter_group = None;
        self.mark_bindings();
    }

    fn mark_bindings(&mut self) {
        let Self { bindings, dirty, .. } = self;
        (dirty.any, dirty.pipeline, dirty.indices) = (true, true, true);
        dirty.groups = mask_of(&bindings.groups, |(group, _)| group.is_some());
        dirty.vertices = mask_of(&bindings.vertices, Option::is_some);
        dirty.immediates = bindings.immediates_set;
    }

    pub(super) fn enter(&mut self, pass: &mut Wgpu) {
        self.bindings_were_lost();
        self.dirty.fixed = Fixed { ..self.fixed };
        for label in &self.debug_groups {
            either!(&mut *pass, pass => pass.push_debug_group(label));
        }
    }

    pub(super) fn leave(&self, pass: &mut Wgpu) {
        for _ in &self.debug_groups {
            either!(&mut *pass, pass => pass.pop_debug_group());
        }
    }

    /// `counter` belongs to the latest counter slice.
    pub(super) fn apply(
        &mut self,
        pass: &mut Wgpu,
        user: User,
        can_count: bool,
        counter: Option<Counter<'_>>,
    ) {
        let mut dirty = std::mem::take(&mut self.dirty);
        match user {
            // Everything is marked again once they have run.
            User::Bundles => dirty = Dirty { fixed: dirty.fixed, ..Dirty::default() },
            User::RawPass => {
                dirty.pipeline &= !self.is_pipeline_stale || matches!(pass, Wgpu::Compute(_))
            }
            User::Draw { indexed } => {
                self.is_pipeline_stale &=
                    matches!(pass, Wgpu::Compute(_)) || !self.saved.is_empty();
                (self.dirty.indices, dirty.indices) =
                    (dirty.indices && !indexed, dirty.indices && indexed);
            }
        }
        match pass {
            Wgpu::Render(pass) => {
                if dirty.pipeline {
                    self.apply_pipeline(pass, can_count, &mut dirty);
                }
                if let (true, Some(index), Some((group, offset))) =
                    (dirty.counter, self.counter_group, counter)
                {
                    pass.set_bind_group(index, group, &[offset]);
                }
                self.apply_buffers(pass, &dirty);
                dirty.fixed.apply(pass);
            }
            Wgpu::Compute(pass) => {
                if let (true, Some(pipeline)) = (dirty.pipeline, &self.bindings.compute_pipeline) {
                    pass.set_pipeline(pipeline);
                }
            }
        }
        for index in bits(dirty.groups).filter(|&index| Some(index) != self.counter_group) {
            let (group, offsets) = grown(&mut self.bindings.groups, index);
            either!(&mut *pass, pass => pass.set_bind_group(index, group.as_ref(), offsets));
        }
        while dirty.immediates != 0 {
            let first = dirty.immediates.trailing_zeros();
            let end = first + (dirty.immediates >> first).trailing_ones();
            let data =
                bytemuck::cast_slice(&self.bindings.immediates[first as usize..end as usize]);
            either!(&mut *pass, pass => pass.set_immediates(first * 4, data));
            dirty.immediates &= u64::MAX.unbounded_shl(end);
        }
    }

    fn apply_pipeline(
        &mut self,
        pass: &mut wgpu::RenderPass<'_>,
        can_count: bool,
        dirty: &mut Dirty,
    ) {
        let mut counter_group = None;
        match &self.bindings.pipeline {
            None => {}
            Some(Pipeline::Plain(plain)) => pass.set_pipeline(plain),
            Some(Pipeline::Countable(countable)) => {
                let variant =
                    (self.counting && can_count).then(|| countable.variant().ok()).flatten();
                pass.set_pipeline(variant.map_or(&countable.plain, |variant| &variant.pipeline));
                counter_group = variant.and_then(|variant| variant.counter_group);
            }
        }
        let before = std::mem::replace(&mut self.counter_group, counter_group);
        if before != counter_group {
            dirty.counter = true;
            dirty.groups |= before.map_or(0, |index| 1 << index);
        }
    }

    fn apply_buffers(&self, pass: &mut wgpu::RenderPass<'_>, dirty: &Dirty) {
        for slot in bits(dirty.vertices) {
            let slice = self.bindings.vertices.get(slot as usize).and_then(Option::as_ref);
            pass.set_vertex_buffer(
                slot,
                slice.map(|slice| slice.buffer.slice(slice.range.clone())),
            );
        }
        if let (true, Some((slice, format))) = (dirty.indices, &self.bindings.indices) {
            pass.set_index_buffer(slice.buffer.slice(slice.range.clone()), *format);
        }
    }
}

impl Fixed {
    fn apply(&self, pass: &mut wgpu::RenderPass<'_>) {
        if let Some([x, y, width, height, min_depth, max_depth]) = self.viewport {
            pass.set_viewport(x, y, width, height, min_depth, max_depth);
        }
        if let Some([x, y, width, height]) = self.scissor {
            pass.set_scissor_rect(x, y, width, height);
        }
        if let Some(color) = self.blend_constant {
            pass.set_blend_constant(color);
        }
        if let Some(reference) = self.stencil_reference {
            pass.set_stencil_reference(reference);
        }
    }
}
