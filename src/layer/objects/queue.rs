//! The wrapped queue, which tells each engine the order in which command buffers run.

use std::cell::Cell;
use std::sync::{Arc, Mutex, MutexGuard};

use wgpu::custom::{DispatchCommandBuffer, DispatchQueue};

use crate::internal::base::compat::{Submission, map_index};
use crate::internal::base::util::lock;
use crate::internal::shared::Core;
use crate::internal::stream::Stream;
use crate::layer::capture::notes::Notes;
use crate::layer::capture::{command_buffer, encoder, forward};
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};
use crate::layer::shared::Shared;

#[derive(Debug)]
pub(in crate::layer) struct Queue {
    pub(in crate::layer) real: wgpu::Queue,
    inner: DispatchQueue,
    shared: Arc<Shared>,
    /// Held from telling the engines of a submit until wgpu has it, so that both see one order.
    turn: Mutex<()>,
}

stands_for!(Queue, inner: DispatchQueue);
implement!(QueueInterface for Queue);

pub(super) fn wrap(shared: &Arc<Shared>, real: wgpu::Queue, inner: DispatchQueue) -> DispatchQueue {
    let shared = Arc::clone(shared);
    DispatchQueue::custom(Custom(Queue { real, inner, shared, turn: Mutex::default() }))
}

/// A new encoder of a wrapped queue's device.
pub(crate) fn encoder_for(queue: &wgpu::Queue) -> Option<wgpu::CommandEncoder> {
    let shared = &queue.as_custom::<Custom<Queue>>()?.0.shared;
    let descriptor = wgpu::CommandEncoderDescriptor { label: Some("wgpu-query") };
    Some(handles::encoder(encoder::for_application(shared, &descriptor)))
}

impl Queue {
    fn submit(&self, buffers: &mut dyn Iterator<Item = DispatchCommandBuffer>) -> Submission<u64> {
        // The application's iterator may record and finish encoders, so it is drained first.
        let (buffers, mut notes): (Vec<_>, Vec<_>) =
            buffers.filter_map(command_buffer::unwrap).unzip();
        let engines = self.shared.engines.alive();
        for core in &engines {
            // Handle pending callbacks, so that dropped encoders are noticed.
            core.drain();
            // A heap's timestamps have no query that the application could poll.
            core.fetch_late_ticks();
        }
        let is_ordered = engines.iter().any(|core| core.ledger().has_crossings());
        // The last bracket may have ended in a submit that has not reached wgpu yet.
        let is_ordered = is_ordered || self.turn.try_lock().is_err();
        let _turn = is_ordered.then(|| Turn::take(&self.turn));
        let mut all = Vec::with_capacity(buffers.len());
        for (buffer, notes) in buffers.into_iter().zip(&mut notes) {
            self.place(buffer, notes, &engines, &mut all);
        }
        map_index(self.real.submit(all), handles::inner_submission)
    }

    /// Adds `buffer` to `all`, with any command buffers of ours that it needs around it.
    fn place(
        &self,
        buffer: wgpu::CommandBuffer,
        notes: &mut Notes,
        engines: &[Arc<Core>],
        all: &mut Vec<wgpu::CommandBuffer>,
    ) {
        let mut after = Vec::new();
        for core in engines {
            let sums = core.ledger().place(notes.pieces(core));
            // These fail only on a device that is lost or out of memory.
            if !sums.unknown.is_empty() {
                all.push(self.encode(|encoder| {
                    Stream::update_gpu_sums(core, encoder, sums.unknown, Vec::new()).ok();
                }));
            }
            if !sums.shares.is_empty() {
                after.push(self.encode(|encoder| {
                    Stream::update_gpu_sums(core, encoder, Vec::new(), sums.shares).ok();
                }));
            }
        }
        let outdated = notes.take_outdated();
        if !outdated.is_empty() {
            after.push(self.encode(|encoder| {
                for (mirror, indices) in outdated {
                    mirror.forget(encoder, indices);
                }
            }));
        }
        all.push(buffer);
        all.append(&mut after);
    }

    fn encode(&self, work: impl FnOnce(&mut wgpu::CommandEncoder)) -> wgpu::CommandBuffer {
        let descriptor = wgpu::CommandEncoderDescriptor { label: Some("wgpu-query") };
        let real = self.shared.inner.create_command_encoder(&descriptor);
        let mut encoder = forward::Encoder::new(real).to_public();
        work(&mut encoder);
        encoder.finish()
    }
}

/// Holds a queue's lock. A submit runs the application's callbacks, which may submit again.
struct Turn<'a> {
    _guard: Option<MutexGuard<'a, ()>>,
    held_before: *const Mutex<()>,
}

thread_local!(static HELD: Cell<*const Mutex<()>> = const { Cell::new(std::ptr::null()) });

impl<'a> Turn<'a> {
    fn take(turn: &'a Mutex<()>) -> Self {
        let held_before = HELD.replace(turn);
        Self { _guard: (!std::ptr::eq(held_before, turn)).then(|| lock(turn)), held_before }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        HELD.set(self.held_before);
    }
}
