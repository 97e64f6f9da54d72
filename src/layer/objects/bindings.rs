//! Gets bind groups and buffers through a stream, which takes public handles where we are given
//! inner ones. To make a public handle for every draw would cost as much as the draw.

use std::hash::BuildHasher;
use std::ops::Deref;
use std::sync::{Arc, Mutex};

use wgpu::custom::{BindGroupInterface, BufferInterface, DispatchBindGroup, DispatchBuffer};

use crate::internal::base::compat::SliceSize;
use crate::internal::base::util::{Shrinker, lock};
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement};

/// Has both handles of the real group.
#[derive(Debug)]
struct BindGroup {
    inner: DispatchBindGroup,
    real: wgpu::BindGroup,
}

impl BindGroupInterface for BindGroup {}

pub(in crate::layer) fn wrap_group(inner: DispatchBindGroup) -> DispatchBindGroup {
    DispatchBindGroup::custom(BindGroup { real: handles::bind_group(&inner), inner })
}

#[inline]
pub(in crate::layer) fn inner_group(group: &DispatchBindGroup) -> &DispatchBindGroup {
    group.as_custom::<BindGroup>().map_or(group, |ours| &ours.inner)
}

#[inline]
pub(in crate::layer) fn set_group(
    stream: &mut Stream,
    index: u32,
    group: Option<&DispatchBindGroup>,
    offsets: &[u32],
) {
    let made;
    let group = match group.map(|group| group.as_custom::<BindGroup>().ok_or(group)) {
        Some(Ok(ours)) => Some(&ours.real),
        Some(Err(real)) => {
            made = handles::bind_group(real);
            Some(&made)
        }
        None => None,
    };
    stream.set_bind_group(index, group, offsets);
}

#[derive(Debug)]
pub(in crate::layer) struct Slice {
    pub(in crate::layer) buffer: DispatchBuffer,
    pub(in crate::layer) offset: u64,
    pub(in crate::layer) size: Option<SliceSize>,
}

/// The vertex and index bindings of a recording. Its stream is given one buffer, the [`StandIn`],
/// with the binding's place in this list as the offset.
#[derive(Debug)]
pub(in crate::layer) struct Slices {
    list: List,
    pub(in crate::layer) stand_in: wgpu::Buffer,
    longest: usize,
    spare: SpareList,
}

/// Holds each binding once, as far as a small cache can tell, to save cloning its handle.
#[derive(Debug, Default)]
pub(in crate::layer) struct List {
    slices: Vec<Slice>,
    /// Where a binding was last put, by its hash. It may be wrong, so it is never cleared.
    places: Vec<u32>,
    shrinker: Shrinker,
}

/// The emptied list of an earlier recording, kept for its capacity.
pub(in crate::layer) type SpareList = Arc<Mutex<List>>;

impl Slices {
    const PLACES: usize = 1 << 13;

    pub(in crate::layer) fn new(spare: &SpareList) -> Self {
        let stand_in = handles::buffer(&DispatchBuffer::custom(Custom(StandIn::default())));
        let list = std::mem::take(&mut *lock(spare));
        Self { list, stand_in, longest: 0, spare: Arc::clone(spare) }
    }

    /// Returns the bytes of the stand-in to bind.
    #[inline]
    pub(in crate::layer) fn add(
        &mut self,
        buffer: &DispatchBuffer,
        offset: u64,
        size: Option<SliceSize>,
    ) -> [u64; 2] {
        let List { slices, places, .. } = &mut self.list;
        if places.is_empty() {
            places.resize(Self::PLACES, 0);
        }
        let hash = foldhash::fast::FixedState::default().hash_one((buffer, offset));
        let place = &mut places[hash as usize % Self::PLACES];
        let is_same =
            |known: &Slice| (&known.buffer, known.offset, known.size) == (buffer, offset, size);
        if !slices.get(*place as usize).is_some_and(is_same) {
            *place = slices.len() as u32;
            slices.push(Slice { buffer: buffer.clone(), offset, size });
        }
        [u64::from(*place), u64::from(*place) + 1]
    }

    /// Lets the passes that `play` makes look the bindings up, then forgets them.
    pub(in crate::layer) fn play(&mut self, play: impl FnOnce()) {
        let stand_in = self.stand_in.as_custom().map(|ours: &Custom<StandIn>| &ours.0.0);
        let swap =
            |list: &mut Vec<Slice>| stand_in.map(|lent| std::mem::swap(&mut *lock(lent), list));
        swap(&mut self.list.slices);
        play();
        swap(&mut self.list.slices);
        self.longest = self.longest.max(self.list.slices.len());
        self.list.slices.clear();
    }
}

impl Drop for Slices {
    fn drop(&mut self) {
        let List { slices, shrinker, .. } = &mut self.list;
        slices.clear();
        shrinker.review(slices, self.longest);
        let spare = &mut *lock(&self.spare);
        if slices.capacity() > spare.slices.capacity() {
            *spare = std::mem::take(&mut self.list);
        }
    }
}

#[derive(Debug, Default)]
struct StandIn(Mutex<Vec<Slice>>);

impl Deref for StandIn {
    type Target = dyn BufferInterface;

    fn deref(&self) -> &Self::Target {
        unreachable!("a stream only binds the stand-in")
    }
}

implement!(BufferInterface for StandIn);

#[cfg(not(wgpu_30))]
impl StandIn {
    fn size(&self) -> u64 {
        u64::MAX
    }

    fn usage(&self) -> wgpu::BufferUsages {
        wgpu::BufferUsages::VERTEX | wgpu::BufferUsages::INDEX
    }
}

/// The list of a stand-in, held by the pass that is being played so that it needs no lock.
#[derive(Debug, Default)]
pub(in crate::layer) struct Lookup {
    stand_in: Option<DispatchBuffer>,
    list: Vec<Slice>,
}

impl Lookup {
    /// What a binding of `buffer` stands for, or `None` if the buffer is a real one.
    #[inline]
    pub(in crate::layer) fn find(
        &mut self,
        buffer: &DispatchBuffer,
        offset: u64,
    ) -> Option<&Slice> {
        if self.stand_in.as_ref() != Some(buffer) {
            self.list = std::mem::take(&mut lock(&buffer.as_custom::<Custom<StandIn>>()?.0.0));
            self.stand_in = Some(buffer.clone());
        }
        Some(&self.list[offset as usize])
    }
}

impl Drop for Lookup {
    fn drop(&mut self) {
        if let Some(ours) =
            self.stand_in.as_ref().and_then(DispatchBuffer::as_custom::<Custom<StandIn>>)
        {
            *lock(&ours.0.0) = std::mem::take(&mut self.list);
        }
    }
}

/// Makes public handles, and keeps the last, as calls in a row often name the same object.
#[derive(Debug)]
pub(in crate::layer) struct Latest<Inner, Public>(Option<(Inner, Public)>);

impl<Inner, Public> Default for Latest<Inner, Public> {
    fn default() -> Self {
        Self(None)
    }
}

impl<Inner: Clone + PartialEq, Public> Latest<Inner, Public> {
    pub(in crate::layer) fn get(&mut self, inner: &Inner, make: fn(&Inner) -> Public) -> &Public {
        self.0.take_if(|(latest, _)| latest != inner);
        &self.0.get_or_insert_with(|| (inner.clone(), make(inner))).1
    }
}
