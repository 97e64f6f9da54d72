//! Meshes, and the objects that place them.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use glam::{Affine3A, Vec3, Vec3Swizzles as _};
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

impl Grid {
    /// With fewer there are no streets, and the camera circles the scene's focus.
    pub const FEWEST_LINES: u32 = 4;
}

#[derive(Default)]
pub struct Scene {
    pub vertices: Vec<Vertex>,
    pub indices: Vec<u32>,
    pub meshes: Vec<Mesh>,
    pub objects: Vec<Object>,
    pub grid: Grid,
    /// The corners of what the map shows, and a camera that does not walk.
    pub focus: [Vec3; 2],
    /// Whether back faces can show.
    pub is_two_sided: bool,
}

fn span(points: impl Iterator<Item = Vec3>) -> [Vec3; 2] {
    points.fold([Vec3::MAX, Vec3::MIN], |[min, max], point| [min.min(point), max.max(point)])
}

/// The lower of the two middle values, if there are two.
fn median(mut values: Vec<f32>) -> f32 {
    let middle = (values.len() - 1) / 2;
    *values.select_nth_unstable_by(middle, f32::total_cmp).1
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

    /// The corners of where most objects are, without a huge ground or sky, or a few that lie far off.
    pub fn busy_part(&self) -> [Vec3; 2] {
        let corners = |object: &Object| [object.bounds.min, object.bounds.max].map(Vec3::from);
        let middle = Vec3::from_array([0, 1, 2].map(|axis| {
            let centre =
                |object: &Object| object.bounds.min[axis].midpoint(object.bounds.max[axis]);
            median(self.objects.iter().map(centre).collect())
        }));
        let reach = |object: &Object| {
            let [min, max] = corners(object);
            (middle - min).max(max - middle).length()
        };
        let limit = 4.0 * median(self.objects.iter().map(reach).collect());
        span(self.objects.iter().filter(|object| reach(object) <= limit).flat_map(corners))
    }

    /// If `point` is inside something or under the ground, the height at which it would come out.
    ///
    /// Coming down from the sky, a face that looks up leads inside, and one that looks down leads out.
    pub fn surface_over(&self, point: Vec3) -> Option<f32> {
        let mut crossings = Vec::new();
        for object in &self.objects {
            let [min, max] = [object.bounds.min, object.bounds.max].map(Vec3::from);
            if point.clamp(min, max).xz() == point.xz() && point.y < max.y {
                let mut own: Vec<_> = self.crossings_above(object, point).collect();
                // On an edge, the triangles to both sides are crossed.
                own.sort_by(|one, other| one.0.total_cmp(&other.0));
                own.dedup_by(|one, other| {
                    one.1 == other.1 && one.0 - other.0 <= (max.y - min.y) * 1e-4
                });
                crossings.extend(own);
            }
        }
        crossings.sort_by(|one, other| other.0.total_cmp(&one.0).then(one.1.cmp(&other.1)));
        let mut entered = Vec::new();
        for (height, looks_up) in crossings {
            if looks_up {
                entered.push(height);
            } else {
                entered.pop();
            }
        }
        entered.first().copied()
    }

    /// The height of each of the object's triangles over `point`, and whether it looks up.
    fn crossings_above(&self, object: &Object, point: Vec3) -> impl Iterator<Item = (f32, bool)> {
        let mesh = &self.meshes[object.mesh as usize];
        let indices = &self.indices[mesh.indices.start as usize..mesh.indices.end as usize];
        let vertices = &self.vertices[mesh.base_vertex as usize..];
        let is_mirrored = object.transform.matrix3.determinant() < 0.0;
        indices.as_chunks::<3>().0.iter().filter_map(move |triangle| {
            let [a, b, c] = triangle.map(|index| {
                object.transform.transform_point3(vertices[index as usize].position.into()) - point
            });
            let weights = [b.cross(c).y, c.cross(a).y, a.cross(b).y];
            let area: f32 = weights.iter().sum();
            let is_over = area != 0.0 && weights.iter().all(|weight| weight / area >= 0.0);
            let rise = (weights[0] * a.y + weights[1] * b.y + weights[2] * c.y) / area;
            (is_over && rise > 0.0).then_some((point.y + rise, (area > 0.0) != is_mirrored))
        })
    }

    pub fn triangles(&self) -> u64 {
        self.objects
            .iter()
            .map(|object| self.meshes[object.mesh as usize].indices.len() as u64 / 3)
            .sum()
    }
}
