//! Meshes, and the objects that place them.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use glam::{Affine3A, Vec3};
use wgpu_query::cull::Aabb;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Vertex {
    pub position: [f32; 3],
    normal: [i8; 4],
    /// Alpha says how much of the object's tint it takes.
    color: [u8; 4],
}

impl Vertex {
    pub fn new(position: Vec3, normal: Vec3, color: [u8; 4]) -> Self {
        let normal = (normal.normalize_or(Vec3::Y) * 127.0)
            .extend(0.0)
            .to_array()
            .map(|part| part.round() as i8);
        Self { position: position.into(), normal, color }
    }
}

/// Triangles, before they are added to a scene.
#[derive(Default)]
pub struct Shape {
    pub vertices: Vec<Vertex>,
    pub indices: Vec<u32>,
}

pub struct Mesh {
    pub indices: Range<u32>,
    pub base_vertex: i32,
    bounds: [Vec3; 2],
}

pub struct Object {
    pub mesh: u32,
    pub transform: Affine3A,
    pub tint: Vec3,
    pub bounds: Aabb,
}

/// Where a camera can walk: along the lines of a square grid.
#[derive(Clone, Copy, Default)]
pub struct Grid {
    /// The first crossing, at eye height.
    pub origin: Vec3,
    /// From one line to the next, in x and z.
    pub pitch: Vec3,
    pub lines: u32,
}

#[derive(Default)]
pub struct Scene {
    pub vertices: Vec<Vertex>,
    pub indices: Vec<u32>,
    pub meshes: Vec<Mesh>,
    pub objects: Vec<Object>,
    pub grid: Grid,
    /// Whether back faces can show.
    pub is_two_sided: bool,
}

fn span(points: impl Iterator<Item = Vec3>) -> [Vec3; 2] {
    points.fold([Vec3::MAX, Vec3::MIN], |[min, max], point| [min.min(point), max.max(point)])
}

impl Scene {
    pub fn add_mesh(&mut self, shape: Shape) -> u32 {
        let first = self.indices.len() as u32;
        self.meshes.push(Mesh {
            indices: first..first + shape.indices.len() as u32,
            base_vertex: self.vertices.len() as i32,
            bounds: span(
                shape.indices.iter().map(|&index| shape.vertices[index as usize].position.into()),
            ),
        });
        self.vertices.extend(shape.vertices);
        self.indices.extend(shape.indices);
        self.meshes.len() as u32 - 1
    }

    pub fn add_object(&mut self, mesh: u32, transform: Affine3A, tint: Vec3) {
        let ends = self.meshes[mesh as usize].bounds;
        let corner =
            |bits: usize| Vec3::new(ends[bits & 1].x, ends[bits >> 1 & 1].y, ends[bits >> 2].z);
        let [min, max] = span((0..8).map(|bits| transform.transform_point3(corner(bits))));
        self.objects.push(Object { mesh, transform, tint, bounds: Aabb::new(min, max) });
    }

    /// The lowest and highest corners of everything.
    pub fn extent(&self) -> [Vec3; 2] {
        span(
            self.objects
                .iter()
                .flat_map(|object| [object.bounds.min, object.bounds.max])
                .map(Vec3::from),
        )
    }

    pub fn triangles(&self) -> u64 {
        self.objects
            .iter()
            .map(|object| self.meshes[object.mesh as usize].indices.len() as u64 / 3)
            .sum()
    }
}
