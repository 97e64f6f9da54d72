//! Shows frames in puffin, as a thread called GPU.

use puffin::{GlobalProfiler, NanoSecond, ScopeDetails, ScopeId, StreamInfo, ThreadInfo};
use web_time::Instant;

use super::zones::{self, Edge, Names, OTHER};
use crate::profile::frame::{Frame, Timing};
use crate::profile::reader::Viewer;
use crate::profile::{Profiler, SHADER_COUNTING};

impl Profiler {
    /// Shows every frame in puffin from now on, as a thread called GPU, while puffin's scopes are
    /// on. `clock` is the one that puffin's own scopes use, which is normally `puffin::now_ns`.
    ///
    /// [`end_frame`](Profiler::end_frame) and [`poll`](Profiler::poll) then lock puffin's
    /// `GlobalProfiler`, so do not hold that across them.
    pub fn send_to_puffin(&self, clock: fn() -> NanoSecond) {
        self.add_viewer(|| Some(Puffin { clock, names: Names::new() }));
    }
}

#[derive(Debug)]
struct Puffin {
    clock: fn() -> NanoSecond,
    names: Names<ScopeId>,
}

impl Puffin {
    /// The quickest of a few tries, as the thread may be interrupted between the two.
    fn read_both_clocks(&self) -> (Instant, NanoSecond) {
        let tries = [(); 3].map(|()| (Instant::now(), (self.clock)(), Instant::now()));
        let quickest = tries.into_iter().min_by_key(|&(before, _, after)| after - before);
        let (before, nanos, after) = quickest.unwrap_or(tries[0]);
        (before + (after - before) / 2, nanos)
    }
}

impl Viewer for Puffin {
    fn show(&mut self, frame: &Frame) {
        if !puffin::are_scopes_on() {
            return;
        }
        let (epoch, base) = self.read_both_clocks();
        let mut puffin = GlobalProfiler::lock();
        let mut lane = StreamInfo::default();
        let mut open = Vec::new();
        let mut register = |name: &str| {
            puffin.register_user_scopes(&[ScopeDetails::from_scope_name(name.to_owned())])[0]
        };
        for edge in zones::edges(frame, epoch, i64::MIN) {
            match edge {
                Edge::Open(scope, at) => {
                    let (id, data) = match self.names.get(scope.label(), || register(scope.label()))
                    {
                        Some(id) => (id, remarks(scope)),
                        None => (register(OTHER), scope.label().into()),
                    };
                    open.push(lane.stream.begin_scope(|| base + at, id, &data).0);
                    lane.range_ns.0 = lane.range_ns.0.min(base + at);
                    lane.num_scopes += 1;
                    lane.depth = lane.depth.max(open.len());
                }
                Edge::Close(at) => {
                    if let Some(start) = open.pop() {
                        lane.stream.end_scope(start, base + at);
                    }
                    lane.range_ns.1 = base + at;
                }
            }
        }
        if lane.num_scopes > 0 {
            let thread = ThreadInfo { start_time_ns: None, name: "GPU".into() };
            puffin.report_user_scopes(thread, &lane.as_stream_into_ref());
        }
    }
}

fn remarks(scope: Timing<'_>) -> String {
    let samples = scope.samples().map(|samples| format!("{samples} samples"));
    let counting = scope.includes_counting().then(|| SHADER_COUNTING.to_owned());
    samples.into_iter().chain(counting).collect::<Vec<_>>().join(", ")
}
