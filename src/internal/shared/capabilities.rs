//! What a device can measure.

use wgpu::Features;

use crate::error::{Error, Result};
use crate::internal::base::quirks::Quirk;
use crate::internal::counting::check_shader_counting;
use crate::internal::gpu::{Gpu, Trusted};
use crate::internal::ledger::Channel;
use crate::options::{Counting, Options};

/// Where a device can write a timestamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TimestampSupport {
    /// Nowhere: timestamp queries are refused.
    Unsupported,
    /// Only outside passes or at their ends. A timestamp inside a pass splits it.
    BetweenPasses,
    /// Anywhere.
    InsidePasses,
}

/// What an [`Engine`](crate::Engine) found out about its device. To ask about one type of query,
/// use [`Engine::supports`](crate::Engine::supports).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capabilities {
    /// How samples are counted: [`Counting::Hardware`] or [`Counting::Shader`]. `None` if the way
    /// that was asked for is impossible here, so that counting queries are refused.
    pub counting: Option<Counting>,
    /// Whether wgpu's occlusion queries gave exact counts for known scenes.
    pub query_set_counts: bool,
    /// Where timestamps can be written.
    pub timestamps: TimestampSupport,
    /// Whether timestamps are resolved only after their submission has finished.
    pub defers_timestamps: bool,
    /// Whether there are pipeline statistics with every field measured, from a QuerySet.
    pub pipeline_statistics: bool,
    /// Where pipeline statistics come from, if there are any: [`Counting::Hardware`] or
    /// [`Counting::Shader`].
    pub statistics: Option<Counting>,
    has_occlusion_queries: bool,
}

impl Capabilities {
    pub(super) async fn detect(gpu: &Gpu, options: &Options) -> Result<Self> {
        let has_occlusion_queries = !gpu.quirks.has(Quirk::NoOcclusionQueries);
        let query_set_counts = has_occlusion_queries && gpu.query_set_counts().await?;
        let hardware = query_set_counts.then_some(Counting::Hardware);
        let shader = gpu.has_compute().then_some(Counting::Shader);
        let counting = match options.counting {
            Counting::Auto => hardware.or(shader),
            Counting::Hardware => hardware,
            Counting::Shader => shader,
        };
        if counting == Some(Counting::Shader) {
            let in_shaders = match check_shader_counting(gpu).await {
                // Counts are then refused, and every other type of query still works.
                Err(Error::OutOfMemory) => Trusted::default(),
                checked => checked?,
            };
            gpu.trust(Trusted { query_sets: query_set_counts, ..in_shaders });
        }
        let has_ticks_between_passes = gpu.has(Features::TIMESTAMP_QUERY_INSIDE_ENCODERS)
            || gpu.limits.max_compute_workgroups_per_dimension > 0;
        let pipeline_statistics =
            gpu.has(Features::PIPELINE_STATISTICS_QUERY) && options.statistics != Counting::Shader;
        Ok(Self {
            counting,
            query_set_counts,
            timestamps: if !gpu.has(Features::TIMESTAMP_QUERY) || !has_ticks_between_passes {
                TimestampSupport::Unsupported
            } else if gpu.has(Features::TIMESTAMP_QUERY_INSIDE_PASSES) {
                TimestampSupport::InsidePasses
            } else {
                TimestampSupport::BetweenPasses
            },
            defers_timestamps: gpu.quirks.has(Quirk::LateTimestamps),
            pipeline_statistics,
            statistics: (pipeline_statistics.then_some(Counting::Hardware))
                .or(gpu.counts_runs.then_some(Counting::Shader)),
            has_occlusion_queries,
        })
    }

    /// Whether a render pipeline's shaders may have to be rewritten.
    #[cfg(feature = "layer")]
    pub(crate) fn needs_variants(&self) -> bool {
        [self.counting, self.statistics].contains(&Some(Counting::Shader))
            || cfg!(feature = "stage-timings")
    }

    /// The channel that gives exact sample counts.
    pub(crate) fn samples(&self, what: &'static str) -> Result<Channel> {
        match self.counting {
            Some(Counting::Shader) => Ok(Channel::Counter),
            Some(_) => Ok(Channel::Occlusion),
            None if !self.has_occlusion_queries => Err(Error::unsupported(
                what,
                "wgpu's occlusion queries give no results here, so it takes compute shaders, which \
                 WebGL2 lacks, and `Counting::Auto` or `Counting::Shader`",
            )),
            None => Err(Error::unsupported(
                what,
                "samples cannot be counted in the way chosen (hardware counting needs an exact \
                 QuerySet, shader counting needs compute shaders); use `Counting::Auto` or a \
                 binary query",
            )),
        }
    }

    /// The channel that tells whether any sample passed.
    pub(crate) fn visibility(&self, what: &'static str) -> Result<Channel> {
        if self.has_occlusion_queries { Ok(Channel::Occlusion) } else { self.samples(what) }
    }

    pub(crate) fn ticks(&self, what: &'static str) -> Result<Channel> {
        match self.timestamps {
            TimestampSupport::Unsupported => Err(Error::unsupported(
                what,
                "it takes TIMESTAMP_QUERY, and either compute shaders or TIMESTAMP_QUERY_INSIDE_ENCODERS",
            )),
            _ => Ok(Channel::Ticks),
        }
    }

    pub(crate) fn statistics(&self, what: &'static str) -> Result<Channel> {
        self.statistics.map(|_| Channel::Statistics).ok_or(Error::unsupported(
            what,
            "it takes PIPELINE_STATISTICS_QUERY, or in shaders VERTEX_WRITABLE_STORAGE, whichever \
             `Options::statistics` allows",
        ))
    }

    /// The channel of statistics that include the clipper's.
    pub(crate) fn clipper(&self, what: &'static str) -> Result<Channel> {
        let missing = "only PIPELINE_STATISTICS_QUERY sees the clipper, and shaders do not";
        let channel = self.pipeline_statistics.then_some(Channel::Statistics);
        channel.ok_or(Error::unsupported(what, missing))
    }
}
