//! Two-round culling that stays on the GPU.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use super::object_table::{Mesh, Objects};
use super::selection::{History, List, Selection, Selector};
use crate::cull::aabb::{Aabb, check_object};
use crate::cull::boxes::tester::BoxTester;
use crate::cull::view::View;
use crate::error::{Error, Result};
use crate::record::Draw;
use crate::record::context::Context;

/// Draws what was visible last frame, tests every box against that depth in one batch, and draws
/// the newcomers. Nothing that shows is skipped, and nothing is read back or waited for.
///
/// Objects share *meshes*, which are ranges of an index buffer. Both rounds of drawing make one instanced
/// indirect draw for each mesh, and the ids of its objects come as a `u32` instance attribute.
/// Several cameras can share a culler, each with its own [`View::history`].
///
/// The boxes stay on the GPU, and each frame carries the changes since the one recorded before it.
/// So submit frames in the order that they were recorded, whatever their views.
///
/// ```
/// # use wgpu_query::{cull::*, testing::Harness, *};
/// # use wgpu::TextureFormat::{Depth24PlusStencil8, Rgba8Unorm};
/// # let gpu = Harness::new()?;
/// # let mut context = gpu.context()?;
/// # let view = View::new(glam::Mat4::IDENTITY.to_cols_array_2d())?;
/// # let tester = BoxTester::new(gpu.engine(), &Formats::new(Depth24PlusStencil8).color(Rgba8Unorm))?;
/// # let pipeline = gpu.pipeline(include_str!("../../../shaders/tests/rectangle_100x50.wgsl"))?;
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
    objects: Objects,
    selector: Selector,
    /// By [`View::history`], each with its latest frame unless that drew nothing.
    views: BTreeMap<u32, (History, Option<Selection>)>,
    latest_view: u32,
}

/// The objects of one mesh that a [`GpuCuller`] chose, by rising id.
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
    ///
    /// # Errors
    ///
    /// [`Unsupported`](crate::Error::Unsupported) without compute shaders and four storage buffers
    /// for each stage.
    pub fn new(tester: &BoxTester) -> Result<Self> {
        let gpu = &tester.engine().core.gpu;
        if !gpu.has_compute() || gpu.limits.max_storage_buffers_per_shader_stage < 4 {
            return Err(Error::unsupported(
                "the GPU culler",
                "it needs compute shaders with four storage buffers",
            ));
        }
        let selector = Selector::new(tester)?;
        Ok(Self { objects: Objects::default(), selector, views: BTreeMap::new(), latest_view: 0 })
    }

    /// Adds a mesh, and returns its number. Meshes are numbered from 0, and drawn in that order.
    pub fn add_mesh(&mut self, indices: Range<u32>, base_vertex: i32) -> u32 {
        let meshes = &mut self.objects.meshes;
        meshes.push(Mesh { indices, base_vertex, objects: 0, pages: 0, bounds: Aabb::default() });
        meshes.len() as u32 - 1
    }

    /// Adds the object `id`, or changes it. Ids index a table, so keep them small.
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if the box is not finite or is inside out, the id
    /// is 4,000,000 or more, or the mesh is unknown.
    pub fn set(&mut self, id: u32, mesh: u32, bounds: Aabb) -> Result<()> {
        check_object(id, &bounds)?;
        if mesh as usize >= self.objects.meshes.len() {
            return Err(Error::InvalidCall(
                "this culler has no such mesh; use a number from its `add_mesh`",
            ));
        }
        self.objects.set(id, mesh, bounds);
        Ok(())
    }

    /// Removes an object. Returns whether there was one.
    pub fn remove(&mut self, id: u32) -> bool {
        self.objects.remove(id)
    }

    /// Records the frame. `draw` is called for each mesh in each round, to set any state that the
    /// mesh needs and call [`Instances::draw`].
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](Error::InvalidCall) if the pass does not have the tester's formats,
    /// [`CannotSplit`](Error::CannotSplit) if it cannot be ended and begun again, and
    /// [`Unsupported`](Error::Unsupported) if the objects do not fit in one storage binding.
    pub fn draw<P: Draw>(
        &mut self,
        pass: &mut P,
        view: &View,
        mut draw: impl FnMut(&mut P, Instances<'_>),
    ) -> Result<()> {
        let Self { objects, selector, views, latest_view } = self;
        let lens = pass.with_stream(|stream| selector.tester.check_splitting(stream, view))??;
        let (history, latest) = match views.entry(view.history) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert((History::new(&selector.tester)?, None)),
        };
        *latest_view = view.history;
        *latest = None;
        let first = |stream: &mut _| selector.choose_first_round(stream, &lens, objects, history);
        let Some(selection) = pass.with_stream(first)?? else {
            return Ok(());
        };
        for instances in instances(&selection, List::FirstRound) {
            draw(pass, instances);
        }

        pass.with_stream(|stream| {
            // `draw` may have changed the pass.
            selector.tester.check_splitting(stream, view)?;
            selector.choose_second_round(stream, &selection, objects, history)
        })??;
        for instances in instances(&selection, List::SecondRound) {
            draw(pass, instances);
        }
        *latest = Some(selection);
        Ok(())
    }

    /// Draws again what the latest [`draw`](GpuCuller::draw) of this [`View::history`] drew, as a
    /// main pass does after a depth pre-pass. It tests nothing, so any pass will do.
    ///
    /// `draw` is called once for each mesh, with the objects of both rounds. Their order therefore
    /// depends on meshes and ids alone, and not on earlier frames.
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if this view's history has never been drawn.
    pub fn draw_again<P: Draw>(
        &self,
        pass: &mut P,
        view: &View,
        mut draw: impl FnMut(&mut P, Instances<'_>),
    ) -> Result<()> {
        pass.with_stream(|stream| stream.check_engine(&self.selector.tester.engine().core))??;
        let (_, latest) = self.views.get(&view.history).ok_or(Error::InvalidCall(
            "no view with this history has been culled; call `draw` first",
        ))?;
        if let Some(selection) = latest {
            for instances in instances(selection, List::BothRounds) {
                draw(pass, instances);
            }
        }
        Ok(())
    }

    /// Flushes, waits, and returns the objects that the latest frame drew, in order, for debugging.
    /// That frame is this context's, or is already submitted.
    ///
    /// # Errors
    ///
    /// As for [`Context::read_buffer`].
    pub fn read_drawn(&self, context: &mut Context) -> Result<Vec<u32>> {
        let Some((_, Some(selection))) = self.views.get(&self.latest_view) else {
            return Ok(Vec::new());
        };
        let mut read = |buffer: &wgpu::Buffer| context.read_buffer(buffer, 0, buffer.size());
        let (arguments, lists) = (read(&selection.draws)?, read(&selection.lists)?);
        let word =
            |bytes: &[u8], at: u64| bytemuck::pod_read_unaligned::<u32>(&bytes[at as usize..][..4]);
        let all = selection.meshes(List::FirstRound).chain(selection.meshes(List::SecondRound));
        let places = all.flat_map(|(_, ids, offset)| {
            ids.step_by(4).take(word(&arguments, offset + 4) as usize)
        });
        Ok(places.map(|at| word(&lists, at)).collect())
    }
}

fn instances(selection: &Selection, list: List) -> impl Iterator<Item = Instances<'_>> {
    selection.meshes(list).map(|(mesh, ids, offset)| Instances {
        mesh,
        ids: selection.lists.slice(ids),
        arguments: &selection.draws,
        offset,
    })
}
