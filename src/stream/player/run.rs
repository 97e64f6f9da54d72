//! The short way through draws that follow one another with no change of state.

use super::Player;
use super::segment::{Live, Wgpu};
use super::state::User;
use crate::gpu::Page;
use crate::ledger::Channel;
use crate::stream::Arguments;
use crate::stream::script::Command;

impl Player {
    /// Plays commands for as long as they are draws that need only occlusion queries and ticks
    /// whose slots are at hand. Returns the rest.
    pub(super) fn play_run<'a>(&mut self, mut commands: &'a [Command]) -> &'a [Command] {
        let Some(Live { pass: Wgpu::Render(pass), running, .. }) = &mut self.live else {
            return commands;
        };
        if self.failure.is_some() || self.state.is_dirty_for(User::Draw { indexed: false }) {
            return commands;
        }
        let (runs, occlusion) = (&mut self.slices.runs, Channel::Occlusion.only());
        let has_indices = !self.state.is_dirty_for(User::Draw { indexed: true });
        let free = [Channel::Occlusion, Channel::Ticks].map(|channel| runs[channel].free());
        let [mut query_slots, mut tick_slots] = free.clone();
        let tick_set = runs[Channel::Ticks].current_page().and_then(Page::set);

        while let [Command::Direct { start, arguments, stop, ticks }, rest @ ..] = commands
            && ((*start | *stop) - occlusion).is_empty()
            && (start.is_empty() || !query_slots.is_empty())
            && u32::from(*ticks) <= tick_slots.end - tick_slots.start
            && (has_indices || matches!(arguments, Arguments::Draw { .. }))
        {
            if !start.is_empty() {
                pass.begin_occlusion_query(query_slots.start);
                query_slots.start += 1;
                *running = *running | occlusion;
            }
            arguments.draw(pass);
            if !(*stop & *running).is_empty() {
                pass.end_occlusion_query();
                *running = *running - occlusion;
            }
            if let Some(set) = tick_set {
                for _ in 0..*ticks {
                    pass.write_timestamp(set, tick_slots.start);
                    tick_slots.start += 1;
                }
            }
            commands = rest;
        }
        runs[Channel::Occlusion].take(query_slots.start - free[0].start);
        runs[Channel::Ticks].take(tick_slots.start - free[1].start);
        commands
    }
}

impl Arguments {
    #[inline]
    pub(super) fn draw(self, pass: &mut wgpu::RenderPass<'_>) {
        match self {
            Self::Draw { count, instances, first, first_instance } => {
                pass.draw(first..first + count, first_instance..first_instance + instances);
            }
            Self::Indexed { count, instances, first, base_vertex, first_instance } => {
                let instances = first_instance..first_instance + instances;
                pass.draw_indexed(first..first + count, base_vertex, instances);
            }
            Self::Dispatch(_) => {}
        }
    }
}
