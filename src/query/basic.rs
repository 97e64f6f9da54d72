//! Occlusion, events and timestamps.

use super::{Recipe, kind};
use crate::error::Result;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Channel, Entry, Shape};
use crate::internal::shared::Core;

/// Counts the samples that pass the depth and stencil tests, exactly, on every back end.
///
/// Where the engine counts in shaders, the draws inside must use pipelines from
/// [`Engine::create_render_pipeline`](crate::Engine::create_render_pipeline). Any other draw makes
/// the query fail with [`Error::Uncountable`](crate::Error::Uncountable).
#[doc(alias = "D3DQUERYTYPE_OCCLUSION")]
#[derive(Clone, Copy, Debug)]
pub enum Occlusion {}

kind!(Occlusion -> u64, Bracket, Visibility);

impl Recipe for Occlusion {
    fn shape(core: &Core) -> Result<Shape> {
        core.capabilities.samples("an occlusion count").map(Shape::of)
    }

    #[inline]
    fn answer(entry: &Entry, _: &Gpu) -> u64 {
        entry.sum
    }
}

/// Says whether any sample passed the depth and stencil tests. It works with every pipeline,
/// bundle and raw pass, and is all that culling needs. In a browser, shaders answer it, so it needs
/// what [`Occlusion`] needs.
#[doc(alias = "D3D12_QUERY_TYPE_BINARY_OCCLUSION")]
#[derive(Clone, Copy, Debug)]
pub enum BinaryOcclusion {}

kind!(BinaryOcclusion -> bool, Bracket, Visibility);

impl Recipe for BinaryOcclusion {
    fn shape(core: &Core) -> Result<Shape> {
        core.capabilities.visibility("a yes-or-no occlusion query").map(Shape::of)
    }

    #[inline]
    fn answer(entry: &Entry, _: &Gpu) -> bool {
        entry.sum != 0
    }
}

/// A fence: signaled once its recording, and all work submitted before that, has finished. It
/// takes only an end.
#[doc(alias = "D3DQUERYTYPE_EVENT")]
#[derive(Clone, Copy, Debug)]
pub enum Event {}

kind!(Event -> ());

impl Recipe for Event {
    fn shape(_: &Core) -> Result<Shape> {
        Ok(Shape::of(Channel::Done))
    }

    fn answer(_: &Entry, _: &Gpu) {}
}

/// The GPU's clock, in ticks. It takes only an end. See [`TimestampFrequency`] for the unit, and
/// [`TimestampDisjoint`] for whether a difference can be trusted.
#[doc(alias = "D3DQUERYTYPE_TIMESTAMP")]
#[derive(Clone, Copy, Debug)]
pub enum Timestamp {}

kind!(Timestamp -> u64);

impl Recipe for Timestamp {
    fn shape(core: &Core) -> Result<Shape> {
        Ok(Shape { stamp: true, ..Shape::of(core.capabilities.ticks("a timestamp")?) })
    }

    fn answer(entry: &Entry, _: &Gpu) -> u64 {
        entry.sum
    }
}

/// Ticks a second. It takes only an end.
#[doc(alias = "D3DQUERYTYPE_TIMESTAMPFREQ")]
#[derive(Clone, Copy, Debug)]
pub enum TimestampFrequency {}

kind!(TimestampFrequency -> u64);

impl Recipe for TimestampFrequency {
    fn shape(core: &Core) -> Result<Shape> {
        core.capabilities.ticks("the timestamp frequency").map(|_| Shape::detailed(Channel::Done))
    }

    fn answer(entry: &Entry, _: &Gpu) -> u64 {
        entry.detail().clock.frequency()
    }
}

/// Says whether the timestamps inside the bracket cannot be trusted: one was zero, or older than a
/// tick already read, or less than the one before, or the clock's period changed.
#[doc(alias = "D3DQUERYTYPE_TIMESTAMPDISJOINT")]
#[derive(Clone, Copy, Debug)]
pub enum TimestampDisjoint {}

kind!(TimestampDisjoint -> bool, Bracket);

impl Recipe for TimestampDisjoint {
    fn shape(core: &Core) -> Result<Shape> {
        core.capabilities.ticks("a disjoint query").map(Shape::detailed)
    }

    fn answer(entry: &Entry, _: &Gpu) -> bool {
        entry.detail().clock.is_disjoint()
    }
}
