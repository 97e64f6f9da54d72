//! One frame of the GPU culler: from boxes to lists of instances.

use std::ops::Range;
use std::sync::OnceLock;

use bytemuck::{Pod, Zeroable};
use wgpu::BufferUsages as Usage;
use wgpu::util::DrawIndexedIndirectArgs;

use super::object_table::{Object, Objects};
use super::select_kernels::{self, Binding, GROUP, LABEL, Storage, WGSL};
use crate::cull::boxes::batch::BoxBatch;
use crate::cull::boxes::tester::{self, BoxTester, INDICES};
use crate::cull::lens::Lens;
use crate::engine::pipeline::RenderPipeline;
use crate::error::Result;
use crate::internal::gpu::once;
use crate::internal::gpu::{ComputeShader, Dispatch};
use crate::internal::replay::commands::Indirect;
use crate::internal::stream::Stream;

/// The lists of instances that a frame makes. `select.wgsl` numbers them in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::cull) enum List {
    FirstRound,
    SecondRound,
    BothRounds,
}

const LISTS: usize = 3;
/// Where the boxes start in `Candidates` of `select.wgsl`.
const FIRST_CANDIDATE: u64 = 32;

/// Mirrors `Frame` in `select.wgsl`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct FrameUniforms {
    lens: Lens,
    first_list: u32,
    objects: u32,
    pages: u32,
    meshes: u32,
}

/// Mirrors `Draw` in `select.wgsl`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct MeshDraw {
    arguments: DrawIndexedIndirectArgs,
    first_page: u32,
    end_page: u32,
    start: u32,
}

/// What all views share. Its buffers hold nothing from one frame to the next.
#[derive(Debug)]
pub(in crate::cull) struct Selector {
    pub(in crate::cull) tester: BoxTester,
    apply_changes: ComputeShader,
    classify: ComputeShader,
    /// `choose`, `add_up` and `fill`.
    listing: [ComputeShader; 3],
    /// By whether depth is reversed.
    markers: [OnceLock<(RenderPipeline, wgpu::BindGroupLayout)>; 2],
    frame: wgpu::Buffer,
    candidates: Storage,
}

/// What one view keeps from frame to frame.
#[derive(Debug)]
pub(in crate::cull) struct History {
    /// Its buffer has each id's answer.
    batch: BoxBatch,
    states: Storage,
    draws: Storage,
    lists: Storage,
}

/// One frame's lists.
#[derive(Debug)]
pub(in crate::cull) struct Selection {
    frame: FrameUniforms,
    candidates: wgpu::Buffer,
    listing: [Dispatch; 3],
    pub(in crate::cull) draws: wgpu::Buffer,
    pub(in crate::cull) lists: wgpu::Buffer,
    /// The meshes that may be in the frustum, and their room in a list.
    meshes: Vec<(u32, Range<u64>)>,
    list_length: u64,
}

impl History {
    pub(in crate::cull) fn new(tester: &BoxTester) -> Result<Self> {
        let [states, draws, lists] = Default::default();
        Ok(Self { batch: BoxBatch::new(tester)?, states, draws, lists })
    }
}

impl Selector {
    pub(in crate::cull) fn new(tester: &BoxTester) -> Result<Self> {
        let gpu = &tester.engine().core.gpu;
        let module = gpu.shader(WGSL)?;
        let kernel = |entry_point| ComputeShader::new(gpu, &module, entry_point);
        Ok(Self {
            tester: tester.clone(),
            apply_changes: kernel("apply_changes")?,
            classify: kernel("classify")?,
            listing: [kernel("choose")?, kernel("add_up")?, kernel("fill")?],
            markers: Default::default(),
            frame: gpu.create_buffer(
                LABEL,
                size_of::<FrameUniforms>() as u64,
                Usage::UNIFORM | Usage::COPY_DST,
            )?,
            candidates: Storage::default(),
        })
    }

    /// Tests the frustum and fills the first round's list. `None` if nothing can be in the frustum.
    pub(in crate::cull) fn choose_first_round(
        &mut self,
        stream: &mut Stream,
        lens: &Lens,
        objects: &mut Objects,
        history: &mut History,
    ) -> Result<Option<Selection>> {
        let (mut draws, mut meshes, mut pages, mut length) = (Vec::new(), Vec::new(), 0, 0);
        for (number, mesh) in (0..).zip(&objects.meshes) {
            let arguments = DrawIndexedIndirectArgs {
                index_count: mesh.indices.len() as u32,
                first_index: mesh.indices.start,
                base_vertex: mesh.base_vertex,
                ..Default::default()
            };
            draws.push(MeshDraw {
                arguments,
                first_page: pages,
                end_page: pages + mesh.pages,
                start: length,
            });
            if mesh.objects > 0 && lens.sees(&mesh.bounds) {
                meshes.push((number, length.into()..(length + mesh.objects).into()));
            }
            pages += mesh.pages;
            length += mesh.objects;
        }
        if meshes.is_empty() {
            return Ok(None);
        }
        let ids = objects.boxes().len();
        let frame = FrameUniforms {
            lens: *lens,
            first_list: 0,
            objects: ids as u32,
            pages,
            meshes: draws.len() as u32,
        };
        let in_list = |list| {
            draws.iter().map(move |draw| MeshDraw { start: draw.start + list * length, ..*draw })
        };
        let arguments: Vec<_> = (0..LISTS as u32).flat_map(in_list).collect();

        stream.leave_pass();
        let [objects, page_table, order] = &objects.send(stream, &self.apply_changes)?;
        let (gpu, length) = (&stream.core.gpu, length as usize);
        history.batch.reserve(ids)?;
        let states = history.states.reserve(gpu, ids * 4, Usage::empty())?;
        let draws = history.draws.reserve(
            gpu,
            size_of_val(&*arguments),
            Usage::INDIRECT | Usage::COPY_SRC,
        )?;
        let lists =
            history.lists.reserve(gpu, LISTS * length * 4, Usage::VERTEX | Usage::COPY_SRC)?;
        let bytes = FIRST_CANDIDATE as usize + length * size_of::<Object>();
        let candidates = self.candidates.reserve(gpu, bytes, Usage::VERTEX | Usage::INDIRECT)?;

        let all = [
            history.batch.buffer(),
            &self.frame,
            objects,
            &states,
            &candidates,
            page_table,
            order,
            &draws,
            &lists,
        ];
        let job = |kernel: &ComputeShader, bindings: &[Binding]| {
            kernel.on(
                gpu,
                &Vec::from_iter(bindings.iter().map(|&binding| binding.to(all[binding as usize]))),
            )
        };
        let (classify, listing) = {
            use Binding::*;
            let [choose, add_up, fill] = &self.listing;
            let listing = [
                job(choose, &[Frame, Order, Pages, States, Answers])?,
                job(add_up, &[Frame, Order, Pages])?,
                job(fill, &[Frame, Order, Pages, Draws, Lists])?,
            ];
            (job(&self.classify, &[Frame, Objects, States, Answers, Candidates])?, listing)
        };

        let no_proxies =
            DrawIndexedIndirectArgs { index_count: INDICES.len() as u32, ..Default::default() };
        stream.upload(&self.frame, 0, bytemuck::bytes_of(&frame));
        stream.upload(&candidates, 0, no_proxies.as_bytes());
        stream.upload(&draws, 0, bytemuck::cast_slice(&arguments));
        select_kernels::run(stream, 1, [(classify, frame.objects)]);
        let selection = Selection {
            frame,
            candidates,
            listing,
            draws,
            lists,
            meshes,
            list_length: length as u64,
        };
        selection.fill(stream, 1);
        Ok(Some(selection))
    }

    /// Tests the boxes in the frustum against the depth so far, and fills the other lists.
    pub(in crate::cull) fn choose_second_round(
        &self,
        stream: &mut Stream,
        selection: &Selection,
        objects: &Objects,
        history: &mut History,
    ) -> Result<()> {
        let lens = &selection.frame.lens;
        if self.tester.can_mark()? {
            let (pipeline, layout) =
                once(&self.markers[usize::from(lens.is_reversed())], || self.create_marker(lens))?;
            let entries =
                [Binding::Answers.to(history.batch.buffer()), Binding::Frame.to(&self.frame)];
            let group = stream.core.gpu.bind_entries(layout, &entries)?;
            self.tester.draw_with(stream, pipeline, Some(&group), |stream| {
                stream.set_vertex_buffer(0, Some(selection.candidates.slice(FIRST_CANDIDATE..)));
                stream.draw_indirect(Indirect::new(true, &selection.candidates, 0, 1));
            });
            stream.leave_pass();
        } else {
            history.batch.test_in(stream, lens, objects.boxes())?;
        }
        let first_list = std::mem::offset_of!(FrameUniforms, first_list) as u64;
        stream.upload(&self.frame, first_list, &(List::SecondRound as u32).to_ne_bytes());
        selection.fill(stream, 2);
        Ok(())
    }

    fn create_marker(&self, lens: &Lens) -> Result<(RenderPipeline, wgpu::BindGroupLayout)> {
        let engine = self.tester.engine();
        let frame = tester::buffer_entry(
            Binding::Frame as u32,
            wgpu::ShaderStages::VERTEX,
            wgpu::BufferBindingType::Uniform,
        );
        let (group_layout, layout) = tester::marking_layout(engine, Some(frame))?;
        let candidates = wgpu::VertexBufferLayout {
            array_stride: size_of::<Object>() as u64,
            step_mode: wgpu::VertexStepMode::Instance,
            attributes: &wgpu::vertex_attr_array![0 => Float32x3, 1 => Uint32, 2 => Float32x3],
        };
        let shader = tester::shader(engine, WGSL)?;
        Ok((
            self.tester.create_pipeline(&shader, candidates, Some(&layout), lens.is_reversed())?,
            group_layout,
        ))
    }
}

impl Selection {
    /// Each mesh of a list, with the bytes for its ids in `lists` and its arguments' offset in `draws`.
    pub(in crate::cull) fn meshes(
        &self,
        list: List,
    ) -> impl Iterator<Item = (u32, Range<u64>, u64)> {
        let (first_id, first_draw) =
            (list as u64 * self.list_length, list as u64 * u64::from(self.frame.meshes));
        self.meshes.iter().map(move |&(mesh, Range { start, end })| {
            let draw = first_draw + u64::from(mesh);
            (
                mesh,
                (first_id + start) * 4..(first_id + end) * 4,
                draw * size_of::<MeshDraw>() as u64,
            )
        })
    }

    fn fill(&self, stream: &mut Stream, lists: u32) {
        let ([choose, add_up, fill], pages) = (self.listing.clone(), self.frame.pages);
        select_kernels::run(stream, lists, [(choose, pages), (add_up, GROUP), (fill, pages)]);
    }
}
