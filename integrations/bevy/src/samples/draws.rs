//! Wraps Bevy's draw functions, to put a query around the draws of marked entities.

use std::cell::Cell;
use std::marker::PhantomData;

use bevy::core_pipeline::core_2d::{AlphaMask2d, Opaque2d, Transparent2d};
use bevy::core_pipeline::core_3d::{AlphaMask3d, Opaque3d, Transparent3d};
use bevy::core_pipeline::deferred::{AlphaMask3dDeferred, Opaque3dDeferred};
use bevy::pbr::Transmissive3d;
use bevy::prelude::*;
use bevy::render::render_phase::{
    CachedRenderPipelinePhaseItem, Draw, DrawError, DrawFunctions, TrackedRenderPass,
};
use bevy::render::render_resource::{CompareFunction, PipelineCache};
use bevy::render::view::ExtractedView;
use bevy::shader::ShaderDefVal;
use wgpu_query::Record;

use super::component::CountError;
use super::counter::{Counter, Issued};
use crate::device::QueryEngine;

/// When the entities of a phase are counted.
#[derive(Clone, Copy, PartialEq, Eq)]
enum When {
    /// The phase comes after all that can hide them.
    AsDrawn,
    /// Something that is drawn later may hide them, so they are drawn again afterwards.
    Redrawn,
}

thread_local! {
    /// A draw function is not told which pass it draws into, and passes are recorded in parallel.
    static IS_REDRAWING: Cell<bool> = const { Cell::new(false) };
}

/// While `render` runs, opaque phases draw only the marked entities, and count them.
pub(super) fn redraw<T>(render: impl FnOnce() -> T) -> T {
    IS_REDRAWING.set(true);
    let result = render();
    IS_REDRAWING.set(false);
    result
}

/// How many of a phase's draw functions are wrapped. Bevy only ever adds to them.
#[derive(Resource)]
struct WrappedSoFar<P: CachedRenderPipelinePhaseItem>(usize, PhantomData<P>);

pub(super) fn wrap_new_functions(world: &mut World) {
    wrap::<Opaque3d>(world, When::Redrawn);
    wrap::<AlphaMask3d>(world, When::Redrawn);
    wrap::<Opaque3dDeferred>(world, When::Redrawn);
    wrap::<AlphaMask3dDeferred>(world, When::Redrawn);
    wrap::<Opaque2d>(world, When::Redrawn);
    wrap::<AlphaMask2d>(world, When::Redrawn);
    wrap::<Transmissive3d>(world, When::AsDrawn);
    wrap::<Transparent3d>(world, When::AsDrawn);
    wrap::<Transparent2d>(world, When::AsDrawn);
}

/// Each function keeps its place, which is the id that materials know it by.
fn wrap<P: CachedRenderPipelinePhaseItem>(world: &mut World, when: When) {
    let Some(functions) = world.get_resource::<DrawFunctions<P>>() else { return };
    let wrapped = world.get_resource::<WrappedSoFar<P>>().map_or(0, |so_far| so_far.0);
    let mut functions = functions.write();
    for inner in functions.draw_functions.split_off(wrapped) {
        functions.draw_functions.push(Box::new(Counted { inner, when }));
    }
    let total = functions.draw_functions.len();
    drop(functions);
    if total != wrapped {
        world.insert_resource(WrappedSoFar::<P>(total, PhantomData));
    }
}

struct Counted<P> {
    inner: Box<dyn Draw<P>>,
    when: When,
}

impl<P: CachedRenderPipelinePhaseItem> Draw<P> for Counted<P> {
    fn prepare(&mut self, world: &World) {
        self.inner.prepare(world);
    }

    fn draw<'w>(
        &mut self,
        world: &'w World,
        pass: &mut TrackedRenderPass<'w>,
        view: Entity,
        item: &P,
    ) -> Result<(), DrawError> {
        if self.when == When::Redrawn && !IS_REDRAWING.get() {
            return self.inner.draw(world, pass, view, item);
        }
        let counter = world.resource::<Counter>();
        let entity = item.main_entity().id();
        if counter.counts(entity) {
            let extracted =
                world.get::<ExtractedView>(view).ok_or(DrawError::ViewEntityNotFound)?;
            let camera = extracted.retained_view_entity.main_entity.id();
            match self.begin(world, pass, item) {
                Ok(query) => {
                    let drawn = self.inner.draw(world, pass, view, item);
                    let ended = pass.wgpu_pass().end(&query);
                    counter.add_draw(entity, camera, ended.map(|()| query).map_err(Into::into));
                    return drawn;
                }
                Err(error) => counter.add_draw(entity, camera, Err(error)),
            }
        }
        match self.when {
            When::AsDrawn => self.inner.draw(world, pass, view, item),
            When::Redrawn => Ok(()),
        }
    }
}

impl<P: CachedRenderPipelinePhaseItem> Counted<P> {
    fn begin(&self, world: &World, pass: &mut TrackedRenderPass<'_>, item: &P) -> Issued {
        self.check_pipeline(world.resource(), item)?;
        let query = world.resource::<QueryEngine>().create()?;
        pass.wgpu_pass().begin(&query)?;
        Ok(query)
    }

    fn check_pipeline(&self, cache: &PipelineCache, item: &P) -> Result<(), CountError> {
        // Bevy skips a draw whose pipeline is not built yet, and may not have its descriptor.
        if cache.get_render_pipeline(item.cached_pipeline()).is_none() {
            return Ok(());
        }
        let pipeline = cache.get_render_pipeline_descriptor(item.cached_pipeline());
        let can_redraw = pipeline.depth_stencil.as_ref().is_some_and(|state| {
            state.depth_compare == Some(CompareFunction::GreaterEqual)
                && !state.stencil.is_enabled()
        });
        let mut defines = pipeline.fragment.iter().flat_map(|fragment| &fragment.shader_defs);
        let is_order_independent = defines.any(|define| {
            matches!(define, ShaderDefVal::Bool(name, true) if name == "MATERIAL_OIT_ENABLED")
        });
        match self.when {
            When::Redrawn if !can_redraw => Err(CountError::CustomDepthStencil),
            When::AsDrawn if is_order_independent => Err(CountError::OrderIndependent),
            _ => Ok(()),
        }
    }
}
