//! The guard of an open scope.

use std::ops::{BitOr, Deref, DerefMut};
use std::sync::Arc;

use super::Shared;
use super::log::Counters;
use super::track::{self, TrackId};
use crate::query::Handle;
use crate::record::{HasEncoder, HasStream};
use crate::stream::Stream;
use crate::{Draw, Encode, Kind, Occlusion, PipelineStatistics, Record, Result};

/// What a scope measures besides time. Combine them with `|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Measure {
    samples: bool,
    statistics: bool,
}

impl Measure {
    /// Time alone.
    pub const TIME: Self = Self { samples: false, statistics: false };
    /// The samples that pass, as by an [`Occlusion`](crate::Occlusion) query.
    pub const SAMPLES: Self = Self { samples: true, ..Self::TIME };
    /// The [`PipelineStatistics`](crate::PipelineStatistics).
    pub const STATISTICS: Self = Self { statistics: true, ..Self::TIME };

    /// A query that cannot be made leaves its value unknown.
    #[cold]
    fn counters(self, shared: &Shared) -> Counters {
        fn create<K: Kind>(shared: &Shared, is_wanted: bool) -> Option<Handle> {
            is_wanted.then(|| shared.engine.create::<K>().ok()).flatten().map(|query| query.handle)
        }
        [
            create::<Occlusion>(shared, self.samples),
            create::<PipelineStatistics>(shared, self.statistics),
        ]
    }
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
    pub(super) fn open(
        shared: Option<&Arc<Shared>>,
        label: &str,
        measure: Measure,
        target: &'a mut R,
    ) -> Self {
        let open = |shared, stream: &mut Stream| {
            let place = track::open_scope(shared, stream, label)?;
            if measure != Measure::TIME {
                track::count_in_scope(stream, place, measure.counters(shared));
            }
            Some(place)
        };
        let place =
            shared.and_then(|shared| target.with_stream(|stream| open(shared, stream)).ok()?);
        Self { target, place }
    }
}

impl<R: Record> Drop for Scope<'_, R> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(place) = self.place {
            self.target.with_stream(|stream| track::close_scope(stream, place)).ok();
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
    fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> Result<T> {
        self.target.with_stream(work)
    }
}

impl<R: Encode> HasEncoder for Scope<'_, R> {
    fn stream_and_encoder(&mut self) -> (&mut Stream, &mut wgpu::CommandEncoder) {
        self.target.stream_and_encoder()
    }
}

impl<R: Record> Record for Scope<'_, R> {
    #[cfg(feature = "layer")]
    crate::record::pass_on!(Record, |this| this.target);
}

impl<R: Draw> Draw for Scope<'_, R> {
    #[inline]
    fn set_pipeline(&mut self, pipeline: &impl crate::AsPipeline) {
        self.target.set_pipeline(pipeline);
    }

    #[cfg(feature = "layer")]
    crate::record::pass_on!(Draw, |this| this.target);
}

impl<R: Encode> Encode for Scope<'_, R> {}
