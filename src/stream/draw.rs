//! Draws and dispatches: each gets a segment that suits it, and the slices that measure it.

use wgpu::PrimitiveTopology as Topology;

use super::pass::Open;
use super::script::{Call, Command};
use super::{Arguments, Drawing, Indirect, Setting, Stream};
use crate::error::check_buffer;
use crate::gpu::slots::PAGE_SLOTS;
use crate::gpu::{Layers, Relief};
use crate::ledger::{Channel, Channels, HostCount};
use crate::{Error, Result, Uncountable};

/// Who makes the draw calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Source {
    Wrapper,
    Bundle,
    Raw,
}

impl Stream {
    #[inline(always)]
    pub(crate) fn draw(&mut self, arguments: Arguments) {
        if self.predicate.is_some() {
            return self.draw_predicated(arguments);
        }
        match self.prepare_plainly(arguments.vertices()) {
            Some(start) => self.script.commands.push(Command::direct(start, arguments)),
            None => self.draw_unpredicated(arguments),
        }
    }

    pub(super) fn draw_unpredicated(&mut self, arguments: Arguments) {
        if let Some(start) = self.prepare(Source::Wrapper, arguments.vertices()) {
            if self.slicer.counts_draws() {
                self.count_inputs(arguments);
            }
            self.script.commands.push(Command::direct(start, arguments));
        }
    }

    pub(crate) fn draw_indirect(&mut self, indirect: Indirect) {
        let result = self.check_indirect(&indirect, wgpu::BufferUsages::INDIRECT);
        if let Err(error) = result.and_then(|()| self.draw_indirect_predicated(indirect)) {
            self.refuse(error);
        }
    }

    pub(super) fn check_indirect(
        &self,
        indirect: &Indirect,
        usage: wgpu::BufferUsages,
    ) -> Result<()> {
        if let (Some(buffer), offset) = &indirect.arguments {
            let bytes = u64::from(indirect.draws) * self.indirect_stride(indirect.indexed);
            check_buffer(buffer, usage, *offset, bytes, 4)?;
        }
        if let Some((Some(buffer), offset)) = &indirect.count {
            if !self.core.gpu.has(wgpu::Features::MULTI_DRAW_INDIRECT_COUNT) {
                return Err(Error::unsupported(
                    "a draw count in a buffer",
                    "the device lacks MULTI_DRAW_INDIRECT_COUNT",
                ));
            }
            check_buffer(buffer, usage, *offset, 4, 4)?;
        }
        Ok(())
    }

    pub(super) fn indirect_stride(&self, indexed: bool) -> u64 {
        match indexed {
            _ if self.in_compute_pass() => 12,
            true => 20,
            false => 16,
        }
    }

    pub(crate) fn execute_bundles(&mut self, bundles: Vec<wgpu::RenderBundle>) {
        if let Err(error) = self.check_unpredicated("a render bundle") {
            self.refuse(error);
        } else if !bundles.is_empty() && self.prepare_unseen(Source::Bundle) {
            self.script.call(Call::Bundles(bundles));
        }
    }

    /// Plays everything so far, with the state applied and the open queries running.
    fn hand_out(&mut self, encoder: &mut wgpu::CommandEncoder) -> Result<()> {
        self.check_unpredicated("the raw pass")?;
        if !self.prepare_unseen(Source::Raw) {
            self.take_refusal()?;
        }
        self.play_open_segment(encoder);
        // A context forgets what is set on its raw pass.
        if matches!(self.drawing, Drawing::Nothing)
            && (self.frame.is_none() || self.in_compute_pass())
        {
            self.drawing = Drawing::Foreign;
        }
        Ok(())
    }

    pub(crate) fn raw_render_pass(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
    ) -> Result<&mut wgpu::RenderPass<'static>> {
        self.hand_out(encoder)?;
        self.player.render_pass().ok_or(Error::InvalidCall("no render pass is open"))
    }

    pub(crate) fn raw_compute_pass(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
    ) -> Result<&mut wgpu::ComputePass<'static>> {
        self.hand_out(encoder)?;
        self.player.compute_pass().ok_or(Error::InvalidCall("no compute pass is open"))
    }

    /// Plays everything so far, so that the application can record on the encoder.
    pub(crate) fn hand_out_encoder(&mut self, encoder: &mut wgpu::CommandEncoder) -> Result<()> {
        self.check_unpredicated("the raw encoder")?;
        self.end_stray_pass();
        self.settle();
        self.slicer.spoil(self.slicer.wanted(), &Uncountable::RawEncoder.into());
        self.note_unknown_inputs();
        self.has_work = true;
        self.play(encoder);
        Ok(())
    }

    /// For draws whose arguments only the GPU sees.
    pub(super) fn prepare_indirect(&mut self) -> bool {
        self.prepare_unseen(Source::Wrapper)
    }

    fn prepare_unseen(&mut self, source: Source) -> bool {
        if !self.in_compute_pass() {
            self.note_unknown_inputs();
        }
        let start = self.prepare_plainly(0).or_else(|| self.prepare(source, 0));
        let Some(start) = start else { return false };
        self.script.commands.push(Command::Start(start));
        true
    }

    fn note_unknown_inputs(&mut self) {
        if self.slicer.counts_draws() {
            self.slicer.host.add(HostCount::DrawsWithUnknownVertices, 1);
            self.slicer.host.add(HostCount::DrawsWithUnknownPrimitives, 1);
        }
    }

    fn count_inputs(&mut self, arguments: Arguments) {
        let (count, instances, indexed) = match arguments {
            Arguments::Draw { count, instances, .. } => (count, instances, false),
            Arguments::Indexed { count, instances, .. } => (count, instances, true),
            Arguments::Dispatch(_) => return,
        };
        let is_raw = self.open().is_some_and(|open| open.is_raw);
        let primitives = match &self.drawing {
            Drawing::Countable(pipeline) if !is_raw => {
                primitives(pipeline.topology, count, indexed)
            }
            _ => None,
        };
        let host = &mut self.slicer.host;
        host.add(HostCount::Vertices, u64::from(count) * u64::from(instances));
        match primitives {
            Some(primitives) => {
                host.add(HostCount::Primitives, u64::from(primitives) * u64::from(instances))
            }
            None => host.add(HostCount::DrawsWithUnknownPrimitives, 1),
        }
    }

    /// The common case of [`Stream::prepare`]: at most an occlusion slice starts, in a segment with
    /// room for it. Returns `None` if this is not it.
    #[inline(always)]
    fn prepare_plainly(&mut self, vertices: u32) -> Option<Channels> {
        let open = self.pass.as_mut()?.open.as_mut().filter(|open| open.is_plain)?;
        let wanted = self.slicer.wanted();
        if !(wanted - Channel::Occlusion.only()).is_empty()
            || self.slicer.times_passes()
            || matches!(self.drawing, Drawing::Nothing)
        {
            return None;
        }
        let starting = wanted - self.slicer.running();
        if !starting.is_empty() {
            let used = self.slicer.slices()[Channel::Occlusion] - open.start[Channel::Occlusion];
            if used >= open.room || open.pacer.is_due() {
                return None;
            }
            self.slicer.start(Channel::Occlusion);
        }
        open.pacer.count_draw(vertices);
        Some(starting)
    }

    /// Opens a segment and starts slices as needed. Returns the channels that the player must
    /// start, or `None` if the draw must be left out.
    fn prepare(&mut self, source: Source, vertices: u32) -> Option<Channels> {
        let Some(pass) = &self.pass else {
            self.refuse(Error::InvalidCall(
                "there is no target to draw to; call `set_target` first",
            ));
            return None;
        };
        if source == Source::Wrapper && matches!(self.drawing, Drawing::Nothing) {
            self.refuse(Error::InvalidCall("no pipeline is set; call `set_pipeline` first"));
            return None;
        }
        let is_plain = !(pass.target.is_compute || pass.is_multiview);
        let mut wanted = self.slicer.wanted();
        if pass.target.is_compute {
            wanted = wanted & Channel::Statistics.only();
        } else if pass.is_multiview {
            self.slicer.spoil(std::mem::take(&mut wanted), &Uncountable::Multiview.into());
        }
        let mut layers = None;
        if wanted.has(Channel::Counter) {
            match self.counting_attachment(source) {
                Ok(attachment) => layers = attachment,
                Err(error) => wanted = self.give_up(wanted, Channel::Counter.only(), &error),
            }
        }
        if (wanted - self.slicer.running()).has(Channel::Occlusion) {
            self.relieve_driver();
        }
        wanted = self.make_room(wanted, layers);

        let counting = wanted.has(Channel::Counter);
        if let Some(open) = self.open_mut() {
            open.pacer.count_draw(vertices);
            open.is_plain = is_plain && !counting && !open.is_layered;
        }
        if std::mem::replace(&mut self.counting, counting) != counting {
            self.script.set(Setting::Counting(counting));
        }
        if let Some(frame) = &mut self.frame {
            frame.has_drawn = true;
        }
        let starting = wanted - self.slicer.running();
        starting.for_each(|channel| _ = self.slicer.start(channel));
        Some(starting)
    }

    /// Has the driver draw what it holds, if a query is about to begin on top of too much.
    fn relieve_driver(&mut self) {
        let has_slot = |open: &Open| self.slices_in_segment()[Channel::Occlusion] < open.room;
        if !self.open().is_some_and(has_slot) {
            return;
        }
        match self.open_mut().and_then(|open| open.pacer.take_relief()) {
            Some(Relief::Nudge(slot)) => self.script.commands.push(Command::Nudge { slot }),
            // A pass that cannot be split takes its chance.
            Some(Relief::Split) => drop(self.split()),
            None => {}
        }
    }

    #[cold]
    fn give_up(&mut self, wanted: Channels, lost: Channels, error: &Error) -> Channels {
        self.slicer.spoil(lost, error);
        wanted - lost
    }

    /// The attachment that counting the next draw needs, or `None` if a storage counter does it.
    fn counting_attachment(&self, source: Source) -> Result<Option<Layers>> {
        let pipeline = match (source, &self.drawing) {
            (Source::Bundle, _) => return Err(Uncountable::RenderBundle.into()),
            (Source::Raw, _) => return Err(Uncountable::RawPass.into()),
            _ if self.open().is_some_and(|open| open.is_raw) => {
                return Err(Uncountable::RawPass.into());
            }
            (Source::Wrapper, Drawing::Countable(pipeline)) => pipeline,
            (Source::Wrapper, _) => return Err(Uncountable::PlainPipeline.into()),
        };
        let (None, Some(pass)) = (pipeline.variant()?.counter_group, &self.pass) else {
            return Ok(None);
        };
        pass.check_splittable()?;
        let (size, samples) =
            pass.target.attachments.extent().ok_or(Uncountable::UnknownTargetSize)?;
        self.core.gpu.layers(size, samples).map(Some)
    }

    /// Leaves a segment open that has `layers` and slots for `wanted`. Returns what it can measure.
    fn make_room(&mut self, mut wanted: Channels, layers: Option<Layers>) -> Channels {
        if let Some(open) = self.open() {
            let starting = wanted - self.slicer.running();
            let slices = self.slices_in_segment();
            let full = [(Channel::Occlusion, open.room), (Channel::Counter, PAGE_SLOTS)]
                .into_iter()
                .filter(|&(channel, room)| starting.has(channel) && slices[channel] >= room)
                .fold(Channels::NONE, |full, (channel, _)| full | channel.only());
            // The attachment is summed into one slice, and every pipeline in the pass must have it.
            let suits = match (open.is_layered, &layers) {
                (true, Some(_)) => !starting.has(Channel::Counter),
                (false, Some(_)) => !open.has_work,
                (is_layered, None) => !is_layered,
            };
            if (!suits || !full.is_empty())
                && let Err(error) = self.split()
            {
                wanted = self.give_up(wanted, full, &error);
            }
        }
        if self.open().is_none() {
            self.open_segment();
        }
        if let Some(open) = self.open_mut() {
            (open.has_work, open.is_layered) = (true, layers.is_some());
        }
        if layers.is_some()
            && let Some(segment) = self.segment()
        {
            segment.layers = layers;
        }
        wanted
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
