//! Plays a script into a wgpu encoder, and gives its slices their slots.

mod run;
mod scratch;
mod segment;
mod state;

pub(crate) use scratch::Scratch;

use std::fmt::Debug;
use std::sync::Arc;

use super::script::{Call, Command, Script, Step};
use super::{Arguments, Indirect};
use crate::engine::{Core, Flight};
use crate::gpu::{Gpu, Page, Pooled, SliceMap};
use crate::ledger::{Channel, Channels, PerChannel};
use crate::{Error, Result};
use segment::{Live, Wgpu, either};
use state::User;

/// After a failure it still plays the application's commands, and measures nothing.
#[derive(Default)]
pub(super) struct Player {
    state: state::State,
    live: Option<Live>,
    slices: SliceMap,
    /// The slices that the recording has in all, as far as is known.
    expected: PerChannel<u32>,
    /// The slices whose values are in their pages' buffers.
    resolved: PerChannel<u32>,
    borrowed: Vec<Arc<dyn Debug + Send + Sync>>,
    failure: Option<Error>,
}

impl Player {
    /// Empties the script. Returns the workspace that it used.
    pub(super) fn play(
        &mut self,
        core: &Core,
        encoder: &mut wgpu::CommandEncoder,
        script: &mut Script,
        slices: &PerChannel<u32>,
    ) -> Option<Arc<Pooled>> {
        self.expected = *slices;
        let scratch = Scratch::new(core, script);
        self.borrowed.extend(scratch.buffers().map(|buffer| Arc::clone(buffer) as _));

        let Script {
            commands,
            segments,
            steps,
            settings,
            calls,
            words,
            uploads,
            workspace,
            spare_arguments,
            slack,
        } = script;
        let settings_used = settings.len();
        {
            let (mut segments, mut steps) = (segments.drain(..), steps.drain(..));
            let (mut settings, mut calls) = (settings.drain(..), calls.drain(..));
            let mut rest = &commands[..];
            while let Some(&command) = rest.split_off_first() {
                match command {
                    Command::Direct { start, arguments, stop, ticks } => {
                        self.start(&core.gpu, start);
                        self.direct(arguments);
                        self.stop(stop);
                        if ticks > 0 {
                            self.tick(&core.gpu, encoder, ticks.into());
                        }
                        if let [Command::Direct { .. }, ..] = rest {
                            rest = self.play_run(rest);
                        }
                    }
                    Command::Start(channels) => self.start(&core.gpu, channels),
                    Command::Stop(channels) => self.stop(channels),
                    Command::Tick => self.tick(&core.gpu, encoder, 1),
                    Command::Nudge { slot } => self.nudge(&core.gpu, slot),
                    Command::Set => settings
                        .next()
                        .into_iter()
                        .for_each(|setting| self.set(encoder, &scratch, setting, words)),
                    Command::Open => segments
                        .next()
                        .into_iter()
                        .for_each(|segment| self.open(encoder, &scratch, segment)),
                    Command::Close => self.close(core, encoder),
                    Command::Step => {
                        steps.next().into_iter().for_each(|step| self.step(encoder, &scratch, step))
                    }
                    Command::Call => {
                        calls.next().into_iter().for_each(|call| self.call(&scratch, call))
                    }
                    Command::Predicated { indexed, at } => {
                        let arguments = (None, u64::from(at) * 4);
                        self.call(
                            &scratch,
                            Call::Indirect(Indirect { indexed, arguments, draws: 1, count: None }),
                        );
                    }
                }
            }
        }
        words.clear();
        (*workspace, *spare_arguments) = (0, 0..0);
        slack[0].clear(commands);
        slack[1].review(settings, settings_used);
        slack[2].clear(uploads);
        scratch.into_workspace()
    }

    /// Keeps `borrowed` alive until the GPU has run this recording.
    pub(super) fn keep(&mut self, borrowed: Arc<dyn Debug + Send + Sync>) {
        self.borrowed.push(borrowed);
    }

    pub(super) fn occlusion_room(&self) -> u32 {
        self.slices.runs[Channel::Occlusion].room()
    }

    /// The open pass, with all state applied.
    pub(super) fn render_pass(&mut self) -> Option<&mut wgpu::RenderPass<'static>> {
        match self.ready(User::RawPass)? {
            Wgpu::Render(pass) => Some(pass),
            Wgpu::Compute(_) => None,
        }
    }

    pub(super) fn compute_pass(&mut self) -> Option<&mut wgpu::ComputePass<'static>> {
        match self.ready(User::RawPass)? {
            Wgpu::Compute(pass) => Some(pass),
            Wgpu::Render(_) => None,
        }
    }

    pub(super) fn resolve_for_readback(&mut self, core: &Core, encoder: &mut wgpu::CommandEncoder) {
        for channel in Channel::ALL {
            if !(channel == Channel::Ticks && core.capabilities.defers_timestamps) {
                self.resolve(encoder, channel);
            }
        }
    }

    /// Ends the recording. The state stays, for a context's next one.
    pub(super) fn hand_over(&mut self) -> (Flight, Result<()>) {
        self.resolved = PerChannel::default();
        let slices = Arc::new(std::mem::take(&mut self.slices));
        let flight =
            Flight { slices, _borrowed: std::mem::take(&mut self.borrowed), ..Flight::default() };
        (flight, self.failure.take().map_or(Ok(()), Err))
    }

    fn resolve(&mut self, encoder: &mut wgpu::CommandEncoder, channel: Channel) {
        let all = self.slices.runs[channel].len();
        // A slot that was taken after a failure may be unwritten, and resolving one can hang.
        if self.failure.is_none() {
            self.slices.resolve(
                encoder,
                channel,
                std::mem::replace(&mut self.resolved[channel], all)..all,
            );
        }
    }

    fn check(&mut self, result: Result<()>) {
        if let Err(error) = result {
            self.failure.get_or_insert(error);
        }
    }

    /// Makes sure of `needed` more slots in one page. Returns false after a failure.
    #[inline]
    fn reserve(&mut self, gpu: &Gpu, channel: Channel, needed: u32) -> bool {
        if self.slices.runs[channel].room() < needed && self.failure.is_none() {
            self.lease(gpu, channel, needed);
        }
        self.failure.is_none()
    }

    #[cold]
    fn lease(&mut self, gpu: &Gpu, channel: Channel, needed: u32) {
        let runs = &mut self.slices.runs[channel];
        // A recording that is played piece by piece doubles its slots each time.
        let wanted = (self.expected[channel] - runs.len()).max(runs.len());
        let lease = gpu.lease_slots(channel, needed, wanted).map(|lease| runs.push(lease));
        self.check(lease);
    }

    /// Each channel is spelt out, so that the code for the common one is short.
    #[inline(always)]
    fn start(&mut self, gpu: &Gpu, channels: Channels) {
        if channels.has(Channel::Occlusion)
            && let Some((Wgpu::Render(pass), _, slot)) = self.take_slot(gpu, Channel::Occlusion)
        {
            pass.begin_occlusion_query(slot);
        }
        if channels.has(Channel::Counter) && self.take_slot(gpu, Channel::Counter).is_some() {
            self.state.counter_moved();
        }
        if channels.has(Channel::Statistics)
            && let Some((pass, page, slot)) = self.take_slot(gpu, Channel::Statistics)
            && let Some(set) = page.set()
        {
            either!(pass, pass => pass.begin_pipeline_statistics_query(set, slot));
        }
    }

    /// Gives a slice that starts in the open pass its slot.
    #[inline(always)]
    fn take_slot(&mut self, gpu: &Gpu, channel: Channel) -> Option<(&mut Wgpu, &Page, u32)> {
        let is_reserved = self.reserve(gpu, channel, 1);
        let live = self.live.as_mut().filter(|_| is_reserved)?;
        let (page, slot) = self.slices.runs[channel].take(1)?;
        live.running = live.running | channel.only();
        Some((&mut live.pass, page, slot))
    }

    #[inline(always)]
    fn stop(&mut self, channels: Channels) {
        let Some(live) = self.live.as_mut().filter(|_| !channels.is_empty()) else { return };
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
    fn tick(&mut self, gpu: &Gpu, encoder: &mut wgpu::CommandEncoder, count: u32) {
        if !self.reserve(gpu, Channel::Ticks, count) {
            return;
        }
        let Some((set, first)) = with_set(self.slices.runs[Channel::Ticks].take(count)) else {
            return;
        };
        let mut slots = first..first + count;
        match self.live.as_mut().map(|live| &mut live.pass) {
            Some(Wgpu::Render(pass)) => slots.for_each(|slot| pass.write_timestamp(set, slot)),
            Some(Wgpu::Compute(pass)) => slots.for_each(|slot| pass.write_timestamp(set, slot)),
            None => {
                let written = slots.try_for_each(|slot| gpu.write_timestamp(encoder, set, slot));
                self.check(written);
            }
        }
    }

    fn nudge(&mut self, gpu: &Gpu, slot: u32) {
        if let Some(Live { pass: Wgpu::Render(pass), .. }) = &mut self.live {
            let written = gpu.nudges().map(|set| pass.write_timestamp(set, slot));
            self.check(written);
        }
    }

    /// The open pass, with the state that a draw needs.
    #[inline]
    fn ready(&mut self, user: User) -> Option<&mut Wgpu> {
        let live = self.live.as_mut()?;
        if self.state.is_dirty_for(user) {
            if self.state.is_incomplete() {
                return None;
            }
            let counter = self.slices.runs[Channel::Counter].latest().filter(|_| live.can_count);
            let counter = counter.and_then(|(page, slot)| Some(page.counters()?.select(slot)));
            self.state.apply(&mut live.pass, user, live.can_count, counter);
        }
        Some(&mut live.pass)
    }

    #[inline]
    fn direct(&mut self, arguments: Arguments) {
        let indexed = matches!(arguments, Arguments::Indexed { .. });
        match (self.ready(User::Draw { indexed }), arguments) {
            (Some(Wgpu::Render(pass)), _) => arguments.draw(pass),
            (Some(Wgpu::Compute(pass)), Arguments::Dispatch([x, y, z])) => {
                pass.dispatch_workgroups(x, y, z)
            }
            _ => {}
        }
    }

    fn call(&mut self, scratch: &Scratch<'_>, call: Call) {
        let user = match &call {
            Call::Indirect(indirect) => User::Draw { indexed: indirect.indexed },
            Call::Bundles(_) => User::Bundles,
        };
        let result = match (self.ready(user), call) {
            (Some(pass), Call::Indirect(indirect)) => pass.indirect(scratch, &indirect),
            (Some(Wgpu::Render(pass)), Call::Bundles(bundles)) => {
                pass.execute_bundles(&bundles);
                self.state.bindings_were_lost();
                Ok(())
            }
            _ => Ok(()),
        };
        self.check(result);
    }

    fn step(&mut self, encoder: &mut wgpu::CommandEncoder, scratch: &Scratch<'_>, step: Step) {
        let result = match step {
            Step::Run(work) => work(encoder, scratch),
            Step::Snapshot { source, bytes, to } => scratch.workspace().map(|workspace| {
                encoder.copy_buffer_to_buffer(
                    &source,
                    bytes.start,
                    workspace,
                    to,
                    bytes.end - bytes.start,
                );
            }),
            Step::Slices { of, channel, slices, to } => {
                scratch.workspace().map(|workspace| match of {
                    Some(earlier) => {
                        earlier.copy(encoder, channel, slices, workspace, to);
                        self.keep(earlier);
                    }
                    None => {
                        self.resolve(encoder, channel);
                        self.slices.copy(encoder, channel, slices, workspace, to);
                    }
                })
            }
        };
        self.check(result);
    }
}

#[inline]
fn with_set(slot: Option<(&Page, u32)>) -> Option<(&wgpu::QuerySet, u32)> {
    slot.and_then(|(page, slot)| Some((page.set()?, slot)))
}
