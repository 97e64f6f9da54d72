//! Random boxes and cameras. Both cullers must give the picture that drawing everything gives.

use fastrand::Rng;
use glam::camera::rh::{proj::directx, view};
use glam::{Mat4, Vec3};
use wgpu_query::cull::{Aabb, GpuCuller, HierarchyCuller, View};

use crate::support::*;

const OBJECTS: u32 = 256;
const CUBE: [u16; 36] = [
    0, 1, 3, 0, 3, 2, 4, 5, 7, 4, 7, 6, 0, 1, 5, 0, 5, 4, 2, 3, 7, 2, 7, 6, 0, 2, 6, 0, 6, 4, 1, 3,
    7, 1, 7, 5,
];

struct World<'a> {
    rig: &'a Rig,
    is_reversed: bool,
    boxes: Vec<Option<Aabb>>,
    hierarchy: HierarchyCuller,
    gpu: GpuCuller,
    context: Context,
    uniforms: wgpu::Buffer,
    ids: wgpu::Buffer,
}

fn point(random: &mut Rng, reach: f32) -> Vec3 {
    Vec3::from([(); 3].map(|()| (random.f32() * 2.0 - 1.0) * reach))
}

/// Walls, flat sheets, specks and ordinary things.
fn random_box(random: &mut Rng) -> Aabb {
    let mut size = point(random, 1.0).abs() * [0.1, 3.0, 3.0, 18.0][random.usize(..4)];
    size[random.usize(..3)] *= [0.0, 0.1, 1.0][random.usize(..3)];
    let corner = point(random, 20.0);
    Aabb::new(corner - size / 2.0, corner + size / 2.0)
}

impl<'a> World<'a> {
    fn new(rig: &'a Rig, is_reversed: bool) -> Result<Self> {
        let module = &rig
            .engine()
            .create_shader_module(wgpu::include_wgsl!("../../shaders/tests/solid_boxes.wgsl"))?;
        let ids = wgpu::VertexBufferLayout {
            array_stride: 4,
            step_mode: wgpu::VertexStepMode::Instance,
            attributes: &wgpu::vertex_attr_array![0 => Uint32],
        };
        let pipeline = rig.engine().create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: None,
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &[Some(ids)],
            },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                targets: &[Some(canvas::COLOR.into())],
            }),
            depth_stencil: Some(wgpu::DepthStencilState {
                format: canvas::DEPTH,
                depth_write_enabled: Some(true),
                depth_compare: Some(if is_reversed {
                    wgpu::CompareFunction::Greater
                } else {
                    wgpu::CompareFunction::Less
                }),
                stencil: Default::default(),
                bias: Default::default(),
            }),
            multisample: wgpu::MultisampleState {
                count: rig.painter.samples,
                ..Default::default()
            },
            primitive: Default::default(),
            multiview_mask: None,
            cache: None,
        })?;
        let (tester, mut context) = (crate::boxes::tester(rig)?, rig.context()?);
        let uniforms = rig.buffer(&[0; 64 + 32 * OBJECTS as usize], Usage::UNIFORM);
        context.set_pipeline(&pipeline);
        context.set_bind_group(
            0,
            &rig.bind(&pipeline.get_bind_group_layout(0), &[uniforms.as_entire_binding()]),
            &[],
        );
        context.set_index_buffer(
            rig.buffer(bytemuck::cast_slice(&CUBE.repeat(2)), Usage::INDEX).slice(..),
            wgpu::IndexFormat::Uint16,
        );
        let mut gpu = GpuCuller::new(&tester)?;
        assert_eq!([gpu.add_mesh(0..36, 0), gpu.add_mesh(36..72, 0)], [0, 1]);
        let ids = rig.buffer(bytemuck::cast_slice(&Vec::from_iter(0..OBJECTS)), Usage::VERTEX);
        Ok(Self {
            rig,
            is_reversed,
            boxes: vec![None; OBJECTS as usize],
            hierarchy: HierarchyCuller::new(&tester),
            gpu,
            context,
            uniforms,
            ids,
        })
    }

    fn set(&mut self, id: u32, bounds: Option<Aabb>) -> Result<()> {
        let existed = std::mem::replace(&mut self.boxes[id as usize], bounds).is_some();
        let Some(bounds) = bounds else {
            assert_eq!([self.hierarchy.remove(id), self.gpu.remove(id)], [existed; 2]);
            return Ok(());
        };
        self.hierarchy.set(id, bounds)?;
        self.gpu.set(id, id % 2, bounds)
    }

    /// Draws the frame three ways. Returns what the two cullers drew, and the hierarchy's queries.
    fn frame(&mut self, eye: Vec3, direction: Vec3) -> Result<([Vec<u32>; 2], usize)> {
        let Self { rig, is_reversed, boxes, hierarchy, gpu, context, uniforms, ids } = self;
        let projection = if *is_reversed {
            directx::perspective_infinite_reverse(1.2, 1.0, 0.5)
        } else {
            directx::perspective(1.2, 1.0, 0.5, 45.0)
        };
        let matrix: Mat4 = projection * view::look_to_mat4(eye, direction.normalize(), Vec3::Y);
        let view = if *is_reversed {
            View::reversed(matrix.to_cols_array_2d())
        } else {
            View::new(matrix.to_cols_array_2d())
        }?;
        let corners = boxes
            .iter()
            .map(|bounds| bounds.unwrap_or_default())
            .flat_map(|bounds| [bounds.min, bounds.max]);
        let words: Vec<f32> = matrix
            .to_cols_array()
            .into_iter()
            .chain(corners.flat_map(|[x, y, z]| [x, y, z, 0.0]))
            .collect();
        context.write_buffer(uniforms, 0, bytemuck::cast_slice(&words))?;

        let draw = |context: &mut Context, objects: &[u32]| {
            context.set_vertex_buffer(0, ids.slice(..));
            objects.iter().for_each(|&id| context.draw_indexed(0..36, 0, id..id + 1));
        };
        let mut picture = |work: &mut dyn FnMut(&mut Context) -> Result<()>| {
            context.clear(Some(wgpu::Color::BLACK), Some(f32::from(!*is_reversed)), None)?;
            work(context)?;
            context.present()?;
            rig.pixels()
        };
        let all: Vec<_> = (0..OBJECTS).filter(|&id| boxes[id as usize].is_some()).collect();
        let expected = picture(&mut |context| {
            draw(context, &all);
            Ok(())
        })?;
        let (mut drawn, mut queries) = (Vec::new(), 0);
        let by_hierarchy = picture(&mut |context| {
            let stats = hierarchy.draw(context, &view, |context, objects| {
                draw(context, objects);
                drawn.extend(objects);
            })?;
            assert_eq!(stats.drawn, drawn.len());
            queries = stats.queries;
            Ok(())
        })?;
        let maps = rig.usage().maps;
        let mut chosen = Vec::new();
        let by_gpu = picture(&mut |context| {
            gpu.draw(context, &view, |context, instances| instances.draw(context, 0))?;
            chosen = gpu.read_drawn(context)?;
            Ok(())
        })?;
        assert_eq!(rig.usage().maps, maps, "the GPU culler reads nothing back");

        let mut lists = [drawn, chosen];
        for (list, actual) in lists.iter_mut().zip([by_hierarchy, by_gpu]) {
            list.sort_unstable();
            assert!(
                list.is_sorted_by(|a, b| a < b) && list.iter().all(|id| all.contains(id)),
                "each object is drawn at most once"
            );
            // Within the depth buffer's precision two objects tie, and the one drawn first wins.
            let actual = if actual == expected {
                actual
            } else {
                picture(&mut |context| {
                    draw(context, list);
                    Ok(())
                })?
            };
            let wrong = actual.chunks(4).zip(expected.chunks(4)).filter(|(a, b)| a != b).count();
            // SwiftShader gives a face seen edge on a depth far outside its own box.
            let is_swiftshader = rig.adapter().get_info().name.contains("SwiftShader");
            assert!(
                wrong <= if is_swiftshader { 16 } else { 0 },
                "{wrong} pixels were culled wrongly"
            );
        }
        Ok((lists, queries))
    }
}

#[test]
fn the_picture_is_exact_while_objects_move_appear_and_disappear() {
    let setups =
        [Profile::Full.setup(), Profile::Full.setup().sample_count(4), Profile::Bare.setup()];
    on(&setups, |rig| {
        for seed in 0..4 {
            let (mut world, random) = (World::new(rig, seed % 2 == 1)?, &mut Rng::with_seed(seed));
            let (mut eye, mut direction, mut drawn) = (Vec3::ZERO, Vec3::Z, 0);
            for frame in 0..16 {
                // The first objects come before the rest, so that the cullers must grow.
                for _ in 0..[20, 400, 5][frame.min(2)] {
                    let id = random.u32(..if frame == 0 { 20 } else { OBJECTS });
                    world.set(id, (random.u8(..8) > 0).then(|| random_box(random)))?;
                }
                let is_cut = frame % 6 == 0;
                eye = if is_cut { point(random, 22.0) } else { eye + point(random, 0.5) };
                direction = if is_cut {
                    point(random, 8.0) - eye
                } else {
                    direction.normalize() + point(random, 0.1)
                };
                drawn += world.frame(eye, direction)?.0.iter().map(Vec::len).sum::<usize>();
            }
            assert!(drawn > 100, "the cameras must see something");
        }
        Ok(())
    });
}

#[test]
fn what_a_wall_hides_is_culled_with_few_queries_and_shows_as_soon_as_it_goes() {
    everywhere(|rig| {
        let mut world = World::new(rig, false)?;
        for id in 1..OBJECTS {
            let corner = Vec3::new((id % 16) as f32 - 8.0, (id / 16) as f32 - 8.0, 20.0);
            world.set(id, Some(Aabb::new(corner, corner + 0.8)))?;
        }
        let wall = Aabb::new([-9.0, -9.0, 5.0], [9.0, 9.0, 5.0]);
        for _ in 0..2 {
            world.set(0, Some(wall))?;
            let (lists, queries) =
                (0..40).try_fold(Default::default(), |_, _| world.frame(Vec3::ZERO, Vec3::Z))?;
            assert_eq!(lists, [[0], [0]]);
            assert!(queries <= 8, "{queries}");
            world.set(0, None)?;
            assert_eq!(world.frame(Vec3::ZERO, Vec3::Z)?.0.map(|list| list.len()), [255; 2]);
        }
        assert_fails!(world.hierarchy.set(u32::MAX, wall), Error::InvalidCall(_));
        assert_fails!(world.gpu.set(0, 2, wall), Error::InvalidCall(_));
        Ok(())
    });
}
