//! Query objects and their types.

mod argument;
mod basic;
pub(crate) mod heap;
pub(crate) mod latest;
mod statistics;
mod timings;

pub use argument::AsQuery;
pub(crate) use argument::ToQuery;
pub use basic::{
    BinaryOcclusion, Event, Occlusion, Timestamp, TimestampDisjoint, TimestampFrequency,
};
pub use statistics::{CacheUtilization, PipelineStatistics, VertexCache};
pub(crate) use timings::percent;
pub use timings::{BandwidthTimings, PipelineTimings, PixelTimings, VertexTimings};

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use crate::engine::Engine;
use crate::error::Result;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Entry, Shape};
use crate::internal::shared::{Core, Handle, Role};

/// A type of query. Only this crate can implement it.
#[expect(private_bounds, reason = "seals the trait")]
pub trait Kind: Recipe + 'static {
    /// The result of a query of this type.
    type Answer: Send;
}

/// A type of query that measures the work between a `begin` and an `end`. Other types take only an
/// `end`.
pub trait Bracket: Kind {}

/// A type of query that can predicate draws: its result is zero or not.
pub trait Visibility: Bracket {}

/// Gives a type of query its answer, and whichever of [`Bracket`] and [`Visibility`] it is.
macro_rules! kind {
    ($kind:ident -> $answer:ty $(, $marker:ident)*) => {
        impl $crate::query::Kind for $kind {
            type Answer = $answer;
        }
        $(impl $crate::query::$marker for $kind {})*
    };
}
pub(crate) use kind;

/// How a type of query is measured and answered.
pub(crate) trait Recipe {
    const ROLE: Role = Role::Plain;

    /// Fails if the device cannot measure this type.
    fn shape(core: &Core) -> Result<Shape>;

    /// One-time work that answers depend on.
    fn prepare(_: &Core) -> Result<()> {
        Ok(())
    }

    /// Runs under the ledger's lock, so it makes no wgpu call.
    fn answer(entry: &Entry, gpu: &Gpu) -> <Self as Kind>::Answer
    where
        Self: Kind;
}

/// A query object, as in Direct3D 9: it measures something, and later gives a result.
///
/// [`begin`](crate::Record::begin) starts measuring, and [`end`](crate::Record::end) stops. The
/// result is ready once the GPU has run those commands, and stays the same until the query is used
/// again. Direct3D calls these three states building, issued and signaled.
///
/// Another `begin` or `end` discards the earlier measurement, even if its result is not ready. An
/// `end` without a `begin` measures no work. A query can be dropped at any time.
///
/// Read it with [`poll`](Query::poll), [`wait`](Query::wait), or by awaiting a reference to it
/// under any executor.
///
/// ```
/// # use wgpu_query::{testing::Harness, *};
/// # let gpu = Harness::new()?;
/// # let engine = gpu.engine();
/// let query = engine.create::<Occlusion>()?;
/// let mut context = engine.context()?;
/// context.end(&query)?;
/// assert!(query.poll()?.is_pending());
///
/// context.flush()?;
/// let samples = pollster::block_on(async { (&query).await })?;
/// assert_eq!(samples, 0);
/// # Ok::<(), Error>(())
/// ```
pub struct Query<K> {
    pub(crate) handle: Handle,
    kind: PhantomData<fn() -> K>,
}

impl Engine {
    /// Creates a query.
    ///
    /// The first [`VertexCache`] or [`BandwidthTimings`] query runs a short measurement and waits
    /// for it.
    ///
    /// # Errors
    ///
    /// [`Unsupported`](crate::Error::Unsupported) with what the device lacks, or
    /// [`DeviceLost`](crate::Error::DeviceLost).
    #[doc(alias = "CreateQuery")]
    pub fn create<K: Kind>(&self) -> Result<Query<K>> {
        let shape = K::shape(&self.core)?;
        K::prepare(&self.core)?;
        Ok(Query { handle: Handle::new(&self.core, shape, K::ROLE)?, kind: PhantomData })
    }

    /// Checks whether [`Engine::create`] supports a type of query.
    ///
    /// # Errors
    ///
    /// [`Unsupported`](crate::Error::Unsupported) with what the device lacks.
    pub fn supports<K: Kind>(&self) -> Result<()> {
        K::shape(&self.core).map(drop)
    }
}

impl<K: Kind> Query<K> {
    /// Gives the result if it is ready. It never blocks, and never submits what the application has
    /// recorded; for that, see [`Context::poll`](crate::Context::poll).
    ///
    /// While the result is not ready this polls the device, so your own wgpu callbacks may run in it.
    ///
    /// # Errors
    ///
    /// [`NeverIssued`](crate::Error::NeverIssued) before the first `end`,
    /// [`StillBuilding`](crate::Error::StillBuilding) between a `begin` and its `end`, or whatever
    /// kept the work from being measured, such as [`Uncountable`](crate::Error::Uncountable).
    #[doc(alias = "GetData")]
    #[inline]
    pub fn poll(&self) -> Result<Poll<K::Answer>> {
        self.handle.poll(K::answer)
    }

    /// Blocks until the result is ready, polling the device meanwhile.
    ///
    /// # Errors
    ///
    /// [`Timeout`](crate::Error::Timeout), or as for [`Query::poll`].
    pub fn wait(&self, timeout: Duration) -> Result<K::Answer> {
        self.handle.core.block_on(timeout, || self.poll())
    }
}

impl<'a, K: Kind> IntoFuture for &'a Query<K> {
    type Output = Result<K::Answer>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send + 'a>>;

    /// While any task awaits a query, one thread of the engine's polls the device, so your own wgpu
    /// callbacks may run on it. If one panics there, the panic goes on in an awaiting task. That
    /// thread never submits.
    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.handle.core.until(|| self.poll()))
    }
}

impl<K> fmt::Debug for Query<K> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = std::any::type_name::<K>().rsplit("::").next().unwrap_or_default();
        write!(formatter, "Query<{kind}>({:?})", self.handle.read(|_, _| ()))
    }
}
