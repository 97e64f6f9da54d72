//! What commands refer to: wgpu's objects, words, labels and scratch memory.

use std::hash::{BuildHasher, Hash};
use std::ops::{Index, Range};
use std::sync::Arc;

use super::command::{Call, Id, Words};
use crate::internal::base::util::Shrinker;

/// Holds each object once, as far as a small cache can tell. To clone and drop a wgpu handle for
/// every call would cost a tenth of recording it.
pub(crate) struct Table<T> {
    items: Vec<T>,
    /// Where an item was last put, by its hash. It may be wrong, so it is never cleared.
    places: Vec<u32>,
    shrinker: Shrinker,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self { items: Vec::new(), places: Vec::new(), shrinker: Shrinker::default() }
    }
}

impl<T: Clone + Eq + Hash> Table<T> {
    const PLACES: usize = 1 << 13;

    #[inline(always)]
    pub(crate) fn add(&mut self, item: &T) -> Id {
        let hash = foldhash::fast::FixedState::default().hash_one(item) as usize;
        if self.places.is_empty() {
            self.places.resize(Self::PLACES, 0);
        }
        let place = &mut self.places[hash % Self::PLACES];
        if self.items.get(*place as usize) != Some(item) {
            *place = Id::push(&mut self.items, item.clone()).0;
        }
        Id(*place)
    }

    /// Copies an item to where it outlasts [`Table::forget`] of the first `length`.
    fn keep(&mut self, id: &mut Id, length: usize) {
        self.items.push(self.items[id.index()].clone());
        id.0 = (self.items.len() - 1 - length) as u32;
    }

    fn bytes(&self) -> usize {
        self.items.capacity() * size_of::<T>() + self.places.capacity() * size_of::<u32>()
    }

    fn forget(&mut self, length: usize) {
        self.items.drain(..length);
        self.shrinker.review(&mut self.items, length);
    }
}

impl<T> Index<Id> for Table<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id) -> &T {
        &self.items[id.index()]
    }
}

/// A place in a buffer of the application's, or in the workspace if there is none.
pub(crate) type Place = (Option<wgpu::Buffer>, u64);

/// Draws or a dispatch with their arguments in a buffer.
#[derive(Clone, Debug)]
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

/// Draws that do not fit in a [`Call`].
pub(crate) enum Rare {
    Indirect(Indirect),
    Bundles(Vec<wgpu::RenderBundle>),
}

/// Calls that the application made on plain wgpu passes, kept by whoever received them.
pub(crate) trait CallLog: Send + Sync {
    fn play_render(&self, calls: Range<u32>, pass: &wgpu::RenderPass<'_>);
    fn play_compute(&self, calls: Range<u32>, pass: &wgpu::ComputePass<'_>);
}

#[derive(Default)]
pub(crate) struct Operands {
    /// Lent for as long as they are played.
    pub(crate) log: Option<Arc<dyn CallLog>>,
    pub(crate) buffers: Table<wgpu::Buffer>,
    pub(crate) groups: Table<wgpu::BindGroup>,
    pub(crate) pipelines: Table<wgpu::RenderPipeline>,
    pub(crate) compute_pipelines: Table<wgpu::ComputePipeline>,
    pub(crate) rare: Vec<Rare>,
    pub(crate) labels: Vec<String>,
    words: Vec<u32>,
    /// Reaches the GPU in one buffer, before any of the commands run.
    pub(crate) uploads: Vec<u8>,
    /// The bytes of GPU scratch memory handed out so far.
    pub(crate) workspace: u64,
    /// Unused bytes that are set aside for arguments.
    spare_arguments: Range<u64>,
    shrinker: Shrinker,
}

impl Operands {
    /// Forgets all but what `kept` refers to, and renumbers that.
    pub(crate) fn clear<'a>(&mut self, kept: impl Iterator<Item = &'a mut Call>) {
        let (buffers, groups) = (self.buffers.items.len(), self.groups.items.len());
        let words = self.words.len() as u32;
        for call in kept {
            match call {
                Call::Vertices { buffer: Some(buffer), .. } | Call::Indices { buffer, .. } => {
                    self.buffers.keep(buffer, buffers);
                }
                Call::Group { group, offsets, .. } => {
                    if let Some(group) = group {
                        self.groups.keep(group, groups);
                    }
                    let start = self.words.len() as u32 - words;
                    self.words.extend_from_within(offsets.start as usize..offsets.end as usize);
                    *offsets = Words { start, end: self.words.len() as u32 - words };
                }
                _ => {}
            }
        }
        self.buffers.forget(buffers);
        self.groups.forget(groups);
        self.pipelines.items.clear();
        self.compute_pipelines.items.clear();
        self.words.drain(..words as usize);
        self.rare.clear();
        self.labels.clear();
        self.shrinker.clear(&mut self.uploads);
        self.workspace = 0;
        self.spare_arguments = 0..0;
    }

    /// The memory of its lists that can grow large.
    pub(crate) fn bytes(&self) -> usize {
        let tables = self.buffers.bytes() + self.groups.bytes() + self.pipelines.bytes();
        let rare = self.rare.capacity() * size_of::<Rare>();
        tables + rare + self.words.capacity() * size_of::<u32>() + self.uploads.capacity()
    }

    #[inline]
    pub(crate) fn is_large(&self) -> bool {
        let objects = self.buffers.items.len() + self.groups.items.len();
        objects + self.words.len() / 16 >= 1 << 15 || self.uploads.len() >= 64 << 20
    }

    #[inline]
    pub(crate) fn add_words(&mut self, words: &[u32]) -> Words {
        let start = self.words.len() as u32;
        if !words.is_empty() {
            self.words.extend_from_slice(words);
        }
        Words { start, end: self.words.len() as u32 }
    }

    #[inline]
    pub(crate) fn words(&self, words: Words) -> &[u32] {
        &self.words[words.start as usize..words.end as usize]
    }

    /// Returns where `bytes` will lie in the upload buffer.
    pub(crate) fn upload(&mut self, bytes: &[u8], alignment: u32) -> u64 {
        let at = self.uploads.len().next_multiple_of(alignment as usize);
        self.uploads.resize(at, 0);
        self.uploads.extend_from_slice(bytes);
        at as u64
    }

    /// Returns where `bytes` bytes of the workspace start.
    pub(crate) fn reserve(&mut self, bytes: u64, alignment: u64) -> u64 {
        let at = self.workspace.next_multiple_of(alignment);
        self.workspace = at + bytes;
        at
    }

    /// Returns the word at which a command's arguments go. They are set aside in blocks, so that
    /// the predicates of a loop over objects lie side by side and take one copy.
    pub(crate) fn reserve_arguments(&mut self, bytes: u32) -> u32 {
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
