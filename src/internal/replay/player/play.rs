//! Goes through a plan's commands.

use std::fmt::Debug;
use std::sync::Arc;

use super::calls::{Wgpu, either};
use super::leases::Slots;
use super::wgpu_passes::Live;
use crate::error::Result;
use crate::internal::base::quirks::Quirk;
use crate::internal::gpu::{Gpu, Kernel, Pooled, PredicateJob, Scratch, SliceMap};
use crate::internal::ledger::{Channel, Channels, PerChannel};
use crate::internal::replay::commands::{Call, Command, Operands, Step};
use crate::internal::replay::plan::{Plan, Segment};

/// A scratch buffer, or the slices of an earlier recording, that a recording's commands use.
pub(crate) type Borrowed = Arc<dyn Debug + Send + Sync>;

/// After a failure it still plays the application's commands, and measures nothing.
#[derive(Default)]
pub(crate) struct Player {
    live: Option<Live>,
    slots: Slots,
    /// Each segment has all of them.
    debug_groups: Vec<String>,
    /// Kept alive until the GPU has run this recording.
    pub(crate) borrowed: Vec<Borrowed>,
}

impl Player {
    /// `slices` are the recording's so far. Returns the workspace that the plan used.
    pub(crate) fn play(
        &mut self,
        gpu: &Gpu,
        encoder: &mut wgpu::CommandEncoder,
        plan: &mut Plan,
        operands: &mut Operands,
        slices: PerChannel<u32>,
    ) -> Option<Arc<Pooled>> {
        for segment in plan.segments.iter_mut().filter(|segment| !segment.jobs.is_empty()) {
            let alignment = gpu.limits.min_storage_buffer_offset_alignment;
            segment.jobs_at = operands.upload(bytemuck::cast_slice(&segment.jobs), alignment);
        }
        let scratch = Scratch::new(gpu, &operands.uploads, operands.workspace);
        self.borrowed.extend(scratch.buffers().map(|buffer| Arc::clone(buffer) as _));
        self.slots.expected = slices;

        let (mut segments, mut steps) = (plan.segments.drain(..), plan.steps.drain(..));
        for (at, command) in plan.commands.iter().enumerate() {
            match *command {
                Command::Call(ref call) => self.call(call, operands, &scratch),
                Command::Start(channels) => self.start(gpu, channels),
                Command::Stop(channels) => self.stop(channels),
                Command::BindCounter(channel, group) => {
                    if let Some(live) = &mut self.live {
                        live.bind_counter(channel, group, &self.slots);
                    }
                }
                Command::Repeat(back) => {
                    let can_count = self.live.as_ref().is_some_and(|live| live.can_count);
                    if let (true, Command::Call(call)) =
                        (can_count, &plan.commands[at - back as usize])
                    {
                        self.call(call, operands, &scratch);
                    }
                }
                Command::Tick => self.tick(gpu, encoder),
                Command::UnreadTick(slot) => self.unread_tick(gpu, slot),
                Command::Open => self.open(encoder, &scratch, segments.next()?),
                Command::Close => self.close(gpu, encoder),
                Command::Step => self.step(encoder, &scratch, steps.next()?),
                Command::PushDebugGroup(id) => {
                    let label = std::mem::take(&mut operands.labels[id.index()]);
                    if let Some(pass) = self.pass() {
                        either!(pass, pass => pass.push_debug_group(&label));
                    }
                    self.debug_groups.push(label);
                }
                Command::PopDebugGroup => {
                    if let Some(pass) = self.pass() {
                        either!(pass, pass => pass.pop_debug_group());
                    }
                    self.debug_groups.pop();
                }
                Command::DebugMarker(id) => match (self.pass(), &operands.labels[id.index()]) {
                    (Some(pass), label) => either!(pass, pass => pass.insert_debug_marker(label)),
                    (None, label) => encoder.insert_debug_marker(label),
                },
            }
        }
        scratch.into_workspace()
    }

    #[inline]
    pub(crate) fn pass(&mut self) -> Option<&mut Wgpu> {
        self.live.as_mut().map(|live| &mut live.pass)
    }

    pub(crate) fn occlusion_room(&self) -> u32 {
        self.slots.map.runs[Channel::Occlusion].room()
    }

    pub(crate) fn resolve_for_readback(&mut self, gpu: &Gpu, encoder: &mut wgpu::CommandEncoder) {
        for channel in Channel::ALL {
            if !(channel == Channel::Ticks && gpu.quirks.has(Quirk::LateTimestamps)) {
                self.slots.resolve(encoder, channel);
            }
        }
    }

    /// Ends the recording. Returns its slots, what it borrowed, and whether it measured everything.
    pub(crate) fn finish(&mut self) -> (SliceMap, Vec<Borrowed>, Result<()>) {
        let Slots { map, failure, .. } = std::mem::take(&mut self.slots);
        (map, std::mem::take(&mut self.borrowed), failure.map_or(Ok(()), Err))
    }

    #[inline(always)]
    fn call(&mut self, call: &Call, operands: &Operands, scratch: &Scratch<'_>) {
        let Some(live) = &mut self.live else { return };
        live.lacks_vertices = live.lacks_vertices && !matches!(call, Call::Pipeline { .. });
        if live.lacks_vertices && matches!(call, Call::Direct(_)) {
            return;
        }
        if let Err(error) = live.pass.call(call, live.can_count, operands, scratch) {
            live.lacks_vertices = matches!(call, Call::Vertices { .. });
            self.slots.check(Err(error));
        }
    }

    /// Each channel is spelt out, so that the code for the common one is short.
    #[inline(always)]
    fn start(&mut self, gpu: &Gpu, channels: Channels) {
        let Some(Live { pass, running, .. }) = &mut self.live else { return };
        if channels.has(Channel::Occlusion)
            && let (Wgpu::Render(pass), Some((_, slot))) =
                (&mut *pass, self.slots.take(gpu, Channel::Occlusion))
        {
            pass.begin_occlusion_query(slot);
            *running = *running | Channel::Occlusion.only();
        }
        if channels.has(Channel::Counter) {
            self.slots.take(gpu, Channel::Counter);
        }
        if channels.has(Channel::Statistics)
            && let Some((set, slot)) = self.slots.take_in_set(gpu, Channel::Statistics)
        {
            either!(pass, pass => pass.begin_pipeline_statistics_query(set, slot));
            *running = *running | Channel::Statistics.only();
        }
    }

    #[inline(always)]
    fn stop(&mut self, channels: Channels) {
        let Some(live) = &mut self.live else { return };
        let stopping = channels & live.running;
        live.running = live.running - channels;
        if let (true, Wgpu::Render(pass)) = (stopping.has(Channel::Occlusion), &mut live.pass) {
            pass.end_occlusion_query();
        }
        if stopping.has(Channel::Statistics) {
            either!(&mut live.pass, pass => pass.end_pipeline_statistics_query());
        }
    }

    #[inline]
    fn tick(&mut self, gpu: &Gpu, encoder: &mut wgpu::CommandEncoder) {
        let Some((set, slot)) = self.slots.take_in_set(gpu, Channel::Ticks) else { return };
        match &mut self.live {
            Some(live) => either!(&mut live.pass, pass => pass.write_timestamp(set, slot)),
            None => {
                let written = gpu.write_timestamp(encoder, set, slot);
                self.slots.check(written);
            }
        }
    }

    fn unread_tick(&mut self, gpu: &Gpu, slot: u32) {
        if let Some(Wgpu::Render(pass)) = self.pass() {
            let written = gpu.unread_ticks().map(|set| pass.write_timestamp(set, slot));
            self.slots.check(written);
        }
    }

    fn open(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
        scratch: &Scratch<'_>,
        mut segment: Segment,
    ) {
        for step in std::mem::take(&mut segment.hoisted) {
            self.step(encoder, scratch, step);
        }
        if !segment.jobs.is_empty() {
            let (at, count) = (segment.jobs_at, segment.jobs.len());
            let written =
                scratch.dispatch::<PredicateJob>(encoder, Kernel::Predicate, at, count, None);
            // Whatever the workspace held before must not be taken for arguments.
            if let (Err(_), Ok(workspace)) = (&written, scratch.workspace()) {
                encoder.clear_buffer(workspace, 0, None);
            }
            self.slots.check(written);
        }
        let mut live = Live::open(scratch.gpu, encoder, &segment, &mut self.slots);
        for label in &self.debug_groups {
            either!(&mut live.pass, pass => pass.push_debug_group(label));
        }
        self.live = Some(live);
    }

    fn close(&mut self, gpu: &Gpu, encoder: &mut wgpu::CommandEncoder) {
        let Some(mut live) = self.live.take() else { return };
        for _ in &self.debug_groups {
            either!(&mut live.pass, pass => pass.pop_debug_group());
        }
        live.close(gpu, encoder, &self.slots);
    }

    fn step(&mut self, encoder: &mut wgpu::CommandEncoder, scratch: &Scratch<'_>, step: Step) {
        let result = match (step, scratch.workspace()) {
            (Step::Run(work), _) => work(encoder, scratch),
            (Step::Snapshot { source, bytes, to }, workspace) => workspace.map(|workspace| {
                let size = bytes.end - bytes.start;
                encoder.copy_buffer_to_buffer(&source, bytes.start, workspace, to, size);
            }),
            (Step::Slices { of: Some(earlier), channel, slices, to }, workspace) => {
                self.borrowed.push(Arc::clone(&earlier) as _);
                workspace.map(|workspace| earlier.copy(encoder, channel, slices, workspace, to))
            }
            (Step::Slices { of: None, channel, slices, to }, workspace) => {
                self.slots.resolve(encoder, channel);
                workspace
                    .map(|workspace| self.slots.map.copy(encoder, channel, slices, workspace, to))
            }
        };
        self.slots.check(result);
    }
}
