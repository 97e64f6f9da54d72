//! What the engine holds and has done.

use super::Engine;
use crate::internal::ledger::Channel;

/// A snapshot from [`Engine::usage`], for finding leaks and split passes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Queries that exist, including those of heaps and profilers.
    pub queries: usize,
    /// Recordings that are open, or that the GPU has not finished.
    pub recordings_in_flight: usize,
    /// wgpu query sets and pages of counters in the pools.
    pub query_sets: usize,
    /// How many of those hold timestamps.
    pub timestamp_sets: usize,
    /// The total size of the results that those have room for. Each kind of query keeps at most
    /// 32 MiB of them that no recording uses.
    pub query_set_bytes: u64,
    /// Readback and scratch buffers in the pool.
    pub buffers: usize,
    /// The total size of those buffers. At most 64 MiB of them are kept that no recording uses.
    pub buffer_bytes: u64,
    /// Extra color attachments that shaders count samples in, one for each size and format of
    /// target. The latest five are kept at most.
    pub attachments: usize,
    /// The total size of those attachments. At most 512 MiB are kept besides the latest.
    pub attachment_bytes: u64,
    /// CPU memory of emptied lists of commands, kept for later encoders. It is at most 64 MiB.
    pub command_list_bytes: u64,
    /// wgpu render passes recorded so far. A pass that is split counts once for each piece.
    pub render_passes: u64,
    /// Dispatches of the engine's own compute shaders so far.
    pub dispatches: u64,
    /// Submissions made by contexts and for deferred timestamps so far.
    pub submissions: u64,
    /// Buffer maps asked for to read results so far.
    pub maps: u64,
}

impl Engine {
    /// What the engine holds now, and how much GPU work it has recorded.
    pub fn usage(&self) -> Usage {
        let core = &self.core;
        core.drain();
        let (buffers, buffer_bytes) = core.gpu.pooled_buffers();
        let (attachments, attachment_bytes) = core.gpu.pooled_attachments();
        let query_sets = Channel::ALL.map(|channel| core.gpu.page_count(channel));
        let ledger = core.ledger();
        Usage {
            queries: ledger.queries(),
            recordings_in_flight: ledger.recordings_in_flight(),
            query_sets: query_sets.iter().sum(),
            timestamp_sets: query_sets[Channel::Ticks as usize],
            query_set_bytes: core.gpu.page_bytes(),
            buffers,
            buffer_bytes,
            attachments,
            attachment_bytes,
            command_list_bytes: core.spares.bytes() as u64,
            render_passes: core.gpu.activity.render_passes.get(),
            dispatches: core.gpu.activity.dispatches.get(),
            submissions: core.gpu.activity.submissions.get(),
            maps: core.gpu.activity.maps.get(),
        }
    }
}
