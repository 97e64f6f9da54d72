//! The frame of `draws`, in plain wgpu on a wrapped device and on a real one.

use anyhow::Result;
use wgpu_query::{Options, layer};

use crate::common::gpu;
use crate::draws::{Draws, Scene};
use crate::stage::{Cost, Stage};
use crate::{Figures, race, ratio};

pub fn figures(_: &Stage) -> Result<Figures> {
    Ok(vec![("layer.cpu", figure(500, 10_000, 101)?)])
}

/// Each mesh binds a vertex and an index buffer.
pub fn large(_: &Stage) -> Result<Figures> {
    Ok(vec![("layer.large", figure(25_000, 100_000, 9)?)])
}

fn figure(meshes: u32, draws: usize, rounds: usize) -> Result<f64> {
    // Two new devices, so that neither has a past.
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let open = |instance| -> Result<_> {
        let stage =
            Stage::on(gpu::open_on(&gpu::choose_adapter(&instance, None)?, Options::new())?)?;
        Ok((Scene::new(&stage.engine, meshes, draws)?, stage))
    };
    let sides = [open(layer::wrap(instance.clone()))?, open(instance)?];
    let [mut wrapped, mut real] =
        sides.each_ref().map(|(scene, stage)| Draws { stage, scene, uses_recorder: false });
    let rounds = race(rounds, &mut wrapped, &mut real)?;
    // wgpu 31 goes through all of a device's buffers to drop one, which would take minutes.
    std::mem::forget(sides);
    Ok(ratio(&rounds, Cost::cpu))
}
