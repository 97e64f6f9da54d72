//! Commands that are recorded and not yet played into wgpu.

use std::ops::Range;
use std::sync::Arc;

use super::pass::Target;
use super::player::Scratch;
use crate::Result;
use crate::engine::Core;
use crate::gpu::{Layers, PredicateJob, SliceMap};
use crate::ledger::{Channel, Channels, PerChannel};
use crate::pipeline::Pipeline;
use crate::util::{Slack, lock};

/// Small and plain, because there is one for every draw. Larger operands wait in the script's
/// other lists, in the same order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Command {
    /// Opens the next segment.
    Open,
    Close,
    /// Runs the next step, between passes.
    Step,
    /// Takes the next setting.
    Set,
    Start(Channels),
    Stop(Channels),
    Tick,
    /// Writes one of [`Gpu::nudges`](crate::gpu::Gpu::nudges).
    Nudge {
        slot: u32,
    },
    /// A draw or dispatch, with the `Start` before it and the `Stop` and `Tick`s after it folded in.
    Direct {
        start: Channels,
        arguments: Arguments,
        stop: Channels,
        ticks: u8,
    },
    /// A draw or dispatch whose arguments are at this word of the workspace.
    Predicated {
        indexed: bool,
        at: u32,
    },
    /// Runs the next call.
    Call,
}

impl Command {
    #[inline]
    pub(super) fn direct(start: Channels, arguments: Arguments) -> Self {
        Self::Direct { start, arguments, stop: Channels::NONE, ticks: 0 }
    }
}

/// The arguments of a draw or dispatch, in the order of wgpu's indirect buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arguments {
    Draw { count: u32, instances: u32, first: u32, first_instance: u32 },
    Indexed { count: u32, instances: u32, first: u32, base_vertex: i32, first_instance: u32 },
    Dispatch([u32; 3]),
}

impl Arguments {
    /// Over all instances, or the most that fits.
    #[inline]
    pub(super) fn vertices(self) -> u32 {
        match self {
            Self::Draw { count, instances, .. } | Self::Indexed { count, instances, .. } => {
                count.saturating_mul(instances)
            }
            Self::Dispatch(_) => 0,
        }
    }
}

/// A place in a buffer of the application's, or in the workspace if there is none.
pub(crate) type Place = (Option<wgpu::Buffer>, u64);

/// Draws or a dispatch with their arguments in a buffer.
#[derive(Debug)]
pub(crate) struct Indirect {
    pub(crate) indexed: bool,
    pub(crate) arguments: Place,
    /// How many draws, or the most if there is a `count`.
    pub(crate) draws: u32,
    pub(crate) count: Option<Place>,
}

impl Indirect {
    pub(crate) fn new(indexed: bool, buffer: &wgpu::Buffer, offset: u64, draws: u32) -> Self {
        Self { indexed, arguments: (Some(buffer.clone()), offset), draws, count: None }
    }

    pub(crate) fn counted_by(self, buffer: &wgpu::Buffer, offset: u64) -> Self {
        Self { count: Some((Some(buffer.clone()), offset)), ..self }
    }
}

#[derive(Debug)]
pub(super) enum Call {
    Indirect(Indirect),
    Bundles(Vec<wgpu::RenderBundle>),
}

#[derive(Debug)]
pub(crate) struct Slice {
    pub(crate) buffer: wgpu::Buffer,
    pub(crate) range: Range<u64>,
}

impl From<wgpu::BufferSlice<'_>> for Slice {
    fn from(slice: wgpu::BufferSlice<'_>) -> Self {
        Self {
            buffer: slice.buffer().clone(),
            range: slice.offset()..slice.offset() + slice.size(),
        }
    }
}

/// A change of state. Ranges of words are in [`Script::words`].
#[derive(Debug)]
pub(crate) enum Setting {
    Pipeline(Pipeline),
    ComputePipeline(wgpu::ComputePipeline),
    /// Whether pipelines are exchanged for their counting variants.
    Counting(bool),
    Group {
        index: u32,
        group: Option<wgpu::BindGroup>,
        offsets: Range<usize>,
    },
    Vertices {
        slot: u32,
        slice: Option<Slice>,
    },
    /// Binds these bytes of the uploads at slot 0.
    UploadedVertices(Range<u64>),
    Indices(Slice, wgpu::IndexFormat),
    Immediates {
        first_word: u32,
        words: Range<usize>,
    },
    Viewport(Option<[f32; 6]>),
    Scissor(Option<[u32; 4]>),
    BlendConstant(wgpu::Color),
    StencilReference(u32),
    PushDebugGroup(String),
    PopDebugGroup,
    DebugMarker(String),
    /// A context draws to another target from now on.
    NewTarget,
    /// Forgets everything but the debug groups, as a new wgpu pass does.
    Reset,
    /// Puts the pipeline and all that is bound aside.
    Save,
    Restore,
}

type Work = dyn FnOnce(&mut wgpu::CommandEncoder, &Scratch<'_>) -> Result<()> + Send + Sync;

/// Work between passes.
pub(super) enum Step {
    /// Copies bytes of a buffer to the workspace.
    Snapshot {
        source: wgpu::Buffer,
        bytes: Range<u64>,
        to: u64,
    },
    /// Copies the values of slices to the workspace: an earlier recording's, or else our own.
    Slices {
        of: Option<Arc<SliceMap>>,
        channel: Channel,
        slices: Range<u32>,
        to: u64,
    },
    Run(Box<Work>),
}

impl Step {
    /// Takes in a copy that carries on where this one ends, as those of a loop over objects do.
    pub(super) fn absorb(&mut self, next: &Self) -> bool {
        match (self, next) {
            (
                Self::Snapshot { source, bytes, to },
                Self::Snapshot { source: other, bytes: more, to: next_to },
            ) if source == other
                && bytes.end == more.start
                && *to + (bytes.end - bytes.start) == *next_to =>
            {
                bytes.end = more.end;
                true
            }
            (
                Self::Slices { of, channel, slices, to },
                Self::Slices { of: other, channel: next_channel, slices: more, to: next_to },
            ) if of.as_ref().map(Arc::as_ptr) == other.as_ref().map(Arc::as_ptr)
                && channel == next_channel
                && slices.end == more.start
                && *to + slices.len() as u64 * channel.slice_bytes() == *next_to =>
            {
                slices.end = more.end;
                true
            }
            _ => false,
        }
    }
}

/// One wgpu pass: all of a pass of the application's, or a piece of it.
pub(super) struct Segment {
    pub(super) target: Target,
    /// It takes the pass's load operations. Otherwise it loads.
    pub(super) first: bool,
    /// It takes the pass's store operations and resolves. Otherwise it stores.
    pub(super) last: bool,
    /// The slots that it needs.
    pub(super) slices: PerChannel<u32>,
    pub(super) layers: Option<Layers>,
    /// A tick is written as it ends.
    pub(super) end_tick: bool,
    /// Runs before the pass opens.
    pub(super) hoisted: Vec<Step>,
    pub(super) jobs: Vec<PredicateJob>,
    /// Where `jobs` lie in the uploads, once they do.
    pub(super) jobs_at: u64,
}

#[derive(Default)]
pub(super) struct Script {
    pub(super) commands: Vec<Command>,
    pub(super) segments: Vec<Segment>,
    pub(super) steps: Vec<Step>,
    pub(super) settings: Vec<Setting>,
    pub(super) calls: Vec<Call>,
    pub(super) words: Vec<u32>,
    /// Reaches the GPU in one buffer, before any of the commands run.
    pub(super) uploads: Vec<u8>,
    /// The bytes of GPU scratch memory handed out so far.
    pub(super) workspace: u64,
    /// Unused bytes that are set aside for arguments.
    pub(super) spare_arguments: Range<u64>,
    pub(super) slack: [Slack; 3],
}

impl Script {
    const SPARES: usize = 8;

    pub(super) fn borrow(core: &Core) -> Box<Self> {
        lock(&core.spare_scripts).pop().and_then(|spare| spare.downcast().ok()).unwrap_or_default()
    }

    pub(super) fn give_back(&mut self, core: &Core) {
        // One that was never played may hold the engine itself, through a pipeline.
        if self.commands.is_empty() {
            let mut spares = lock(&core.spare_scripts);
            if spares.len() < Self::SPARES {
                spares.push(Box::new(std::mem::take(self)));
            }
        }
    }

    #[inline]
    pub(super) fn is_long(&self) -> bool {
        self.commands.len() >= 1 << 15 || self.uploads.len() >= 64 << 20
    }

    #[inline]
    pub(super) fn set(&mut self, setting: Setting) {
        self.commands.push(Command::Set);
        self.settings.push(setting);
    }

    pub(super) fn call(&mut self, call: Call) {
        self.commands.push(Command::Call);
        self.calls.push(call);
    }

    #[inline]
    pub(super) fn keep_words(&mut self, words: impl IntoIterator<Item = u32>) -> Range<usize> {
        let start = self.words.len();
        self.words.extend(words);
        start..self.words.len()
    }

    /// Returns where `bytes` will lie in the upload buffer.
    pub(super) fn upload(&mut self, bytes: &[u8], alignment: u32) -> u64 {
        let at = self.uploads.len().next_multiple_of(alignment as usize);
        self.uploads.resize(at, 0);
        self.uploads.extend_from_slice(bytes);
        at as u64
    }

    /// Returns where `bytes` bytes of the workspace start.
    pub(super) fn reserve(&mut self, bytes: u64, alignment: u64) -> u64 {
        let at = self.workspace.next_multiple_of(alignment);
        self.workspace = at + bytes;
        at
    }

    /// Returns the word at which a command's arguments go. They are set aside in blocks, so that
    /// the predicates of a loop over objects lie side by side and take one copy.
    pub(super) fn reserve_arguments(&mut self, bytes: u32) -> u32 {
        const BLOCK: u64 = 16 << 10;
        if self.spare_arguments.start + u64::from(bytes) > self.spare_arguments.end {
            let at = self.reserve(BLOCK, 4);
            self.spare_arguments = at..at + BLOCK;
        }
        let at = self.spare_arguments.start;
        self.spare_arguments.start += u64::from(bytes);
        (at / 4) as u32
    }
}
