//! Bevy keeps the device, the pipelines and the error handling that it would have had.

use bevy::prelude::*;
use bevy::render::RenderApp;
use bevy::render::error_handler::{RenderErrorHandler, RenderErrorPolicy};
use bevy::render::render_resource::{
    BufferDescriptor, BufferUsages, CachedComputePipelineId, ComputePipelineDescriptor,
    PipelineCache,
};
use bevy::render::renderer::RenderDevice;
use bevy_wgpu_query::QueryEngine;

use crate::stage::*;

fn device(stage: &Stage) -> RenderDevice {
    stage.world().resource::<RenderDevice>().clone()
}

fn make_a_mistake(stage: &Stage) {
    let usage = BufferUsages::empty();
    let descriptor = BufferDescriptor { label: None, size: 4, usage, mapped_at_creation: false };
    device(stage).create_buffer(&descriptor);
}

#[test]
fn the_device_is_the_one_that_bevy_chose() {
    let describe = |stage: &Stage| {
        let device = device(stage);
        (device.wgpu_device().adapter_info(), device.features(), device.limits())
    };
    let plain = describe(&Stage::new(|_| {}));
    for plugin in both_ways() {
        let mut stage = Stage::with(plugin);
        assert_eq!(describe(&stage), plain);
        assert_eq!(stage.engine().device(), device(&stage).wgpu_device());
        let in_render_world = stage.render_app().world().resource::<QueryEngine>().clone();
        assert_eq!(in_render_world.device(), device(&stage).wgpu_device());

        stage.frame();
        make_a_mistake(&stage);
        stage.update();
        assert_eq!(stage.should_exit(), Some(AppExit::error()));
    }
}

#[test]
fn counting_goes_on_after_bevy_recovers_with_a_new_device() {
    for plugin in both_ways() {
        let mut stage = Stage::with(plugin);
        stage.insert_resource(RenderErrorHandler(|_, _, _| RenderErrorPolicy::Recover(default())));
        let camera = stage.camera(0.0, ());
        let red = stage.rectangle([0, 0, 10, 10], 1.0, RED, AlphaMode::Opaque);
        stage.mark([red]);
        stage.settle();
        let first = stage.engine();

        make_a_mistake(&stage);
        stage.settle();
        stage.world_mut().entity_mut(red).insert(Stage::place([0, 0, 20, 10], 1.0));
        stage.settle();
        assert_ne!(stage.engine().device(), first.device());
        assert_eq!(stage.samples(red, camera), Ok(Some(20 * 10)));
    }
}

#[test]
fn the_plugin_may_come_before_bevys_own() {
    for plugin in both_ways() {
        let mut app = App::new();
        app.add_plugins(plugin);
        let mut stage = Stage::on_top_of(app, |_| {});
        assert_eq!(stage.engine().device(), device(&stage).wgpu_device());
        let camera = stage.camera(0.0, ());
        let red = stage.rectangle([0, 0, 10, 10], 1.0, RED, AlphaMode::Opaque);
        stage.mark([red]);
        stage.settle();
        assert_eq!(stage.samples(red, camera), Ok(Some(10 * 10)));
    }
}

/// Queues a pipeline before the plugin has taken the device.
struct Early;

#[derive(Resource)]
struct EarlyPipeline(CachedComputePipelineId);

impl Plugin for Early {
    fn build(&self, _: &mut App) {}

    fn finish(&self, app: &mut App) {
        let source = "@compute @workgroup_size(1) fn main() {}";
        let shader = app.world_mut().add_asset(Shader::from_wgsl(source, "early.wgsl"));
        let descriptor =
            ComputePipelineDescriptor { label: Some("early".into()), shader, ..default() };
        let cache = app.sub_app(RenderApp).world().resource::<PipelineCache>();
        let id = cache.queue_compute_pipeline(descriptor);
        app.insert_resource(EarlyPipeline(id));
    }
}

#[test]
fn a_pipeline_that_an_earlier_plugin_queued_is_built() {
    for plugin in both_ways() {
        let mut stage = Stage::new(|app| _ = app.add_plugins((Early, plugin)));
        stage.settle();
        let id = stage.world().resource::<EarlyPipeline>().0;
        let cache = stage.render_app().world().resource::<PipelineCache>();
        assert_eq!(cache.get_compute_pipeline_descriptor(id).label.as_deref(), Some("early"));
        assert!(cache.get_compute_pipeline(id).is_some());
    }
}
