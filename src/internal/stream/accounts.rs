//! What only a context's stream keeps: accounts that run from one present to the next, and a CPU
//! clock. The queries that have a [`Role`] read them.

use std::sync::{Arc, Mutex};

use web_time::Instant;

use super::manifest::{Manifest, Resource};
use crate::error::Result;
use crate::internal::base::util::lock;
use crate::internal::ledger::{Channel, HostCount, Shape};
use crate::internal::replay::plan::Planner;
use crate::internal::shared::{Core, Handle, Role};

pub(super) struct Accounts {
    pub(super) manifest: Arc<Mutex<Manifest>>,
    /// A bracket that has been open since the last present, or since it was first wanted.
    pub(super) statistics: Option<Handle>,
    pub(super) statistics_are_whole: bool,
    /// The stream's draws before this frame.
    pub(super) earlier_draws: u64,
    /// Something was bound in this frame and not noted.
    missed_use: bool,
    created: Instant,
}

/// That of a `VertexStats` query, and of the bracket that it copies.
pub(crate) fn frame_statistics_shape(core: &Core) -> Result<Shape> {
    let clipper = core.capabilities.clipper("VERTEXSTATS")?;
    Ok(Shape { tolerated: Channel::Statistics.only(), ..Shape::detailed(clipper) })
}

impl Accounts {
    pub(super) fn new(manifest: Arc<Mutex<Manifest>>) -> Self {
        Self {
            manifest,
            statistics: None,
            statistics_are_whole: false,
            earlier_draws: 0,
            missed_use: false,
            created: Instant::now(),
        }
    }

    pub(super) fn next_frame(&mut self, planner: &Planner) {
        self.earlier_draws = planner.draws;
        self.missed_use = false;
        lock(&self.manifest).next_frame();
    }

    #[inline]
    pub(super) fn note_bind(&mut self, core: &Core, resource: Resource<'_>) {
        if Role::ResourceManager.is_in_use(core) {
            lock(&self.manifest).note_use(&resource.into());
        } else {
            self.missed_use = true;
        }
    }

    pub(super) fn read_clock(&self, planner: &mut Planner) {
        planner.slicer.host[HostCount::NanosElapsed] = self.created.elapsed().as_nanos() as u64;
    }

    pub(super) fn end(&self, planner: &mut Planner, query: &Handle) -> Result<()> {
        planner.cut_for_query(query.shape.channels);
        if query.role == Role::VertexStats
            && self.statistics_are_whole
            && let Some(source) = &self.statistics
        {
            return query.core.ledger().end_as_copy(query.id(), source.id(), &mut planner.slicer);
        }
        let resources = lock(&self.manifest).snapshot(!self.missed_use);
        let mut ledger = query.core.ledger();
        ledger.end(query.id(), query.shape, &mut planner.slicer)?;
        let detail = ledger.detail_mut(query.id());
        if query.role == Role::ResourceManager {
            detail.log.extend(resources);
        }
        detail.unmeasured = Channel::Statistics.only();
        Ok(())
    }
}
