//! A city of square blocks, the same on every run.

use std::f32::consts::FRAC_PI_2;

use fastrand::Rng;
use glam::{Affine3A, Quat, Vec3, vec3};

use crate::props;
use crate::scene::{Grid, Scene};

const BLOCKS: u32 = 32;
/// From the middle of one street to the next, in metres.
const PITCH: f32 = 64.0;
const PAVEMENT: f32 = 53.0;
const PLOT: f32 = 15.0;
const STOREYS: [u32; 12] = [3, 3, 4, 4, 5, 6, 7, 8, 10, 13, 17, 23];

const WALLS: [[f32; 3]; 7] = [
    [0.72, 0.42, 0.33],
    [0.87, 0.8, 0.66],
    [0.66, 0.68, 0.72],
    [0.9, 0.89, 0.85],
    [0.78, 0.62, 0.45],
    [0.5, 0.58, 0.64],
    [0.6, 0.36, 0.3],
];
const PAINTS: [[f32; 3]; 6] = [
    [0.8, 0.14, 0.12],
    [0.14, 0.3, 0.65],
    [0.92, 0.92, 0.92],
    [0.16, 0.17, 0.19],
    [0.95, 0.75, 0.12],
    [0.6, 0.63, 0.66],
];

pub fn generate() -> Scene {
    let random = &mut Rng::with_seed(2008);
    let mut scene = Scene::default();
    // The GPU culler draws mesh by mesh, so the best occluders come first.
    let buildings = STOREYS
        .map(|storeys| [(); 2].map(|()| scene.add_mesh(props::building(PLOT, storeys, random))));
    let trees = [(); 3].map(|()| scene.add_mesh(props::tree(random)));
    let cars = [false, false, true].map(|is_van| scene.add_mesh(props::car(is_van)));
    let [lamp, bench, ground] = [props::lamp(), props::bench(), props::ground(PITCH, PAVEMENT)]
        .map(|shape| scene.add_mesh(shape));

    for block in 0..BLOCKS * BLOCKS {
        let place = vec3((block % BLOCKS) as f32, 0.0, (block / BLOCKS) as f32)
            - vec3(1.0, 0.0, 1.0) * (BLOCKS - 1) as f32 / 2.0;
        let downtown = (1.0 - place.length() / (BLOCKS as f32 * 0.6)).max(0.0);
        scene.add_object(ground, Affine3A::from_translation(place * PITCH), Vec3::ONE);
        for side in 0..4 {
            // Each side is laid out facing +z, and then turned.
            let turn = Affine3A::from_rotation_translation(
                Quat::from_rotation_y(side as f32 * FRAC_PI_2),
                place * PITCH,
            );
            let mut put = |mesh, at: Vec3, tint: Vec3| {
                scene.add_object(mesh, turn * Affine3A::from_translation(at), tint)
            };
            for x in [0.0, PLOT] {
                let tallness = random.f32() * (0.45 + 0.55 * downtown);
                let mesh = buildings[(tallness * STOREYS.len() as f32) as usize][random.usize(..2)];
                put(mesh, vec3(x, 0.15, PLOT), pick(random, &WALLS).into());
            }
            let kerb = PAVEMENT / 2.0;
            for x in [-14.0, 14.0] {
                let leaves = vec3(0.25 + 0.2 * random.f32(), 0.5 + 0.15 * random.f32(), 0.22);
                put(pick(random, &trees), vec3(x + 4.0 * random.f32(), 0.15, kerb - 1.2), leaves);
            }
            for x in [-18.0, -5.0, 8.0] {
                put(
                    pick(random, &cars),
                    vec3(x + 8.0 * random.f32(), 0.0, kerb + 1.2),
                    pick(random, &PAINTS).into(),
                );
            }
            put(lamp, vec3(0.0, 0.15, kerb - 0.5), Vec3::ONE);
            put(bench, vec3(6.0, 0.15, kerb - 3.2), Vec3::ONE);
        }
    }
    let edge = -(BLOCKS as f32) * PITCH / 2.0;
    scene.focus = scene.extent();
    scene.grid =
        Grid { origin: vec3(edge, 2.0, edge), pitch: Vec3::splat(PITCH), lines: BLOCKS + 1 };
    scene
}

fn pick<T: Copy>(random: &mut Rng, items: &[T]) -> T {
    items[random.usize(..items.len())]
}
