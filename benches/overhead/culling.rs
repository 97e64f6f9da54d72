//! How the cullers' costs grow with the scene.
//!
//! Boxes stand on a square grid, of which the camera sees a quarter. A wall hides all but those
//! nearest to it. The objects themselves are not drawn, so the times are the cullers' alone.

use anyhow::{Result, ensure};
use glam::camera::rh::{proj::directx, view};
use glam::{Vec3, vec3};
use wgpu_query::cull::{Aabb, BoxTester, Formats, GpuCuller, HierarchyCuller, View};
use wgpu_query::{Context, Target};

use crate::common::canvas::COLOR;
use crate::stage::{Cost, DEPTH, Stage, Stopwatch, Workload};
use crate::{Figures, median, race, ratio};

const MILLION: u32 = 1000;
const TEN_THOUSAND: u32 = 100;
const NEAR: f32 = 0.1;
const WALL: f32 = 20.0;

struct Scene<'a> {
    stage: &'a Stage,
    context: Context,
    tester: BoxTester,
    view: View,
}

impl<'a> Scene<'a> {
    fn new(stage: &'a Stage) -> Result<Self> {
        let mut context = stage.engine.context()?;
        context.set_target(&Target::new().color(&stage.color).depth_stencil(&stage.depth))?;
        let matrix = directx::perspective_infinite_reverse(1.0, 16.0 / 9.0, NEAR)
            * view::look_to_mat4(Vec3::Y * 2.0, Vec3::Z, Vec3::Y);
        let tester = BoxTester::new(&stage.engine, &Formats::new(DEPTH).color(COLOR))?;
        Ok(Self { stage, context, tester, view: View::reversed(matrix.to_cols_array_2d())? })
    }

    fn begin(&mut self) -> Result<()> {
        Ok(self.context.clear(None, Some(NEAR / WALL), None)?)
    }
}

/// The box of an object on a grid of `side` by `side`, moved by `shift`.
fn place(id: u32, side: u32, shift: Vec3) -> Aabb {
    let corner = (vec3((id % side) as f32, 0.0, (id / side) as f32)
        - vec3(0.5, 0.0, 0.5) * side as f32)
        * 2.0
        + shift;
    Aabb::new(corner, corner + 1.0)
}

struct Still<'a>(Scene<'a>, GpuCuller);

impl<'a> Still<'a> {
    fn new(stage: &'a Stage, side: u32) -> Result<Self> {
        let scene = Scene::new(stage)?;
        let mut culler = GpuCuller::new(&scene.tester)?;
        let meshes = [(); 16].map(|()| culler.add_mesh(0..36, 0));
        for id in 0..side * side {
            culler.set(id, meshes[id as usize % meshes.len()], place(id, side, Vec3::ZERO))?;
        }
        Ok(Self(scene, culler))
    }
}

impl Workload for Still<'_> {
    fn frame(&mut self) -> Result<Cost> {
        let (Self(scene, culler), watch) = (self, Stopwatch::start());
        let mut encoder = scene.stage.encoder();
        let mut recorder = scene.stage.engine.record(&mut encoder)?;
        let mut pass = scene.stage.pass(false, None, |pass| recorder.render_pass(pass))?;
        culler.draw(&mut pass, &scene.view, |_, _| ())?;
        drop(pass);
        recorder.finish()?;
        let commands = encoder.finish();
        // llvmpipe's GL runs compute and vertex shaders inside the submit.
        let cost = watch.stop();
        scene.stage.engine.queue().submit([commands]);
        Stopwatch::start().wait_for_the_driver(scene.stage)?;
        Ok(cost)
    }
}

pub fn on_the_gpu(stage: &Stage) -> Result<Figures> {
    let [mut large, mut small] = [Still::new(stage, MILLION)?, Still::new(stage, TEN_THOUSAND)?];
    large.0.begin()?;
    large.0.context.flush()?;
    let rounds = race(15, &mut large, &mut small)?;
    let [of_large, of_small] =
        [large, small].map(|Still(mut scene, culler)| culler.read_drawn(&mut scene.context));
    let counts = [of_large?.len(), of_small?.len()];
    ensure!(counts[0] == counts[1] && counts[0] > 0, "the same boxes should show: {counts:?}");
    Ok(vec![("gpu_culler.still", ratio(&rounds, Cost::cpu))])
}

struct Crowd<'a> {
    scene: Scene<'a>,
    culler: HierarchyCuller,
    shifts: Vec<Vec3>,
    random: fastrand::Rng,
}

impl Crowd<'_> {
    /// Moves so many objects by up to four places, and draws.
    fn frame(&mut self, moving: usize) -> Result<Cost> {
        let Self { scene, culler, shifts, random } = self;
        let watch = Stopwatch::start();
        for _ in 0..moving {
            let id = random.usize(..shifts.len());
            shifts[id] += vec3(random.f32() - 0.5, 0.0, random.f32() - 0.5) * 16.0;
            culler.set(id as u32, place(id as u32, MILLION, shifts[id]))?;
        }
        scene.begin()?;
        let drawn = culler.draw(&mut scene.context, &scene.view, |_, _| ())?.drawn;
        scene.context.present()?;
        ensure!((50..500).contains(&drawn), "{drawn} boxes are in front of the wall");
        Ok(watch.stop())
    }
}

pub fn by_hierarchy(stage: &Stage) -> Result<Figures> {
    let mut scene = Scene::new(stage)?;
    scene.context.set_max_frames_in_flight(0);
    let (mut culler, count) = (HierarchyCuller::new(&scene.tester), MILLION * MILLION);
    (0..count).try_for_each(|id| culler.set(id, place(id, MILLION, Vec3::ZERO)))?;
    let (shifts, random) = (vec![Vec3::ZERO; count as usize], fastrand::Rng::with_seed(1));
    let mut crowd = Crowd { scene, culler, shifts, random };

    crowd.frame(0)?;
    // By the end, each object has moved three times on average.
    let times = (0..300)
        .map(|_| Ok(crowd.frame(count as usize / 100)?.frame()))
        .collect::<Result<Vec<_>>>()?;
    let (worst, usual) = (times.iter().copied().fold(0.0, f64::max), median(times));
    eprintln!("  {worst:.3} ms against {usual:.3} ms");
    let rounds =
        (0..101).map(|_| Ok([crowd.frame(1)?, crowd.frame(0)?])).collect::<Result<Vec<_>>>()?;
    Ok(vec![("hierarchy.worst", worst / usual), ("hierarchy.one", ratio(&rounds, Cost::frame))])
}
