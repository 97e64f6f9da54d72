//! What differs between wgpu 31 and wgpu 30, for which `compat/wgpu-30` builds these sources.
//!
//! Besides, `cfg(not(wgpu_30))` marks the few fields and methods that only wgpu 31 has.

pub(crate) use current::*;

/// What a poll says, unless it panicked.
type Polled = Option<Result<wgpu::PollStatus, wgpu::PollError>>;

#[cfg(not(wgpu_30))]
mod current {
    use std::time::Duration;

    /// What `Queue::submit` returns.
    pub(crate) type Submission<Index> = Option<Index>;

    /// The size of a buffer slice, as a back end sees it.
    #[cfg(feature = "layer")]
    pub(crate) type SliceSize = u64;

    /// How a back end gets the memory of `Queue::write_buffer_with` back.
    #[cfg(feature = "layer")]
    pub(crate) type Staging<'a> = wgpu::custom::DispatchQueueWriteBuffer;

    pub(crate) const BINDS_EMPTY_SLICES: bool = true;

    pub(crate) fn index_of<Index>(submission: Submission<Index>) -> Option<Index> {
        submission
    }

    #[cfg(feature = "layer")]
    pub(crate) fn map_index<A, B>(index: Submission<A>, map: impl FnOnce(A) -> B) -> Submission<B> {
        index.map(map)
    }

    #[cfg(feature = "layer")]
    pub(crate) fn bytes(size: SliceSize) -> u64 {
        size
    }

    pub(crate) fn convert(
        expr: naga::Handle<naga::Expression>,
        target: naga::Scalar,
    ) -> naga::Expression {
        naga::Expression::As { expr, target }
    }

    pub(crate) fn is_queue_of(device: &wgpu::Device, queue: &wgpu::Queue) -> bool {
        device.queue() == *queue
    }

    /// Waits for a submission, or for all of them.
    pub(crate) fn wait(
        submission_index: Option<wgpu::SubmissionIndex>,
        timeout: Duration,
        poll: impl FnOnce(wgpu::PollType) -> super::Polled,
    ) -> super::Polled {
        poll(wgpu::PollType::Wait { submission_index, timeout: Some(timeout) })
    }
}

#[cfg(wgpu_30)]
mod current {
    use std::time::Duration;

    pub(crate) type Submission<Index> = Index;

    #[cfg(feature = "layer")]
    pub(crate) type SliceSize = wgpu::BufferSize;

    #[cfg(feature = "layer")]
    pub(crate) type Staging<'a> = &'a wgpu::custom::DispatchQueueWriteBuffer;

    /// It panics at an empty vertex or index slice.
    pub(crate) const BINDS_EMPTY_SLICES: bool = false;

    /// The pipelines that immediates were set under. See `commands/immediates_30.rs`.
    #[derive(Default)]
    pub(crate) struct Owners<Pipeline> {
        /// Each with the word where its immediates end, which is sooner for each later one.
        pub(crate) list: Vec<(Pipeline, u32)>,
        /// wgpu may have zeroed their words.
        pub(crate) are_unsent: bool,
    }

    pub(crate) fn index_of<Index>(submission: Submission<Index>) -> Option<Index> {
        Some(submission)
    }

    #[cfg(feature = "layer")]
    pub(crate) fn map_index<A, B>(index: Submission<A>, map: impl FnOnce(A) -> B) -> Submission<B> {
        map(index)
    }

    #[cfg(feature = "layer")]
    pub(crate) fn bytes(size: SliceSize) -> u64 {
        size.get()
    }

    pub(crate) fn convert(
        expr: naga::Handle<naga::Expression>,
        target: naga::Scalar,
    ) -> naga::Expression {
        naga::Expression::As { expr, kind: target.kind, convert: Some(target.width) }
    }

    /// A device does not name its queue, but polling it runs the callbacks of no other.
    pub(crate) fn is_queue_of(device: &wgpu::Device, queue: &wgpu::Queue) -> bool {
        /// Another thread's poll may have taken the callback, and not yet run it.
        const GRACE: Duration = Duration::from_secs(1);
        if cfg!(target_family = "wasm") {
            return true;
        }
        let (sender, receiver) = std::sync::mpsc::channel();
        queue.on_submitted_work_done(move || _ = sender.send(()));
        device.poll(wgpu::PollType::wait_indefinitely()).is_err()
            || receiver.recv_timeout(GRACE).is_ok()
    }

    /// A wait that times out can panic if another thread polls. So one for a given submission has no
    /// timeout, and any other is a poll and a short sleep.
    pub(crate) fn wait(
        submission_index: Option<wgpu::SubmissionIndex>,
        timeout: Duration,
        poll: impl FnOnce(wgpu::PollType) -> super::Polled,
    ) -> super::Polled {
        if submission_index.is_some() || cfg!(target_family = "wasm") {
            return poll(wgpu::PollType::Wait { submission_index, timeout: None });
        }
        let polled = poll(wgpu::PollType::Poll);
        if !matches!(polled, Some(Ok(wgpu::PollStatus::Poll))) {
            return polled;
        }
        std::thread::sleep(timeout / 10);
        Some(Err(wgpu::PollError::Timeout))
    }
}
