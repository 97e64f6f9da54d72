//! Turns a box into the proxy that is drawn for it. `select.wgsl` does the same on the GPU.
//!
//! A proxy must cover every sample that anything inside its box can light, at a depth no further
//! away. So each face is moved outwards by a fixed distance on the screen, and each corner towards
//! the eye by what rounding can do to its depth.

use bytemuck::{Pod, Zeroable};
use glam::{DMat4, Mat4, Vec2, Vec3A, Vec4};

use super::aabb::Aabb;
use crate::error::{Error, Result};

/// How far from itself a triangle can light a sample, in pixels. The coarsest rasteriser snaps
/// vertices to sixteenths, which moves a box and its object apart by less than one.
pub(super) const TRIANGLE_REACH: f32 = 0.0625;
/// A point or a line reaches half a pixel further, or 0.7 on Direct3D with multisampling.
pub(super) const REACH: f32 = 0.875;
/// The error of a sum of products, here and in the application's shader together, as a share of
/// the terms' magnitudes.
pub(super) const ROUNDING: f32 = 2.0 * f32::EPSILON;

/// A camera, fitted to a viewport and a depth buffer. Mirrors `Lens` in `select.wgsl`.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Lens {
    matrix: Mat4,
    /// Takes a point's magnitudes to the error of its place in clip space.
    rounding: Mat4,
    /// Their rows are the frustum's planes: left, bottom and depth 0; right, top and depth 1.
    planes: [Mat4; 2],
    /// Clip space's x and y axes, in homogeneous world coordinates.
    across: [Vec4; 2],
    /// Homogeneous too, so that it may be infinitely far away.
    eye: Vec4,
    /// How far faces are moved, in normalised device coordinates.
    reach: Vec2,
    /// The part of depth's error that does not shrink with depth.
    depth_step: f32,
    /// The way that depth goes towards the eye: -1, or 1 if it is reversed.
    nearer: f32,
    is_unclipped: u32,
    padding: [u32; 3],
}

/// The three faces of a box that are turned to the eye. Mirrors `Proxy` in `boxes.wgsl`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Proxy {
    /// In clip space. The bits of an index say which edges lead there from the nearest corner.
    pub(super) corners: [[f32; 4]; 7],
    pub(super) number: u32,
}

impl Proxy {
    /// The share of the viewport that its bounding rectangle covers.
    pub(super) fn area(&self) -> f32 {
        let places =
            self.corners.map(|[x, y, _, w]| (Vec2::new(x, y) / w).clamp(Vec2::NEG_ONE, Vec2::ONE));
        let [low, high] =
            [Vec2::min, Vec2::max].map(|pick| places.into_iter().fold(places[0], pick));
        (high - low).element_product() / 4.0
    }
}

impl Lens {
    pub(super) fn new(matrix: Mat4, is_reversed: bool) -> Result<Self> {
        let precise = DMat4::from_cols_array(&matrix.to_cols_array().map(f64::from));
        if !precise.determinant().is_normal() {
            return Err(Error::InvalidCall(
                "the view-projection matrix must be finite and have an inverse",
            ));
        }
        let (inverse, nearer) = (precise.inverse(), if is_reversed { 1.0 } else { -1.0 });
        let lens = Self {
            matrix,
            rounding: matrix.abs() * ROUNDING,
            across: [inverse.x_axis.as_vec4(), inverse.y_axis.as_vec4()],
            eye: inverse.z_axis.normalize().as_vec4() * nearer,
            nearer,
            ..Self::zeroed()
        };
        Ok(lens.with_planes())
    }

    pub(super) fn with_unclipped_depth(self, is_unclipped: bool) -> Self {
        Self { is_unclipped: is_unclipped.into(), ..self }.with_planes()
    }

    /// Moves faces by `reach` of the viewport's width and height, and allows for depth that is
    /// rounded to `depth_step`.
    pub(super) fn fitted(self, reach: [f32; 2], depth_step: f32) -> Self {
        Self { reach: 2.0 * Vec2::from(reach), depth_step, ..self }.with_planes()
    }

    fn with_planes(self) -> Self {
        let [x, y, z, w] = [0, 1, 2, 3].map(|row| self.matrix.row(row));
        let [wide, high] = self.reach.to_array().map(|reach| w * (1.0 + reach));
        let [zero, one] = if self.is_unclipped == 0 { [z, w - z] } else { [Vec4::ZERO; 2] };
        let rows = |x, y, z| Mat4::from_cols(x, y, z, Vec4::ZERO).transpose();
        Self { planes: [rows(wide + x, high + y, zero), rows(wide - x, high - y, one)], ..self }
    }

    pub(super) fn is_reversed(&self) -> bool {
        self.nearer > 0.0
    }

    #[inline]
    pub(super) fn sees(&self, bounds: &Aabb) -> bool {
        let (center, half) = bounds.center_and_half();
        let error = self.rounding * (center.abs() + half).extend(1.0);
        !self.planes.iter().any(|planes| {
            let furthest_in = *planes * center.extend(1.0) + planes.abs() * half.extend(0.0);
            (furthest_in + 2.0 * (error + error.w)).cmplt(Vec4::ZERO).any()
        })
    }

    /// `None` if the box's faces say nothing, as when it holds the eye or crosses the near plane.
    #[inline]
    pub(super) fn proxy(&self, bounds: &Aabb) -> Option<Proxy> {
        let [min, max] = bounds.corners();
        let to_eye = |point: Vec3A| Vec3A::from_vec4(self.eye) - point * self.eye.w;
        // A projection that enlarges distant things can show opposite faces at once.
        if (to_eye(max).cmpgt(Vec3A::ZERO) & to_eye(min).cmplt(Vec3A::ZERO)).any() {
            return None;
        }
        let nearest = to_eye(bounds.center_and_half().0).cmpgt(Vec3A::ZERO).bitmask();
        let mut corners = [[0.0; 4]; 8];
        for (index, corner) in (0..).zip(&mut corners) {
            let [x, y, z] = [1, 2, 4].map(|axis| (nearest ^ index) & axis != 0);
            let is_high = glam::BVec3A::new(x, y, z);
            let outwards = Vec3A::select(is_high, Vec3A::ONE, Vec3A::NEG_ONE);
            *corner = self.corner(Vec3A::select(is_high, max, min), outwards)?.into();
        }
        Some(Proxy { corners: *corners.first_chunk()?, number: 0 })
    }

    /// Where the three faces that meet at `point` meet once they have been moved.
    #[inline]
    fn corner(&self, point: Vec3A, outwards: Vec3A) -> Option<Vec4> {
        let clip = self.matrix * point.extend(1.0);
        let error = self.rounding * point.abs().extend(1.0);
        let reach = self.reach + (Vec2::new(error.x, error.y) + error.w) / clip.w;
        let [x, y] = self.across.map(|axis| (Vec3A::from_vec4(axis) - point * axis.w).abs());
        // For each unit of the moved corner's w, which is not the point's.
        let growth = self.matrix * (outwards * (x * reach.x + y * reach.y)).extend(0.0);
        let [x, y, z, _] = (clip * (1.0 - growth.w) + growth * clip.w).to_array();

        let depth = if self.is_reversed() { z.abs() / clip.w } else { 1.0 };
        let doubt = error.z + depth * (error.w + ROUNDING * clip.w) + self.depth_step * clip.w;
        let z = z + self.nearer * doubt;
        let is_past_near_plane = if self.is_reversed() { z < clip.w } else { z > 0.0 };
        let z = if self.is_unclipped == 0 { z } else { z.max(0.0).min(clip.w) };
        let corner = Vec4::new(x, y, z, clip.w);
        let is_in_range = corner.abs().cmplt(Vec4::splat(1e30)).all();
        (is_past_near_plane && is_in_range && clip.w > 0.0 && growth.w < 0.5).then_some(corner)
    }

    /// A proxy that fills the near plane.
    pub(super) fn cover(&self) -> Proxy {
        let side = |index: usize, bit: usize| if index & bit == 0 { -1.0 } else { 1.0 };
        let corner = |index| [side(index, 1), side(index, 2), self.nearer.max(0.0), 1.0];
        Proxy { corners: std::array::from_fn(corner), number: 0 }
    }

    /// Grows with the distance of the box's nearest point from the eye.
    #[inline]
    pub(super) fn distance(&self, bounds: &Aabb) -> f32 {
        let (center, half) = bounds.center_and_half();
        if self.eye.w < 1e-9 {
            let away = Vec3A::from_vec4(self.matrix.row(2)) * -self.nearer;
            return away.dot(center) - away.abs().dot(half);
        }
        ((Vec3A::from_vec4(self.eye) / self.eye.w - center).abs() - half).max(Vec3A::ZERO).length()
    }
}
