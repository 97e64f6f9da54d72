//! The guard of an open scope.

use std::ops::{BitOr, Deref, DerefMut};
use std::sync::Arc;

use web_time::Instant;

use super::log::Extras;
use super::track::{self, Place};
use super::{Shared, Switches};
use crate::internal::shared::Handle;
use crate::internal::stream::Stream;
use crate::record::{HasEncoder, HasStream};
use crate::{Draw, Encode, Kind, Occlusion, PipelineStatistics, Record, Result};

/// What a scope measures besides time. Combine them with `|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Measure {
    samples: bool,
    statistics: bool,
    draws: bool,
}

impl Measure {
    /// Time alone.
    pub const TIME: Self = Self { samples: false, statistics: false, draws: false };
    /// The samples that pass, as by an [`Occlusion`](crate::Occlusion) query. Where shaders count
    /// them, the time [includes that work](super::Timing::includes_counting).
    pub const SAMPLES: Self = Self { samples: true, ..Self::TIME };
    /// The [`PipelineStatistics`](crate::PipelineStatistics), likewise.
    pub const STATISTICS: Self = Self { statistics: true, ..Self::TIME };
    /// The number of draws and dispatches. They are counted on the CPU, so this costs the GPU
    /// nothing, and an indirect multi-draw is one.
    pub const DRAWS: Self = Self { draws: true, ..Self::TIME };

    /// A query that cannot be made leaves its value unknown.
    fn counters(self, shared: &Shared) -> [Option<Handle>; 2] {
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
            draws: self.draws || other.draws,
        }
    }
}

/// What must be undone when a scope ends.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Opened {
    place: Option<Place>,
    has_extras: bool,
    has_group: bool,
}

impl Opened {
    #[inline]
    pub(super) fn new(
        shared: &Arc<Shared>,
        stream: &mut Stream,
        label: &str,
        (measure, switches): (Measure, Switches),
    ) -> Self {
        if measure == Measure::TIME && switches == Switches::TIMING {
            Self { place: track::open_scope(shared, stream, label), ..Self::default() }
        } else {
            Self::with_options(shared, stream, label, (measure, switches))
        }
    }

    #[inline(never)]
    fn with_options(
        shared: &Arc<Shared>,
        stream: &mut Stream,
        label: &str,
        (measure, switches): (Measure, Switches),
    ) -> Self {
        let has_group = switches.has(Switches::DEBUG_GROUPS);
        if has_group {
            track::push_debug_group(stream, label);
        }
        let is_timed = switches.has(Switches::TIMING);
        let place = is_timed.then(|| track::open_scope(shared, stream, label)).flatten();
        let has_extras = measure != Measure::TIME || switches.has(Switches::CPU_TIMES);
        if let Some(place) = place.filter(|_| has_extras) {
            let recorded = switches.has(Switches::CPU_TIMES).then(Instant::now).map(|now| now..now);
            let draws = measure.draws.then_some(stream.draws()..stream.draws());
            let counters = measure.counters(shared);
            let extras = Extras { counters, draws, recorded, is_open: true };
            track::begin_extras(stream, place, extras);
        }
        Self { place, has_extras, has_group }
    }

    #[inline(always)]
    pub(super) fn close(self, stream: &mut Stream) {
        if let Some(place) = self.place {
            track::close_scope(stream, place);
        }
        if self.has_extras || self.has_group {
            self.close_options(stream);
        }
    }

    #[inline(never)]
    fn close_options(self, stream: &mut Stream) {
        if let Some(place) = self.place.filter(|_| self.has_extras) {
            track::end_extras(stream, place);
        }
        if self.has_group {
            track::pop_debug_group(stream);
        }
    }
}

/// An open scope, which ends when it is dropped. It stands in for the recorder, pass or context
/// that it was opened on, and dereferences to it.
#[derive(Debug)]
#[must_use = "a scope ends when it is dropped"]
pub struct Scope<'a, R: Record> {
    target: &'a mut R,
    opened: Opened,
}

impl<'a, R: Record> Scope<'a, R> {
    #[inline]
    pub(super) fn open(
        shared: &Arc<Shared>,
        label: &str,
        measure: Measure,
        target: &'a mut R,
    ) -> Self {
        let switches = shared.switches();
        if !switches.has(Switches::TIMING) && !switches.has(Switches::DEBUG_GROUPS) {
            return Self { target, opened: Opened::default() };
        }
        let opened =
            target.with_stream(|stream| Opened::new(shared, stream, label, (measure, switches)));
        let opened = opened.map_err(|cause| shared.miss(cause)).unwrap_or_default();
        Self { target, opened }
    }
}

impl<R: Record> Drop for Scope<'_, R> {
    #[inline(always)]
    fn drop(&mut self) {
        let opened = self.opened;
        if opened.place.is_some() || opened.has_group {
            self.target.with_stream(|stream| opened.close(stream)).ok();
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

    #[inline]
    fn command(&mut self, work: impl FnOnce(&mut Stream)) {
        self.target.command(work);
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
