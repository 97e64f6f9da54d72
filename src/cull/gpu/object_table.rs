//! The GPU culler's objects: their boxes by id, and their ids by mesh.
//!
//! Each mesh's ids are kept in order, in pages that split when they are full, so that an object
//! which comes, goes or changes its mesh touches a page or two.

use std::collections::BTreeMap;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::table::Table;
use crate::cull::aabb::Aabb;
use crate::error::Result;
use crate::internal::gpu::ComputeShader;
use crate::internal::stream::Stream;

const PAGE_IDS: usize = 26;

/// Mirrors `Object` in `select.wgsl`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(in crate::cull) struct Object {
    min: [f32; 3],
    exists: u32,
    max: [f32; 3],
    mesh: u32,
}

/// Mirrors `Page` in `select.wgsl`.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
struct Page {
    mesh: u32,
    count: u32,
    /// Only the GPU uses them.
    tallies: [u32; 4],
    ids: [u32; PAGE_IDS],
}

#[derive(Debug)]
pub(in crate::cull) struct Mesh {
    pub(in crate::cull) indices: Range<u32>,
    pub(in crate::cull) base_vertex: i32,
    pub(in crate::cull) objects: u32,
    pub(in crate::cull) pages: u32,
    /// Holds every box that its objects have had since it last had just one.
    pub(in crate::cull) bounds: Aabb,
}

#[derive(Debug, Default)]
pub(in crate::cull) struct Objects {
    pub(in crate::cull) meshes: Vec<Mesh>,
    objects: Table<Object>,
    pages: Table<Page>,
    spare_pages: Vec<u32>,
    /// The pages in use, by their mesh and the lowest id that they take.
    directory: BTreeMap<(u32, u32), u32>,
    /// The directory's values, unless it has changed since.
    order: Table<u32>,
    has_new_order: bool,
}

impl Objects {
    /// The box of each id.
    pub(in crate::cull) fn boxes(&self) -> impl ExactSizeIterator<Item = Option<Aabb>> {
        self.objects
            .iter()
            .map(|object| (object.exists != 0).then(|| Aabb::new(object.min, object.max)))
    }

    pub(in crate::cull) fn set(&mut self, id: u32, mesh: u32, bounds: Aabb) {
        let new = Object { min: bounds.min, exists: 1, max: bounds.max, mesh };
        let old = self.objects.get(id as usize).copied().unwrap_or_default();
        if old == new {
            return;
        }
        if (old.exists, old.mesh) != (1, mesh) {
            self.remove(id);
            self.list(id, mesh);
        }
        *self.objects.edit(id) = new;
        let mesh = &mut self.meshes[mesh as usize];
        mesh.bounds = if mesh.objects == 1 { bounds } else { mesh.bounds.union(&bounds) };
    }

    pub(in crate::cull) fn remove(&mut self, id: u32) -> bool {
        let object = self.objects.get(id as usize).filter(|object| object.exists != 0);
        let Some((key @ (mesh, _), number)) =
            object.and_then(|object| self.page_for(id, object.mesh))
        else {
            return false;
        };
        self.objects.edit(id).exists = 0;
        self.meshes[mesh as usize].objects -= 1;
        let page = self.pages.edit(number);
        let ids = &mut page.ids[..page.count as usize];
        let place = ids.partition_point(|&other| other < id);
        ids[place..].rotate_left(1);
        page.count -= 1;
        if page.count == 0 {
            self.spare_pages.extend(self.directory.remove(&key));
            self.meshes[mesh as usize].pages -= 1;
            self.has_new_order = true;
        }
        true
    }

    /// Returns the GPU's objects, pages and order of pages. No segment is open.
    pub(in crate::cull) fn send(
        &mut self,
        stream: &mut Stream,
        apply: &ComputeShader,
    ) -> Result<[wgpu::Buffer; 3]> {
        if std::mem::take(&mut self.has_new_order) {
            self.order.replace(self.directory.values().copied().collect());
        }
        Ok([
            self.objects.send(stream, apply)?,
            self.pages.send(stream, apply)?,
            self.order.send(stream, apply)?,
        ])
    }

    fn page_for(&self, id: u32, mesh: u32) -> Option<((u32, u32), u32)> {
        self.directory.range((mesh, 0)..=(mesh, id)).next_back().map(|(&key, &page)| (key, page))
    }

    fn list(&mut self, id: u32, mesh: u32) {
        let number = match self.page_for(id, mesh) {
            Some((_, number)) => number,
            None => self.add_page(mesh, 0, &[]),
        };
        let page = self.pages.edit(number);
        let place = page.ids[..page.count as usize].partition_point(|&other| other < id);
        if page.count as usize == PAGE_IDS {
            // Ids that come in order leave full pages behind them.
            let (kept, ids) = (if place == PAGE_IDS { place } else { PAGE_IDS / 2 }, page.ids);
            page.count = kept as u32;
            self.add_page(mesh, ids[kept - 1] + 1, &ids[kept..]);
            return self.list(id, mesh);
        }
        page.count += 1;
        page.ids[place..].rotate_right(1);
        page.ids[place] = id;
        self.meshes[mesh as usize].objects += 1;
    }

    fn add_page(&mut self, mesh: u32, lowest: u32, ids: &[u32]) -> u32 {
        let number = self.spare_pages.pop().unwrap_or(self.pages.len() as u32);
        let page = self.pages.edit(number);
        page.mesh = mesh;
        page.count = ids.len() as u32;
        page.ids[..ids.len()].copy_from_slice(ids);
        self.directory.insert((mesh, lowest), number);
        self.meshes[mesh as usize].pages += 1;
        self.has_new_order = true;
        number
    }
}
