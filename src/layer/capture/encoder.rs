//! The application's encoder. Each of its passes is kept until it ends, or while something is
//! measured, until the next command that is no pass. Any such command goes straight to wgpu.

use std::sync::{Arc, Mutex};

use wgpu::custom::*;

use super::encoder_state::{EncoderState, LENT, Pending, Phase};
use super::open_pass::OpenPass;
use super::{command_buffer, compute_pass, forward, render_pass};
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::internal::ledger::Order;
use crate::internal::replay::commands::Attachments;
use crate::internal::replay::plan::PassKind;
use crate::internal::shared::Core;
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement};
use crate::layer::objects::query_sets;
use crate::layer::shared::Shared;

#[derive(Debug)]
struct Encoder(Arc<EncoderState>);

implement!(CommandEncoderInterface for Encoder, |this| this.played().real());

pub(in crate::layer) fn for_application(
    shared: &Arc<Shared>,
    descriptor: &wgpu::CommandEncoderDescriptor<'_>,
) -> DispatchCommandEncoder {
    create(shared, descriptor, Phase::BetweenPasses(Pending::default()))
}

/// An engine has recordings of its own, so its encoders only forward.
pub(in crate::layer) fn for_engine(
    shared: &Arc<Shared>,
    descriptor: &wgpu::CommandEncoderDescriptor<'_>,
) -> DispatchCommandEncoder {
    create(shared, descriptor, Phase::Lent(1))
}

fn create(
    shared: &Arc<Shared>,
    descriptor: &wgpu::CommandEncoderDescriptor<'_>,
    phase: Phase,
) -> DispatchCommandEncoder {
    DispatchCommandEncoder::custom(Custom(Encoder(Arc::new(EncoderState {
        shared: Arc::clone(shared),
        label: descriptor.label.map(String::from),
        forward: forward::Encoder::new(shared.inner.create_command_encoder(descriptor)),
        public: Mutex::default(),
        phase: Mutex::new(phase),
        blocker: Mutex::default(),
    }))))
}

fn ours(encoder: &wgpu::CommandEncoder) -> Option<&Encoder> {
    encoder.as_custom::<Custom<Encoder>>().map(|ours| &ours.0)
}

/// Runs commands of ours on the encoder.
pub(crate) fn encoder_stream<T>(
    encoder: &wgpu::CommandEncoder,
    work: impl FnOnce(&mut Stream) -> T,
) -> Result<T> {
    let state = &ours(encoder).ok_or(Error::NotWrapped)?.0;
    match &mut *lock(&state.phase) {
        Phase::BetweenPasses(Pending { measuring, .. }) => {
            let measuring = match measuring {
                Some(measuring) => measuring,
                None => measuring.insert(state.start_measuring(state.watches())?),
            };
            let result = measuring.with_stream(work);
            measuring.stream.publish_brackets();
            Ok(result)
        }
        Phase::InPass => Err(Error::InvalidCall("the encoder has an open pass; drop that first")),
        Phase::Lent(_) => Err(LENT),
    }
}

/// Starts the stream of a recorder. A wrapped encoder only forwards from now on, until
/// [`take_back`]. Its open brackets carry on through the recorder, as through any other encoder.
pub(crate) fn lend(encoder: &wgpu::CommandEncoder, core: &Arc<Core>) -> Result<Stream> {
    let Some(ours) = ours(encoder) else { return Stream::new(core, Order::Application) };
    ours.finish_measuring();
    let mut stream = Stream::new(core, ours.0.order(core))?;
    ours.0.add_recording(&mut stream);
    match &mut *lock(&ours.0.phase) {
        Phase::Lent(recorders) => *recorders += 1,
        phase @ Phase::BetweenPasses(_) => *phase = Phase::Lent(1),
        Phase::InPass => {}
    }
    Ok(stream)
}

pub(crate) fn take_back(encoder: &wgpu::CommandEncoder) {
    let Some(ours) = ours(encoder) else { return };
    match &mut *lock(&ours.0.phase) {
        phase @ Phase::Lent(1) => *phase = Phase::BetweenPasses(Pending::default()),
        Phase::Lent(recorders) => *recorders -= 1,
        _ => {}
    }
}

/// A context's recording goes into `encoder`, where brackets of other encoders may enclose it.
pub(crate) fn add_recording(encoder: &wgpu::CommandEncoder, stream: &mut Stream) {
    if let Some(ours) = ours(encoder) {
        ours.0.add_recording(stream);
    }
}

impl Encoder {
    /// The encoder beneath, with everything so far in it.
    fn played(&self) -> &forward::Encoder {
        let state = &self.0;
        match &mut *lock(&state.phase) {
            Phase::BetweenPasses(Pending { log, measuring: Some(measuring) }) => {
                state.with_public(|public| measuring.play(log, public));
            }
            Phase::InPass => {
                let block = || state.forward.real().begin_compute_pass(&Default::default());
                lock(&state.blocker).get_or_insert_with(block);
            }
            Phase::BetweenPasses(_) | Phase::Lent(_) => {}
        }
        &state.forward
    }

    /// `None` if the pass can only be forwarded.
    fn begin_pass(
        &self,
        kind: PassKind,
        attachments: impl FnOnce() -> Attachments,
    ) -> Option<OpenPass> {
        let mut phase = lock(&self.0.phase);
        let Phase::BetweenPasses(pending) = &mut *phase else {
            drop(phase);
            return None;
        };
        let pending = std::mem::take(pending);
        *phase = Phase::InPass;
        drop(phase);
        Some(OpenPass::begin(&self.0, pending, kind, attachments()))
    }

    fn begin_render_pass(&self, descriptor: &wgpu::RenderPassDescriptor<'_>) -> DispatchRenderPass {
        match self.begin_pass(PassKind::Render, || Attachments::of_render_pass(descriptor)) {
            Some(pass) => render_pass::wrap(pass),
            None => self.played().begin_render_pass(descriptor),
        }
    }

    fn begin_compute_pass(
        &self,
        descriptor: &wgpu::ComputePassDescriptor<'_>,
    ) -> DispatchComputePass {
        match self.begin_pass(PassKind::Compute, || Attachments::of_compute_pass(descriptor)) {
            Some(pass) => compute_pass::wrap(pass),
            None => self.played().begin_compute_pass(descriptor),
        }
    }

    /// It passes no samples and is in none of the statistics, so open queries stay right.
    #[cfg(not(wgpu_30))]
    fn begin_ray_tracing_pass(
        &self,
        descriptor: &wgpu::RayTracingPassDescriptor<'_>,
    ) -> DispatchRayTracingPass {
        if let Phase::BetweenPasses(Pending { measuring: Some(measuring), .. }) =
            &mut *lock(&self.0.phase)
        {
            measuring.with_stream(|stream| stream.refuse_if_predicated("a ray-tracing pass"));
        }
        self.played().real().begin_ray_tracing_pass(descriptor)
    }

    fn push_debug_group(&self, label: &str) {
        if let Phase::BetweenPasses(pending) = &mut *lock(&self.0.phase) {
            self.0.offer_to_observers(pending);
            if let Some(measuring) = &mut pending.measuring {
                measuring.push_group(label);
            }
        }
        self.played().real().push_debug_group(label);
    }

    fn pop_debug_group(&self) {
        self.played().real().pop_debug_group();
        if let Phase::BetweenPasses(Pending { measuring: Some(measuring), .. }) =
            &mut *lock(&self.0.phase)
        {
            measuring.pop_group();
        }
    }

    fn write_timestamp(&self, set: &DispatchQuerySet, index: u32) {
        self.played().write_timestamp(set, index);
    }

    fn resolve_query_set(
        &self,
        set: &DispatchQuerySet,
        first: u32,
        count: u32,
        destination: &DispatchBuffer,
        offset: u64,
    ) {
        let forward = self.played();
        forward.resolve_query_set(set, first, count, destination, offset);
        let Some(own) = query_sets::of(set) else { return };
        // A program that records its resolves before its passes would never be measured otherwise.
        if !own.is_written()
            && !self.0.shared.has_past
            && let Some(core) = self.0.shared.engines.newest()
        {
            own.make_mirror(&core.gpu);
        }
        match own.start_resolve() {
            Ok(mirror) => self.0.with_public(|public| {
                let written = forward.notes().take_written(own);
                mirror.forget(public, written);
                let (queries, destination) =
                    (first..first.saturating_add(count), handles::buffer(destination));
                mirror.resolve(public, &own.real, queries, &destination, offset);
            }),
            Err(resolve) => forward.notes().add_plain_resolve(own, resolve),
        }
    }

    fn finish_measuring(&self) {
        let pending = match &mut *lock(&self.0.phase) {
            Phase::BetweenPasses(pending) => std::mem::take(pending),
            _ => Pending::default(),
        };
        let Pending { mut log, measuring } = pending;
        match measuring {
            Some(measuring) => self.0.with_public(|public| measuring.finish(&mut log, public)),
            None => _ = self.played(),
        }
        self.0.recycle(log);
    }

    fn finish(&self) -> DispatchCommandBuffer {
        self.finish_measuring();
        let public = lock(&self.0.public).take();
        let real = match public {
            Some(public) => public.finish(),
            None => handles::command_buffer(self.0.forward.real().finish()),
        };
        command_buffer::wrap(real, std::mem::take(&mut self.0.forward.notes()))
    }
}
