//! Draws and dispatches, and handing wgpu's pass or encoder to the application.

use wgpu::PrimitiveTopology as Topology;

use super::base::Stream;
use crate::error::{Error, Result, Uncountable, check_buffer};
use crate::internal::base::quirks::Quirk;
use crate::internal::counting::{Choice, Samples};
use crate::internal::ledger::{Channel, Channels, Demand, HostCount};
use crate::internal::replay::commands::{
    Arguments, Bound, Call, Command, Id, Indirect, Rare, User,
};
use crate::internal::replay::plan::{PassKind, Planned};
use crate::internal::replay::player::Wgpu;
use crate::options::Counting;

impl Stream {
    #[inline]
    pub(crate) fn draw(&mut self, arguments: Arguments) {
        self.follow_demand();
        // Each arm is compiled apart, so the common ones keep few of the checks.
        match self.planner.slicer.wanted() {
            Channels::NONE => self.draw_for(Channels::NONE, arguments),
            Channels::OCCLUSION => self.draw_for(Channels::OCCLUSION, arguments),
            wanted => self.draw_for(wanted, arguments),
        }
    }

    #[inline(always)]
    fn draw_for(&mut self, wanted: Channels, arguments: Arguments) {
        if self.predicate.is_some() && !self.predicate_draw(arguments) {
            return;
        }
        let indexed = matches!(arguments, Arguments::Indexed { .. });
        if self.prepare(User::Draw { indexed }, arguments.vertices(), wanted) {
            if self.planner.slicer.counts_draws() {
                self.count_inputs(arguments);
            }
            self.push_draw(Call::Direct(arguments));
        }
    }

    /// Plans a draw, and brings wgpu's state up to date. Returns false if it must be left out.
    #[inline(always)]
    fn prepare(&mut self, user: User, vertices: u32, mut wanted: Channels) -> bool {
        if self.uses_statistics_set(wanted) {
            wanted = self.make_way_for_statistics(wanted);
        }
        let counts_runs = wanted.has(Channel::Statistics)
            && self.core.gpu.counts_runs
            && self.can_count_runs(user, wanted);
        let asked = wanted;
        if (wanted.has(Channel::Counter) || counts_runs)
            && self.core.gpu.quirks.keeps_tiles_by_query()
        {
            let mut in_shaders = Channel::Counter.only();
            if counts_runs {
                in_shaders = in_shaders | Channel::Statistics.only();
            }
            wanted = self.planner.keep_covered_tiles(wanted, in_shaders);
        }
        let needs_exact_invocations =
            wanted.has(Channel::Counter) && self.needs_exact_invocations(wanted);
        let mut adds_invocations = false;
        let (pipeline, gpu) = (self.state.pipeline(), &self.core.gpu);
        let is_ready = !matches!((user, pipeline), (User::Draw { .. }, Bound::Nothing));
        let way = || match (user, pipeline) {
            (User::Bundles, _) => Err(Uncountable::RenderBundle.into()),
            (User::RawPass, _) => Err(Uncountable::RawPass.into()),
            (_, Bound::Countable(pipeline)) => {
                let variant = pipeline.variant(gpu, asked, counts_runs)?;
                if variant.adds_invocations && needs_exact_invocations {
                    return Err(Uncountable::AddedInvocations.into());
                }
                adds_invocations = variant.adds_invocations;
                Ok(&variant.way)
            }
            _ => Err(Uncountable::PlainPipeline.into()),
        };
        let planned = if is_ready { self.planner.draw(vertices, wanted, way) } else { None };
        let Some(mut planned) = planned else { return self.refuse_draw() };
        self.state.repeat = planned.repeat;
        if self.uses_statistics_set(wanted) {
            self.note_statistics(&mut planned, adds_invocations);
        }
        if planned.is_first_in_segment {
            self.state.enter_segment();
        }
        let counts_runs = counts_runs && planned.channels.has(Channel::Statistics);
        self.state.apply(
            user,
            Choice { samples: planned.samples, counts_runs },
            planned.started,
            &mut self.operands,
            &mut self.planner.plan.commands,
        );
        #[cfg(feature = "stage-timings")]
        if planned.channels.has(Channel::Redraws) {
            let Self { core, state, planner, operands, .. } = self;
            core.laboratory.note_draw(&core.gpu, user, state, planner, operands);
        }
        true
    }

    #[inline(always)]
    fn uses_statistics_set(&self, wanted: Channels) -> bool {
        wanted.has(Channel::Statistics) && !self.core.gpu.counts_runs
    }

    /// Returns the channels that can measure the next draw, of which one is our statistics set.
    fn make_way_for_statistics(&mut self, wanted: Channels) -> Channels {
        if self.planner.has_own_query_on(Channel::Statistics) {
            self.planner.leave_out_statistics(wanted)
        } else if self.core.gpu.quirks.has(Quirk::StatisticsAfterImmediates)
            && self.state.may_have_sent_immediates
            && !self.planner.slicer.running().has(Channel::Statistics)
        {
            self.planner.split_for_statistics(wanted)
        } else {
            wanted
        }
    }

    /// For a draw inside our statistics set, before its state is applied.
    fn note_statistics(&mut self, planned: &mut Planned, adds_invocations: bool) {
        if adds_invocations && planned.channels.has(Channel::Counter) {
            self.planner.slicer.host.add(HostCount::DrawsWithAddedInvocations, 1);
        }
        if planned.started.has(Channel::Statistics)
            && self.core.gpu.quirks.has(Quirk::StatisticsAfterImmediates)
        {
            self.planner.plan.commands.push(Command::Start(Channel::Statistics.only()));
            planned.started = planned.started - Channel::Statistics.only();
        }
    }

    /// Whether a statistics query is open that cannot report its fragment invocations as unknown.
    fn needs_exact_invocations(&self, wanted: Channels) -> bool {
        self.planner.has_own_query_on(Channel::Statistics)
            || self.state.lends_statistics
            || wanted.has(Channel::Statistics) && self.core.options.statistics == Counting::Hardware
    }

    /// If not, the invocations of its stages are unknown to the open queries.
    fn can_count_runs(&mut self, user: User, wanted: Channels) -> bool {
        let can_count = match self.state.pipeline() {
            _ if self.planner.is_raw() || !matches!(user, User::Draw { .. }) => false,
            Bound::Countable(pipeline) => {
                let can_split = self.planner.check_splittable().is_ok();
                pipeline.can_count_runs(&self.core.gpu, wanted, can_split)
            }
            Bound::Compute(_, Some(pipeline)) => pipeline.can_count_runs(&self.core.gpu),
            _ => false,
        };
        let missed = match self.planner.is_in(PassKind::Compute) {
            true => HostCount::DispatchesWithUnknownRuns,
            false => HostCount::DrawsWithUnknownRuns,
        };
        self.planner.slicer.host.add(missed, u64::from(!can_count));
        can_count
    }

    #[cold]
    fn refuse_draw(&mut self) -> bool {
        self.refuse(Error::InvalidCall(match self.planner.target() {
            None => "there is no target to draw to; call `set_target` first",
            Some(_) => "no pipeline is set; call `set_pipeline` first",
        }));
        false
    }

    /// For draws whose arguments only the GPU sees.
    pub(super) fn prepare_unseen(&mut self, user: User) -> bool {
        self.follow_demand();
        if !self.planner.is_in(PassKind::Compute) {
            self.note_unknown_inputs();
        }
        let is_prepared = self.prepare(user, 0, self.planner.slicer.wanted());
        // wgpu sets some to validate an indirect dispatch, and a bundle may have its own.
        self.state.may_have_sent_immediates |= self.planner.is_in(PassKind::Compute)
            || user == User::Bundles && self.core.gpu.has(wgpu::Features::IMMEDIATES);
        is_prepared
    }

    /// Vulkan forbids our statistics set around a mesh draw (its VUID 07076).
    #[cfg(feature = "layer")]
    pub(super) fn prepare_mesh(&mut self) {
        self.follow_demand();
        let mut wanted = self.planner.slicer.wanted();
        if self.uses_statistics_set(wanted) {
            wanted = self.planner.leave_out_statistics(wanted);
        }
        self.note_unknown_inputs();
        self.prepare(User::Draw { indexed: false }, 0, wanted);
    }

    pub(super) fn push_rare(&mut self, rare: Rare) {
        let id = Id::push(&mut self.operands.rare, rare);
        self.push_draw(Call::Rare(id));
    }

    #[inline(always)]
    pub(super) fn push_draw(&mut self, call: Call) {
        self.planner.plan.commands.push(Command::Call(call));
        if let Some(samples) = self.state.repeat {
            self.repeat_draw(samples);
        }
    }

    #[cold]
    fn repeat_draw(&mut self, samples: Samples) {
        let commands = &mut self.planner.plan.commands;
        let drawn = commands.len() - 1;
        // The indices are bound already, if the draw has any.
        self.state.apply(
            User::Draw { indexed: false },
            Choice { samples, counts_runs: false },
            Channels::NONE,
            &mut self.operands,
            commands,
        );
        commands.push(Command::Repeat((commands.len() - drawn) as u32));
        self.state.repeat = None;
    }

    pub(crate) fn draw_indirect(&mut self, indirect: Indirect) {
        let result = self.check_indirect(&indirect, wgpu::BufferUsages::INDIRECT);
        // A draw of a plain wgpu pass runs even if it cannot be predicated.
        let regardless = self.state.is_relayed.then(|| indirect.clone());
        if let Err(error) = result.and_then(|()| self.draw_indirect_predicated(indirect)) {
            self.refuse(error);
            if let Some(indirect) = regardless
                && self.prepare_unseen(User::Draw { indexed: indirect.indexed })
            {
                self.push_rare(Rare::Indirect(indirect));
            }
        }
    }

    pub(super) fn check_indirect(
        &self,
        indirect: &Indirect,
        usage: wgpu::BufferUsages,
    ) -> Result<()> {
        if let (Some(buffer), offset) = &indirect.arguments {
            let bytes = u64::from(indirect.draws) * self.indirect_stride(indirect.indexed);
            check_buffer(buffer, usage, *offset, bytes)?;
        }
        if let Some((Some(buffer), offset)) = &indirect.count {
            if !self.core.gpu.has(wgpu::Features::MULTI_DRAW_INDIRECT_COUNT) {
                return Err(Error::unsupported(
                    "a draw count in a buffer",
                    "the device lacks MULTI_DRAW_INDIRECT_COUNT",
                ));
            }
            check_buffer(buffer, usage, *offset, 4)?;
        }
        Ok(())
    }

    pub(super) fn indirect_stride(&self, indexed: bool) -> u64 {
        match indexed {
            _ if self.planner.is_in(PassKind::Compute) => 12,
            true => 20,
            false => 16,
        }
    }

    pub(crate) fn execute_bundles(&mut self, bundles: Vec<wgpu::RenderBundle>) {
        if let Err(error) = self.check_unpredicated("a render bundle") {
            self.refuse(error);
        } else if !bundles.is_empty() && self.prepare_unseen(User::Bundles) {
            self.push_rare(Rare::Bundles(bundles));
        }
    }

    /// Plays everything so far, with the state applied and the open queries running.
    fn hand_out(&mut self, encoder: &mut wgpu::CommandEncoder) -> Result<Option<&mut Wgpu>> {
        self.check_unpredicated("the raw pass")?;
        if self.state.is_overwritten && self.planner.is_raw() {
            return Err(Error::InvalidCall(
                "a box test has replaced the pipeline and bindings of the raw pass; set them again, \
                 beginning with `set_pipeline` on this pass",
            ));
        }
        if !self.prepare_unseen(User::RawPass) {
            self.take_refusal()?;
        }
        self.planner.finalize_segment();
        self.play(encoder);
        self.planner.hand_out(self.player.occlusion_room());
        // An implicit pass forgets what is set on it while it is raw.
        if matches!(self.state.pipeline(), Bound::Nothing)
            && !self.planner.is_in(PassKind::Implicit)
        {
            self.state.set_pipeline(Bound::Unknown);
        }
        Ok(self.player.pass())
    }

    pub(crate) fn raw_render_pass(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
    ) -> Result<&mut wgpu::RenderPass<'static>> {
        match self.hand_out(encoder)? {
            Some(Wgpu::Render(pass)) => Ok(pass),
            _ => Err(Error::InvalidCall("no render pass is open")),
        }
    }

    pub(crate) fn raw_compute_pass(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
    ) -> Result<&mut wgpu::ComputePass<'static>> {
        match self.hand_out(encoder)? {
            Some(Wgpu::Compute(pass)) => Ok(pass),
            _ => Err(Error::InvalidCall("no compute pass is open")),
        }
    }

    /// Plays everything so far, so that the application can record on the encoder.
    pub(crate) fn hand_out_encoder(&mut self, encoder: &mut wgpu::CommandEncoder) -> Result<()> {
        self.check_unpredicated("the raw encoder")?;
        self.planner.settle();
        self.follow_demand();
        let slicer = &mut self.planner.slicer;
        slicer.note_work(Demand::DRAW);
        slicer.fail_open_brackets(slicer.wanted(), &Uncountable::RawEncoder.into());
        self.note_unknown_inputs();
        self.planner.has_work = true;
        self.play(encoder);
        Ok(())
    }

    fn note_unknown_inputs(&mut self) {
        if self.planner.slicer.counts_draws() {
            self.planner.slicer.host.add(HostCount::DrawsWithUnknownVertices, 1);
            self.planner.slicer.host.add(HostCount::DrawsWithUnknownPrimitives, 1);
        }
    }

    fn count_inputs(&mut self, arguments: Arguments) {
        let (count, instances, indexed) = match arguments {
            Arguments::Draw { count, instances, .. } => (count, instances, false),
            Arguments::Indexed { count, instances, .. } => (count, instances, true),
            Arguments::Dispatch(_) => return,
        };
        let primitives = match self.state.pipeline() {
            Bound::Countable(pipeline) if !self.planner.is_raw() => {
                primitives(pipeline.topology, count, indexed)
            }
            _ => None,
        };
        let host = &mut self.planner.slicer.host;
        host.add(HostCount::Vertices, u64::from(count) * u64::from(instances));
        match primitives {
            Some(primitives) => {
                host.add(HostCount::Primitives, u64::from(primitives) * u64::from(instances))
            }
            None => host.add(HostCount::DrawsWithUnknownPrimitives, 1),
        }
    }
}

/// `None` for an indexed strip, which may restart.
fn primitives(topology: Topology, vertices: u32, indexed: bool) -> Option<u32> {
    match topology {
        Topology::PointList => Some(vertices),
        Topology::LineList => Some(vertices / 2),
        Topology::TriangleList => Some(vertices / 3),
        Topology::LineStrip => (!indexed).then(|| vertices.saturating_sub(1)),
        Topology::TriangleStrip => (!indexed).then(|| vertices.saturating_sub(2)),
    }
}
