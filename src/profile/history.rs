//! Rolling statistics for each scope, which is known by its label and those of its ancestors.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::Frame;

/// The frames that the statistics cover.
const WINDOW: usize = 128;

/// Keeps whole frames, which are shared, so that all the work waits until a summary is asked for.
#[derive(Debug, Default)]
pub(super) struct History {
    frames: VecDeque<Frame>,
    disjoint_frames: u64,
    failed_frames: u64,
}

#[derive(Default)]
struct Path<'a> {
    label: &'a str,
    first_child: Option<usize>,
    next_sibling: Option<usize>,
    /// Its total time in each frame that timed it, by the frame's place in the window.
    totals: Vec<(usize, Duration)>,
    includes_counting: bool,
}

impl History {
    /// Returns the frame that rolls out.
    pub(super) fn add(&mut self, frame: &Frame) -> Option<Frame> {
        if frame.error().is_some() {
            self.failed_frames += 1;
        } else if frame.is_disjoint() {
            self.disjoint_frames += 1;
        } else {
            self.frames.push_back(frame.clone());
        }
        (self.frames.len() > WINDOW).then(|| self.frames.pop_front())?
    }

    pub(super) fn summary(&self, dropped_frames: u64) -> Summary {
        let paths = self.paths();
        let mut rows = Vec::new();
        let mut stack = vec![(paths[0].first_child, 0)];
        while let Some((index, depth)) = stack.pop() {
            let Some(index) = index else { continue };
            let Path { label, first_child, next_sibling, totals, includes_counting } =
                &paths[index];
            let mut times: Vec<_> = totals.iter().map(|&(_, time)| time).collect();
            times.sort_unstable();
            rows.push(SummaryRow {
                label: label.to_string(),
                depth,
                frames: times.len(),
                min: times.first().copied(),
                median: times
                    .get(times.len() / 2)
                    .map(|upper| (*upper + times[(times.len() - 1) / 2]) / 2),
                max: times.last().copied(),
                includes_counting: *includes_counting,
            });
            stack.push((*next_sibling, depth));
            stack.push((*first_child, depth + 1));
        }
        Summary {
            rows,
            disjoint_frames: self.disjoint_frames,
            failed_frames: self.failed_frames,
            dropped_frames,
        }
    }

    /// The first is the root, above every scope. The newest frame is read first, so it sets the order.
    fn paths(&self) -> Vec<Path<'_>> {
        let mut paths = vec![Path::default()];
        let mut known = HashMap::new();
        for (number, frame) in self.frames.iter().enumerate().rev() {
            // The root, then the latest path at each depth.
            let mut latest = vec![0];
            for scope in frame.scopes() {
                let parent = latest[scope.depth()];
                let previous_sibling = latest.get(scope.depth() + 1).copied();
                let index = *known.entry((parent, scope.label())).or_insert_with(|| {
                    let index = paths.len();
                    let link = match previous_sibling {
                        Some(sibling) => &mut paths[sibling].next_sibling,
                        None => &mut paths[parent].first_child,
                    };
                    let next_sibling = link.replace(index);
                    paths.push(Path { label: scope.label(), next_sibling, ..Path::default() });
                    index
                });
                latest.truncate(scope.depth() + 1);
                latest.push(index);
                paths[index].includes_counting |= scope.includes_counting();
                match (paths[index].totals.last_mut(), scope.duration()) {
                    (Some((latest, total)), Some(time)) if *latest == number => *total += time,
                    (_, time) => paths[index].totals.extend(time.map(|time| (number, time))),
                }
            }
        }
        paths
    }
}

/// Rolling statistics from [`Profiler::summary`](super::Profiler::summary). It prints as a table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// One row for each scope, each before its children, in the order of the newest frame. A scope
    /// that this frame lacks follows the one that it last ran after.
    pub rows: Vec<SummaryRow>,
    /// Frames left out so far because their timestamps were disjoint.
    pub disjoint_frames: u64,
    /// Frames left out so far because they had an error.
    pub failed_frames: u64,
    /// Frames dropped so far because too many were waiting to be taken.
    pub dropped_frames: u64,
}

/// The time that one scope takes in a frame. Siblings with the same label are added together.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SummaryRow {
    /// The scope's label.
    pub label: String,
    /// How many scopes enclose it.
    pub depth: usize,
    /// How many recent frames timed it.
    pub frames: usize,
    /// The shortest time. `None`, like the others, if no frame timed it.
    pub min: Option<Duration>,
    /// The median time.
    pub median: Option<Duration>,
    /// The longest time.
    pub max: Option<Duration>,
    /// Whether any of the times [includes counting](super::Timing::includes_counting).
    pub includes_counting: bool,
}

#[cfg(test)]
mod tests {
    use super::super::nodes::{Node, ReadTrack};
    use super::*;

    fn frame(label: &str, ticks: Option<[u64; 2]>) -> Frame {
        let node = Node { label_end: label.len() as u32, depth: 0, ticks: [0, 1] };
        let track = ReadTrack::new(vec![node], label.into(), Vec::new(), None);
        let mut frame = Frame::new(0, 0, None);
        frame.add(track, Ok(ticks.map(|ticks| (ticks.to_vec(), 2.0))));
        frame.arrange();
        frame
    }

    #[test]
    fn a_disjoint_frame_is_flagged_and_left_out() {
        let mut history = History::default();
        for ticks in [Some([10, 15]), None, Some([20, 21]), Some([30, 80])] {
            let frame = frame("sky", ticks);
            assert_eq!(frame.is_disjoint(), ticks.is_none());
            assert_eq!(frame.find("sky").unwrap().duration().is_none(), ticks.is_none());
            history.add(&frame);
        }
        let summary = history.summary(0);
        let row = &summary.rows[0];
        assert_eq!(
            [row.min, row.median, row.max],
            [2, 10, 100].map(|nanos| Some(Duration::from_nanos(nanos)))
        );
        assert_eq!((row.frames, summary.disjoint_frames), (3, 1));
    }

    #[test]
    fn old_frames_and_labels_roll_out() {
        let mut history = History::default();
        for length in 1..=1000 {
            history.add(&frame("sky", Some([1, 1 + length])));
        }
        assert_eq!(
            history.summary(0).rows[0].min,
            Some(Duration::from_nanos(2 * (1001 - WINDOW as u64)))
        );
        for number in 0..1000 {
            history.add(&frame(&format!("frame {number}"), Some([1, 2])));
        }
        assert_eq!(history.summary(0).rows.len(), WINDOW);
    }
}
