//! What only a context keeps: accounts that run from one present to the next, and a CPU clock.

use std::sync::{Arc, Mutex};

use web_time::Instant;

use super::account_queries::VertexStats;
use super::resources::Manifest;
use crate::error::Result;
use crate::internal::base::util::lock;
use crate::internal::ledger::{Channel, HostCount};
use crate::internal::shared::{Core, Handle, Role};
use crate::internal::stream::{Extension, Resource, Stream};
use crate::query::Recipe;

pub(super) struct Accounts {
    core: Arc<Core>,
    manifest: Arc<Mutex<Manifest>>,
    /// A bracket that has been open since the last present, or since it was first wanted.
    statistics: Option<Handle>,
    statistics_are_whole: bool,
    /// The stream's draws before this frame.
    earlier_draws: u64,
    /// Something was bound in this frame and not noted.
    missed_use: bool,
    created: Instant,
}

impl Accounts {
    pub(super) fn new(core: &Arc<Core>, manifest: &Arc<Mutex<Manifest>>) -> Self {
        Self {
            core: Arc::clone(core),
            manifest: Arc::clone(manifest),
            statistics: None,
            statistics_are_whole: false,
            earlier_draws: 0,
            missed_use: false,
            created: Instant::now(),
        }
    }

    pub(super) fn restart_statistics(&mut self, stream: &mut Stream) {
        let create = || Handle::new(&self.core, VertexStats::shape(&self.core)?, Role::Plain);
        let (handle, had_work) =
            (self.statistics.take().map_or_else(create, Ok), stream.planner.has_work);
        // A failure shows as unknown fields, and as an error from the call that flushes.
        self.statistics = handle.ok().filter(|handle| stream.begin(handle).is_ok());
        self.statistics_are_whole = stream.planner.draws == self.earlier_draws;
        stream.planner.has_work = had_work;
    }

    pub(super) fn next(&mut self, stream: &mut Stream) {
        (self.earlier_draws, self.missed_use) = (stream.planner.draws, false);
        lock(&self.manifest).next_frame();
        if Role::VertexStats.is_in_use(&self.core) {
            self.restart_statistics(stream);
        }
    }

    fn end(&self, stream: &mut Stream, query: &Handle) -> Result<()> {
        stream.planner.cut_for_query(query.shape.channels);
        let is_copy = query.role == Role::VertexStats && self.statistics_are_whole;
        if let Some(source) = self.statistics.as_ref().filter(|_| is_copy) {
            return self.core.ledger().end_as_copy(
                query.id(),
                source.id(),
                &mut stream.planner.slicer,
            );
        }
        let resources = lock(&self.manifest).snapshot(!self.missed_use);
        let mut ledger = self.core.ledger();
        ledger.end(query.id(), query.shape, &mut stream.planner.slicer)?;
        let detail = ledger.detail_mut(query.id());
        detail.log.extend(resources.filter(|_| query.role == Role::ResourceManager));
        detail.unmeasured = Channel::Statistics.only();
        Ok(())
    }
}

impl Extension for Accounts {
    fn issue(&mut self, stream: &mut Stream, query: &Handle, is_end: bool) -> Option<Result<()>> {
        stream.planner.slicer.host[HostCount::NanosElapsed] =
            self.created.elapsed().as_nanos() as u64;
        Some(if is_end {
            self.end(stream, query)
        } else {
            stream.begin_entry(query.id(), query.shape)
        })
    }

    fn on_bind(&mut self, resource: Resource<'_>) {
        match Role::ResourceManager.is_in_use(&self.core) {
            true => lock(&self.manifest).note_use(&resource.into()),
            false => self.missed_use = true,
        }
    }

    fn on_upload(&mut self, resource: Resource<'_>, bytes: u64) {
        lock(&self.manifest).note_upload(&resource.into(), bytes);
    }
}
