//! What only a context keeps: accounts that run from one present to the next, and a CPU clock.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::Stream;
use crate::ledger::{Channel, HostCount};
use crate::query::{Handle, Recipe, Role};
use crate::resources::{Manifest, Resource};
use crate::util::lock;
use crate::{Error, Result, VertexStats};

#[derive(Debug)]
pub(crate) struct Frame {
    pub(crate) manifest: Arc<Mutex<Manifest>>,
    /// A bracket that has been open since the last present, or since it was first wanted.
    statistics: Option<Handle>,
    statistics_are_whole: bool,
    pub(super) has_drawn: bool,
    /// Something was bound in this frame and not noted.
    missed_use: bool,
    created: Instant,
}

impl Frame {
    pub(crate) fn new() -> Self {
        Self {
            manifest: Arc::default(),
            statistics: None,
            statistics_are_whole: false,
            has_drawn: false,
            missed_use: false,
            created: Instant::now(),
        }
    }
}

impl Stream {
    /// Starts keeping statistics if a query that needs them has been created since the last call.
    #[inline]
    pub(crate) fn follow_demand(&mut self) {
        if self.core.wants_frame_statistics.load(Ordering::Relaxed)
            && self.frame.as_ref().is_some_and(|frame| frame.statistics.is_none())
        {
            self.restart_statistics();
        }
    }

    fn restart_statistics(&mut self) {
        let Some(mut frame) = self.frame.take() else { return };
        let create = || Handle::new(&self.core, VertexStats::shape(&self.core)?, Role::Plain);
        let handle = frame.statistics.take().map_or_else(create, Ok);
        let had_work = self.has_work;
        // A failure shows as unknown fields, and as an error from the call that flushes.
        frame.statistics = handle.ok().filter(|handle| self.begin(handle).is_ok());
        frame.statistics_are_whole = !frame.has_drawn;
        (self.frame, self.has_work) = (Some(frame), had_work);
    }

    pub(crate) fn next_frame(&mut self) {
        let Some(frame) = &mut self.frame else { return };
        (frame.has_drawn, frame.missed_use) = (false, false);
        lock(&frame.manifest).next_frame();
        if frame.statistics.is_some() {
            self.restart_statistics();
        }
    }

    #[inline]
    pub(crate) fn note_use(&mut self, resource: impl FnOnce() -> Option<Resource>) {
        let Some(frame) = &mut self.frame else { return };
        if !self.core.wants_resource_use.load(Ordering::Relaxed) {
            frame.missed_use = true;
        } else if let Some(resource) = resource() {
            lock(&frame.manifest).note_use(&resource);
        }
    }

    pub(super) fn note_upload(&mut self, resource: Resource, bytes: u64) {
        self.slicer.host.add(HostCount::UploadedBytes, bytes);
        if let Some(frame) = &self.frame {
            lock(&frame.manifest).note_upload(&resource, bytes);
        }
    }

    /// Brings the elapsed time up to date. Fails unless this is a context.
    pub(super) fn read_frame_clock(&mut self, role: Role) -> Result<()> {
        let frame = self.frame.as_ref().ok_or(Error::NeedsContext(match role {
            Role::FrameStatistics => "VertexStats",
            Role::Resources => "ResourceManager",
            Role::Interface | Role::Plain => "InterfaceTimings",
        }))?;
        self.slicer.host[HostCount::NanosElapsed] = frame.created.elapsed().as_nanos() as u64;
        Ok(())
    }

    pub(super) fn end_in_frame(&mut self, query: &Handle) -> Result<()> {
        self.read_frame_clock(query.role)?;
        self.cut(query.shape.channels);
        self.has_work = true;
        let Some(frame) = &self.frame else { return Ok(()) };
        let resources = (query.role == Role::Resources)
            .then(|| lock(&frame.manifest).snapshot(!frame.missed_use));
        let source = frame
            .statistics
            .as_ref()
            .filter(|_| query.role == Role::FrameStatistics && frame.statistics_are_whole);
        let mut ledger = self.core.ledger();
        if let Some(source) = source {
            return ledger.end_as_copy(query.id(), source.id(), &mut self.slicer);
        }
        ledger.end(query.id(), query.shape, &mut self.slicer)?;
        let detail = ledger.detail_mut(query.id());
        detail.resources = resources.map(Box::new);
        detail.unmeasured = Channel::Statistics.only();
        Ok(())
    }
}
