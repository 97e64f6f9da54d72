//! A frame as other profilers want it: one lane of zones that nest strictly and never go back in
//! time, under a limited number of names.

use std::collections::HashMap;

use web_time::Instant;

use crate::profile::frame::{Frame, Timing};
use crate::profile::timeline::nanos_between;

/// Times are nanoseconds from an epoch.
#[derive(Clone, Copy, Debug)]
pub(in crate::profile) enum Edge<'a> {
    Open(Timing<'a>, i64),
    Close(i64),
}

struct Zone<'a> {
    scope: Timing<'a>,
    start: i64,
    end: i64,
    track: usize,
    /// Among the scopes that have times.
    depth: usize,
}

/// The scopes that have times, by their starts.
fn zones(frame: &Frame, epoch: Instant) -> Vec<Zone<'_>> {
    let mut zones = Vec::new();
    for (track, scopes) in frame.trees().enumerate() {
        let (mut start, mut enclosing) = (i64::MIN, Vec::new());
        for scope in scopes {
            enclosing.truncate(enclosing.partition_point(|&depth| depth < scope.depth()));
            let Some(span) = scope.span() else { continue };
            // A track's scopes keep their order, whatever their ticks say.
            start = start.max(nanos_between(epoch, span.start));
            let end = nanos_between(epoch, span.end);
            zones.push(Zone { scope, start, end, track, depth: enclosing.len() });
            enclosing.push(scope.depth());
        }
    }
    zones.sort_by_key(|zone| zone.start);
    zones
}

/// None is before `earliest`. A zone that overlaps the one before it starts late, and one that
/// ends before its children ends late.
pub(in crate::profile) fn edges(frame: &Frame, epoch: Instant, earliest: i64) -> Vec<Edge<'_>> {
    let (mut edges, mut open, mut now) = (Vec::new(), Vec::<Zone<'_>>::new(), earliest);
    let mut not_before_now = |time: i64| {
        now = now.max(time);
        now
    };
    for zone in zones(frame, epoch) {
        // A context's scope that spans a flush encloses what others submit meanwhile.
        let encloses = |outer: &Zone<'_>| {
            if outer.track == zone.track {
                outer.depth < zone.depth
            } else {
                zone.start < outer.end && zone.end <= outer.end
            }
        };
        while let Some(ended) = open.pop_if(|outer| !encloses(outer)) {
            edges.push(Edge::Close(not_before_now(ended.end)));
        }
        edges.push(Edge::Open(zone.scope, not_before_now(zone.start)));
        open.push(zone);
    }
    edges.extend(open.iter().rev().map(|ended| Edge::Close(not_before_now(ended.end))));
    edges
}

/// The name of every zone whose label came too late to get its own.
pub(in crate::profile) const OTHER: &str = "other GPU scope";

/// The labels that another profiler has been told of. Neither Tracy nor puffin forgets one.
#[derive(Debug)]
pub(in crate::profile) struct Names<T>(HashMap<Box<str>, T>);

impl<T: Copy> Names<T> {
    const MAX: usize = 4096;

    pub(in crate::profile) fn new() -> Self {
        Self(HashMap::new())
    }

    /// What `register` gave for the label, or `None` if there is no room for it.
    pub(in crate::profile) fn get(
        &mut self,
        label: &str,
        register: impl FnOnce() -> T,
    ) -> Option<T> {
        let known = self.0.get(label).copied();
        let has_room = self.0.len() < Self::MAX;
        known.or_else(|| has_room.then(|| *self.0.entry(label.into()).or_insert(register())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::nodes::{Node, ReadTrack};
    use crate::profile::timeline::Placement;

    /// Each scope is a letter, a depth and two ticks.
    fn outline(tracks: &[&[(char, u32, [u64; 2])]]) -> String {
        let mut frame = Frame::new(0, 0, None);
        for scopes in tracks {
            let node = |(at, &(_, depth, _)): (u32, _)| Node {
                label_end: at + 1,
                depth,
                ticks: [2 * at, 2 * at + 1],
            };
            let track = ReadTrack {
                nodes: (0..).zip(*scopes).map(node).collect(),
                labels: scopes.iter().map(|scope| scope.0).collect(),
                ..ReadTrack::default()
            };
            frame.add(track, Ok(Some((scopes.iter().flat_map(|scope| scope.2).collect(), 1.0))));
        }
        frame.arrange();
        let instant = Instant::now();
        frame.placement = Some(Placement { instant, error: None });
        let text = |edge| match edge {
            Edge::Open(scope, at) => format!("{}{at}(", scope.label()),
            Edge::Close(at) => format!("){at} "),
        };
        edges(&frame, instant, 0).into_iter().map(text).collect()
    }

    #[test]
    fn recordings_are_merged_by_time() {
        let context = [('a', 0, [1, 51]), ('b', 1, [1, 11]), ('c', 1, [41, 51])];
        let (late, between) = ([('e', 0, [51, 61])], [('d', 0, [21, 31])]);
        assert_eq!(outline(&[&late, &context, &between]), "a0(b0()10 d20()30 c40()50 )50 e50()60 ");
    }

    #[test]
    fn ticks_out_of_order_still_nest() {
        let scopes = [('a', 0, [3, 21]), ('b', 1, [1, 11]), ('c', 1, [6, 31]), ('d', 0, [26, 28])];
        assert_eq!(outline(&[&scopes]), "a2(b2()10 c10()30 )30 d30()30 ");
    }
}
