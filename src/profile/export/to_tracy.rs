//! Shows frames in Tracy, as a GPU context.

use std::collections::BTreeMap;
use std::fmt;

use tracy_client::{Client, GpuContext, GpuContextType, PlotName};
use web_time::{Duration, Instant};

use super::zones::{self, Edge, Names, OTHER};
use crate::profile::frame::Frame;
use crate::profile::reader::Viewer;
use crate::profile::timeline::nanos_between;
use crate::profile::{Profiler, SHADER_COUNTING};
use crate::{Error, Result};

/// Tracy's own clock drifts from the standard one.
const SYNC_EVERY: Duration = Duration::from_secs(1);
/// Tracy takes no negative times, and a frame may have run before the context was made.
const HEAD_START: i64 = 1 << 40;
/// Tracy's limit is near 64 KiB.
const MAX_LABEL_BYTES: usize = 1024;

impl Profiler {
    /// Shows every frame in Tracy from now on, as a GPU context called wgpu. Each count that a
    /// scope measures is a plot, named like `main camera / shadows: samples`.
    ///
    /// # Errors
    ///
    /// The process already has the 255 GPU contexts that Tracy allows.
    pub fn send_to_tracy(&self, client: Client) -> Result<()> {
        let connect = || {
            // Tracy has no type for Metal or wgpu, and refuses `Invalid`.
            let kind = GpuContextType::Vulkan;
            let context =
                client.clone().new_gpu_context(Some("wgpu"), kind, HEAD_START, 1.0).ok()?;
            Some(Tracy {
                client,
                context,
                epoch: Instant::now(),
                synced: None,
                latest: -HEAD_START,
                names: Names::new(),
                plots: Names::new(),
                query: 0,
            })
        };
        if !self.add_viewer(connect) {
            return Err(Error::InvalidCall(
                "this process already has the 255 GPU contexts that Tracy allows; share one \
                 `Profiler`",
            ));
        }
        Ok(())
    }
}

/// Its GPU clock is the CPU's, as frames are already placed on that.
struct Tracy {
    client: Client,
    context: GpuContext,
    epoch: Instant,
    synced: Option<Instant>,
    /// Tracy takes a time that falls far for an overflow.
    latest: i64,
    names: Names<()>,
    plots: Names<PlotName>,
    query: u16,
}

impl Tracy {
    /// Siblings with one label are added together, as in the summary.
    fn plot_counts(&mut self, frame: &Frame) {
        let mut totals = BTreeMap::<String, u64>::new();
        let mut path = Vec::new();
        for scope in frame.scopes() {
            path.truncate(scope.depth());
            path.push(scope.label());
            for (what, count) in scope.counts() {
                let name = format!("{}: {what}", shortened(&path.join(" / ")));
                *totals.entry(name).or_default() += count;
            }
        }
        for (name, total) in totals {
            if let Some(plot) = self.plots.get(&name, || PlotName::new_leak(name.clone())) {
                self.client.plot(plot, total as f64);
            }
        }
    }
}

fn shortened(label: &str) -> &str {
    &label[..label.floor_char_boundary(MAX_LABEL_BYTES)]
}

impl Viewer for Tracy {
    fn show(&mut self, frame: &Frame) {
        if self.synced.is_none_or(|synced| synced.elapsed() >= SYNC_EVERY) {
            let now = *self.synced.insert(Instant::now());
            self.context.sync_gpu_time(HEAD_START + nanos_between(self.epoch, now));
        }
        for edge in zones::edges(frame, self.epoch, self.latest) {
            self.query = self.query.wrapping_add(1);
            self.latest = match edge {
                Edge::Open(scope, at) => {
                    let label = shortened(scope.label());
                    let name = self.names.get(label, || ()).map_or(OTHER, |()| label);
                    let function = if scope.includes_counting() { SHADER_COUNTING } else { "GPU" };
                    self.context.begin_span_alloc(name, function, "", 0, self.query);
                    at
                }
                Edge::Close(at) => {
                    self.context.end_span(self.query);
                    at
                }
            };
            self.context.upload_gpu_timestamp(self.query, HEAD_START + self.latest);
        }
        self.plot_counts(frame);
    }
}

impl fmt::Debug for Tracy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Tracy").finish_non_exhaustive()
    }
}
