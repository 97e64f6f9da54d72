//! Rolling statistics for each scope, which is known by its label and those of its ancestors.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::Frame;

/// The frames that the statistics cover.
const WINDOW: u64 = 128;

#[derive(Debug, Default)]
struct Path {
    label: Box<str>,
    parent: usize,
    children: HashMap<Box<str>, usize>,
    /// The good frame in which it was last seen.
    seen: u64,
    /// Its total nanoseconds in each good frame that timed it, oldest first.
    totals: VecDeque<(u64, u64)>,
}

#[derive(Debug)]
pub(super) struct History {
    /// The first is the root. A parent comes before its children.
    paths: Vec<Path>,
    /// The path of each scope in the last frame. The next is likely the same, which spares hashing.
    last: Vec<usize>,
    good_frames: u64,
    disjoint_frames: u64,
    failed_frames: u64,
}

impl Default for History {
    fn default() -> Self {
        Self {
            paths: vec![Path::default()],
            last: Vec::new(),
            good_frames: 0,
            disjoint_frames: 0,
            failed_frames: 0,
        }
    }
}

impl History {
    pub(super) fn add(&mut self, frame: &Frame) {
        if frame.error().is_some() {
            return self.failed_frames += 1;
        } else if frame.is_disjoint() {
            return self.disjoint_frames += 1;
        }
        self.good_frames += 1;
        let now = self.good_frames;
        self.last.resize(frame.tracks.iter().map(|track| track.nodes.len()).sum(), 0);
        let mut first = 0;
        for track in &frame.tracks {
            for (at, node) in (first..).zip(&track.nodes) {
                let parent = self.last[first..at].get(node.parent as usize).copied().unwrap_or(0);
                self.last[at] = self.find(parent, track.label(node), self.last[at]);
                let path = &mut self.paths[self.last[at]];
                path.seen = now;
                if let Some(ticks) = track.span(node) {
                    path.add(now, frame.nanos(ticks.end - ticks.start));
                }
            }
            first += track.nodes.len();
        }
        if now.is_multiple_of(WINDOW)
            && !self.paths[1..].iter().all(|path| self.is_recent(path.seen))
        {
            self.forget_old_paths();
        }
    }

    #[inline]
    fn find(&mut self, parent: usize, label: &str, guess: usize) -> usize {
        if guess != 0 && self.paths[guess].parent == parent && *self.paths[guess].label == *label {
            return guess;
        }
        let known = self.paths[parent].children.get(label).copied();
        known
            .unwrap_or_else(|| self.insert(Path { label: label.into(), parent, ..Path::default() }))
    }

    fn insert(&mut self, path: Path) -> usize {
        let index = self.paths.len();
        self.paths[path.parent].children.insert(path.label.clone(), index);
        self.paths.push(path);
        index
    }

    fn is_recent(&self, frame: u64) -> bool {
        frame + WINDOW > self.good_frames
    }

    /// Keeps labels that change every frame from filling memory.
    fn forget_old_paths(&mut self) {
        let old = std::mem::replace(&mut self.paths, vec![Path::default()]);
        let mut moved = vec![0; old.len()];
        for (index, path) in old.into_iter().enumerate().skip(1) {
            if self.is_recent(path.seen) {
                moved[index] = self.insert(Path {
                    parent: moved[path.parent],
                    children: HashMap::new(),
                    ..path
                });
            }
        }
        self.last.clear();
    }

    pub(super) fn summary(&self, dropped_frames: u64) -> Summary {
        let mut rows = Vec::new();
        let mut stack = vec![(0, 0)];
        while let Some((index, depth)) = stack.pop() {
            let path = &self.paths[index];
            if index != 0 {
                let recent = path.totals.iter().filter(|(frame, _)| self.is_recent(*frame));
                let mut times: Vec<_> =
                    recent.map(|&(_, nanos)| Duration::from_nanos(nanos)).collect();
                times.sort_unstable();
                rows.push(SummaryRow {
                    label: path.label.to_string(),
                    depth: depth - 1,
                    frames: times.len(),
                    min: times.first().copied(),
                    median: times
                        .get(times.len() / 2)
                        .map(|upper| (*upper + times[(times.len() - 1) / 2]) / 2),
                    max: times.last().copied(),
                });
            }
            let mut children: Vec<_> = path
                .children
                .values()
                .filter(|&&child| self.is_recent(self.paths[child].seen))
                .collect();
            children.sort_unstable();
            stack.extend(children.into_iter().rev().map(|&child| (child, depth + 1)));
        }
        Summary {
            rows,
            disjoint_frames: self.disjoint_frames,
            failed_frames: self.failed_frames,
            dropped_frames,
        }
    }
}

impl Path {
    #[inline]
    fn add(&mut self, frame: u64, nanos: u64) {
        match self.totals.back_mut() {
            Some((latest, total)) if *latest == frame => *total = total.saturating_add(nanos),
            _ => {
                if self.totals.is_empty() {
                    self.totals.reserve_exact(WINDOW as usize);
                } else if self.totals.len() == WINDOW as usize {
                    self.totals.pop_front();
                }
                self.totals.push_back((frame, nanos));
            }
        }
    }
}

/// Rolling statistics from [`Profiler::summary`](super::Profiler::summary). It prints as a table.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// One row for each scope, each before its children.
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
}

#[cfg(test)]
mod tests {
    use super::super::frame::ReadTrack;
    use super::super::log::{NONE, Node};
    use super::*;

    fn frame(label: &str, ticks: Option<[u64; 2]>) -> Frame {
        let node = Node {
            label: 0..label.len() as u32,
            parent: NONE,
            end: 1,
            ticks: [0, 1],
            counts: NONE,
        };
        let track = ReadTrack {
            nodes: vec![node],
            labels: label.into(),
            counts: Vec::new(),
            ticks: Vec::new(),
        };
        let mut frame = Frame::new(0, 0, None);
        frame.add(track, Ok(ticks.map(|ticks| (ticks.to_vec(), 2.0))));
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
        assert_eq!(history.summary(0).rows[0].min, Some(Duration::from_nanos(2 * (1001 - WINDOW))));
        for number in 0..1000 {
            history.add(&frame(&format!("frame {number}"), Some([1, 2])));
        }
        assert_eq!(history.summary(0).rows.len(), WINDOW as usize);
        assert!(history.paths.len() <= 2 * WINDOW as usize + 1);
    }
}
