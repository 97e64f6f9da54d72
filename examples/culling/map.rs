//! An overhead map of what was drawn and what was culled.

use glam::{Vec2, Vec3, Vec3Swizzles as _};
use wgpu_query::cull::View;

use crate::camera::Camera;
use crate::common::picture::Picture;
use crate::scene::Scene;

const BACKGROUND: [u8; 3] = [22, 24, 30];
const OUTSIDE: [u8; 3] = [84, 88, 98];
const CULLED: [u8; 3] = [64, 126, 220];
const DRAWN: [u8; 3] = [255, 158, 40];

pub fn draw(scene: &Scene, camera: &Camera, view: &View, drawn: &[u32], side: u32) -> Picture {
    let [min, max] = scene.focus;
    let (center, across) = (min.midpoint(max).xz(), (max - min).max_element() * 1.02);
    let locate = |point: Vec3| ((point.xz() - center) / across + 0.5) * side as f32;
    let mut picture = Picture { size: [side; 2], pixels: vec![255; (side * side * 4) as usize] };
    fill(&mut picture, Vec2::ZERO, Vec2::splat(side as f32), BACKGROUND);

    let mut is_drawn = vec![false; scene.objects.len()];
    for &object in drawn {
        is_drawn[object as usize] = true;
    }
    let mut objects: Vec<_> = scene.objects.iter().zip(is_drawn).collect();
    objects.sort_by(|a, b| a.0.bounds.max[1].total_cmp(&b.0.bounds.max[1]));
    // Wide objects such as floors go first and darker, so that what stands on them shows.
    let is_wide = |size: Vec3| size.x * size.z > scene.grid.pitch.x * scene.grid.pitch.z / 2.0;
    objects.sort_by_key(|(object, _)| {
        !is_wide(Vec3::from(object.bounds.max) - Vec3::from(object.bounds.min))
    });
    for (object, is_drawn) in objects {
        let [min, max] = [object.bounds.min, object.bounds.max].map(Vec3::from);
        let color = match (is_drawn, view.sees(&object.bounds)) {
            (true, _) => DRAWN,
            (false, true) => CULLED,
            (false, false) => OUTSIDE,
        };
        fill(
            &mut picture,
            locate(min),
            locate(max),
            if is_wide(max - min) { color.map(|part| part / 3) } else { color },
        );
    }
    let eye = locate(camera.eye);
    fill(&mut picture, eye - 5.0, eye + 5.0, [0; 3]);
    fill(&mut picture, eye - 3.0, eye + 3.0, [255; 3]);
    picture
}

/// Covers at least one pixel, if any of it is on the picture.
fn fill(picture: &mut Picture, min: Vec2, max: Vec2, color: [u8; 3]) {
    let side = picture.size[0] as usize;
    let span = |min: f32, max: f32| {
        min.round() as usize..(max.round().max(min.round() + 1.0) as usize).min(side)
    };
    for y in span(min.y, max.y) {
        for x in span(min.x, max.x) {
            picture.pixels[(y * side + x) * 4..][..3].copy_from_slice(&color);
        }
    }
}
