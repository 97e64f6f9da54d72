//! The independent streams of values that a recording produces.

use std::ops::{BitAnd, BitOr, Index, IndexMut, Sub};

/// A source of values. Each channel numbers its slices from 0 in every recording.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Channel {
    /// wgpu occlusion queries: a count on some devices, yes or no on others.
    Occlusion,
    /// Samples counted by our shaders.
    Counter,
    /// Pipeline statistics: wgpu's, or the runs that our shaders count.
    Statistics,
    /// Timestamps. A slice is one tick.
    Ticks,
    /// Draws that are made again for an experiment. Its slices hold nothing, as ticks time them.
    Redraws,
    /// Has no slices: tells only that the recording has run.
    Done,
}

impl Channel {
    pub(crate) const ALL: [Self; 6] =
        [Self::Occlusion, Self::Counter, Self::Statistics, Self::Ticks, Self::Redraws, Self::Done];
    /// Values in a slice of [`Channel::Statistics`], in the order of wgpu's flags.
    pub(crate) const STATISTICS: usize = 5;
    pub(crate) const VERTEX_RUNS: usize = 0;
    pub(crate) const FRAGMENT_RUNS: usize = 3;
    pub(crate) const COMPUTE_RUNS: usize = 4;

    /// How many `u64` a slice holds.
    pub(crate) const fn width(self) -> usize {
        match self {
            Self::Statistics => Self::STATISTICS,
            Self::Redraws => 0,
            _ => 1,
        }
    }

    pub(crate) const fn slice_bytes(self) -> u64 {
        self.width() as u64 * 8
    }

    pub(crate) const fn only(self) -> Channels {
        Channels(1 << self as u8)
    }
}

/// A set of channels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Channels(u8);

impl Channels {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const OCCLUSION: Self = Channel::Occlusion.only();
    /// The channels whose slices enclose draws.
    pub(crate) const ENCLOSING: Self = Self(
        Channel::Occlusion.only().0
            | Channel::Counter.only().0
            | Channel::Statistics.only().0
            | Channel::Redraws.only().0,
    );

    pub(super) const fn bits(self) -> u8 {
        self.0
    }

    #[inline]
    pub(super) fn from_bits(bits: u8) -> Self {
        Self(bits)
    }

    #[inline]
    pub(crate) fn has(self, channel: Channel) -> bool {
        self.0 & channel.only().0 != 0
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.0.count_ones() as usize
    }
}

impl Iterator for Channels {
    type Item = Channel;

    #[inline]
    fn next(&mut self) -> Option<Channel> {
        let channel = *Channel::ALL.get(self.0.trailing_zeros() as usize)?;
        self.0 &= self.0 - 1;
        Some(channel)
    }
}

impl BitOr for Channels {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Channels {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Channels {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

/// One `T` for each channel.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PerChannel<T>([T; Channel::ALL.len()]);

impl<T> PerChannel<T> {
    pub(crate) fn from_fn(make: impl FnMut(Channel) -> T) -> Self {
        Self(Channel::ALL.map(make))
    }
}

impl<T> Index<Channel> for PerChannel<T> {
    type Output = T;

    #[inline]
    fn index(&self, channel: Channel) -> &T {
        &self.0[channel as usize]
    }
}

impl<T> IndexMut<Channel> for PerChannel<T> {
    #[inline]
    fn index_mut(&mut self, channel: Channel) -> &mut T {
        &mut self.0[channel as usize]
    }
}
