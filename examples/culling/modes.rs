//! The five ways of deciding what to draw.

use anyhow::Result;
use glam::Vec3;
use wgpu_query::cull::{BoxTester, GpuCuller, HierarchyCuller, View};
use wgpu_query::d3d9::{self, D3DISSUE_BEGIN, D3DISSUE_END, S_FALSE, S_OK};
use wgpu_query::{Context, Engine};

use crate::camera::Camera;
use crate::renderer::{self, OBJECT_SLOT, Renderer, Targets};
use crate::scene::Scene;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Everything in the frustum, front to back.
    Frustum,
    /// A Direct3D 9 query for each object, read a frame later. Objects can appear late.
    Poll,
    Hierarchy,
    Gpu,
    /// Only the objects that own a pixel, which are found beforehand.
    Ideal,
}

impl Mode {
    pub const ALL: [Self; 5] = [Self::Frustum, Self::Poll, Self::Hierarchy, Self::Gpu, Self::Ideal];

    pub fn name(self) -> &'static str {
        ["frustum", "poll", "hierarchy", "gpu", "ideal"][self as usize]
    }
}

pub struct Cullers<'a> {
    renderer: &'a Renderer<'a>,
    tester: BoxTester,
    /// Each object's query, and the frame in which it was last issued.
    polled: Vec<(d3d9::Query, Option<u64>)>,
    polled_frames: u64,
    hierarchy: HierarchyCuller,
    gpu: GpuCuller,
    /// Shortens the search for the ideal objects. If it missed one, they would show wrong pixels.
    scout: HierarchyCuller,
    /// What the latest frame drew, unless only the GPU knows.
    drawn: Vec<u32>,
}

/// The objects in the frustum, front to back.
pub fn in_frustum(scene: &Scene, camera: &Camera, view: &View) -> Vec<u32> {
    let inside = (0..).zip(&scene.objects).filter(|(_, object)| view.sees(&object.bounds));
    let distance = |min: [f32; 3], max: [f32; 3]| {
        camera.eye.clamp(Vec3::from(min), Vec3::from(max)).distance_squared(camera.eye)
    };
    let mut inside: Vec<_> =
        inside.map(|(id, object)| (distance(object.bounds.min, object.bounds.max), id)).collect();
    inside.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    inside.into_iter().map(|(_, id)| id).collect()
}

impl<'a> Cullers<'a> {
    pub fn new(engine: &Engine, renderer: &'a Renderer<'a>) -> Result<Self> {
        let tester = BoxTester::new(engine, &renderer::formats())?;
        let device = d3d9::Device::new(engine).binary_occlusion(true);
        let (mut hierarchy, mut gpu, mut polled) =
            (HierarchyCuller::new(&tester), GpuCuller::new(&tester)?, Vec::new());
        let mut scout = HierarchyCuller::new(&BoxTester::new(engine, &renderer::owner_formats())?);
        for mesh in &renderer.scene.meshes {
            gpu.add_mesh(mesh.indices.clone(), mesh.base_vertex);
        }
        for (id, object) in (0..).zip(&renderer.scene.objects) {
            hierarchy.set(id, object.bounds)?;
            scout.set(id, object.bounds)?;
            gpu.set(id, object.mesh, object.bounds)?;
            polled.push((device.create_query(d3d9::D3DQUERYTYPE_OCCLUSION)?, None));
        }
        Ok(Self {
            renderer,
            tester,
            polled,
            polled_frames: 0,
            hierarchy,
            gpu,
            scout,
            drawn: Vec::new(),
        })
    }

    /// Has the driver compile every shader, in a history that is not used again.
    pub fn warm_up(
        &mut self,
        context: &mut Context,
        targets: &Targets,
        camera: &Camera,
    ) -> Result<()> {
        let (renderer, view) = (self.renderer, &camera.view(targets.size)?.history(1));
        renderer.begin_frame(context, targets, camera)?;
        self.hierarchy
            .draw(context, view, |context, objects| renderer.draw_objects(context, objects))?;
        self.gpu.draw(context, view, |context, instances| instances.draw(context, OBJECT_SLOT))?;
        Ok(context.present()?)
    }

    /// Does what a mode is not timed for.
    pub fn prepare(
        &mut self,
        mode: Mode,
        context: &mut Context,
        targets: &Targets,
        camera: &Camera,
    ) -> Result<()> {
        self.drawn.clear();
        if mode == Mode::Ideal {
            let (renderer, view) = (self.renderer, &camera.view(targets.size)?);
            let owns = renderer.find_owners(context, targets, camera, |context| {
                self.scout.draw(context, view, |context, objects| {
                    renderer.draw_objects(context, objects)
                })?;
                Ok(())
            })?;
            self.drawn = in_frustum(renderer.scene, camera, view);
            self.drawn.retain(|&object| owns[object as usize]);
        }
        Ok(())
    }

    /// Records a frame after [`Cullers::prepare`]. Returns how many queries it issued.
    pub fn draw(
        &mut self,
        mode: Mode,
        context: &mut Context,
        targets: &Targets,
        camera: &Camera,
    ) -> Result<usize> {
        let (renderer, view) = (self.renderer, &camera.view(targets.size)?);
        renderer.begin_frame(context, targets, camera)?;
        match mode {
            Mode::Frustum => self.drawn = in_frustum(renderer.scene, camera, view),
            Mode::Ideal => {}
            Mode::Poll => return self.poll(context, camera, view),
            Mode::Hierarchy => {
                let stats = self.hierarchy.draw(context, view, |context, objects| {
                    renderer.draw_objects(context, objects);
                    self.drawn.extend(objects);
                })?;
                return Ok(stats.queries);
            }
            Mode::Gpu => self
                .gpu
                .draw(context, view, |context, instances| instances.draw(context, OBJECT_SLOT))?,
        }
        renderer.draw_objects(context, &self.drawn);
        Ok(0)
    }

    /// What the latest frame drew.
    pub fn drawn(&self, mode: Mode, context: &mut Context) -> Result<Vec<u32>> {
        Ok(if mode == Mode::Gpu { self.gpu.read_drawn(context)? } else { self.drawn.clone() })
    }

    /// Draws each object unless its last query said hidden, then queries every box again.
    fn poll(&mut self, context: &mut Context, camera: &Camera, view: &View) -> Result<usize> {
        let candidates = in_frustum(self.renderer.scene, camera, view);
        self.polled_frames += 1;
        let mut idle = Vec::new();
        for &object in &candidates {
            let (query, issued) = &mut self.polled[object as usize];
            let is_fresh = issued.replace(self.polled_frames) == Some(self.polled_frames - 1);
            let mut visible = [0; 4];
            let status = query.get_data(context, &mut visible, 0);
            if !(is_fresh && status == S_OK && visible == [0; 4]) {
                self.drawn.push(object);
            }
            if !(is_fresh && status == S_FALSE) {
                idle.push(object as usize);
            }
        }
        self.renderer.draw_objects(context, &self.drawn);
        for &object in &idle {
            let (query, _) = &self.polled[object];
            query.issue(context, D3DISSUE_BEGIN).ok()?;
            self.tester.draw(context, view, &[self.renderer.scene.objects[object].bounds])?;
            query.issue(context, D3DISSUE_END).ok()?;
        }
        Ok(idle.len())
    }
}
