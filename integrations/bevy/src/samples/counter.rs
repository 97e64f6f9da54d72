//! Keeps each frame's queries until the GPU has finished them, and hands their sums to the main world.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::Poll;

use bevy::ecs::entity::{EntityHashMap, EntityHashSet};
use bevy::prelude::*;
use bevy::render::MainWorld;
use bevy::render::texture::TextureCache;
use wgpu_query::Occlusion;

use super::component::{CountError, VisibleSamples};
use crate::device::Adopted;

pub(super) type Issued = Result<wgpu_query::Query<Occlusion>, CountError>;

/// The render world's side. All entities in it are the main world's.
#[derive(Resource, Default)]
pub(super) struct Counter {
    frame_number: u64,
    /// Those that this frame counts, each with what is known to prevent that.
    marked: EntityHashMap<Option<CountError>>,
    /// Render systems share the world, so they can only add through a lock.
    drawn: Mutex<Drawn>,
    in_flight: VecDeque<Frame>,
    scratch: Mutex<TextureCache>,
}

#[derive(Default)]
struct Drawn {
    cameras: EntityHashSet,
    /// By entity and camera, a query for each draw.
    queries: HashMap<(Entity, Entity), Vec<Issued>>,
}

struct Frame {
    number: u64,
    marked: EntityHashMap<Option<CountError>>,
    drawn: Drawn,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Counter {
    pub(super) fn is_counting(&self) -> bool {
        !self.marked.is_empty()
    }

    pub(super) fn counts(&self, entity: Entity) -> bool {
        matches!(self.marked.get(&entity), Some(None))
    }

    /// Notes that `camera` renders, so that an entity which it does not draw has 0.
    pub(super) fn add_camera(&self, camera: Entity) {
        lock(&self.drawn).cameras.insert(camera);
    }

    pub(super) fn add_draw(&self, entity: Entity, camera: Entity, query: Issued) {
        let mut drawn = lock(&self.drawn);
        drawn.cameras.insert(camera);
        drawn.queries.entry((entity, camera)).or_default().push(query);
    }

    /// Colour targets that nothing reads.
    pub(super) fn scratch(&self) -> MutexGuard<'_, TextureCache> {
        lock(&self.scratch)
    }

    fn end_frame(&mut self) {
        let marked = std::mem::take(&mut self.marked);
        let drawn = std::mem::take(&mut *lock(&self.drawn));
        if !marked.is_empty() {
            self.in_flight.push_back(Frame { number: self.frame_number, marked, drawn });
        }
        self.frame_number += 1;
        self.scratch().update();
    }

    fn take_newest_finished(&mut self) -> Option<Frame> {
        let finished = self.in_flight.iter().take_while(|frame| frame.is_finished()).count();
        self.in_flight.drain(..finished).next_back()
    }
}

impl Frame {
    fn is_finished(&self) -> bool {
        let mut queries = self.drawn.queries.values().flatten().flatten();
        queries.all(|query| !matches!(query.poll(), Ok(Poll::Pending)))
    }

    /// For a frame that has finished.
    fn samples(&self, entity: Entity, camera: Entity) -> Result<u64, CountError> {
        if let Some(Some(obstacle)) = self.marked.get(&entity) {
            return Err(obstacle.clone());
        }
        let mut sum = 0;
        for query in self.drawn.queries.get(&(entity, camera)).into_iter().flatten() {
            if let Poll::Ready(samples) = query.as_ref().map_err(Clone::clone)?.poll()? {
                sum += samples;
            }
        }
        Ok(sum)
    }
}

type Marked = (Entity, &'static mut VisibleSamples, Has<Mesh3d>, Has<Mesh2d>);

/// Runs between two frames, when the last one has been submitted and the main world stands still.
pub(super) fn exchange(
    mut main: ResMut<MainWorld>,
    mut counter: ResMut<Counter>,
    adopted: Res<Adopted>,
    mut marked: Local<Option<QueryState<Marked>>>,
) {
    if adopted.is_changed() {
        *counter = Counter::default();
    }
    counter.end_frame();
    let finished = counter.take_newest_finished();
    let marked = marked.get_or_insert_with(|| main.query());
    for (entity, mut visible, is_3d, is_2d) in marked.iter_mut(&mut main) {
        match finished.as_ref().filter(|frame| frame.marked.contains_key(&entity)) {
            Some(frame) => {
                let cameras = frame.drawn.cameras.iter();
                visible.by_camera =
                    cameras.map(|&camera| (camera, frame.samples(entity, camera))).collect();
                // The main world reads it in the frame after this one.
                visible.age = counter.frame_number + 1 - frame.number;
            }
            None => visible.age += 1,
        }
        let obstacle = match &adopted.engine {
            Err(error) => Some(error.clone().into()),
            Ok(_) if !is_3d && !is_2d => Some(CountError::NotAMesh),
            Ok(_) => None,
        };
        counter.marked.insert(entity, obstacle);
    }
}
