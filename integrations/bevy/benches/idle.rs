//! The CPU time of a frame with the plugin added and nothing measured, against Bevy alone.
//!
//! It adds up the time of every thread but lavapipe's rasterisers, from Linux's `/proc`.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/gpu/stage.rs"]
mod stage;

use bevy::prelude::*;
use bevy::render::batching::NoAutomaticBatching;
use bevy_wgpu_query::WgpuQueryPlugin;
use stage::Stage;

const CUBES: u32 = 1000;
const ROUNDS: usize = 41;

fn main() -> Result {
    let mut stages = [Stage::with(WgpuQueryPlugin::default()), Stage::new(|_| {})];
    for stage in &mut stages {
        stage.camera(0.0, ());
        stage.world_mut().spawn(DirectionalLight { shadow_maps_enabled: true, ..default() });
        stage.insert_resource(bevy::light::DirectionalLightShadowMap { size: 64 });
    }
    for (name, is_batched) in [("bevy.idle", true), ("bevy.idle.unbatched", false)] {
        let cubes = stages.each_mut().map(|stage| spawn_cubes(stage, is_batched));
        println!("{name} {:.3}", median_ratio(&mut stages)?);
        for (stage, cubes) in stages.iter_mut().zip(cubes) {
            stage.world_mut().despawn(cubes);
        }
    }
    Ok(())
}

/// Returns their parent.
fn spawn_cubes(stage: &mut Stage, is_batched: bool) -> Entity {
    let world = stage.world_mut();
    let mesh = Mesh3d(world.add_asset(Cuboid::default()));
    let material = MeshMaterial3d::<StandardMaterial>(world.add_asset(Color::WHITE));
    let parent = world.spawn((Transform::default(), Visibility::default())).id();
    for index in 0..CUBES {
        let place = Transform::from_xyz((index % 32 * 2) as f32, (index / 32 * 2) as f32, 0.0);
        let mut cube = world.spawn((mesh.clone(), material.clone(), place, ChildOf(parent)));
        if !is_batched {
            cube.insert(NoAutomaticBatching);
        }
    }
    stage.settle();
    parent
}

/// The two take turns, and each goes first in every other round.
fn median_ratio(stages: &mut [Stage; 2]) -> Result<f64> {
    let mut rounds = Vec::new();
    for round in 0..ROUNDS {
        let mut times = [0.0; 2];
        for side in [round % 2, 1 - round % 2] {
            let before = cpu_nanoseconds()?;
            stages[side].frame();
            times[side] = cpu_nanoseconds()?.saturating_sub(before) as f64 / 1e6;
        }
        rounds.push(times);
    }
    rounds.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    let [with, without] = rounds[ROUNDS / 2];
    eprintln!("  {with:.1} ms against {without:.1} ms");
    Ok(with / without)
}

fn cpu_nanoseconds() -> Result<u64> {
    // The kernel brings a running thread's figure up to date only when it schedules.
    std::thread::yield_now();
    let mut sum = 0;
    for thread in std::fs::read_dir("/proc/self/task")? {
        let thread = thread?.path();
        // A thread may end meanwhile.
        let read = |name| std::fs::read_to_string(thread.join(name)).unwrap_or_default();
        if let Some(time) = read("schedstat").split_whitespace().next()
            && !read("comm").starts_with("llvmpipe")
        {
            sum += time.parse::<u64>()?;
        }
    }
    Ok(sum)
}
