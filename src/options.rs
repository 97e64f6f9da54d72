//! Choices made when an engine is created.

use crate::internal::base::quirks::{Quirk, Quirks};

/// How samples are counted for [`Occlusion`](crate::Occlusion) queries, or shader invocations for
/// [`PipelineStatistics`](crate::PipelineStatistics).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Counting {
    /// With wgpu's query sets if they count a few test draws exactly, and in shaders otherwise.
    #[default]
    Auto,
    /// With wgpu's query sets. Where those only say yes or no, counting queries are refused.
    Hardware,
    /// In shaders, for pipelines of a wrapped device or from
    /// [`Engine::create_render_pipeline`](crate::Engine::create_render_pipeline).
    Shader,
}

/// Settings for [`Engine::with_options`](crate::Engine::with_options).
///
/// ```
/// use wgpu_query::{Counting, Options};
///
/// let options = Options::new().counting(Counting::Shader).max_queries_in_flight(100_000);
/// assert_ne!(options, Options::default());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Options {
    pub(crate) counting: Counting,
    pub(crate) statistics: Counting,
    pub(crate) splits_rendering_time: bool,
    pub(crate) quirks_on: Quirks,
    pub(crate) quirks_off: Quirks,
    pub(crate) max_queries_in_flight: usize,
    pub(crate) max_recordings_in_flight: usize,
}

impl Options {
    /// The defaults.
    pub const fn new() -> Self {
        Self {
            counting: Counting::Auto,
            statistics: Counting::Auto,
            splits_rendering_time: true,
            quirks_on: Quirks::NONE,
            quirks_off: Quirks::NONE,
            max_queries_in_flight: 1 << 21,
            max_recordings_in_flight: 1 << 12,
        }
    }

    /// Chooses how samples are counted. The default is [`Counting::Auto`].
    pub const fn counting(mut self, counting: Counting) -> Self {
        self.counting = counting;
        self
    }

    /// Chooses where pipeline statistics come from. The default is [`Counting::Auto`]: a query set
    /// if the device has `PIPELINE_STATISTICS_QUERY`, and shaders otherwise. With
    /// [`Counting::Hardware`] no count is ever [`UNKNOWN`](crate::PipelineStatistics::UNKNOWN).
    pub const fn statistics(mut self, statistics: Counting) -> Self {
        self.statistics = statistics;
        self
    }

    /// Chooses whether [`PipelineTimings`](crate::PipelineTimings) splits its rendering time into
    /// vertex and pixel time, which takes three extra passes for each of yours.
    ///
    /// The default is on, but it has an effect only with the cargo feature `stage-timings`. Any crate
    /// in a build can turn that on, so turn this off if you need no split.
    pub const fn split_rendering_time(mut self, split: bool) -> Self {
        self.splits_rendering_time = split;
        self
    }

    /// Resolves timestamps only after their submission has finished. The default is on for Metal,
    /// which is reported to give zero or stale timestamps otherwise, and off elsewhere.
    ///
    /// The resolve is a small submission of the engine's own. It is made when you poll, wait for or
    /// await a result, or when a context submits.
    pub const fn defer_timestamps(self, defer: bool) -> Self {
        self.quirk(Quirk::LateTimestamps, defer)
    }

    /// Turns a workaround on or off, whatever the adapter, as for a test or an unlisted driver.
    pub const fn quirk(mut self, quirk: Quirk, is_on: bool) -> Self {
        self.quirks_on = self.quirks_on.with(quirk, is_on);
        self.quirks_off = self.quirks_off.with(quirk, !is_on);
        self
    }

    /// Caps the measurements and profiler timestamps that still wait for a result. Past it, they
    /// give [`Error::TooMuchInFlight`](crate::Error::TooMuchInFlight). The default is 2,097,152.
    /// Recordings that are open at the same time can pass it by 256 each.
    pub const fn max_queries_in_flight(mut self, limit: usize) -> Self {
        self.max_queries_in_flight = limit;
        self
    }

    /// Caps the recordings that the GPU has not yet finished. A recording is a recorder, a wrapped
    /// encoder, or a context's commands between two submissions. Past the cap,
    /// [`Engine::record`](crate::Engine::record) gives
    /// [`Error::TooMuchInFlight`](crate::Error::TooMuchInFlight), and a
    /// [`Context`](crate::Context) waits for its own submissions. The default is 4,096.
    pub const fn max_recordings_in_flight(mut self, limit: usize) -> Self {
        self.max_recordings_in_flight = limit;
        self
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
