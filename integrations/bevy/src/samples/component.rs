//! What the main world sees.

use bevy::ecs::lifecycle::HookContext;
use bevy::ecs::world::DeferredWorld;
use bevy::prelude::*;
use bevy::render::batching::NoAutomaticBatching;

/// How much of a `Mesh3d` or `Mesh2d` entity each camera shows. The plugin keeps it up to date.
///
/// It counts the samples in which no opaque or alpha-masked surface is in front of the entity,
/// whatever the order of drawing. Blended surfaces hide nothing. With MSAA a pixel has several
/// samples. An entity that was culled has 0, and one that was drawn twice has the sum.
///
/// The entity is no longer batched, and an opaque one is drawn once more to be counted.
#[derive(Component, Clone, Debug, Default)]
#[require(NoAutomaticBatching)]
#[component(on_add = leave_batch)]
pub struct VisibleSamples {
    pub(super) by_camera: Vec<(Entity, Result<u64, CountError>)>,
    pub(super) age: u64,
}

/// An entity's newest count for one camera.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Count {
    /// The samples that showed.
    pub samples: u64,
    /// How many frames ago they were drawn. It is at least 2.
    pub age: u64,
}

/// Why an entity has no count.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CountError {
    /// The entity is not drawn as a mesh.
    #[error("`VisibleSamples` needs a `Mesh3d` or `Mesh2d` on the same entity")]
    NotAMesh,
    /// Its shader discards every fragment, after storing it for a later pass.
    #[error(
        "order-independent transparency draws this material without passing any sample; make \
         it opaque or masked, or use a material whose `enable_oit` is false"
    )]
    OrderIndependent,
    /// Drawing it again would give another result, or change the depth and stencil buffer.
    #[error(
        "an opaque entity is counted by drawing it again, which needs Bevy's `GreaterEqual` depth \
         test and no stencil; count a stand-in with another material"
    )]
    CustomDepthStencil,
    /// The engine could not be made, or could not count the draw.
    #[error(transparent)]
    Query(#[from] wgpu_query::Error),
}

impl VisibleSamples {
    /// The newest count for `camera`. It is `None` for the first few frames, and for a camera that
    /// does not render.
    ///
    /// # Errors
    ///
    /// Why the entity could not be counted in the newest frame that the GPU has finished.
    pub fn get(&self, camera: Entity) -> Result<Option<Count>, CountError> {
        self.iter().find(|(own, _)| *own == camera).map(|(_, count)| count).transpose()
    }

    /// Each camera that rendered, with what [`get`](Self::get) gives for it.
    pub fn iter(&self) -> impl Iterator<Item = (Entity, Result<Count, CountError>)> {
        self.by_camera.iter().map(|(camera, samples)| {
            (*camera, samples.clone().map(|samples| Count { samples, age: self.age }))
        })
    }
}

/// Bevy leaves a mesh in its batch until the mesh changes, even after `NoAutomaticBatching`.
fn leave_batch(mut world: DeferredWorld, context: HookContext) {
    if let Some(mut mesh) = world.get_mut::<Mesh3d>(context.entity) {
        mesh.set_changed();
    }
    if let Some(mut mesh) = world.get_mut::<Mesh2d>(context.entity) {
        mesh.set_changed();
    }
}
