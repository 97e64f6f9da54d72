//! Boxes and cameras, and the proxy that stands for a box.

use bytemuck::{Pod, Zeroable};
use glam::{Mat4, Vec2, Vec3A, Vec4};

use crate::{Error, Result};

/// An axis-aligned box in world space. It may be flat.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Aabb {
    /// The lowest corner.
    pub min: [f32; 3],
    /// The highest corner.
    pub max: [f32; 3],
}

impl Aabb {
    /// A box from its lowest and highest corners.
    pub fn new(min: impl Into<[f32; 3]>, max: impl Into<[f32; 3]>) -> Self {
        Self { min: min.into(), max: max.into() }
    }

    /// The smallest box that holds both.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        let ([min, max], [other_min, other_max]) = (self.corners(), other.corners());
        Self::new(min.min(other_min), max.max(other_max))
    }

    #[inline]
    pub(super) fn corners(&self) -> [Vec3A; 2] {
        [self.min.into(), self.max.into()]
    }

    #[inline]
    pub(super) fn check(&self) -> Result<()> {
        let [min, max] = self.corners();
        let is_valid = min.is_finite() && max.is_finite() && min.cmple(max).all();
        is_valid
            .then_some(())
            .ok_or(Error::InvalidCall("a box must be finite, with `min` at most `max`"))
    }
}

/// A camera: perspective or orthographic, of either handedness.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct View {
    matrix: Mat4,
    /// The matrix with every element made positive.
    magnitudes: Mat4,
    /// Left, right, bottom, top, depth 0 and depth 1. Positive is inside.
    planes: [Vec4; 6],
    /// The eye in homogeneous coordinates, so that it may be infinitely far away.
    eye: Vec4,
    /// World units in one unit of normalised device x and y, where w is 1.
    scale: Vec2,
    pub(super) is_reversed: bool,
}

/// Mirrors `Proxy` in `boxes.wgsl`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Proxy {
    corner: [f32; 4],
    edges: [[f32; 4]; 3],
    pub(super) number: u32,
}

pub(super) enum Placement {
    Outside,
    /// It holds the camera or crosses the near plane, so its faces say nothing.
    TooNear,
    Testable(Proxy),
}

/// How far a proxy is moved towards the eye, in depth: some units in the last place of a float.
const DEPTH_MARGIN: f32 = 1e-6;

impl View {
    /// From the columns of a matrix that takes world space to wgpu's clip space, with depth 0 at
    /// the near plane. With glam, pass `matrix.to_cols_array_2d()`.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidCall`] if the matrix is not finite or has no inverse.
    pub fn new(view_projection: impl Into<[[f32; 4]; 4]>) -> Result<Self> {
        let matrix = Mat4::from_cols_array_2d(&view_projection.into());
        let precise = glam::DMat4::from_cols_array(&matrix.to_cols_array().map(f64::from));
        if !precise.determinant().is_normal() {
            return Err(Error::InvalidCall(
                "the view-projection matrix must be finite and have an inverse",
            ));
        }
        let [x, y, z, w] = [0, 1, 2, 3].map(|row| matrix.row(row));
        Ok(Self {
            matrix,
            magnitudes: matrix.abs(),
            planes: [w + x, w - x, w + y, w - y, z, w - z],
            eye: (-precise.inverse().z_axis).normalize().as_vec4(),
            scale: Vec2::new(x.truncate().length(), y.truncate().length()).recip(),
            is_reversed: false,
        })
    }

    /// Like [`View::new`], for reversed depth: 1 at the near plane, and nearer is greater.
    pub fn reversed(view_projection: impl Into<[[f32; 4]; 4]>) -> Result<Self> {
        Self::new(view_projection).map(|view| Self { eye: -view.eye, is_reversed: true, ..view })
    }

    /// Whether the box may reach into the frustum.
    #[inline]
    pub fn sees(&self, bounds: &Aabb) -> bool {
        let (center, half) = halve(bounds);
        self.touches(center, half + self.margin(center, half, self.slack([256; 2])))
    }

    /// How far proxies are grown on a target of this size, where w is 1: an eighth of a pixel. The
    /// coarsest rasteriser moves a vertex by a sixteenth, and may move the box and its object apart.
    #[inline]
    pub(super) fn slack(&self, size: [u32; 2]) -> f32 {
        (self.scale / Vec2::from(size.map(|pixels| pixels as f32))).max_element() / 4.0
    }

    /// Grows with the distance of the box's nearest point from the eye.
    #[inline]
    pub(super) fn distance(&self, bounds: &Aabb) -> f32 {
        let (center, half) = halve(bounds);
        let plane = self.near_plane();
        if self.eye.w.abs() < 1e-9 {
            return plane.dot(center.extend(1.0)) - Vec3A::from_vec4(plane).abs().dot(half);
        }
        ((Vec3A::from_vec4(self.eye) / self.eye.w - center).abs() - half).max(Vec3A::ZERO).length()
    }

    /// Roughly the share of the view's width or height that the box covers.
    pub(super) fn apparent_size(&self, bounds: &Aabb) -> f32 {
        let (center, half) = halve(bounds);
        let middle_side = half.element_sum() - half.max_element() - half.min_element();
        middle_side / (self.scale.max_element() * self.matrix.row(3).dot(center.extend(1.0)).abs())
    }

    #[inline]
    pub(super) fn place(&self, bounds: &Aabb, slack: f32) -> Placement {
        let (center, half) = halve(bounds);
        let half = half + self.margin(center, half, slack);
        if !self.touches(center, half) {
            return Placement::Outside;
        }
        let near = self.near_plane() - self.matrix.row(3) * (4.0 * DEPTH_MARGIN);
        let clearance = near.dot(center.extend(1.0)) - Vec3A::from_vec4(near).abs().dot(half);
        let towards_eye = half.copysign(Vec3A::from_vec4(self.eye) - center * self.eye.w);
        let nudge = Vec4::Z * if self.is_reversed { DEPTH_MARGIN } else { -DEPTH_MARGIN };
        let nearer = |clip: Vec4| clip + nudge * clip.w;
        let corner = nearer(self.matrix * (center + towards_eye).extend(1.0));
        let edges =
            [0, 1, 2].map(|axis| nearer(self.matrix.col(axis) * (-2.0 * towards_eye[axis])));
        // A box so large that the arithmetic overflows is visible too.
        if clearance > 0.0 && (corner + edges[0] + edges[1] + edges[2]).is_finite() {
            Placement::Testable(Proxy {
                corner: corner.into(),
                edges: edges.map(Into::into),
                number: 0,
            })
        } else {
            Placement::TooNear
        }
    }

    /// A proxy that fills the near plane, and so always passes.
    pub(super) fn cover(&self) -> Proxy {
        let depth = if self.is_reversed { 1.0 } else { 0.0 };
        Proxy {
            corner: [-1.0, -1.0, depth, 1.0],
            edges: [Vec4::X * 2.0, Vec4::Y * 2.0, Vec4::ZERO].map(Into::into),
            number: 0,
        }
    }

    fn near_plane(&self) -> Vec4 {
        self.planes[4 + usize::from(self.is_reversed)]
    }

    /// How much to grow a box, for snapping to the pixel grid and for rounding far from the origin.
    #[inline]
    fn margin(&self, center: Vec3A, half: Vec3A, slack: f32) -> f32 {
        let furthest =
            (self.matrix * center.extend(1.0)).w.abs() + (self.magnitudes * half.extend(0.0)).w;
        slack * furthest + 8.0 * f32::EPSILON * (center.abs() + half).max_element()
    }

    #[inline]
    fn touches(&self, center: Vec3A, half: Vec3A) -> bool {
        let center = center.extend(1.0);
        !self
            .planes
            .iter()
            .any(|plane| plane.dot(center) + Vec3A::from_vec4(*plane).abs().dot(half) < 0.0)
    }
}

#[inline]
fn halve(bounds: &Aabb) -> (Vec3A, Vec3A) {
    let [min, max] = bounds.corners().map(|corner| corner * 0.5);
    (min + max, max - min)
}
