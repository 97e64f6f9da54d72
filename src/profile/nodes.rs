//! The scopes of a track that has been read back, and how groups join several tracks into one tree.

use std::ops::Range;
use std::sync::Arc;
use std::thread::Thread;

use web_time::Instant;

use crate::PipelineStatistics;

/// The place of a tick that could not be written.
pub(super) const NO_TICK: u32 = u32::MAX;

/// One scope. A track's scopes are listed as they open, so each is followed by its descendants.
#[derive(Clone, Debug)]
pub(super) struct Node {
    /// Its label starts where that of the node before it ends.
    pub(super) label_end: u32,
    pub(super) depth: u32,
    /// Its places among the track's ticks.
    pub(super) ticks: [u32; 2],
}

/// What a scope measured besides the GPU's time.
#[derive(Clone, Debug)]
pub(super) struct Measured {
    pub(super) samples: Option<u64>,
    pub(super) statistics: Option<PipelineStatistics>,
    pub(super) draws: Option<u64>,
    pub(super) counts_in_shaders: bool,
    pub(super) recorded: Option<Range<Instant>>,
}

/// From a track's first scope to the end of its recording.
#[derive(Clone, Debug)]
pub(super) struct Recorded {
    pub(super) thread: Thread,
    pub(super) span: Range<Instant>,
}

#[derive(Debug, Default)]
pub(super) struct ReadTrack {
    pub(super) nodes: Vec<Node>,
    pub(super) labels: String,
    /// Those of the nodes that have any, in order.
    pub(super) measured: Vec<(u32, Measured)>,
    /// For each node, or empty if none does.
    pub(super) includes_counting: Vec<bool>,
    pub(super) recorded: Option<Recorded>,
    pub(super) ticks: Vec<u64>,
    /// The earliest and the latest of them.
    pub(super) extremes: Option<[u64; 2]>,
    /// The groups that it is in, from the outermost.
    pub(super) groups: Vec<GroupName>,
}

impl ReadTrack {
    pub(super) fn new(
        nodes: Vec<Node>,
        labels: String,
        measured: Vec<(u32, Measured)>,
        recorded: Option<Recorded>,
    ) -> Self {
        let mut track = Self { nodes, labels, measured, recorded, ..Self::default() };
        track.mark_counting();
        track
    }

    /// Marks each scope that counts in shaders, those around it, and those inside it.
    fn mark_counting(&mut self) {
        if !self.measured.iter().any(|(_, measured)| measured.counts_in_shaders) {
            return;
        }
        let mut marks = vec![false; self.nodes.len()];
        let mut path = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            path.truncate(node.depth as usize);
            let is_counted = path.last().is_some_and(|&(_, is_counted)| is_counted)
                || self.measured(index).is_some_and(|measured| measured.counts_in_shaders);
            path.push((index, is_counted));
            if is_counted {
                for &(enclosing, _) in &path {
                    marks[enclosing] = true;
                }
            }
        }
        self.includes_counting = marks;
    }

    pub(super) fn label(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |before| self.nodes[before].label_end);
        &self.labels[start as usize..self.nodes[index].label_end as usize]
    }

    pub(super) fn measured(&self, index: usize) -> Option<&Measured> {
        let at = self.measured.binary_search_by_key(&index, |(node, _)| *node as usize).ok()?;
        Some(&self.measured[at].1)
    }

    #[inline]
    pub(super) fn span(&self, node: &Node) -> Option<Range<u64>> {
        // A tick that overtook the one before it is 0.
        let tick = |end: usize| self.ticks.get(node.ticks[end] as usize).filter(|&&tick| tick != 0);
        Some(*tick(0)?..*tick(1)?)
    }
}

/// A label that equals only its own clones, so that two groups of one name stay apart.
#[derive(Clone, Debug)]
pub(super) struct GroupName(pub(super) Arc<str>);

impl PartialEq for GroupName {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// Joins the tracks of each outermost group into one, which takes the place of its first track.
pub(super) fn gather(tracks: &[Arc<ReadTrack>]) -> Vec<Arc<ReadTrack>> {
    let all: Vec<_> = tracks.iter().collect();
    let mut trees = Vec::new();
    for members in siblings(&all, 0) {
        if members[0].groups.is_empty() {
            trees.push(Arc::clone(members[0]));
        } else {
            let mut tree = ReadTrack::default();
            append_group(&mut tree, &members, 0);
            tree.mark_counting();
            trees.push(Arc::new(tree));
        }
    }
    trees
}

/// Sorts tracks by the group that they have at `depth`. One that has none stands alone.
fn siblings<'a>(tracks: &[&'a Arc<ReadTrack>], depth: usize) -> Vec<Vec<&'a Arc<ReadTrack>>> {
    let mut siblings: Vec<Vec<&Arc<ReadTrack>>> = Vec::new();
    for &track in tracks {
        let same_group = track.groups.get(depth).and_then(|group| {
            siblings.iter_mut().rfind(|members| members[0].groups.get(depth) == Some(group))
        });
        match same_group {
            Some(members) => members.push(track),
            None => siblings.push(vec![track]),
        }
    }
    siblings
}

/// Adds the group that all `members` have at `depth`, and everything in it.
fn append_group(tree: &mut ReadTrack, members: &[&Arc<ReadTrack>], depth: usize) {
    let mut ticks = [NO_TICK; 2];
    if let Some(span) = span_of(members) {
        ticks = [tree.ticks.len() as u32, tree.ticks.len() as u32 + 1];
        tree.ticks.extend(span);
    }
    tree.labels.push_str(&members[0].groups[depth].0);
    tree.nodes.push(Node { label_end: tree.labels.len() as u32, depth: depth as u32, ticks });
    for inner in siblings(members, depth + 1) {
        if inner[0].groups.len() > depth + 1 {
            append_group(tree, &inner, depth + 1);
        } else {
            append_track(tree, inner[0], depth as u32 + 1);
        }
    }
}

/// The first and last tick of the tracks, unless one of them could not be read.
fn span_of(tracks: &[&Arc<ReadTrack>]) -> Option<[u64; 2]> {
    let mut span = [u64::MAX, 0];
    for track in tracks {
        let [first, last] = track.extremes?;
        span = [span[0].min(first), span[1].max(last)];
    }
    Some(span)
}

fn append_track(tree: &mut ReadTrack, track: &ReadTrack, depth: u32) {
    let first_node = tree.nodes.len() as u32;
    let first_label = tree.labels.len() as u32;
    let first_tick = tree.ticks.len() as u32;
    let moved = |tick: u32| {
        if (tick as usize) < track.ticks.len() { first_tick + tick } else { NO_TICK }
    };
    for node in &track.nodes {
        tree.nodes.push(Node {
            label_end: first_label + node.label_end,
            depth: depth + node.depth,
            ticks: node.ticks.map(moved),
        });
    }
    for (node, measured) in &track.measured {
        tree.measured.push((first_node + node, measured.clone()));
    }
    tree.labels.push_str(&track.labels);
    tree.ticks.extend(&track.ticks);
}
