//! A pass's state. It becomes commands at the next draw, and again in every new segment.

use std::sync::Arc;

use super::command::{Call, Command};
use super::operands::Operands;
use crate::internal::counting::{Choice, Countable, CountableCompute, CounterGroups, Samples};
use crate::internal::ledger::{Channel, Channels};

// Each thing that can be set has a place, and a bit in the masks.
pub(super) const PIPELINE: usize = 0;
pub(super) const INDICES: usize = 1;
const VIEWPORT: usize = 2;
const SCISSOR: usize = 3;
const BLEND_CONSTANT: usize = 4;
const STENCIL_REFERENCE: usize = 5;
const IMMEDIATES: usize = 6;
pub(super) const GROUPS: usize = 8;
pub(super) const VERTICES: usize = 16;
/// What bundles do not forget, and a new pipeline does not depend on.
const FIXED: u32 = 0b1111 << VIEWPORT;

/// The pipeline that the next draw or dispatch uses.
#[derive(Clone, Default)]
pub(crate) enum Bound {
    #[default]
    Nothing,
    /// Whatever code with the raw pass has set.
    Unknown,
    Plain(wgpu::RenderPipeline),
    Countable(Arc<Countable>),
    Compute(wgpu::ComputePipeline, Option<Arc<CountableCompute>>),
}

/// What is about to use the state. A context's may be left over from other work, so wgpu is given
/// no more of it than is needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum User {
    Draw { indexed: bool },
    Bundles,
    RawPass,
}

#[derive(Default)]
pub(super) struct Bindings {
    pub(super) pipeline: Bound,
    /// The pipeline was last set or drawn with on another target, which it may not suit.
    pub(super) is_stale: bool,
    pub(super) calls: [Option<Call>; u32::BITS as usize],
    pub(super) immediates: Vec<u32>,
    /// One bit for each word of `immediates` that has been set.
    pub(super) immediates_set: u64,
    #[cfg(wgpu_30)]
    pub(super) owners: crate::internal::base::compat::Owners<Bound>,
}

#[derive(Default)]
pub(crate) struct State {
    pub(super) bindings: Bindings,
    saved: Vec<Bindings>,
    /// The places, and the words of the immediates, that wgpu has not been told of.
    pub(super) dirty: u32,
    pub(super) dirty_immediates: u64,
    /// The groups at which wgpu has our counters in place of the application's.
    pub(super) counter_groups: CounterGroups,
    /// The variant that wgpu has.
    variant: Choice,
    /// The variant with which the draw that has been prepared is made a second time, if it is.
    pub(crate) repeat: Option<Samples>,
    /// The driver may have been given immediates in this wgpu pass.
    pub(crate) may_have_sent_immediates: bool,
    /// A statistics query of the application's own is being measured in our slices.
    pub(crate) lends_statistics: bool,
    /// Our own draws have replaced whatever code with the raw pass had set.
    pub(crate) is_overwritten: bool,
    /// The pass is a plain wgpu one, whose calls reach wgpu in their order.
    pub(crate) is_relayed: bool,
    /// Such calls that wait for the next draw. If the pipeline waits too, it comes before them.
    pub(super) held: Vec<Command>,
    pub(super) is_pipeline_held: bool,
    /// How many debug groups are open, and how many were when the pass began.
    pub(crate) debug_depth: u32,
    pub(crate) debug_depth_at_pass: u32,
}

impl State {
    /// No back end of wgpu's has more.
    pub(crate) const MAX_GROUPS: u32 = (VERTICES - GROUPS) as u32;
    pub(crate) const MAX_VERTEX_BUFFERS: u32 = u32::BITS - VERTICES as u32;

    #[inline]
    pub(crate) fn pipeline(&self) -> &Bound {
        &self.bindings.pipeline
    }

    #[inline]
    pub(crate) fn set_pipeline(&mut self, pipeline: Bound) {
        self.bindings.pipeline = pipeline;
        self.bindings.is_stale = false;
        self.dirty |= 1 << PIPELINE;
        self.is_overwritten = false;
    }

    /// Takes a call that binds or sets something, other than the pipeline or immediates.
    #[inline(always)]
    pub(crate) fn set(&mut self, call: Call) {
        if let Some(place) = Self::place_of(call) {
            self.bindings.calls[place] = Some(call);
            self.dirty |= 1 << place;
        }
    }

    #[inline(always)]
    pub(super) fn place_of(call: Call) -> Option<usize> {
        Some(match call {
            Call::Group { index, .. } => GROUPS + index as usize,
            Call::Vertices { slot, .. } | Call::NoVertices { slot } => VERTICES + slot as usize,
            Call::Indices { .. } => INDICES,
            Call::Viewport(_) => VIEWPORT,
            Call::Scissor(_) => SCISSOR,
            Call::BlendConstant(_) => BLEND_CONSTANT,
            Call::StencilReference(_) => STENCIL_REFERENCE,
            _ => return None,
        })
    }

    #[inline]
    pub(crate) fn hold(&mut self, command: Command) {
        self.held.push(command);
    }

    /// Gives wgpu the calls that are held. It has the pipeline.
    #[inline(always)]
    pub(crate) fn release(&mut self, commands: &mut Vec<Command>) {
        self.is_pipeline_held = false;
        match self.held[..] {
            [only] => commands.push(only),
            _ => commands.extend_from_slice(&self.held),
        }
        self.held.clear();
    }

    #[inline]
    pub(crate) fn set_immediates(&mut self, first_word: usize, words: &[[u8; 4]]) {
        #[cfg(wgpu_30)]
        self.note_owner((first_word + words.len()) as u32);
        let Bindings { immediates, immediates_set, .. } = &mut self.bindings;
        immediates.resize(immediates.len().max(first_word + words.len()), 0);
        self.dirty |= 1 << IMMEDIATES;
        self.may_have_sent_immediates = true;
        for (index, &word) in (first_word..).zip(words) {
            immediates[index] = u32::from_ne_bytes(word);
            *immediates_set |= 1 << index;
            self.dirty_immediates |= 1 << index;
        }
    }

    /// A call that sets the first `bytes` of the immediates as they are now.
    #[cfg(feature = "stage-timings")]
    pub(crate) fn restate_immediates(&self, bytes: u32, operands: &mut Operands) -> Option<Call> {
        let mut words = self.bindings.immediates.clone();
        words.resize(bytes as usize / 4, 0);
        (bytes > 0).then(|| Call::Immediates { offset: 0, words: operands.add_words(&words) })
    }

    #[cfg(feature = "cull")]
    pub(crate) fn viewport(&self) -> Option<[f32; 6]> {
        let Some(Call::Viewport(viewport)) = self.bindings.calls[VIEWPORT] else { return None };
        Some(viewport)
    }

    /// Leaves the scissor, and perhaps the viewport, to the next wgpu pass.
    pub(crate) fn forget_scissor(&mut self, and_viewport: bool) {
        self.bindings.calls[SCISSOR] = None;
        self.bindings.calls[VIEWPORT].take_if(|_| and_viewport);
    }

    /// A context draws to another target from now on.
    pub(crate) fn change_target(&mut self) {
        self.bindings.is_stale = true;
        #[cfg(wgpu_30)]
        self.forget_other_owners();
    }

    /// Forgets everything, as a new wgpu pass does.
    pub(crate) fn reset(&mut self) {
        let immediates = std::mem::take(&mut self.bindings.immediates);
        self.bindings = Bindings { immediates, ..Bindings::default() };
    }

    /// Puts the pipeline and all that is bound aside.
    pub(crate) fn save(&mut self) {
        let mut bindings = Bindings::default();
        let fixed = VIEWPORT..=STENCIL_REFERENCE;
        bindings.calls[fixed.clone()].copy_from_slice(&self.bindings.calls[fixed]);
        self.saved.push(std::mem::replace(&mut self.bindings, bindings));
        self.dirty &= FIXED;
        self.dirty_immediates = 0;
    }

    /// Whether the application's state is put aside.
    #[cfg(feature = "stage-timings")]
    pub(crate) fn is_set_aside(&self) -> bool {
        !self.saved.is_empty()
    }

    pub(crate) fn restore(&mut self) {
        self.bindings = self.saved.pop().unwrap_or_default();
        self.mark(!FIXED);
    }

    /// wgpu has forgotten everything.
    pub(crate) fn enter_segment(&mut self) {
        self.mark(u32::MAX);
        self.may_have_sent_immediates = self.bindings.immediates_set != 0;
        self.is_overwritten = false;
    }

    fn mark(&mut self, places: u32) {
        self.dirty |= places;
        self.dirty_immediates = self.bindings.immediates_set;
        self.counter_groups = [None; 2];
    }

    /// The calls whose operands must outlast a play.
    pub(crate) fn calls(&mut self) -> impl Iterator<Item = &mut Call> {
        let all = self.saved.iter_mut().chain([&mut self.bindings]);
        all.flat_map(|bindings| bindings.calls.iter_mut().flatten())
    }

    /// Adds the commands that bring wgpu up to date for `user`, with `variant` in place of the
    /// pipeline, and start the slices of `started`. Queries begin after the state is set, as
    /// lavapipe can miscount if the pipeline changes inside one.
    #[inline(always)]
    pub(crate) fn apply(
        &mut self,
        user: User,
        variant: Choice,
        started: Channels,
        operands: &mut Operands,
        commands: &mut Vec<Command>,
    ) {
        if std::mem::replace(&mut self.variant, variant) != variant {
            self.dirty |= 1 << PIPELINE;
        }
        let needed = match user {
            User::Draw { indexed } => !(u32::from(!indexed) << INDICES),
            User::Bundles => FIXED,
            User::RawPass => !(u32::from(self.bindings.is_stale) << PIPELINE),
        };
        let due = self.dirty & needed;
        if variant != Choice::default() || self.counter_groups != [None; 2] {
            self.apply_with_counters(due, started, operands, commands);
        } else {
            self.apply_program(due, operands, commands);
            self.apply_calls(due, started, commands);
        }
        if user == User::Bundles {
            self.mark(!FIXED);
        }
    }

    fn apply_with_counters(
        &mut self,
        mut due: u32,
        started: Channels,
        operands: &mut Operands,
        commands: &mut Vec<Command>,
    ) {
        let before = self.counter_groups;
        self.apply_program(due, operands, commands);
        let now = self.counter_groups;
        for (before, now) in before.into_iter().zip(now) {
            let uncovered = before.filter(|_| before != now);
            due |= uncovered.map_or(0, |index| 1 << GROUPS << index);
        }
        self.apply_calls(due, started, commands);
        for (at, channel) in [Channel::Counter, Channel::Statistics].into_iter().enumerate() {
            let covered = now[at].filter(|&index| {
                started.has(channel) || before[at] != now[at] || due & 1 << GROUPS << index != 0
            });
            commands.extend(covered.map(|index| Command::BindCounter(channel, index.into())));
        }
    }

    /// The pipeline and the immediates, as far as they are due.
    #[inline(always)]
    fn apply_program(&mut self, due: u32, operands: &mut Operands, commands: &mut Vec<Command>) {
        self.dirty &= !due;
        if due & 1 << PIPELINE != 0 {
            self.apply_pipeline(operands, commands);
        }
        #[cfg(wgpu_30)]
        if due & (1 << IMMEDIATES | 1 << PIPELINE) != 0 {
            self.apply_owned_immediates(due & 1 << PIPELINE != 0, operands, commands);
        }
        #[cfg(not(wgpu_30))]
        if due & 1 << IMMEDIATES != 0 {
            self.apply_immediates(operands, commands);
        }
    }

    #[inline(always)]
    fn apply_calls(&mut self, mut due: u32, started: Channels, commands: &mut Vec<Command>) {
        if self.is_relayed {
            self.release(commands);
        }
        while due != 0 {
            if let Some(call) = self.bindings.calls[due.trailing_zeros() as usize] {
                commands.push(Command::Call(call));
            }
            due &= due - 1;
        }
        if !started.is_empty() {
            commands.push(Command::Start(started));
        }
    }

    pub(super) fn apply_pipeline(&mut self, operands: &mut Operands, commands: &mut Vec<Command>) {
        let is_plain = self.variant == Choice::default();
        let (plain, variant) = match &self.bindings.pipeline {
            Bound::Nothing | Bound::Unknown => return,
            Bound::Compute(plain, countable) => {
                let variant = countable.as_ref().filter(|_| !is_plain).and_then(|own| own.built());
                let pipelines = &mut operands.compute_pipelines;
                let counting = variant.map(|(pipeline, _)| pipelines.add(pipeline));
                let call = Call::ComputePipeline { plain: pipelines.add(plain), counting };
                self.counter_groups = [None, variant.map(|&(_, group)| group)];
                return commands.push(Command::Call(call));
            }
            Bound::Plain(plain) => (plain, None),
            Bound::Countable(countable) if is_plain => (&countable.plain, None),
            Bound::Countable(countable) => (&countable.plain, countable.built(self.variant)),
        };
        let counting = variant.map(|(pipeline, _)| operands.pipelines.add(pipeline));
        commands
            .push(Command::Call(Call::Pipeline { plain: operands.pipelines.add(plain), counting }));
        self.counter_groups = variant.map_or([None; 2], |(_, groups)| groups);
        self.bindings.is_stale = false;
    }

    pub(super) fn apply_immediates(
        &mut self,
        operands: &mut Operands,
        commands: &mut Vec<Command>,
    ) {
        while self.dirty_immediates != 0 {
            let first = self.dirty_immediates.trailing_zeros();
            let end = first + (self.dirty_immediates >> first).trailing_ones();
            let words = operands.add_words(&self.bindings.immediates[first as usize..end as usize]);
            commands.push(Command::Call(Call::Immediates { offset: first * 4, words }));
            self.dirty_immediates &= u64::MAX.unbounded_shl(end);
        }
    }
}
