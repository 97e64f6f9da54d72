//! Immediates on wgpu 30, which checks them against the current pipeline's layout and zeroes them
//! when the layout changes.
//!
//! A countable pipeline tells how many it reads. Of any other we know only what was set under it,
//! so those words are put back under that same pipeline.

use super::command::{Call, Command};
use super::operands::Operands;
use super::pass_state::{Bindings, Bound, State};
use crate::internal::base::compat::Owners;

fn is_same(one: &Bound, other: &Bound) -> bool {
    match (one, other) {
        // Words that were set before any pipeline are meant for the next.
        (Bound::Nothing | Bound::Unknown, _) => true,
        (Bound::Plain(one), Bound::Plain(other)) => one == other,
        (Bound::Countable(one), Bound::Countable(other)) => one.plain == other.plain,
        (Bound::Compute(one, _), Bound::Compute(other, _)) => one == other,
        _ => false,
    }
}

fn words_before(end: u32) -> u64 {
    !u64::MAX.unbounded_shl(end)
}

/// Where the words end that were set under `pipeline`, if it is the latest owner.
fn end_for(owners: &Owners<Bound>, pipeline: &Bound) -> u32 {
    owners.list.last().filter(|(owner, _)| is_same(owner, pipeline)).map_or(0, |&(_, end)| end)
}

impl State {
    pub(super) fn note_owner(&mut self, end: u32) {
        let Bindings { owners, pipeline, .. } = &mut self.bindings;
        if end_for(owners, pipeline) < end {
            owners.list.retain(|&(_, earlier)| earlier > end);
            owners.list.push((pipeline.clone(), end));
        }
    }

    /// They may not suit a new target.
    pub(super) fn forget_other_owners(&mut self) {
        let Bindings { owners, pipeline, .. } = &mut self.bindings;
        owners.list.retain(|(owner, _)| is_same(owner, pipeline));
    }

    pub(super) fn apply_owned_immediates(
        &mut self,
        is_new_pipeline: bool,
        operands: &mut Operands,
        commands: &mut Vec<Command>,
    ) {
        let (set, bindings) = (self.bindings.immediates_set, &mut self.bindings);
        if set == 0 || bindings.is_stale || matches!(bindings.pipeline, Bound::Nothing) {
            return;
        }
        let mut owners = std::mem::take(&mut bindings.owners);
        for (owner, _) in &mut owners.list {
            if matches!(owner, Bound::Nothing) {
                *owner = bindings.pipeline.clone();
            }
        }
        let own = words_before(end_for(&owners, &bindings.pipeline));
        let size = match &bindings.pipeline {
            Bound::Countable(pipeline) => pipeline.immediate_size(),
            Bound::Compute(_, Some(pipeline)) => pipeline.immediate_size(),
            _ => None,
        };
        if let Some(size) = size {
            let due = if is_new_pipeline { set } else { self.dirty_immediates };
            (self.dirty_immediates, owners.are_unsent) = (due & words_before(size / 4), true);
        } else if std::mem::take(&mut owners.are_unsent) || self.dirty_immediates & !own != 0 {
            for (owner, end) in &owners.list[..owners.list.len() - usize::from(own != 0)] {
                let mut render =
                    |plain| Call::Pipeline { plain: operands.pipelines.add(plain), counting: None };
                commands.push(Command::Call(match owner {
                    Bound::Plain(plain) => render(plain),
                    Bound::Countable(countable) => render(&countable.plain),
                    Bound::Compute(owner, _) => {
                        let plain = operands.compute_pipelines.add(owner);
                        Call::ComputePipeline { plain, counting: None }
                    }
                    Bound::Nothing | Bound::Unknown => continue,
                }));
                self.dirty_immediates = set & words_before(*end);
                self.apply_immediates(operands, commands);
            }
            self.apply_pipeline(operands, commands);
            self.dirty_immediates = set & own;
        }
        self.apply_immediates(operands, commands);
        self.bindings.owners = owners;
    }
}
