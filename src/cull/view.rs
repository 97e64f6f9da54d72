//! Cameras.

use glam::Mat4;

use super::aabb::Aabb;
use super::lens::{Lens, REACH, TRIANGLE_REACH};
use crate::error::Result;

/// A camera, with any projection and of either handedness.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct View {
    pub(super) lens: Lens,
    /// In pixels.
    pub(super) reach: f32,
    pub(super) history: u32,
}

impl View {
    /// From the columns of a matrix that takes world space to wgpu's clip space, with depth 0 at
    /// the near plane. With glam, pass `matrix.to_cols_array_2d()`.
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if the matrix is not finite or has no inverse.
    pub fn new(view_projection: impl Into<[[f32; 4]; 4]>) -> Result<Self> {
        let lens = Lens::new(Mat4::from_cols_array_2d(&view_projection.into()), false)?;
        Ok(Self { lens, reach: REACH, history: 0 })
    }

    /// Like [`View::new`], for reversed depth: 1 at the near plane, and nearer is greater.
    ///
    /// # Errors
    ///
    /// As for [`View::new`].
    pub fn reversed(view_projection: impl Into<[[f32; 4]; 4]>) -> Result<Self> {
        let lens = Lens::new(Mat4::from_cols_array_2d(&view_projection.into()), true)?;
        Ok(Self { lens, reach: REACH, history: 0 })
    }

    /// Says whether objects are drawn with [`wgpu::PrimitiveState::unclipped_depth`], as shadow
    /// casters often are. If so, the near and far planes cull nothing.
    #[must_use]
    pub fn unclipped_depth(self, is_unclipped: bool) -> Self {
        Self { lens: self.lens.with_unclipped_depth(is_unclipped), ..self }
    }

    /// Says whether all objects are filled triangles, with no points, lines or conservative
    /// rasterisation. If so, boxes are grown by a sixteenth of a pixel in place of seven eighths, and
    /// more of what is small and distant is culled.
    #[must_use]
    pub fn only_triangles(self, are_triangles: bool) -> Self {
        Self { reach: if are_triangles { TRIANGLE_REACH } else { REACH }, ..self }
    }

    /// Chooses this view's history: a culler's record of what was visible in earlier frames. The
    /// default is 0.
    ///
    /// Give each player or shadow cascade its own number, the same in every frame, and they share
    /// one culler's objects. A wrong number costs time and hides nothing. A culler keeps a history
    /// for every number that it has seen, so reuse those of views that are gone.
    #[must_use]
    pub fn history(self, number: u32) -> Self {
        Self { history: number, ..self }
    }

    /// Whether the box may reach into the frustum.
    #[inline]
    pub fn sees(&self, bounds: &Aabb) -> bool {
        self.lens.sees(bounds)
    }
}
