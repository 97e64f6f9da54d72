//! The commands that all recorders share.

use crate::error::Result;
use crate::internal::base::heap_type::HeapQueryType;
use crate::internal::stream::{PredicationOp, Stream};
use crate::query::heap::QueryHeap;
use crate::query::{AsQuery, Bracket, Kind, Visibility};

/// Leads to the stream behind a recorder, pass, context or scope.
pub(crate) trait HasStream {
    /// Fails only where there may be no stream. A context may submit first, which runs the
    /// application's callbacks, so hold no lock.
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

/// Query commands. They work alike on a [`Recorder`](crate::Recorder), a
/// [`Context`](crate::Context), a wrapped device's plain encoders, and the passes of each.
///
/// A query may begin on an encoder and end in a pass, or the other way round. On a wrapped device
/// it may also end on another encoder or recorder, and measures what the queue runs in between. One
/// that begins on a context must end on that context.
///
/// A command that returns nothing and is refused is left out. Its error comes from the next
/// [`Recorder::finish`](crate::Recorder::finish) or
/// [`Context::flush`](crate::Context::flush).
#[expect(private_bounds, reason = "seals the trait")]
pub trait Record: HasStream {
    /// Starts measuring. Draws count until [`end`](Record::end). The query's earlier measurement is
    /// abandoned, whether or not it has a result.
    ///
    /// # Errors
    ///
    /// [`WrongEngine`](crate::Error::WrongEngine), [`NotWrapped`](crate::Error::NotWrapped),
    /// [`DeviceLost`](crate::Error::DeviceLost), [`TooMuchInFlight`](crate::Error::TooMuchInFlight),
    /// or [`UnknownOrder`](crate::Error::UnknownOrder) if it is open on another recorder. A query
    /// that divides time gives [`CannotSplit`](crate::Error::CannotSplit) in some passes. The query
    /// is then as it was.
    #[doc(alias = "D3DISSUE_BEGIN", alias = "Issue")]
    #[inline]
    fn begin<K: Bracket>(&mut self, query: &(impl AsQuery<K> + ?Sized)) -> Result<()> {
        self.with_stream(|stream| query.begin_with(|query| stream.begin(&query.handle)))
            .unwrap_or_else(|refusal| query.begin_with(|_| Err(refusal)))
    }

    /// Stops measuring, or takes the timestamp or event. With no `begin`, it measures nothing.
    ///
    /// # Errors
    ///
    /// As for [`begin`](Record::begin).
    #[doc(alias = "D3DISSUE_END")]
    #[inline]
    fn end<K: Kind>(&mut self, query: &(impl AsQuery<K> + ?Sized)) -> Result<()> {
        self.with_stream(|stream| query.end_with(|query| stream.end(&query.handle)))
            .unwrap_or_else(|refusal| query.end_with(|_| Err(refusal)))
    }

    /// Begins the query, runs `work`, and ends the query.
    ///
    /// # Errors
    ///
    /// As for [`begin`](Record::begin). If that fails, `work` does not run.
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
    /// [`resume`](Record::resume), or until the recorder or encoder is finished. Pauses nest. Time runs on.
    fn pause(&mut self) {
        self.command(|stream| stream.pause());
    }

    /// Ends the latest [`pause`](Record::pause).
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if there is none.
    fn resume(&mut self) -> Result<()> {
        self.with_stream(|stream| stream.resume())?
    }

    /// Begins the query at `index` of a heap.
    ///
    /// # Errors
    ///
    /// A [`HeapError`](crate::HeapError), or as for [`begin`](Record::begin).
    #[doc(alias = "BeginQuery")]
    fn begin_query(&mut self, heap: &QueryHeap, ty: HeapQueryType, index: u32) -> Result<()> {
        self.with_stream(|stream| heap.begin(stream, ty, index))?
    }

    /// Ends the query at `index` of a heap, or writes the timestamp there.
    ///
    /// # Errors
    ///
    /// A [`HeapError`](crate::HeapError), or as for [`begin`](Record::begin).
    #[doc(alias = "EndQuery")]
    fn end_query(&mut self, heap: &QueryHeap, ty: HeapQueryType, index: u32) -> Result<()> {
        self.with_stream(|stream| heap.end(stream, ty, index))?
    }

    /// Makes later draws and dispatches depend on the `u64` at `offset`, as it is when the GPU gets
    /// here. The buffer needs `COPY_SRC`, and `offset` must be a multiple of 8.
    ///
    /// The predicate lasts across passes and flushes, until it is replaced or cleared. Meanwhile
    /// copies, clears, bundles and raw access are refused, and indirect buffers need `COPY_SRC`.
    ///
    /// # Errors
    ///
    /// A [`BufferError`](crate::BufferError), [`CannotSplit`](crate::Error::CannotSplit), or
    /// [`Unsupported`](crate::Error::Unsupported) on a device with no compute shaders.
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
    ///
    /// # Errors
    ///
    /// Whatever reading the query would give, [`UnknownOrder`](crate::Error::UnknownOrder) if it was
    /// ended on another encoder that is not finished, or as for
    /// [`set_predication`](Record::set_predication).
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
