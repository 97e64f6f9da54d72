//! Counts the samples of marked entities, for each camera.

mod component;
mod counter;
mod draws;
mod opaque;

use bevy::core_pipeline::core_2d::{main_opaque_pass_2d, main_transparent_pass_2d};
use bevy::core_pipeline::core_3d::{main_opaque_pass_3d, main_transparent_pass_3d};
use bevy::core_pipeline::{Core2d, Core2dSystems, Core3d, Core3dSystems};
use bevy::pbr::main_transmissive_pass_3d;
use bevy::prelude::*;
pub use component::{Count, CountError, VisibleSamples};
use counter::Counter;

use crate::device::follow_recovery;

pub(crate) fn install(render: &mut SubApp) {
    let is_counting = |counter: Res<Counter>| counter.is_counting();
    render.init_resource::<Counter>();
    render.add_systems(
        ExtractSchedule,
        (counter::exchange, draws::wrap_new_functions.run_if(is_counting))
            .chain()
            .after(follow_recovery),
    );
    render.add_systems(
        Core3d,
        opaque::count_3d
            .run_if(is_counting)
            .in_set(Core3dSystems::MainPass)
            .after(main_opaque_pass_3d)
            .before(main_transmissive_pass_3d)
            .before(main_transparent_pass_3d),
    );
    render.add_systems(
        Core2d,
        opaque::count_2d
            .run_if(is_counting)
            .in_set(Core2dSystems::MainPass)
            .after(main_opaque_pass_2d)
            .before(main_transparent_pass_2d),
    );
}
