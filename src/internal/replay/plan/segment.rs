//! What the planner is told of a pass, and what it makes of it.

use std::sync::Arc;

use crate::internal::base::util::Shrinker;
use crate::internal::gpu::{Lanes, PredicateJob};
use crate::internal::ledger::{Experiment, PerChannel};
use crate::internal::replay::commands::{Attachments, Call, Command, Id, Step};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum PassKind {
    #[default]
    Render,
    Compute,
    /// A render pass that the application cannot see, and that lasts until it is replaced.
    Implicit,
}

/// A pass of the application's.
#[derive(Clone, Debug, Default)]
pub(crate) struct PassSetup {
    pub(crate) kind: PassKind,
    /// For the player alone.
    pub(crate) attachments: Arc<Attachments>,
    /// The size and sample count, if they are known.
    pub(crate) extent: Option<([u32; 2], u32)>,
    /// The size of a texture that it draws to, which may be that of a larger mip level.
    pub(crate) size_limit: [u32; 2],
    pub(crate) is_transient: bool,
    pub(crate) is_multiview: bool,
    pub(crate) has_own_timestamps: bool,
    /// Why it keeps an occlusion set of the application's, and so cannot have ours.
    pub(crate) own_set_cause: Option<&'static str>,
}

/// One wgpu pass: all of a pass of the application's, or a piece of it.
#[derive(Default)]
pub(crate) struct Segment {
    pub(crate) target: PassSetup,
    /// It takes the pass's load operations. Otherwise it loads.
    pub(crate) first: bool,
    /// It takes the pass's store operations and resolves. Otherwise it stores.
    pub(crate) last: bool,
    /// The slots that it needs.
    pub(crate) slices: PerChannel<u32>,
    /// Its counting attachment. Each of its counter slices takes a lane.
    pub(crate) lanes: Option<Arc<Lanes>>,
    /// A tick is written as it ends.
    pub(crate) end_tick: bool,
    /// Runs before the pass opens.
    pub(crate) hoisted: Vec<Step>,
    pub(crate) jobs: Vec<PredicateJob>,
    /// Where `jobs` lie in the uploads, once they do.
    pub(crate) jobs_at: u64,
}

/// The passes of one experiment.
pub(crate) struct Redraws {
    pub(crate) experiment: Experiment,
    pub(crate) target: PassSetup,
    /// The size of the segment's own target.
    pub(crate) size: [u32; 2],
    /// The viewport and the scissor are divided by this.
    pub(crate) shrink: u32,
    /// For each pass, which of a draw's pipelines it takes.
    pub(crate) passes: Vec<usize>,
    pub(crate) draws: Vec<Redraw>,
}

pub(crate) struct Redraw {
    /// The draw's place among the plan's commands.
    pub(crate) at: usize,
    pub(crate) pipelines: Vec<Id>,
    pub(crate) immediates: Option<Call>,
}

/// What is recorded and not yet played.
#[derive(Default)]
pub(crate) struct Plan {
    pub(crate) commands: Vec<Command>,
    /// One for each [`Command::Open`].
    pub(crate) segments: Vec<Segment>,
    /// One for each [`Command::Step`].
    pub(crate) steps: Vec<Step>,
    shrinker: Shrinker,
}

impl Plan {
    pub(crate) fn clear(&mut self) {
        self.shrinker.clear(&mut self.commands);
        self.segments.clear();
        self.steps.clear();
    }
}
