//! The camera, and the paths that it follows.

use std::f32::consts::TAU;

use glam::camera::rh::{proj::directx, view};
use glam::{Mat4, Vec3, vec3};
use wgpu_query::cull::View;

use super::scene::{Grid, Scene};

const FIELD_OF_VIEW: f32 = 1.0;
/// Frames from one crossing to the next.
const FRAMES_PER_BLOCK: f32 = 24.0;

#[derive(Clone, Copy, Debug)]
pub struct Camera {
    pub eye: Vec3,
    pub direction: Vec3,
    pub near: f32,
}

impl Camera {
    /// Depth is reversed, and there is no far plane.
    pub fn matrix(&self, [width, height]: [u32; 2]) -> Mat4 {
        let projection = directx::perspective_infinite_reverse(
            FIELD_OF_VIEW,
            width as f32 / height as f32,
            self.near,
        );
        projection * view::look_to_mat4(self.eye, self.direction.normalize(), Vec3::Y)
    }

    pub fn view(&self, size: [u32; 2]) -> wgpu_query::Result<View> {
        Ok(View::reversed(self.matrix(size).to_cols_array_2d())?.only_triangles(true))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Route {
    /// Along the streets and around corners, with one sudden cut half way
    #[default]
    Street,
    /// High above, where nearly everything shows
    Overhead,
}

impl Route {
    pub fn default_frames(self) -> u32 {
        match self {
            Self::Street => 60,
            Self::Overhead => 6,
        }
    }

    pub fn camera(self, scene: &Scene, frame: u32, frames: u32) -> Camera {
        let [min, max] = scene.focus;
        let (center, across) = (min.midpoint(max), (max - min).max_element());
        let near = scene.grid.pitch.x.min(scene.grid.pitch.z) / 200.0;
        let cut = frames.div_ceil(2);
        let (is_after_cut, time) = (frame >= cut, (frame % cut) as f32 / FRAMES_PER_BLOCK);
        let (eye, target) = match self {
            Self::Overhead => {
                let drift = vec3(frame as f32 * 0.002, 0.0, 0.05) * across;
                (center.with_y(max.y + across) + drift, center + drift.with_z(0.0))
            }
            Self::Street if scene.grid.lines < Grid::FEWEST_LINES => {
                let (sin, cos) = (time * 0.6 + f32::from(is_after_cut) * TAU * 0.4).sin_cos();
                let mut eye = center + vec3(sin, 0.2, cos) * across * 1.1;
                if let Some(surface) = scene.surface_over(eye) {
                    eye.y = surface + 0.2 * across;
                }
                (eye, center)
            }
            Self::Street => {
                let at = |time: f32| street(scene, time + 0.3, is_after_cut);
                // A model's walls cross the street, so the eye steps through one that it would be in.
                let mut steps = (0..12).map(|step| at(time + step as f32 * 0.02));
                let eye = steps.find(|&eye| scene.surface_over(eye).is_none()).unwrap_or(at(time));
                let ahead = at(time + 0.3) - at(time - 0.1);
                (eye, eye + ahead.normalize() + Vec3::Y * 0.08)
            }
        };
        Camera { eye, direction: target - eye, near }
    }
}

/// A point on a loop around a cross of five blocks, which turns both left and right.
fn street(scene: &Scene, time: f32, is_elsewhere: bool) -> Vec3 {
    const CROSSINGS: [[u8; 2]; 12] = [
        [0, 1],
        [1, 1],
        [1, 0],
        [2, 0],
        [2, 1],
        [3, 1],
        [3, 2],
        [2, 2],
        [2, 3],
        [1, 3],
        [1, 2],
        [0, 2],
    ];
    let grid = scene.grid;
    let time = time + if is_elsewhere { 6.0 } else { 0.0 };
    let [from, to] = [0, 1]
        .map(|next| CROSSINGS[(time as usize + next) % CROSSINGS.len()])
        .map(|[x, z]| vec3(x.into(), 0.0, z.into()));
    let first_line = (grid.lines - Grid::FEWEST_LINES) * if is_elsewhere { 3 } else { 2 } / 5;
    grid.origin
        + grid.pitch * (from.lerp(to, time.fract()) + vec3(1.0, 0.0, 1.0) * first_line as f32)
}
