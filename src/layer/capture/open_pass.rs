//! A pass of the application's, from its begin to its end.
//!
//! Its calls go into a log. If nothing measures the pass, wgpu gets the log as it is. Otherwise the
//! calls are fed to the encoder's stream, before each command of ours and at the end.

use std::sync::Arc;

use wgpu::custom::{DispatchBindGroup, DispatchBuffer, DispatchQuerySet};

use super::call_log::{Draws, Log, PassCall, Work};
use super::encoder_state::{EncoderState, Pending, Phase};
use super::feed::Feed;
use super::measuring::Measuring;
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::internal::ledger::{Demand, Missed};
use crate::internal::replay::commands::Attachments;
use crate::internal::replay::plan::PassKind;
use crate::internal::stream::Stream;
use crate::layer::observer::EncoderEvent;

#[derive(Debug)]
pub(super) struct OpenPass {
    encoder: Arc<EncoderState>,
    pub(super) log: Log,
    measuring: Option<Box<Measuring>>,
    kind: PassKind,
    /// Until the stream or wgpu is given them.
    attachments: Attachments,
    /// The place of its first call in the log.
    first: u32,
    /// Its draws and dispatches.
    pub(super) draws: u64,
    /// From the first command of ours.
    feed: Option<Feed>,
}

impl OpenPass {
    pub(super) fn begin(
        encoder: &Arc<EncoderState>,
        mut pending: Pending,
        kind: PassKind,
        attachments: Attachments,
    ) -> Self {
        encoder.offer_to_observers(&mut pending);
        let Pending { mut log, mut measuring } = pending;
        if let Some(measuring) = &mut measuring {
            let (label, is_compute) = (attachments.label.as_deref(), kind == PassKind::Compute);
            measuring.tell(EncoderEvent::BeginPass { label, is_compute });
        }
        if log.bytes() == 0
            && let Some(core) = encoder.shared.engines.newest()
        {
            log = core.spares.take();
        }
        let (encoder, first) = (Arc::clone(encoder), log.end());
        Self { encoder, log, measuring, kind, attachments, first, draws: 0, feed: None }
    }

    /// wgpu will reject a render pass with nothing to draw to.
    fn lacks_attachment(&self) -> bool {
        self.kind == PassKind::Render && self.attachments.textures().next().is_none()
    }

    /// Runs commands of ours at this point of the pass.
    #[inline]
    pub(super) fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> Result<T> {
        if self.feed.is_none() {
            self.start_feeding(false)?;
        }
        let (Some(measuring), Some(feed)) = (&mut self.measuring, &mut self.feed) else {
            return Err(Error::NotFinished);
        };
        feed.catch_up(measuring, &self.log);
        let result = measuring.with_stream(work);
        feed.protect_own_queries(measuring);
        Ok(result)
    }

    /// Gives the pass to the stream. `is_whole` if no command of ours comes inside it.
    #[cold]
    fn start_feeding(&mut self, is_whole: bool) -> Result<()> {
        if self.lacks_attachment() {
            return Err(Error::InvalidCall("a render pass needs an attachment"));
        }
        let measuring = match &mut self.measuring {
            Some(measuring) => measuring,
            // An observer has not seen the pass begin.
            None => self.measuring.insert(self.encoder.start_measuring(Vec::new())?),
        };
        let (attachments, forward) = (std::mem::take(&mut self.attachments), &self.encoder.forward);
        let whole = is_whole.then(|| &self.log.calls[self.first as usize..]);
        let stream = &mut measuring.stream;
        self.feed = Some(Feed::start(stream, forward, self.kind, attachments, self.first, whole));
        Ok(())
    }

    /// What the pass would add to a query around it.
    fn work(&self) -> Demand {
        match self.kind {
            _ if self.draws == 0 => Demand::PASS_TIMES,
            PassKind::Compute => Demand::DISPATCH,
            _ => Demand::DRAW,
        }
    }

    fn end(&mut self) {
        let (work, mut refusal) = (self.work(), None);
        let engine = self.encoder.shared.engines.newest();
        if self.measuring.is_none() && engine.is_some_and(|core| core.demand.get().overlaps(work)) {
            match self.encoder.start_measuring(Vec::new()) {
                Ok(measuring) => self.measuring = Some(measuring),
                Err(cause) => refusal = Some(cause),
            }
        }
        let kind = self.kind;
        if self.feed.is_none()
            && self.measuring.as_mut().is_some_and(|own| own.stream.measures(kind))
        {
            // If this fails, wgpu rejects the pass.
            self.start_feeding(true).ok();
        }
        let calls = self.first..self.log.end();
        let Some(measuring) = &mut self.measuring else {
            self.encoder.forward.notes().add_unmeasured(Missed::new(work, refusal));
            return self.forward();
        };
        match self.feed.take() {
            Some(feed) => feed.end(measuring, &self.log),
            // The stream may yet want a timestamp at its end.
            None => {
                let attachments = std::mem::take(&mut self.attachments);
                measuring.stream.relay_unmeasured(kind, attachments, calls, self.draws, work);
            }
        }
        measuring.tell(EncoderEvent::EndPass);
        measuring.stream.publish_brackets();
    }

    /// Gives wgpu the pass as it came.
    fn forward(&mut self) {
        let (calls, encoder) = (self.first..self.log.end(), &self.encoder.forward);
        if self.kind == PassKind::Compute {
            let mut pass = encoder.compute_pass(&self.attachments.compute_pass());
            self.log.play_on_compute(calls, &mut pass);
        } else {
            let colors = self.attachments.color_attachments();
            let mut pass = encoder.render_pass(&self.attachments.render_pass(&colors));
            self.log.play_on_render(calls, &mut pass);
        }
        self.log.clear();
        self.encoder.recycle(std::mem::take(&mut self.log));
    }
}

impl Drop for OpenPass {
    fn drop(&mut self) {
        // If the encoder was used meanwhile, wgpu has rejected it already.
        let blocker = lock(&self.encoder.blocker).take();
        if blocker.is_none() || self.measuring.is_some() {
            self.end();
        } else {
            self.log.clear();
        }
        let pending =
            Pending { log: std::mem::take(&mut self.log), measuring: self.measuring.take() };
        *lock(&self.encoder.phase) = Phase::BetweenPasses(pending);
    }
}

/// The calls that render and compute passes have alike.
impl OpenPass {
    #[inline(always)]
    pub(super) fn push(&mut self, call: PassCall) {
        self.log.calls.push(call);
    }

    #[inline(always)]
    pub(super) fn push_draw(&mut self, call: PassCall) {
        self.draws += 1;
        self.push(call);
    }

    pub(super) fn push_indirect(
        &mut self,
        work: Work,
        buffer: &DispatchBuffer,
        offset: u64,
        draws: Draws,
    ) {
        self.push_draw(PassCall::Indirect { work, buffer: buffer.clone(), offset, draws });
    }

    #[inline]
    pub(super) fn set_bind_group(
        &mut self,
        index: u32,
        group: Option<&DispatchBindGroup>,
        offsets: &[u32],
    ) {
        let offsets = self.log.add_offsets(offsets);
        self.push(PassCall::SetBindGroup { index, group: group.cloned(), offsets });
    }

    pub(super) fn set_immediates(&mut self, offset: u32, data: &[u8]) {
        let data = self.log.add_immediates(data);
        self.push(PassCall::SetImmediates { offset, data });
    }

    pub(super) fn insert_debug_marker(&mut self, label: &str) {
        self.push(PassCall::InsertDebugMarker(label.into()));
    }

    pub(super) fn push_debug_group(&mut self, label: &str) {
        self.push(PassCall::PushDebugGroup(label.into()));
    }

    pub(super) fn pop_debug_group(&mut self) {
        self.push(PassCall::PopDebugGroup);
    }

    pub(super) fn write_timestamp(&mut self, set: &DispatchQuerySet, index: u32) {
        self.push(PassCall::WriteTimestamp(set.clone(), index));
    }

    pub(super) fn begin_pipeline_statistics_query(&mut self, set: &DispatchQuerySet, index: u32) {
        self.push(PassCall::BeginStatisticsQuery(set.clone(), index));
    }

    pub(super) fn end_pipeline_statistics_query(&mut self) {
        self.push(PassCall::EndStatisticsQuery);
    }
}
