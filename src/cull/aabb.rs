//! Bounding boxes.

use glam::Vec3A;

use crate::error::{Error, Result};

/// An axis-aligned box in world space. It may be flat, or a single point.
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

    /// Halves first, so that the largest box does not overflow.
    #[inline]
    pub(super) fn center_and_half(&self) -> (Vec3A, Vec3A) {
        let [min, max] = self.corners().map(|corner| corner * 0.5);
        (min + max, max - min)
    }

    #[inline]
    pub(super) fn check(&self) -> Result<()> {
        let [min, max] = self.corners();
        if min.is_finite() && max.is_finite() && min.cmple(max).all() {
            Ok(())
        } else {
            Err(Error::InvalidCall("a box must be finite, with `min` at most `max`"))
        }
    }
}

/// Objects are kept in tables as long as the highest id, and one binding of wgpu's default size
/// must hold all their boxes.
pub(super) fn check_object(id: u32, bounds: &Aabb) -> Result<()> {
    bounds.check()?;
    if id >= 4_000_000 {
        return Err(Error::InvalidCall("an object's id must be below 4,000,000"));
    }
    Ok(())
}
