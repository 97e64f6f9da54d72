//! Groups: parents for scopes that are on different encoders and threads.

use std::sync::Arc;

use super::nodes::GroupName;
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
