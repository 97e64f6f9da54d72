//! Everything that can go wrong, as values.

use std::time::Duration;

use crate::internal::base::heap_type::{HeapQueryType, HeapType};

/// A result whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call was refused, or why a query has no answer.
///
/// Only [`Error::DeviceLost`] is final. After any other, the engine and the query can be used again.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The device cannot measure or do this.
    #[doc(alias = "D3DERR_NOTAVAILABLE")]
    #[error("{what} is not supported: {reason}")]
    #[non_exhaustive]
    Unsupported {
        /// What was asked for.
        what: &'static str,
        /// What the device lacks.
        reason: &'static str,
    },
    /// An object was used with an engine other than the one that made it.
    #[error("this object was made by another engine; on a wrapped device, encoders use the newest")]
    WrongEngine,
    /// The query was read before it was ever ended.
    #[error("the query has no result because `end` was never called on it")]
    NeverIssued,
    /// The query was read between its begin and its end.
    #[error("`begin` was called on the query without `end`; call `end` before reading it")]
    StillBuilding,
    /// The answer did not arrive in time. It may still arrive.
    #[error("no result after {0:?}; was the encoder with the query's `end` submitted?")]
    Timeout(Duration),
    /// The call would have to wait for the GPU, which would hang a browser's tab.
    #[error("{what} would block, which a browser does not allow; {instead}")]
    #[non_exhaustive]
    WouldBlock {
        /// What was asked for.
        what: &'static str,
        /// What to do in a browser.
        instead: &'static str,
    },
    /// A query was used by two recorders, or contexts, and the engine cannot tell which the GPU
    /// runs first. A [wrapped](crate#three-ways-to-record) device can, as it sees each submit.
    #[error(
        "the query is used on two encoders, and their order on the GPU is unknown; finish one \
         recorder before starting the next, or wrap the device with `wgpu_query::layer`"
    )]
    UnknownOrder,
    /// A query's `end` reached the queue, or an encoder, before its `begin`.
    #[error(
        "the query's `end` came before its `begin`; submit the command buffer that has the \
         `begin` first, and record deferred issues in the order in which they were made"
    )]
    WrongOrder,
    /// A deferred Direct3D 9 issue was dropped.
    #[error("a deferred issue of the query was dropped; call `record` on each one")]
    NotRecorded,
    /// The pass would have to be ended and reopened, and cannot be.
    #[error("measuring here means ending the pass and beginning another, which is impossible: {0}")]
    CannotSplit(#[from] Unsplittable),
    /// Work between `begin` and `end` ran, but could not be measured.
    #[error("work inside the query could not be measured: {0}")]
    Uncountable(#[from] Uncountable),
    /// The recorder or encoder that held the query was dropped or leaked.
    #[error("the recorder or encoder that held the query was dropped; call `finish` on it")]
    NotFinished,
    /// The encoder or command buffer that held the query was dropped. It looks the same when one of
    /// the application's callbacks panics inside wgpu, which then drops the engine's callbacks.
    #[error(
        "the command buffer that held the query was dropped without being submitted, or a wgpu \
         callback panicked before its result was read; issue the query again"
    )]
    NotSubmitted,
    /// wgpu did not run the command buffer that held the query.
    #[error("wgpu rejected the command buffer that held the query; see the device's error handler")]
    Rejected,
    /// The results could not be mapped, on a device that is otherwise alive.
    #[error("wgpu could not map the buffer that held the result; measure again")]
    MapFailed,
    /// The device is lost. Make a new device, engine and queries.
    #[doc(alias = "D3DERR_DEVICELOST")]
    #[error("the device is lost; make a new device, engine and queries")]
    DeviceLost,
    /// The device could not provide a buffer, texture or query set.
    #[doc(alias = "E_OUTOFMEMORY")]
    #[error("the device is out of memory; free some resources, and measure again")]
    OutOfMemory,
    /// A cap on unfinished work was reached. See [`Options`](crate::Options).
    #[error(
        "{limit} {what} are in flight, which is the limit; submit what is recorded, or raise the limit in `Options`"
    )]
    #[non_exhaustive]
    TooMuchInFlight {
        /// What there is too much of.
        what: &'static str,
        /// The cap.
        limit: usize,
    },
    /// The query type measures a [`Context`](crate::Context) and was issued on something else.
    #[error("{0} queries read counters that only a `Context` keeps; issue them on a `Context`")]
    NeedsContext(&'static str),
    /// Calls were made in an order, or with a value, that has no meaning.
    #[error("invalid call: {0}")]
    InvalidCall(&'static str),
    /// A command has no predicated form, and was not run.
    #[error("{0} cannot be predicated; call `clear_predication` first")]
    Unpredicable(&'static str),
    /// WGSL did not compile. Holds the compiler's message.
    #[error("the shader does not compile:\n{0}")]
    Shader(String),
    /// wgpu refused a descriptor or command that was passed on to it. Holds its message.
    #[error("{0}")]
    Validation(String),
    /// The test helpers found no adapter.
    #[error(
        "no GPU adapter was found; enable a back end of wgpu, check WGPU_BACKEND and \
         WGPU_ADAPTER_NAME, or install a driver (on Debian: mesa-vulkan-drivers, or libegl1 and \
         libgl1-mesa-dri)"
    )]
    NoAdapter,
    /// A command of ours was given to a plain wgpu encoder or pass that the layer does not wrap.
    #[error(
        "this device is not wrapped; get it from the instance that `wgpu_query::layer::wrap` \
         returns (in a test, use `Setup::layer`), or record with `Engine::record`"
    )]
    NotWrapped,
    /// A buffer or a range of it does not suit the call.
    #[error(transparent)]
    Buffer(#[from] BufferError),
    /// A query heap was misused.
    #[error(transparent)]
    Heap(#[from] HeapError),
}

impl Error {
    pub(crate) const fn unsupported(what: &'static str, reason: &'static str) -> Self {
        Self::Unsupported { what, reason }
    }
}

/// Why a pass cannot be ended and reopened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unsplittable {
    /// The wgpu pass was handed out, so its state cannot be restored.
    #[error("after `raw`, the pass's state is unknown; do this before `raw` or in a new pass")]
    RawPass,
    /// An attachment cannot be stored.
    #[error("a transient attachment cannot be stored; drop TRANSIENT_ATTACHMENT or use a new pass")]
    TransientAttachment,
    /// The device would be lost. See [`Quirk::FewCommandBuffers`](crate::Quirk::FewCommandBuffers).
    #[error("too many passes are waiting on this device; submit them, and record less at once")]
    TooManyPasses,
    /// On a wrapped device, a query of the application's own query set is open, and wgpu needs it to
    /// end in the same pass.
    #[error("a query of one of your own query sets is open in it; end that first")]
    OwnQuery,
}

/// Why work between a `begin` and its `end` could not be measured. The work itself still ran.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Uncountable {
    /// Counting needs shaders here, and the pipeline was made by wgpu directly.
    #[error(
        "this device counts in shaders and a plain wgpu pipeline was drawn; create it with \
         `Engine::create_render_pipeline`, or use a `BinaryOcclusion` query"
    )]
    PlainPipeline,
    /// Counting needs shaders here, and a bundle's pipelines cannot be exchanged.
    #[error(
        "this device counts in shaders and a render bundle was drawn; record its draws in the \
         pass, or use a `BinaryOcclusion` query"
    )]
    RenderBundle,
    /// Counting needs shaders here, and the wgpu pass was handed out.
    #[error(
        "this device counts in shaders and `raw` gave out wgpu's pass; count before `raw` or in \
         another pass, or use a `BinaryOcclusion` query"
    )]
    RawPass,
    /// The wgpu encoder was handed out, so passes may have been recorded out of sight.
    #[error(
        "wgpu's own encoder was used, where passes cannot be seen; `pause` around it to leave its work out of the query"
    )]
    RawEncoder,
    /// Counting needs shaders here, and they need a bind group or a colour attachment that the
    /// pipeline does not have to spare. Holds the cause and the remedy.
    #[error(
        "exact counting needs a spare bind group or colour attachment: {0}, or use a `BinaryOcclusion` query"
    )]
    NoRoom(String),
    /// One sample was covered too often for the counting attachment.
    #[error(
        "a sample (on GL, the samples of a pixel together) was drawn more often between two query \
         calls than the counting attachment holds, which is 2047 without 32-bit blending; draw \
         fewer layers, or use a `BinaryOcclusion` query"
    )]
    TooManyLayers,
    /// The counting attachment must match the target, whose size a browser does not tell.
    #[error(
        "every attachment has mip levels, so the target's size is unknown; add one that has a \
         single level"
    )]
    UnknownTargetSize,
    /// Counting needs shaders here, and the layer cannot see into a pipeline. Holds what it is or has.
    #[error("this device counts in shaders and cannot rewrite {0}; use a `BinaryOcclusion` query")]
    Opaque(&'static str),
    /// wgpu gives a query one slot, and a multiview pass needs one for each view.
    #[error("the pass is multiview; measure in a pass with one view")]
    Multiview,
    /// A stage timing needs each draw made again, and one cannot be. Holds the cause.
    #[error("a draw cannot be made again to time its stages, because {0}; `pause` around it")]
    NoRedraw(&'static str),
    /// Vulkan forbids a query for vertex or clipper statistics around a mesh draw, and wgpu runs
    /// only one statistics query at a time.
    #[error(
        "a QuerySet's statistics cannot include a mesh draw, or overlap a statistics query of the \
         application's that is left to wgpu; `pause` around the pass"
    )]
    MeshStatistics,
    /// A pass is measured as it is recorded, and this one was recorded while no query needed that.
    #[error(
        "a pass that ran between `begin` and `end` was recorded before the query began; call \
         `begin` sooner, outside any pass, and before those passes are recorded"
    )]
    RecordedBeforeBegin,
    /// The engine did not see what a command buffer holds.
    #[error(
        "a command buffer of the real device, or of another engine, ran between `begin` and \
         `end`; record it on the wrapped device, or submit it outside the query"
    )]
    UnseenCommands,
    /// A pass has one occlusion query set, and this one had to keep the application's. Holds the
    /// cause and the remedy.
    #[error("the pass needs its occlusion query set for your own queries, because {0}")]
    OwnOcclusionSet(&'static str),
    /// Counting needs shaders here, and a statistics query that must stay exact would see them.
    #[error(
        "counting this draw adds fragment shader invocations, which the open statistics query \
         would report; end that query first, or use a `BinaryOcclusion` query"
    )]
    AddedInvocations,
}

/// Why a buffer does not suit a call.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BufferError {
    /// An offset or a size is not aligned.
    #[error("{value} bytes is not a multiple of {alignment}")]
    #[non_exhaustive]
    Misaligned {
        /// The offset or size.
        value: u64,
        /// What it must be a multiple of.
        alignment: u64,
    },
    /// A range ends after the buffer does.
    #[error("{bytes} bytes at offset {offset} overrun a buffer of {buffer_size} bytes")]
    #[non_exhaustive]
    Overrun {
        /// Where the range starts.
        offset: u64,
        /// How long it is.
        bytes: u64,
        /// How long the buffer is.
        buffer_size: u64,
    },
    /// The buffer was created without a usage that the call needs.
    #[error("the buffer has {actual:?} and needs {needed:?}")]
    #[non_exhaustive]
    MissingUsage {
        /// What the call needs.
        needed: wgpu::BufferUsages,
        /// What the buffer has.
        actual: wgpu::BufferUsages,
    },
}

/// How a [`QueryHeap`](crate::QueryHeap) was misused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HeapError {
    /// The heap would be empty, or larger than the device can bind.
    #[error("a heap of {count} queries cannot be made; this device allows 1 to {max}")]
    #[non_exhaustive]
    InvalidSize {
        /// The size asked for.
        count: u32,
        /// The largest size of this type of heap.
        max: u32,
    },
    /// An index or a range lies outside the heap.
    #[error("{count} queries from index {start} do not fit in a heap of {heap_size}")]
    #[non_exhaustive]
    OutOfRange {
        /// The first index.
        start: u32,
        /// How many queries.
        count: u32,
        /// How many the heap holds.
        heap_size: u32,
    },
    /// The heap holds another type of query.
    #[error("a heap of type {heap:?} does not hold {query:?} queries")]
    #[non_exhaustive]
    WrongType {
        /// The heap's type.
        heap: HeapType,
        /// The type asked for.
        query: HeapQueryType,
    },
    /// The query was begun as one type, and ended or resolved as another.
    #[error("query {index} was recorded as {recorded:?} and cannot be used as {requested:?}")]
    #[non_exhaustive]
    TypeChanged {
        /// The query's index.
        index: u32,
        /// The type that it was begun with.
        recorded: HeapQueryType,
        /// The type asked for.
        requested: HeapQueryType,
    },
    /// An occlusion query was begun or ended in a compute pass.
    #[error("a compute pass cannot record {0:?} queries")]
    WrongPass(HeapQueryType),
    /// The query at this index was begun twice.
    #[error("query {0} is already begun")]
    AlreadyBegun(u32),
    /// The query at this index was ended without a begin.
    #[error("query {0} was ended without being begun")]
    NotBegun(u32),
    /// The timestamp at this index was begun.
    #[error("query {0} is a timestamp, which takes only an end")]
    BeginOnTimestamp(u32),
    /// The query at this index was resolved before it was ever written.
    #[error("query {0} cannot be resolved because it was never written")]
    Unwritten(u32),
    /// The query at this index was resolved between its begin and its end.
    #[error("query {0} cannot be resolved because it is begun and not ended")]
    Unfinished(u32),
    /// The timestamp at this index was resolved before its submission finished, under
    /// [`Options::defer_timestamps`](crate::Options::defer_timestamps).
    #[error("timestamp {0} can be resolved only after its submission has finished on this device")]
    TimestampPending(u32),
    /// The query was written but has no value.
    #[error("query {index} cannot be resolved: {cause}")]
    #[non_exhaustive]
    Failed {
        /// The query's index.
        index: u32,
        /// Why it has no value.
        cause: Box<Error>,
    },
}

/// Checks that `buffer` has `usage` and holds `bytes` bytes at `offset`, in whole words.
pub(crate) fn check_buffer(
    buffer: &wgpu::Buffer,
    usage: wgpu::BufferUsages,
    offset: u64,
    bytes: u64,
) -> Result<(), BufferError> {
    check_aligned_buffer(buffer, usage, offset, bytes, wgpu::COPY_BUFFER_ALIGNMENT)
}

pub(crate) fn check_aligned_buffer(
    buffer: &wgpu::Buffer,
    usage: wgpu::BufferUsages,
    offset: u64,
    bytes: u64,
    alignment: u64,
) -> Result<(), BufferError> {
    let (actual, buffer_size) = (buffer.usage(), buffer.size());
    if !actual.contains(usage) {
        return Err(BufferError::MissingUsage { needed: usage, actual });
    }
    if let Some(value) = [offset, bytes].into_iter().find(|value| value % alignment != 0) {
        return Err(BufferError::Misaligned { value, alignment });
    }
    match offset.checked_add(bytes) {
        Some(end) if end <= buffer_size => Ok(()),
        _ => Err(BufferError::Overrun { offset, bytes, buffer_size }),
    }
}
