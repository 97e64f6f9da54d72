//! Commands. They are small and own nothing, because there are several for every draw.

use std::ops::Range;

use crate::internal::ledger::{Channel, Channels};

/// A place in one of the lists of [`Operands`](super::Operands), or of a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Id(pub(super) u32);

impl Id {
    /// Adds `item` to `list`.
    #[inline]
    pub(crate) fn push<T>(list: &mut Vec<T>, item: T) -> Self {
        list.push(item);
        Self(list.len() as u32 - 1)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A range of the operands' words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Words {
    pub(super) start: u32,
    pub(super) end: u32,
}

/// The application's calls, and what the planner puts among them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Command {
    Call(Call),
    PushDebugGroup(Id),
    PopDebugGroup,
    DebugMarker(Id),
    /// Opens the plan's next segment.
    Open,
    Close,
    /// Runs the plan's next step, between passes.
    Step,
    /// Starts a slice on each channel.
    Start(Channels),
    Stop(Channels),
    /// Binds the counter of the channel's running slice, or its lane, at this group.
    BindCounter(Channel, u32),
    /// Makes the call so many commands back again, unless the recording could get no counters.
    Repeat(u32),
    Tick,
    /// Writes this slot of the ticks that nobody reads.
    UnreadTick(u32),
}

/// A call on a wgpu pass.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Call {
    /// `counting` is used unless the recording could get no counters.
    Pipeline {
        plain: Id,
        counting: Option<Id>,
    },
    ComputePipeline {
        plain: Id,
        counting: Option<Id>,
    },
    Group {
        index: u32,
        group: Option<Id>,
        offsets: Words,
    },
    /// With no buffer, the bytes are those of the uploads.
    Vertices {
        slot: u8,
        buffer: Option<Id>,
        bytes: [u64; 2],
    },
    NoVertices {
        slot: u8,
    },
    Indices {
        buffer: Id,
        bytes: [u64; 2],
        format: wgpu::IndexFormat,
    },
    Immediates {
        offset: u32,
        words: Words,
    },
    Viewport([f32; 6]),
    Scissor([u32; 4]),
    BlendConstant([f32; 4]),
    StencilReference(u32),
    Direct(Arguments),
    Rare(Id),
    /// Calls of the `CallLog` that bind groups and buffers.
    #[cfg_attr(not(feature = "layer"), expect(dead_code))]
    Bindings {
        start: u32,
        end: u32,
    },
    /// Any other calls of it.
    #[cfg_attr(not(feature = "layer"), expect(dead_code))]
    Logged {
        start: u32,
        end: u32,
    },
    /// Pushes a debug group that is never popped, as the application did.
    #[cfg_attr(not(feature = "layer"), expect(dead_code))]
    OpenDebugGroup,
}

#[cfg(feature = "layer")]
impl Call {
    pub(crate) fn logged(Range { start, end }: Range<u32>) -> Self {
        Self::Logged { start, end }
    }

    pub(super) fn no_group(index: u32) -> Self {
        Self::Group { index, group: None, offsets: Words { start: 0, end: 0 } }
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
    #[inline]
    pub(crate) fn draw(vertices: Range<u32>, instances: Range<u32>) -> Self {
        let (first, first_instance) = (vertices.start, instances.start);
        Self::Draw {
            count: vertices.len() as u32,
            instances: instances.len() as u32,
            first,
            first_instance,
        }
    }

    #[inline]
    pub(crate) fn indexed(indices: Range<u32>, base_vertex: i32, instances: Range<u32>) -> Self {
        let (count, first, first_instance) = (indices.len() as u32, indices.start, instances.start);
        Self::Indexed {
            count,
            instances: instances.len() as u32,
            first,
            base_vertex,
            first_instance,
        }
    }

    /// Over all instances, or the most that fits.
    #[inline]
    pub(crate) fn vertices(self) -> u32 {
        match self {
            Self::Draw { count, instances, .. } | Self::Indexed { count, instances, .. } => {
                count.saturating_mul(instances)
            }
            Self::Dispatch(_) => 0,
        }
    }
}
