//! Two-round culling that stays on the GPU.

use std::ops::Range;

use wgpu::util::DrawIndexedIndirectArgs;

use super::selection::{Candidate, Round, Selection};
use super::view::Placement;
use super::{Aabb, BoxBatch, BoxTester, View, check_id};
use crate::{Context, Draw, Error, Result};

/// An object that has just come into the frustum has no history. If it covers this much of the
/// view, it is drawn first anyway, so that the frame after a cut has something to hide behind.
const OCCLUDER_SIZE: f32 = 0.1;
const ARGUMENTS: u64 = size_of::<DrawIndexedIndirectArgs>() as u64;

/// Draws what was visible last frame, tests every box against that depth in one batch, and draws
/// the newcomers. The picture is exact, and nothing is read back or waited for.
///
/// Objects share *meshes*, which are ranges of an index buffer. Each round makes one instanced
/// indirect draw for each mesh, and the ids of its objects come as a `u32` instance attribute.
/// Keep one culler for each camera, and submit its frames in order.
///
/// ```
/// # use wgpu_query::{cull::*, testing::Harness, *};
/// # use wgpu::TextureFormat::{Depth24PlusStencil8, Rgba8Unorm};
/// # let gpu = Harness::new()?;
/// # let mut context = gpu.context()?;
/// # let view = View::new(glam::Mat4::IDENTITY.to_cols_array_2d())?;
/// # let tester = BoxTester::new(gpu.engine(), &Formats::new(Depth24PlusStencil8).color(Rgba8Unorm))?;
/// # let pipeline = gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?;
/// # let usage = wgpu::BufferUsages::INDEX;
/// # let indices = context.create_buffer(&wgpu::BufferDescriptor { label: None, size: 72, usage, mapped_at_creation: false })?;
/// let mut culler = GpuCuller::new(&tester)?;
/// let cube = culler.add_mesh(0..36, 0);
/// culler.set(0, cube, Aabb::new([0.0, 0.0, 0.2], [0.1, 0.1, 0.3]))?;
/// culler.set(1, cube, Aabb::new([0.0, 0.0, 0.7], [0.1, 0.1, 0.8]))?;
///
/// context.clear(None, Some(0.5), None)?; // a wall between the two
/// context.set_pipeline(&pipeline);
/// context.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint16);
/// culler.draw(&mut context, &view, |pass, instances| instances.draw(pass, 1))?;
/// assert_eq!(culler.read_drawn(&mut context)?, [0]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug)]
pub struct GpuCuller {
    tester: BoxTester,
    batch: BoxBatch,
    meshes: Vec<DrawIndexedIndirectArgs>,
    objects: Vec<Option<Object>>,
    selection: Option<Selection>,
    frame: u32,
    /// The latest frame's objects in the frustum, by mesh.
    candidates: Vec<Candidate>,
    /// Its meshes that have candidates, and which those are.
    draws: Vec<(u32, Range<u64>)>,
}

#[derive(Clone, Copy, Debug)]
struct Object {
    mesh: u32,
    bounds: Aabb,
    was_in_frustum: bool,
}

/// The objects of one mesh that one round of [`GpuCuller::draw`] chose.
#[derive(Clone, Copy, Debug)]
pub struct Instances<'a> {
    mesh: u32,
    ids: wgpu::BufferSlice<'a>,
    arguments: &'a wgpu::Buffer,
    offset: u64,
}

impl Instances<'_> {
    /// The mesh, as numbered by [`GpuCuller::add_mesh`].
    pub fn mesh(&self) -> u32 {
        self.mesh
    }

    /// Binds the objects' ids as the vertex buffer at `slot`, and draws them. The pipeline reads
    /// that slot as one `Uint32` for each instance.
    pub fn draw(&self, pass: &mut impl Draw, slot: u32) {
        pass.set_vertex_buffer(slot, self.ids);
        pass.draw_indexed_indirect(self.arguments, self.offset);
    }
}

impl GpuCuller {
    /// Creates a culler with no meshes or objects.
    pub fn new(tester: &BoxTester) -> Result<Self> {
        let gpu = &tester.engine().core.gpu;
        if !gpu.has_compute() || gpu.limits.max_storage_buffers_per_shader_stage < 5 {
            return Err(Error::unsupported(
                "the GPU culler",
                "it needs compute shaders with five storage buffers",
            ));
        }
        Ok(Self {
            tester: tester.clone(),
            batch: BoxBatch::new(tester)?,
            meshes: Vec::new(),
            objects: Vec::new(),
            selection: None,
            frame: 1,
            candidates: Vec::new(),
            draws: Vec::new(),
        })
    }

    /// Adds a mesh, and returns its number. Meshes are numbered from 0, and drawn in that order.
    pub fn add_mesh(&mut self, indices: Range<u32>, base_vertex: i32) -> u32 {
        let (index_count, first_index) = (indices.len() as u32, indices.start);
        self.meshes.push(DrawIndexedIndirectArgs {
            index_count,
            first_index,
            base_vertex,
            ..Default::default()
        });
        self.meshes.len() as u32 - 1
    }

    /// Adds the object `id`, or changes it. Ids index a table, so keep them small.
    pub fn set(&mut self, id: u32, mesh: u32, bounds: Aabb) -> Result<()> {
        bounds.check()?;
        if mesh as usize >= self.meshes.len() {
            return Err(Error::InvalidCall("the mesh was not added to this culler"));
        }
        let id = check_id(id)?;
        self.objects.resize(self.objects.len().max(id + 1), None);
        let was_in_frustum = self.objects[id].is_some_and(|object| object.was_in_frustum);
        self.objects[id] = Some(Object { mesh, bounds, was_in_frustum });
        Ok(())
    }

    /// Removes an object. Returns whether there was one.
    pub fn remove(&mut self, id: u32) -> bool {
        self.objects.get_mut(id as usize).and_then(Option::take).is_some()
    }

    /// Records the frame. `draw` is called for each mesh in each round, to set any state that the
    /// mesh needs and call [`Instances::draw`]. The pass must be one that can be split.
    pub fn draw<P: Draw>(
        &mut self,
        pass: &mut P,
        view: &View,
        mut draw: impl FnMut(&mut P, Instances<'_>),
    ) -> Result<()> {
        let slack = pass.with_stream(|stream| self.tester.check(stream, view))??;
        pass.with_stream(|stream| stream.planner.check_splittable())??;
        self.draws.clear();
        let needed = [self.objects.len(), self.meshes.len()];
        let selection = match self.selection.take().filter(|selection| selection.holds(needed)) {
            Some(selection) => selection,
            None => {
                self.batch.reserve(needed[0].next_power_of_two())?;
                Selection::new(&self.tester.engine().core.gpu, needed, self.batch.buffer())?
            }
        };
        self.find_candidates(view, slack);
        let selection = self.selection.insert(selection);
        self.frame = self.frame.checked_add(1).unwrap_or(2);
        if self.candidates.is_empty() {
            return Ok(());
        }

        let arguments: Vec<_> =
            self.draws.iter().map(|(mesh, _)| self.meshes[*mesh as usize]).collect();
        pass.command(|stream| stream.planner.close_segment());
        pass.command(|stream| {
            selection.start_frame(stream, self.frame, &self.candidates, &arguments)
        });
        for round in [Round::Known, Round::Newcomers] {
            if round == Round::Newcomers {
                let objects = self
                    .candidates
                    .iter()
                    .filter_map(|candidate| self.objects[candidate.object as usize].as_ref());
                let boxes = objects.map(|object| &object.bounds);
                pass.with_stream(|stream| self.batch.test_in(stream, view, boxes))??;
            }
            pass.command(|stream| selection.select(stream, round, self.candidates.len()));
            for instances in instances(selection, &self.draws, round) {
                draw(pass, instances);
            }
        }
        Ok(())
    }

    /// Flushes, waits, and returns the objects that the latest frame drew, for debugging. That
    /// frame is this context's, or is already submitted.
    pub fn read_drawn(&self, context: &mut Context) -> Result<Vec<u32>> {
        let Some(selection) = &self.selection else { return Ok(Vec::new()) };
        let mut read = |buffer: &wgpu::Buffer| context.read_buffer(buffer, 0, buffer.size());
        let (arguments, lists) = (read(&selection.draws)?, read(&selection.lists)?);
        let word =
            |bytes: &[u8], at: u64| bytemuck::pod_read_unaligned::<u32>(&bytes[at as usize..][..4]);
        let all = [Round::Known, Round::Newcomers]
            .into_iter()
            .flat_map(|round| instances(selection, &self.draws, round));
        let places = all.flat_map(|Instances { ids, offset, .. }| {
            (ids.offset()..ids.offset() + ids.size())
                .step_by(4)
                .take(word(&arguments, offset + 4) as usize)
        });
        Ok(places.map(|at| word(&lists, at)).collect())
    }

    fn find_candidates(&mut self, view: &View, slack: f32) {
        self.candidates.clear();
        for (id, object) in
            (0..).zip(&mut self.objects).filter_map(|(id, object)| Some((id, object.as_mut()?)))
        {
            let placement = view.place(&object.bounds, slack);
            let is_inside = !matches!(placement, Placement::Outside);
            let is_new = !std::mem::replace(&mut object.was_in_frustum, is_inside);
            if is_inside {
                let is_occluder = matches!(placement, Placement::TooNear)
                    || is_new && view.apparent_size(&object.bounds) > OCCLUDER_SIZE;
                self.candidates.push(Candidate {
                    object: id,
                    draw: object.mesh,
                    list: 0,
                    is_occluder: is_occluder.into(),
                });
            }
        }
        self.candidates.sort_by_key(|candidate| candidate.draw);
        let mut list = 0;
        for (draw, of_one_mesh) in (0..).zip(self.candidates.chunk_by_mut(|a, b| a.draw == b.draw))
        {
            let end = list + of_one_mesh.len() as u32;
            self.draws.push((of_one_mesh[0].draw, list.into()..end.into()));
            of_one_mesh
                .iter_mut()
                .for_each(|candidate| (candidate.draw, candidate.list) = (draw, list));
            list = end;
        }
    }
}

fn instances<'a>(
    selection: &'a Selection,
    draws: &'a [(u32, Range<u64>)],
    round: Round,
) -> impl Iterator<Item = Instances<'a>> {
    let first_id = round as u64 * draws.last().map_or(0, |(_, list)| list.end);
    (round as u64 * draws.len() as u64..).zip(draws).map(move |(draw, (mesh, list))| Instances {
        mesh: *mesh,
        ids: selection.lists.slice((first_id + list.start) * 4..(first_id + list.end) * 4),
        arguments: &selection.draws,
        offset: draw * ARGUMENTS,
    })
}
