//! Times every pass, grouped by camera, and puts the results in Bevy's `DiagnosticsStore`.

use std::collections::BTreeMap;
use std::sync::Arc;

use bevy::diagnostic::{Diagnostic, DiagnosticMeasurement, DiagnosticPath, DiagnosticsStore};
use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::schedule::{InternedScheduleLabel, ScheduleLabel};
use bevy::platform::time::Instant;
use bevy::prelude::*;
use bevy::render::MainWorld;
use bevy::render::camera::ExtractedCamera;
use bevy::render::renderer::{CurrentView, RenderGraph, RenderGraphSystems};
use bevy::render::sync_world::RenderEntity;
use wgpu_query::profile::{Frame, Measure, Profiler, Timing};
use wgpu_query::{Engine, Timestamp};

use crate::device::{Adopted, follow_recovery};

/// Picks what a pass measures beside its time, by its label.
pub(crate) type Filter = Arc<dyn Fn(&str) -> Measure + Send + Sync>;

#[derive(Resource)]
struct Passes {
    filter: Filter,
    profiler: Option<Profiler>,
    /// Like `schedules`, by the render world's cameras.
    names: EntityHashMap<String>,
    /// The schedules that `InGroup` stands in for.
    schedules: EntityHashMap<InternedScheduleLabel>,
}

/// Runs a camera's own schedule inside a profiler group. No system can be ordered before or after
/// all the others of that schedule, which may be the application's own.
#[derive(ScheduleLabel, Clone, Debug, PartialEq, Eq, Hash)]
struct InGroup;

pub(crate) fn install(render: &mut SubApp, filter: Filter) {
    let passes = Passes { filter, profiler: None, names: default(), schedules: default() };
    render.insert_resource(passes);
    render.add_systems(ExtractSchedule, (publish, name_cameras).after(follow_recovery));
    render.add_systems(RenderGraph, redirect_cameras.in_set(RenderGraphSystems::Begin));
    render.add_systems(RenderGraph, restore_cameras.in_set(RenderGraphSystems::Finish));
    render.add_systems(InGroup, run_camera);
}

fn start_profiler(engine: &Engine, filter: Filter) -> wgpu_query::Result<Profiler> {
    engine.supports::<Timestamp>()?;
    let profiler = Profiler::new(engine);
    profiler.measure_passes(move |label| filter(label))?;
    Ok(profiler)
}

type Cameras = QueryState<(Entity, RenderEntity, Option<&'static Name>), With<Camera>>;

fn name_cameras(
    mut main: ResMut<MainWorld>,
    mut passes: ResMut<Passes>,
    mut cameras: Local<Option<Cameras>>,
) {
    let cameras = cameras.get_or_insert_with(|| main.query_filtered());
    let cameras: Vec<_> = cameras.iter(&main).collect();
    passes.names.clear();
    for &(entity, in_render_world, name) in &cameras {
        let is_unique = cameras.iter().filter(|(.., other)| *other == name).count() == 1;
        let name = match name {
            Some(name) if is_unique => name.to_string(),
            _ => format!("camera {entity}"),
        };
        passes.names.insert(in_render_world, name);
    }
}

fn redirect_cameras(
    mut passes: ResMut<Passes>,
    mut cameras: Query<(Entity, &mut ExtractedCamera)>,
) {
    for (entity, mut camera) in &mut cameras {
        let schedule = &mut camera.bypass_change_detection().schedule;
        passes.schedules.insert(entity, std::mem::replace(schedule, InGroup.intern()));
    }
}

/// Gives a camera its own schedule back, unless it has it.
fn restore(world: &mut World, camera: Entity) -> Option<InternedScheduleLabel> {
    let schedule = world.resource_mut::<Passes>().schedules.remove(&camera)?;
    world.get_mut::<ExtractedCamera>(camera)?.bypass_change_detection().schedule = schedule;
    Some(schedule)
}

fn run_camera(world: &mut World) {
    let camera = world.resource::<CurrentView>().0;
    let Some(schedule) = restore(world, camera) else { return };
    let Passes { profiler, names, .. } = world.resource();
    let name = names.get(&camera).map_or("camera", String::as_str);
    let _group = profiler.as_ref().map(|profiler| profiler.group(name));
    world.run_schedule(schedule);
}

/// Bevy skips a camera whose window has no area.
fn restore_cameras(world: &mut World) {
    let skipped: Vec<_> = world.resource::<Passes>().schedules.keys().copied().collect();
    for camera in skipped {
        restore(world, camera);
    }
}

/// Runs between two frames, when the last one has been submitted and the main world stands still.
fn publish(mut main: ResMut<MainWorld>, mut passes: ResMut<Passes>, adopted: Res<Adopted>) {
    if adopted.is_changed() {
        let engine = adopted.engine.clone();
        let profiler = engine.and_then(|engine| start_profiler(&engine, passes.filter.clone()));
        passes.profiler = profiler.inspect_err(|error| warn!("no pass is timed: {error}")).ok();
    }
    let Some(profiler) = &passes.profiler else { return };
    profiler.end_frame();
    let mut store = main.get_resource_or_init::<DiagnosticsStore>();
    while let Some(frame) = profiler.poll() {
        if let Some(error) = frame.error() {
            warn_once!("a frame's passes could not all be measured: {error}");
        }
        add_frame(&mut store, &frame);
    }
}

/// By path and unit. A sum is unknown if one of its parts is.
type Sums = BTreeMap<(String, &'static str), Option<f64>>;

fn add_frame(store: &mut DiagnosticsStore, frame: &Frame) {
    let mut sums = Sums::new();
    for root in frame.roots() {
        add_up(&mut sums, "gpu", root);
    }
    let time = Instant::now();
    for ((path, unit), value) in sums {
        let Some(value) = value else { continue };
        let path = DiagnosticPath::new(path);
        if store.get(&path).is_none() {
            store.add(Diagnostic::new(path.clone()).with_suffix(unit));
        }
        if let Some(diagnostic) = store.get_mut(&path).filter(|own| own.is_enabled) {
            diagnostic.add_measurement(DiagnosticMeasurement { time, value });
        }
    }
}

fn add_up(sums: &mut Sums, parent: &str, scope: Timing<'_>) {
    // A path has no empty parts, and `/` divides them.
    let label = if scope.label().is_empty() { "unnamed" } else { scope.label() };
    let path = format!("{parent}/{}", label.replace('/', "|"));
    let mut add = |name: &str, unit, value: Option<f64>| {
        let sum = sums.entry((format!("{path}/{name}"), unit)).or_insert(Some(0.0));
        *sum = sum.zip(value).map(|(sum, value)| sum + value);
    };
    add("time", "ms", scope.duration().map(|duration| duration.as_secs_f64() * 1e3));
    let statistics = scope.statistics();
    for (name, count) in [
        ("samples", scope.samples()),
        ("draws", scope.draws()),
        ("vertex_invocations", statistics.and_then(|all| all.vertex_invocations())),
        ("clipper_invocations", statistics.and_then(|all| all.clipper_invocations())),
        ("clipper_primitives", statistics.and_then(|all| all.clipper_primitives())),
        ("fragment_invocations", statistics.and_then(|all| all.fragment_invocations())),
        ("compute_invocations", statistics.and_then(|all| all.compute_invocations())),
    ] {
        add(name, "", count.map(|count| count as f64));
    }
    for child in scope.children() {
        add_up(sums, &path, child);
    }
}
