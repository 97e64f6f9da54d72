//! The shapes that the city is made of, in metres.

use std::f32::consts::{PI, TAU};

use fastrand::Rng;
use glam::{Quat, Vec3, vec3};

use crate::scene::{Shape, Vertex};

/// Takes the object's tint.
const TINTED: [u8; 4] = [255; 4];
/// Takes some of it.
const TRIM: [u8; 4] = [226, 224, 218, 110];
const GLASS: [u8; 4] = [58, 78, 104, 0];
const METAL: [u8; 4] = [52, 56, 60, 0];
const WOOD: [u8; 4] = [104, 76, 52, 0];
const STOREY: f32 = 3.2;

impl Shape {
    /// A flat polygon, anticlockwise from the front.
    fn face(&mut self, corners: &[Vec3], color: [u8; 4]) {
        let (first, last) = (self.vertices.len() as u32, corners.len() - 1);
        let normal = (corners[2] - corners[0]).cross(corners[last] - corners[1])
            + (corners[1] - corners[0]).cross(corners[2] - corners[0]);
        self.vertices.extend(corners.iter().map(|&corner| Vertex::new(corner, normal, color)));
        self.indices
            .extend((1..last as u32).flat_map(|next| [first, first + next, first + next + 1]));
    }

    fn quad(&mut self, corner: Vec3, across: Vec3, up: Vec3, color: [u8; 4]) {
        self.face(&[corner, corner + across, corner + across + up, corner + up], color);
    }

    /// A box that stands on `foot`.
    fn block(&mut self, foot: Vec3, size: Vec3, color: [u8; 4]) {
        let (min, max) =
            (foot - size.with_y(0.0) / 2.0, foot + size.with_y(0.0) / 2.0 + size.y * Vec3::Y);
        let [x, y, z] = Vec3::AXES.map(|axis| axis * size);
        for (across, up) in [(y, x), (z, y), (x, z)] {
            self.quad(min, across, up, color);
            self.quad(max, -up, -across, color);
        }
    }

    /// The surface swept by turning (radius, height) points about `axis`.
    fn lathe(
        &mut self,
        foot: Vec3,
        axis: Vec3,
        sides: u32,
        outline: &[(f32, f32)],
        color: [u8; 4],
    ) {
        let point = |side: u32, (radius, height): (f32, f32)| {
            let turn = Quat::from_axis_angle(axis, TAU * (side % sides) as f32 / sides as f32);
            foot + turn * axis.any_orthonormal_vector() * radius + axis * height
        };
        for (side, ring) in
            (0..sides).flat_map(|side| outline.windows(2).map(move |ring| (side, ring)))
        {
            self.face(
                &[
                    point(side, ring[0]),
                    point(side + 1, ring[0]),
                    point(side + 1, ring[1]),
                    point(side, ring[1]),
                ],
                color,
            );
        }
    }
}

/// A building on a square plot, with a shop front, rows of windows and things on its roof.
pub fn building(side: f32, storeys: u32, random: &mut Rng) -> Shape {
    let mut shape = Shape::default();
    let height = (storeys + 1) as f32 * STOREY;
    let (columns, glazing) = (random.u32(4..7), 0.45 + 0.4 * random.f32());
    let bay = (side - 1.0) / columns as f32;
    shape.block(Vec3::ZERO, vec3(side, height, side), TINTED);
    for ledge in [STOREY + 0.3, height] {
        shape.block(Vec3::Y * ledge, vec3(side + 0.3, 0.35, side + 0.3), TRIM);
    }
    for _ in 0..3 {
        let [x, z] = [(); 2].map(|()| (random.f32() - 0.5) * (side - 6.0));
        shape.block(
            vec3(x, height + 0.35, z),
            vec3(2.0, 1.0, 2.0) + Vec3::splat(random.f32() * 1.5),
            [150, 152, 156, 0],
        );
    }
    for out in [Vec3::X, Vec3::Z, Vec3::NEG_X, Vec3::NEG_Z] {
        let along = Vec3::Y.cross(out);
        let sign = [random.u8(60..220), random.u8(60..180), random.u8(50..160), 0];
        for column in 0..columns {
            let middle = out * (side / 2.0 + 0.05)
                + along * (column as f32 + 0.5 - columns as f32 / 2.0) * bay;
            let mut pane = |share: f32, bottom: f32, tall: f32, color| {
                shape.quad(
                    middle - along * share * bay / 2.0 + Vec3::Y * bottom,
                    along * share * bay,
                    Vec3::Y * tall,
                    color,
                );
            };
            pane(0.85, 0.4, 2.2, GLASS);
            pane(1.0, 2.7, 0.6, sign);
            for storey in 1..=storeys {
                let shade = random.u8(0..40);
                let color = if random.u8(..16) == 0 {
                    [236, 214, 150, 0]
                } else {
                    [52 + shade, 72 + shade, 98 + shade, 0]
                };
                pane(glazing, storey as f32 * STOREY + 1.0, 1.7, color);
            }
            let (sill, deep, tall) = (along * (glazing * bay + 0.2), out * 0.12, Vec3::Y * 0.12);
            for storey in 1..=storeys {
                let corner = middle - sill / 2.0 + Vec3::Y * (storey as f32 * STOREY + 0.88);
                shape.quad(corner, sill, deep, TRIM);
                shape.quad(corner + deep, sill, tall, TRIM);
            }
        }
    }
    shape
}

pub fn tree(random: &mut Rng) -> Shape {
    let mut shape = Shape::default();
    let (radius, trunk) = (1.2 + 0.5 * random.f32(), 2.2 + random.f32());
    shape.lathe(Vec3::ZERO, Vec3::Y, 6, &[(0.2, 0.0), (0.13, trunk + 0.4)], WOOD);
    let crown: Vec<_> = (0..=8)
        .map(|ring| (ring as f32 * PI / 8.0).sin_cos())
        .map(|(sin, cos)| {
            (radius * sin * (0.85 + 0.3 * random.f32()), trunk + 1.3 * radius * (1.0 - cos))
        })
        .collect();
    shape.lathe(Vec3::ZERO, Vec3::Y, 12, &crown, TINTED);
    shape
}

/// A car that points along x.
pub fn car(is_van: bool) -> Shape {
    let mut shape = Shape::default();
    let (cabin, tall) = if is_van { (3.3, 0.9) } else { (2.2, 0.5) };
    shape.block(Vec3::Y * 0.3, vec3(4.2, 0.6, 1.7), TINTED);
    shape.block(vec3(-0.3, 0.9, 0.0), vec3(cabin, tall, 1.5), GLASS);
    shape.block(vec3(-0.3, 0.9 + tall, 0.0), vec3(cabin, 0.08, 1.55), TINTED);
    for (x, z) in [(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)] {
        shape.lathe(
            vec3(1.3 * x, 0.34, 0.68 * z),
            Vec3::Z * z,
            10,
            &[(0.34, 0.0), (0.34, 0.2), (0.0, 0.21)],
            [28, 28, 30, 0],
        );
        let light = if x > 0.0 { [255, 250, 220, 0] } else { [200, 30, 30, 0] };
        shape.block(vec3(2.1 * x, 0.65, 0.6 * z), vec3(0.06, 0.16, 0.35), light);
    }
    shape
}

/// A street lamp that leans along z.
pub fn lamp() -> Shape {
    let mut shape = Shape::default();
    shape.lathe(
        Vec3::ZERO,
        Vec3::Y,
        8,
        &[(0.15, 0.0), (0.13, 0.9), (0.07, 1.1), (0.05, 6.0)],
        METAL,
    );
    shape.block(vec3(0.0, 5.9, 0.4), vec3(0.1, 0.1, 0.9), METAL);
    shape.block(vec3(0.0, 5.75, 0.7), vec3(0.3, 0.15, 0.5), [255, 244, 200, 0]);
    shape
}

pub fn bench() -> Shape {
    let mut shape = Shape::default();
    for slat in [0.0, 1.0, 2.0] {
        shape.block(vec3(0.0, 0.45, 0.15 * slat - 0.1), vec3(1.8, 0.04, 0.12), WOOD);
        shape.block(vec3(0.0, 0.55 + 0.14 * slat, -0.2), vec3(1.8, 0.1, 0.04), WOOD);
    }
    for x in [-0.75, 0.75] {
        shape.block(vec3(x, 0.0, 0.0), vec3(0.06, 0.45, 0.45), METAL);
    }
    shape
}

/// One block's ground: a raised pavement in the middle, and road out to the centre lines.
pub fn ground(pitch: f32, pavement: f32) -> Shape {
    let mut shape = Shape::default();
    shape.block(Vec3::ZERO, vec3(pavement, 0.15, pavement), [176, 174, 168, 0]);
    for out in [Vec3::X, Vec3::Z, Vec3::NEG_X, Vec3::NEG_Z] {
        let along = Vec3::Y.cross(out);
        let corner = |side: f32, way: f32| (out + along * way) * side / 2.0;
        shape.face(
            &[
                corner(pavement, -1.0),
                corner(pitch, -1.0),
                corner(pitch, 1.0),
                corner(pavement, 1.0),
            ],
            [74, 76, 82, 0],
        );
        let mut paint = |from_centre: f32, start: f32, wide: f32, long: f32| {
            let corner = out * (pitch / 2.0 - from_centre) + along * start + Vec3::Y * 0.02;
            shape.quad(corner, along * long, -out * wide, [226, 224, 210, 0]);
        };
        for dash in -3..3 {
            paint(0.0, dash as f32 * 7.0 + 2.0, 0.08, 3.0);
        }
        for (stripe, end) in (0..5).flat_map(|stripe| [(stripe, -1.0), (stripe, 1.0)]) {
            paint(0.25 + stripe as f32, end * (pavement / 2.0 - 1.5) - 1.2, 0.5, 2.4);
        }
    }
    shape
}
