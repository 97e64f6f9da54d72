//! Occlusion, events and timestamps.

use super::{Recipe, kind};
use crate::error::Result;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Channel, Entry, Shape};
use crate::internal::shared::Core;

/// Counts the samples that pass the depth and stencil tests, exactly.
///
/// # Supported platforms
///
/// All but WebGL2. The driver counts where its occlusion queries are exact, as on lavapipe. On
/// DX12, Metal, GL and WebGPU, wgpu's only say yes or no, so shaders count.
/// [`Capabilities::counting`](crate::Capabilities::counting) says which.
///
/// Shaders can count only pipelines of a wrapped device or from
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

/// Says whether any sample passed the depth and stencil tests, which is all that culling needs.
///
/// # Supported platforms
///
/// All but WebGL2. Natively it works with every pipeline, bundle and raw pass. On WebGPU shaders
/// measure it, so it needs what [`Occlusion`] needs.
///
/// On GL, wgpu asks for a conservative query, so a driver may say `true` when no sample passed.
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

/// A fence, whose result is ready once the GPU has finished all earlier work. It takes only an `end`.
///
/// wgpu reports whole submissions, so on a recorder or a wrapped encoder it also waits for the later
/// commands of its own submission. A [`Context`](crate::Context) submits before the draw or copy
/// that follows an event. If there are many between two flushes, it does so for the 1st, 2nd, 4th,
/// 8th and so on, and the others wait for the next of those.
///
/// # Supported platforms
///
/// All.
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

/// The GPU's clock, in ticks. It takes only an `end`. See [`TimestampFrequency`] for the unit, and
/// [`TimestampDisjoint`] for whether a difference can be trusted.
///
/// # Supported platforms
///
/// Devices with `TIMESTAMP_QUERY`, which Vulkan, DX12, Metal, GL and WebGPU can offer. Not WebGL2.
/// Without `TIMESTAMP_QUERY_INSIDE_PASSES`, one inside a pass ends that pass and begins another.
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

/// How many ticks of a [`Timestamp`] make a second. It takes only an `end`.
///
/// # Supported platforms
///
/// As for [`Timestamp`].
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

/// Gives `true` if the timestamps between its `begin` and `end` cannot be trusted: one was zero,
/// or less than an earlier one, or the clock's period changed.
///
/// # Supported platforms
///
/// As for [`Timestamp`].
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
