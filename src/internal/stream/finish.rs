//! The end of a recording: its commands are played, its values asked for, and it is sealed.

use std::sync::Arc;

use super::base::Stream;
use crate::error::{Error, Result};
use crate::internal::ledger::{Issue, Order, Subject};
use crate::internal::replay::commands::Command;
use crate::internal::shared::{InFlight, Readback};

impl Stream {
    /// Has wgpu tell the engine when `encoder` has run or is dropped. Call it once a recording.
    pub(crate) fn watch(&self, encoder: &wgpu::CommandEncoder) {
        let ticket = self.core.inbox.ticket(self.planner.slicer.recording(), Subject::Encoder);
        encoder.on_submitted_work_done(move || ticket.post(true));
    }

    /// Writes everything so far into `encoder`.
    pub(crate) fn play(&mut self, encoder: &mut wgpu::CommandEncoder) {
        let Self { core, state, operands, planner, player, .. } = self;
        let slices = *planner.slicer.slices();
        let workspace = player.play(&core.gpu, encoder, &mut planner.plan, operands, slices);
        planner.clear_plan();
        operands.clear(state.calls());
        if let Some(predicate) = &mut self.predicate {
            predicate.outlive(workspace.as_ref(), planner.slicer.recording());
        }
    }

    /// Finishes a recording of the application's. Open brackets wait for its next one.
    pub(crate) fn finish(&mut self, encoder: &mut wgpu::CommandEncoder) -> Result<()> {
        self.end_pass();
        self.state.reset();
        let (_, result) = self.seal(encoder, true);
        let (plan, operands) =
            (std::mem::take(&mut self.planner.plan), std::mem::take(&mut self.operands));
        let bytes = plan.commands.capacity() * size_of::<Command>() + operands.bytes();
        self.core.spares.put((plan, operands), bytes);
        result.and(self.take_refusal())
    }

    /// Finishes one recording, and starts the next with its open brackets and its state.
    pub(crate) fn turn_over(&mut self, encoder: &mut wgpu::CommandEncoder) -> Result<()> {
        self.planner.settle();
        let (carried, result) = self.seal(encoder, false);
        let slicer = self.core.ledger().open(Order::After(&self.planner.slicer, &carried));
        self.planner.next_recording(slicer);
        result
    }

    fn seal(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
        is_last: bool,
    ) -> (Vec<Issue>, Result<()>) {
        #[cfg(feature = "profile")]
        if let Some(mut extension) = self.extension.take() {
            extension.on_finish(self, is_last);
            self.extension = Some(extension);
        }
        self.has_new_event = false;
        self.publish_brackets();
        self.planner.mark_edge_of_recording();
        let recording = self.planner.slicer.recording();
        let mut suspended = self.core.ledger().suspend(&mut self.planner.slicer);
        self.gather_carried(&suspended.carried);
        self.gather_heaps();
        self.play(encoder);

        if suspended.has_readers {
            self.player.resolve_for_readback(&self.core.gpu, encoder);
        }
        let (mut held, mut result) = self.take_in_flight();
        // A context submits at once. When the application does, nothing tells us until it has run.
        let passes = self.planner.passes.take();
        if is_last && self.core.passes.is_some() {
            held.borrowed.push(Arc::new(passes));
        }
        let payloads = std::mem::take(&mut self.payloads);
        if suspended.has_readers && result.is_ok() {
            let readback =
                Readback::record(&self.core, encoder, recording, &held.slices, &payloads);
            result = readback.map(|readback| held.readback = Some(readback));
        }

        let mut ledger = self.core.ledger();
        if let Err(error) = &result {
            ledger.fail(recording, error);
            ledger.break_carried(&std::mem::take(&mut suspended.carried), error);
        }
        if is_last {
            result = result.and(ledger.park(recording, std::mem::take(&mut suspended.carried)));
        }
        let awaits_map = held.readback.is_some();
        let orphan = ledger.seal(&mut self.planner.slicer, held, awaits_map);
        let result = ledger.check_alive().and(result);
        drop(ledger);
        (suspended.carried, result.and(orphan.map_or(Ok(()), |_| Err(Error::NotFinished))))
    }

    fn take_in_flight(&mut self) -> (InFlight, Result<()>) {
        let (slices, borrowed, result) = self.player.finish();
        (InFlight { slices: Arc::new(slices), readback: None, borrowed }, result)
    }

    /// Fails the recording's queries. With an encoder, its commands are still played.
    pub(crate) fn abandon(&mut self, encoder: Option<&mut wgpu::CommandEncoder>) {
        let may_run = encoder.is_some();
        if let Some(encoder) = encoder {
            self.end_pass();
            self.play(encoder);
        }
        let ((held, _), slicer) = (self.take_in_flight(), &mut self.planner.slicer);
        let mut ledger = self.core.ledger();
        ledger.abandon(slicer);
        let unneeded = match may_run {
            true => ledger.seal(slicer, held, false),
            false => ledger.retire(slicer.recording()).or(Some(held)),
        };
        drop(ledger);
        drop(unneeded);
    }
}
