//! The application's own occlusion and statistics sets.
//!
//! Their queries are left to wgpu, unless ours need the same pass: that has one occlusion set, runs
//! one query of each type at a time, and may have to be split. We then measure the application's
//! queries too, and keep the results in the set's [`Mirror`].

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use wgpu::PipelineStatisticsTypes as Statistics;
use wgpu::custom::DispatchQuerySet;

use super::mirror::Mirror;
use crate::internal::base::util::lock;
use crate::internal::gpu::Gpu;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};

#[derive(Debug)]
struct QuerySet {
    inner: DispatchQuerySet,
    own: Arc<OwnSet>,
}

stands_for!(QuerySet, inner: DispatchQuerySet);
implement!(QuerySetInterface for QuerySet);

pub(super) fn wrap(
    inner: DispatchQuerySet,
    descriptor: &wgpu::QuerySetDescriptor<'_>,
) -> DispatchQuerySet {
    let statistics = match descriptor.ty {
        wgpu::QueryType::Timestamp => return inner,
        wgpu::QueryType::Occlusion => None,
        wgpu::QueryType::PipelineStatistics(types) => Some(types),
    };
    let own = Arc::new(OwnSet {
        real: handles::query_set(&inner),
        statistics,
        count: descriptor.count.min(wgpu::QUERY_SET_MAX_QUERIES),
        is_written: AtomicBool::new(false),
        mirroring: Mutex::default(),
    });
    DispatchQuerySet::custom(Custom(QuerySet { inner, own }))
}

pub(in crate::layer) fn inner(set: &DispatchQuerySet) -> &DispatchQuerySet {
    set.as_custom::<Custom<QuerySet>>().map_or(set, |ours| &ours.0.inner)
}

/// Points a descriptor's field at the real set.
pub(in crate::layer) fn unwrap(set: &mut &wgpu::QuerySet) {
    if let Some(own) = of_public(set) {
        *set = &own.real;
    }
}

pub(in crate::layer) fn of(set: &DispatchQuerySet) -> Option<&Arc<OwnSet>> {
    set.as_custom::<Custom<QuerySet>>().map(|ours| &ours.0.own)
}

pub(in crate::layer) fn of_public(set: &wgpu::QuerySet) -> Option<&Arc<OwnSet>> {
    set.as_custom::<Custom<QuerySet>>().map(|ours| &ours.0.own)
}

#[derive(Debug)]
pub(in crate::layer) struct OwnSet {
    pub(in crate::layer) real: wgpu::QuerySet,
    /// `None` for an occlusion set.
    pub(in crate::layer) statistics: Option<Statistics>,
    count: u32,
    is_written: AtomicBool,
    mirroring: Mutex<Mirroring>,
}

#[derive(Debug, Default)]
struct Mirroring {
    /// Made when a pass first needs it. It belongs to no engine.
    mirror: Option<Arc<Mirror>>,
    plain_resolves: u32,
}

/// An encoder that is not yet submitted resolves the set without its mirror.
#[derive(Debug)]
pub(in crate::layer) struct PlainResolve(Arc<OwnSet>);

impl Drop for PlainResolve {
    fn drop(&mut self) {
        lock(&self.0.mirroring).plain_resolves -= 1;
    }
}

impl OwnSet {
    pub(in crate::layer) fn note_written(&self) {
        self.is_written.store(true, Ordering::Relaxed);
    }

    pub(in crate::layer) fn is_written(&self) -> bool {
        self.is_written.load(Ordering::Relaxed)
    }

    pub(in crate::layer) fn mirror(&self) -> Option<Arc<Mirror>> {
        lock(&self.mirroring).mirror.clone()
    }

    /// Has every resolve from now on use a mirror, if the device can have one.
    pub(in crate::layer) fn make_mirror(&self, gpu: &Gpu) {
        if self.mirror().is_none()
            && let Ok(mirror) = Mirror::new(gpu, self.statistics, self.count)
        {
            lock(&self.mirroring).mirror.get_or_insert(Arc::new(mirror));
        }
    }

    /// The mirror that a resolve must use. If there is none, the resolve keeps what it is given
    /// until it is submitted.
    pub(in crate::layer) fn start_resolve(self: &Arc<Self>) -> Result<Arc<Mirror>, PlainResolve> {
        let mut mirroring = lock(&self.mirroring);
        mirroring.mirror.clone().ok_or_else(|| {
            mirroring.plain_resolves += 1;
            PlainResolve(Arc::clone(self))
        })
    }

    /// The mirror that a pass may write, or why its queries must stay wgpu's. The pass's own encoder
    /// has so many plain resolves, which come before it.
    pub(in crate::layer) fn mirror_for_pass(
        &self,
        gpu: &Gpu,
        earlier_resolves: u32,
    ) -> Result<Arc<Mirror>, &'static str> {
        self.make_mirror(gpu);
        let mirroring = lock(&self.mirroring);
        if mirroring.plain_resolves > earlier_resolves {
            return Err("a resolve of that set was recorded before the pass, and is not yet \
                        submitted; later frames will be measured");
        }
        mirroring.mirror.clone().ok_or(
            "the device has no compute shaders or no memory to merge \
                                        results with; measure in another pass",
        )
    }
}
