//! The guard of an open scope.

use std::ops::{BitOr, Deref, DerefMut};

use crate::record::{HasEncoder, HasStream};
use crate::stream::Stream;
use crate::stream::track::TrackId;
use crate::{Draw, Encode, Record};

/// What a scope measures besides time. Combine them with `|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Measure {
    pub(super) samples: bool,
    pub(super) statistics: bool,
}

impl Measure {
    /// Time alone.
    pub const TIME: Self = Self { samples: false, statistics: false };
    /// The samples that pass, as by an [`Occlusion`](crate::Occlusion) query.
    pub const SAMPLES: Self = Self { samples: true, ..Self::TIME };
    /// The [`PipelineStatistics`](crate::PipelineStatistics).
    pub const STATISTICS: Self = Self { statistics: true, ..Self::TIME };
}

impl BitOr for Measure {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            samples: self.samples || other.samples,
            statistics: self.statistics || other.statistics,
        }
    }
}

/// An open scope, which ends when it is dropped. It stands in for the recorder, pass or context
/// that it was opened on, and dereferences to it.
#[derive(Debug)]
#[must_use = "a scope ends when it is dropped"]
pub struct Scope<'a, R: Record> {
    target: &'a mut R,
    /// The log and the scope's place in it. `None` if nothing is recorded.
    place: Option<(TrackId, u32)>,
}

impl<'a, R: Record> Scope<'a, R> {
    #[inline]
    pub(super) fn new(target: &'a mut R, place: Option<(TrackId, u32)>) -> Self {
        Self { target, place }
    }
}

impl<R: Record> Drop for Scope<'_, R> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some((track, node)) = self.place {
            self.target.stream().close_scope(track, node);
        }
    }
}

impl<R: Record> Deref for Scope<'_, R> {
    type Target = R;

    fn deref(&self) -> &R {
        self.target
    }
}

impl<R: Record> DerefMut for Scope<'_, R> {
    fn deref_mut(&mut self) -> &mut R {
        self.target
    }
}

impl<R: Record> HasStream for Scope<'_, R> {
    #[inline]
    fn stream(&mut self) -> &mut Stream {
        self.target.stream()
    }
}

impl<R: Encode> HasEncoder for Scope<'_, R> {
    fn stream_and_encoder(&mut self) -> (&mut Stream, &mut wgpu::CommandEncoder) {
        self.target.stream_and_encoder()
    }
}

impl<R: Record> Record for Scope<'_, R> {}
impl<R: Draw> Draw for Scope<'_, R> {}
impl<R: Encode> Encode for Scope<'_, R> {}
