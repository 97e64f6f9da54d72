//! Groups: parents for scopes that are on different encoders and threads.

use std::sync::Arc;

use super::frame::{NO_TICK, Node, ReadTrack};
use super::{Profiler, Shared};
use crate::internal::base::util::lock;

impl Profiler {
    /// Opens a group, which lasts until it is dropped. Meanwhile it is the parent of every outermost
    /// scope or [timed pass](Profiler#method.time_passes) that begins, on any encoder and thread.
    /// It does not matter when those encoders are finished or submitted. Groups nest.
    ///
    /// In a [`Frame`](super::Frame) a group is a scope that runs from the first timestamp of its
    /// children to their last, and has no counts of its own. One with no children is left out.
    ///
    /// ```
    /// # fn render(profiler: &wgpu_query::profile::Profiler, draw_view: impl Fn(&str)) {
    /// for camera in ["main camera", "minimap"] {
    ///     let _group = profiler.group(camera);
    ///     draw_view(camera); // with any number of encoders and threads
    /// }
    /// # }
    /// ```
    pub fn group(&self, label: &str) -> Group {
        let name = GroupName(label.into());
        let mut backlog = lock(&self.0.backlog);
        backlog.open_groups.push(name.clone());
        self.0.start_new_tracks(&backlog);
        Group { shared: Arc::clone(&self.0), name }
    }
}

/// An open group from [`Profiler::group`], which ends when it is dropped, on any thread.
#[derive(Debug)]
#[must_use = "a group ends when it is dropped"]
pub struct Group {
    shared: Arc<Shared>,
    name: GroupName,
}

impl Drop for Group {
    fn drop(&mut self) {
        let mut backlog = lock(&self.shared.backlog);
        backlog.open_groups.retain(|open| *open != self.name);
        self.shared.start_new_tracks(&backlog);
    }
}

/// A label that equals only its own clones, so that two groups of one name stay apart.
#[derive(Clone, Debug)]
pub(super) struct GroupName(Arc<str>);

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
