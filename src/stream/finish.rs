//! The end of a recording: its commands are played, its values asked for, and its batch sealed.

use super::Stream;
use crate::engine::{Readback, Subject};
use crate::ledger::{Issue, Order};
use crate::{Error, Result};

impl Stream {
    /// Has wgpu tell the engine when `encoder` has run or is dropped. Call it once a recording.
    pub(crate) fn watch(&self, encoder: &wgpu::CommandEncoder) {
        let ticket = self.core.ticket(self.slicer.batch(), Subject::Encoder);
        encoder.on_submitted_work_done(move || ticket.post(true));
    }

    pub(super) fn play(&mut self, encoder: &mut wgpu::CommandEncoder) {
        let workspace =
            self.player.play(&self.core, encoder, &mut self.script, self.slicer.slices());
        let interrupted = self.interrupted.as_mut().map(|(pass, _)| pass);
        self.pass.iter_mut().chain(interrupted).for_each(super::pass::Pass::forget_segments);
        if let Some(predicate) = &mut self.predicate {
            predicate.outlive(workspace.as_ref(), self.slicer.batch());
        }
    }

    /// Finishes a recording of the application's. Open brackets wait for its next one.
    pub(crate) fn finish(&mut self, encoder: &mut wgpu::CommandEncoder) -> Result<()> {
        self.end_pass();
        self.close_tracks(true);
        let (_, result) = self.seal(encoder);
        result.and(self.take_refusal())
    }

    /// Finishes one recording of a context's, and starts the next with the open brackets.
    pub(crate) fn turn_over(&mut self, encoder: &mut wgpu::CommandEncoder) -> Result<()> {
        self.settle();
        self.close_tracks(false);
        let (carried, result) = self.seal(encoder);
        self.earlier_ticks = self.next_tick();
        let mut ledger = self.core.ledger();
        self.slicer = ledger.open(Order::After(&self.slicer, &carried));
        drop(ledger);
        self.mark_edge_of_recording();
        self.has_work = false;
        result
    }

    fn seal(&mut self, encoder: &mut wgpu::CommandEncoder) -> (Vec<Issue>, Result<()>) {
        self.mark_edge_of_recording();
        let batch = self.slicer.batch();
        let mut sealed = self.core.ledger().suspend(&mut self.slicer);
        self.gather_carried_later(&sealed.carried);
        self.gather();
        self.play(encoder);

        if sealed.has_readers {
            self.player.resolve_for_readback(&self.core, encoder);
        }
        let (mut flight, mut result) = self.player.hand_over();
        let payloads = std::mem::take(&mut self.payloads);
        if sealed.has_readers && result.is_ok() {
            let readback = Readback::record(&self.core, encoder, batch, &flight.slices, payloads);
            result = readback.map(|readback| flight.readback = Some(readback));
        }

        let mut ledger = self.core.ledger();
        if let Err(error) = &result {
            ledger.fail(batch, error);
            ledger.break_carried(&std::mem::take(&mut sealed.carried), error);
        }
        if self.frame.is_none() {
            result = result.and(ledger.park(batch, std::mem::take(&mut sealed.carried)));
        }
        let orphan = ledger.seal(&mut self.slicer, flight);
        let result = ledger.check_alive().and(result);
        drop(ledger);
        (sealed.carried, result.and(orphan.map_or(Ok(()), |_| Err(Error::NotFinished))))
    }

    /// Fails the recording's queries. With an encoder, its commands are still played.
    pub(crate) fn abandon(&mut self, encoder: Option<&mut wgpu::CommandEncoder>) {
        let batch = self.slicer.batch();
        let may_run = encoder.is_some();
        if let Some(encoder) = encoder {
            self.end_pass();
            self.play(encoder);
        }
        let (flight, _) = self.player.hand_over();
        let mut ledger = self.core.ledger();
        ledger.abandon(&mut self.slicer);
        let unneeded = if may_run {
            ledger.seal(&mut self.slicer, flight)
        } else {
            ledger.retire(batch).or(Some(flight))
        };
        drop(ledger);
        drop(unneeded);
    }
}
