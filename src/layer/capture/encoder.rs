//! The application's encoder. Its passes go into a recording. For any other command, the recording
//! so far is played, and the command goes straight to the real encoder.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use wgpu::custom::*;

use super::any_pass::Pass;
use super::encoder_state::{Phase, Recording};
use super::{compute_pass, forward, render_pass};
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement};
use crate::layer::objects::query_sets;
use crate::layer::objects::queue::wrap_command_buffer;
use crate::layer::observer::Event;
use crate::layer::shared::Shared;

#[derive(Debug)]
struct Encoder {
    shared: Arc<Shared>,
    label: Option<String>,
    plain: forward::Encoder,
    /// The public handle of `plain`, which recordings are played into. Locked after `phase`.
    public: Mutex<Option<wgpu::CommandEncoder>>,
    phase: Arc<Mutex<Phase>>,
    /// A real pass, opened so that wgpu reports a use of the encoder during one of ours.
    blocker: OnceLock<DispatchComputePass>,
}

implement!(CommandEncoderInterface for Encoder, |this| this.played().real());

pub(in crate::layer) fn wrap(
    shared: &Arc<Shared>,
    plain: forward::Encoder,
    label: Option<&str>,
) -> DispatchCommandEncoder {
    DispatchCommandEncoder::custom(Custom(Encoder {
        shared: Arc::clone(shared),
        label: label.map(String::from),
        plain,
        public: Mutex::default(),
        phase: Arc::default(),
        blocker: OnceLock::new(),
    }))
}

fn ours(encoder: &wgpu::CommandEncoder) -> Option<&Encoder> {
    encoder.as_custom::<Custom<Encoder>>().map(|ours| &ours.0)
}

pub(crate) fn encoder_stream<T>(
    encoder: &wgpu::CommandEncoder,
    work: impl FnOnce(&mut Stream) -> T,
) -> Result<T> {
    match ours(encoder) {
        Some(ours) => Ok(ours.recording(&mut lock(&ours.phase))?.with_stream(work)),
        None if encoder.as_custom::<Custom<forward::Encoder>>().is_some() => Err(forward::LENT),
        None => Err(Error::NotWrapped),
    }
}

/// Makes way for a recorder. Open brackets carry on in it, and then in the encoder's next recording.
pub(crate) fn finish_recording(encoder: &wgpu::CommandEncoder) {
    ours(encoder).inspect(|ours| ours.finish_recording());
}

/// Has the encoder only forward, until [`take_back`].
pub(crate) fn lend(encoder: &wgpu::CommandEncoder) {
    let Some(mut phase) = ours(encoder).map(|ours| lock(&ours.phase)) else { return };
    match *phase {
        Phase::Idle => *phase = Phase::Lent(1),
        Phase::Lent(recorders) => *phase = Phase::Lent(recorders + 1),
        _ => {}
    }
}

pub(crate) fn take_back(encoder: &wgpu::CommandEncoder) {
    let Some(mut phase) = ours(encoder).map(|ours| lock(&ours.phase)) else { return };
    match *phase {
        Phase::Lent(1) => *phase = Phase::Idle,
        Phase::Lent(recorders) => *phase = Phase::Lent(recorders - 1),
        _ => {}
    }
}

impl Encoder {
    fn with_public<T>(&self, work: impl FnOnce(&mut wgpu::CommandEncoder) -> T) -> T {
        let make = || handles::encoder(DispatchCommandEncoder::custom(Custom(self.plain.clone())));
        work(lock(&self.public).get_or_insert_with(make))
    }

    /// The recording, started if need be.
    fn recording<'a>(&self, phase: &'a mut MutexGuard<'_, Phase>) -> Result<&'a mut Recording> {
        if matches!(**phase, Phase::Idle) {
            let start =
                |public: &mut _| Recording::start(&self.shared, self.label.as_deref(), public);
            **phase = Phase::Between(self.with_public(start)?);
        }
        match &mut **phase {
            Phase::Between(recording) => Ok(recording),
            Phase::InPass => {
                Err(Error::InvalidCall("the encoder has an open pass; drop that first"))
            }
            _ => Err(forward::LENT),
        }
    }

    /// The encoder beneath, with everything so far in it.
    fn played(&self) -> &forward::Encoder {
        match &mut *lock(&self.phase) {
            Phase::Between(recording) => self.with_public(|public| recording.play(public)),
            Phase::InPass => {
                self.blocker
                    .get_or_init(|| self.plain.real().begin_compute_pass(&Default::default()));
            }
            Phase::Idle | Phase::Lent(_) => {}
        }
        &self.plain
    }

    /// Gives the recording to a pass, if `check` allows it. Otherwise the pass will
    /// run unseen, so the queries around it fail.
    fn begin_pass<T>(
        &self,
        event: Event<'_>,
        check: impl FnOnce(&mut Stream) -> Result<T>,
    ) -> Result<(Pass, T)> {
        let mut phase = lock(&self.phase);
        let recording = self.recording(&mut phase).inspect_err(|cause| {
            self.shared.observers.alive().iter().for_each(|observer| observer.miss(cause));
        })?;
        let checked = recording
            .with_stream(|stream| check(stream).inspect_err(|cause| stream.miss_pass(cause)))?;
        recording.tell(event);
        Ok((Pass::take(&self.phase, &mut phase), checked))
    }

    fn begin_render_pass(&self, descriptor: &wgpu::RenderPassDescriptor<'_>) -> DispatchRenderPass {
        let event = Event::BeginPass { label: descriptor.label, is_compute: false };
        match self.begin_pass(event, |stream| render_pass::check(stream, descriptor)) {
            Ok((pass, own_set)) => render_pass::begin(pass, descriptor, own_set),
            Err(cause) => self.played().render_pass(descriptor, cause),
        }
    }

    fn begin_compute_pass(
        &self,
        descriptor: &wgpu::ComputePassDescriptor<'_>,
    ) -> DispatchComputePass {
        let event = Event::BeginPass { label: descriptor.label, is_compute: true };
        match self.begin_pass(event, |_| Ok(())) {
            Ok((pass, ())) => compute_pass::begin(pass, descriptor),
            Err(cause) => self.played().compute_pass(descriptor, cause),
        }
    }

    /// It passes no samples and is in none of the statistics, so open queries stay right.
    #[cfg(not(wgpu_30))]
    fn begin_ray_tracing_pass(
        &self,
        descriptor: &wgpu::RayTracingPassDescriptor<'_>,
    ) -> DispatchRayTracingPass {
        if let Phase::Between(recording) = &mut *lock(&self.phase) {
            recording.with_stream(|stream| stream.refuse_if_predicated("a ray-tracing pass"));
        }
        self.played().begin_ray_tracing_pass(descriptor)
    }

    fn tell(&self, event: Event<'_>) {
        if !self.shared.observers.alive().is_empty()
            && let Ok(recording) = self.recording(&mut lock(&self.phase))
        {
            recording.tell(event);
        }
    }

    fn push_debug_group(&self, label: &str) {
        self.tell(Event::PushGroup(label));
        self.played().real().push_debug_group(label);
    }

    fn pop_debug_group(&self) {
        self.played().real().pop_debug_group();
        self.tell(Event::PopGroup);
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
        self.played().resolve_query_set(set, first, count, destination, offset);
        if let Some(shadow) = query_sets::of(set)
            && let Ok(recording) = self.recording(&mut lock(&self.phase))
        {
            // If there can be no heap, the passes have used the real set too.
            let queries = first..first.saturating_add(count.min(wgpu::QUERY_SET_MAX_QUERIES));
            let _ = shadow.resolve(&mut recording.stream, queries, destination, offset);
        }
    }

    fn finish_recording(&self) {
        let recording = lock(&self.phase).replace_recording(Phase::Idle);
        match recording {
            Some(recording) => self.with_public(|public| recording.finish(public)),
            None => _ = self.played(),
        }
    }

    fn finish(&self) -> DispatchCommandBuffer {
        self.finish_recording();
        let public = lock(&self.public).take();
        public.map_or_else(|| self.plain.finish(), |public| wrap_command_buffer(public.finish()))
    }
}
