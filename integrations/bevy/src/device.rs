//! Exchanges Bevy's device for the same one inside the layer, and makes the engine.

use bevy::app::{AppLabel, SubApps};
use bevy::material::descriptor::PipelineDescriptor;
use bevy::prelude::*;
use bevy::render::render_resource::PipelineCache;
use bevy::render::renderer::{RenderDevice, RenderInstance, RenderQueue};
use bevy::render::{MainWorld, RenderApp, RenderPlugin};
use wgpu_query::{Engine, Error, Options, layer};

/// The engine on Bevy's device, for queries of your own. It is a resource of the main world and of
/// the render world, and Bevy's encoders, passes and queue take its queries.
///
/// If Bevy recovers from an error with a new device, a new engine takes its place.
#[derive(Resource, Clone, Debug, Deref)]
pub struct QueryEngine(Engine);

/// How the plugin took Bevy's present device. It changes when that does.
#[derive(Resource)]
pub(crate) struct Adopted {
    pub(crate) engine: Result<Engine, Error>,
    device: RenderDevice,
}

#[derive(Resource, Clone)]
struct Settings {
    options: Options,
    compiles_synchronously: bool,
}

pub(crate) fn install(app: &mut App, options: Options) {
    let render_plugins = app.get_added_plugins::<RenderPlugin>();
    let compiles_synchronously =
        render_plugins.iter().any(|plugin| plugin.synchronous_pipeline_compilation);
    let render = app.sub_app_mut(RenderApp);
    render.insert_resource(Settings { options, compiles_synchronously });
    render.add_systems(ExtractSchedule, follow_recovery);
}

/// Takes Bevy's first device, if that is open by now and has not been taken.
pub(crate) fn adopt_first(app: &mut App) {
    let SubApps { main, sub_apps } = app.sub_apps_mut();
    let Some(render) = sub_apps.get_mut(&RenderApp.intern()) else { return };
    let render = render.world_mut();
    if render.contains_resource::<RenderDevice>() && !render.contains_resource::<Adopted>() {
        adopt(main.world_mut(), render);
    }
}

/// After a recovery Bevy extracts once before it builds anything on the new device.
pub(crate) fn follow_recovery(render: &mut World) {
    let device = render.resource::<RenderDevice>().wgpu_device();
    if render.resource::<Adopted>().device.wgpu_device() != device {
        render.resource_scope(|render, mut main: Mut<MainWorld>| adopt(&mut main, render));
    }
}

fn adopt(main: &mut World, render: &mut World) {
    let device = render.resource::<RenderDevice>();
    let settings = render.resource::<Settings>().clone();
    let engine = layer::wrap_device(device.wgpu_device(), render.resource::<RenderQueue>())
        .and_then(|(device, queue)| Engine::with_options(&device, &queue, settings.options));
    match &engine {
        Ok(engine) => {
            let device = RenderDevice::from(engine.device().clone());
            // Only the surfaces of a wrapped instance take a wrapped device.
            let instance = layer::wrap(render.resource::<RenderInstance>().clone().into_inner());
            render.insert_resource(RenderInstance::new(instance));
            replace_pipeline_cache(render, &device, settings.compiles_synchronously);
            for world in [main, &mut *render] {
                world.insert_resource(device.clone());
                world.insert_resource(RenderQueue::new(engine.queue().clone()));
                world.insert_resource(QueryEngine(engine.clone()));
            }
        }
        Err(error) => {
            error!("wgpu-query cannot measure on this device: {error}");
            main.remove_resource::<QueryEngine>();
            render.remove_resource::<QueryEngine>();
        }
    }
    let device = render.resource::<RenderDevice>().clone();
    render.insert_resource(Adopted { engine, device });
}

/// Only the pipelines of a wrapped device can be counted in shaders. Those that other plugins have
/// queued are queued again in the same order, which keeps their ids.
fn replace_pipeline_cache(render: &mut World, device: &RenderDevice, is_synchronous: bool) {
    let new = PipelineCache::new(device.clone(), is_synchronous);
    let mut old = render.resource_mut::<PipelineCache>();
    old.process_queue();
    for pipeline in old.pipelines() {
        match &pipeline.descriptor {
            PipelineDescriptor::RenderPipelineDescriptor(descriptor) => {
                new.queue_render_pipeline((**descriptor).clone());
            }
            PipelineDescriptor::ComputePipelineDescriptor(descriptor) => {
                new.queue_compute_pipeline((**descriptor).clone());
            }
            PipelineDescriptor::MeshPipelineDescriptor(descriptor) => {
                new.queue_mesh_pipeline((**descriptor).clone());
            }
        }
    }
    *old = new;
}
