//! The commands that all recorders share.

use crate::error::Result;
use crate::internal::base::heap_type::HeapQueryType;
use crate::internal::stream::{PredicationOp, Stream};
use crate::query::heap::QueryHeap;
use crate::query::{AsQuery, Bracket, Kind, Visibility};

/// Leads to the stream behind a recorder, pass, context or scope.
pub(crate) trait HasStream {
    /// Fails only where there may be no stream.
    fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> Result<T>;

    /// For a command that returns nothing.
    #[inline]
    fn command(&mut self, work: impl FnOnce(&mut Stream)) {
        self.with_stream(work).ok();
    }
}

/// Leads to the stream and to the encoder that it is played into.
pub(crate) trait HasEncoder {
    fn stream(&mut self) -> &mut Stream {
        self.stream_and_encoder().0
    }

    fn stream_and_encoder(&mut self) -> (&mut Stream, &mut wgpu::CommandEncoder);
}

/// Query commands. They work alike on a [`Recorder`](crate::Recorder), its passes, and a
/// [`Context`](crate::Context), and a bracket may begin on one and end on another.
///
/// A command that returns nothing and is refused is left out. Its error comes from the next
/// [`Recorder::finish`](crate::Recorder::finish) or
/// [`Context::flush`](crate::Context::flush).
#[expect(private_bounds, reason = "seals the trait")]
pub trait Record: HasStream {
    /// Opens the query's bracket. Any earlier answer or open bracket of that query is abandoned.
    #[doc(alias = "D3DISSUE_BEGIN", alias = "Issue")]
    #[inline]
    fn begin<K: Bracket>(&mut self, query: &(impl AsQuery<K> + ?Sized)) -> Result<()> {
        self.with_stream(|stream| query.begin_with(|query| stream.begin(&query.handle)))?
    }

    /// Closes the query's bracket, or issues an empty one if none is open.
    #[doc(alias = "D3DISSUE_END")]
    #[inline]
    fn end<K: Kind>(&mut self, query: &(impl AsQuery<K> + ?Sized)) -> Result<()> {
        self.with_stream(|stream| query.end_with(|query| stream.end(&query.handle)))?
    }

    /// Begins the query, runs `work`, and ends the query.
    fn bracket<K: Bracket, T>(
        &mut self,
        query: &(impl AsQuery<K> + ?Sized),
        work: impl FnOnce(&mut Self) -> T,
    ) -> Result<T> {
        self.begin(query)?;
        let result = work(self);
        self.end(query).map(|()| result)
    }

    /// Leaves draws and dispatches out of all sample counts and statistics until
    /// [`resume`](Record::resume), or until a recorder is finished. Pauses nest. Time runs on.
    fn pause(&mut self) {
        self.command(|stream| stream.pause());
    }

    /// Ends the latest [`pause`](Record::pause).
    fn resume(&mut self) -> Result<()> {
        self.with_stream(|stream| stream.resume())?
    }

    /// Begins the query at `index` of a heap.
    #[doc(alias = "BeginQuery")]
    fn begin_query(&mut self, heap: &QueryHeap, ty: HeapQueryType, index: u32) -> Result<()> {
        self.with_stream(|stream| heap.begin(stream, ty, index))?
    }

    /// Ends the query at `index` of a heap, or writes the timestamp there.
    #[doc(alias = "EndQuery")]
    fn end_query(&mut self, heap: &QueryHeap, ty: HeapQueryType, index: u32) -> Result<()> {
        self.with_stream(|stream| heap.end(stream, ty, index))?
    }

    /// Makes later draws and dispatches depend on the `u64` at `offset`, as it is when the GPU gets
    /// here. The buffer needs `COPY_SRC`, and `offset` must be a multiple of 8.
    ///
    /// The predicate lasts across passes and flushes, until it is replaced or cleared. Meanwhile
    /// copies, clears, bundles and raw access are refused, and indirect buffers need `COPY_SRC`.
    #[doc(alias = "SetPredication")]
    fn set_predication(
        &mut self,
        buffer: &wgpu::Buffer,
        offset: u64,
        op: PredicationOp,
    ) -> Result<()> {
        self.with_stream(|stream| stream.set_predication(buffer, offset, op))?
    }

    /// Like [`set_predication`](Record::set_predication), on the answer of a query that has been
    /// ended here, or in a finished recording that is submitted before this one.
    ///
    /// If the query's draws are in the current pass, the pass is split. Issue all such queries
    /// first, so that it is split only once.
    fn set_query_predication<K: Visibility>(
        &mut self,
        query: &(impl AsQuery<K> + ?Sized),
        op: PredicationOp,
    ) -> Result<()> {
        self.with_stream(|stream| {
            query.with_last_issue(|query| stream.set_predication_on(&query.handle, op))
        })?
    }

    /// Turns predication off.
    fn clear_predication(&mut self) {
        self.command(|stream| stream.clear_predication());
    }

    /// Opens a group for graphics debuggers. It shows inside each pass that it encloses.
    fn push_debug_group(&mut self, label: &str) {
        self.command(|stream| stream.push_debug_group(label));
    }

    /// Closes the latest debug group.
    fn pop_debug_group(&mut self) {
        self.command(|stream| stream.pop_debug_group());
    }

    /// Leaves a mark for graphics debuggers.
    fn insert_debug_marker(&mut self, label: &str) {
        self.command(|stream| stream.insert_debug_marker(label));
    }
}
