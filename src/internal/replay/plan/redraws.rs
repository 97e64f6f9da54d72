//! Makes a segment's draws again after it, in timed passes with other pipelines.

use super::planner::Planner;
use super::segment::{Redraw, Redraws, Segment};
use crate::error::Uncountable;
use crate::internal::ledger::Channel;
use crate::internal::replay::commands::{Call, Command};

impl Redraws {
    /// The calls of one pass, from the `commands` of a segment that opens at `from`.
    fn calls(&self, commands: &[Command], mut from: usize, pipeline: usize) -> Vec<Command> {
        let [width, height] = self.size;
        let whole = [
            Call::Viewport([0.0, 0.0, width as f32, height as f32, 0.0, 1.0]),
            Call::Scissor([0, 0, width, height]),
        ];
        let mut calls: Vec<_> = whole.iter().filter_map(|&call| self.state(call)).collect();
        for &Redraw { at, ref pipelines, immediates } in &self.draws {
            calls.push(Call::Pipeline { plain: pipelines[pipeline], counting: None });
            let mut own = commands[from..=at].iter().filter_map(|command| match *command {
                Command::Call(call) => Some(call),
                _ => None,
            });
            let draw = own.next_back();
            calls.extend(own.filter_map(|call| self.state(call)).chain(immediates).chain(draw));
            from = at;
        }
        calls.into_iter().map(Command::Call).collect()
    }

    /// What becomes of a call that comes before a draw.
    fn state(&self, call: Call) -> Option<Call> {
        let by = self.shrink;
        match call {
            Call::Group { .. }
            | Call::Vertices { .. }
            | Call::NoVertices { .. }
            | Call::Bindings { .. }
            | Call::Indices { .. } => Some(call),
            Call::Viewport(mut viewport) => {
                viewport[..4].iter_mut().for_each(|length| *length /= by as f32);
                Some(Call::Viewport(viewport))
            }
            Call::Scissor([x, y, width, height]) => {
                Some(Call::Scissor([x / by, y / by, width / by, height / by]))
            }
            _ => None,
        }
    }
}

impl Planner {
    /// Adds the passes of every experiment on the segment that has just closed.
    #[cold]
    pub(super) fn redraw(&mut self) {
        let from = self.plan.commands.iter().rposition(|command| *command == Command::Open);
        for redraws in std::mem::take(&mut self.redraws) {
            if let Err(error) = self.passes.check() {
                return self.slicer.fail_open_brackets(Channel::Redraws.only(), &error);
            }
            let first = self.tick_between_passes();
            for &pipeline in &redraws.passes {
                let calls = redraws.calls(&self.plan.commands, from.unwrap_or(0), pipeline);
                let (target, first, last) = (redraws.target.clone(), true, true);
                self.plan.segments.push(Segment { target, first, last, ..Segment::default() });
                self.plan.commands.push(Command::Open);
                self.plan.commands.extend(calls.into_iter().chain([Command::Close]));
                self.passes.add(1);
                self.tick_between_passes();
            }
            let ticks = first..self.slicer.slices()[Channel::Ticks];
            self.slicer.experiment_ticks.push((redraws.experiment, ticks));
        }
    }

    /// The open segment has been played, and its commands are gone.
    pub(super) fn forget_redraws(&mut self) {
        if !std::mem::take(&mut self.redraws).is_empty() {
            let error = Uncountable::NoRedraw("its pass was then handed out").into();
            self.slicer.fail_open_brackets(Channel::Redraws.only(), &error);
        }
    }
}
