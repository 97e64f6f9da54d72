//! Random boxes and cameras. Both cullers must leave the depth that drawing everything leaves.

use fastrand::Rng;
use glam::camera::rh::{proj::directx, view};
use glam::{Mat4, Vec3, Vec4};
use wgpu::PrimitiveTopology::{LineList, PointList, TriangleList};
use wgpu::TextureFormat::{Depth16Unorm, Depth32Float};
use wgpu_query::cull::{Aabb, View};

use crate::cull::world::{Look, OBJECTS, World};
use crate::support::*;

fn point(random: &mut Rng, reach: f32) -> Vec3 {
    Vec3::from([(); 3].map(|()| (random.f32() * 2.0 - 1.0) * reach))
}

/// Walls, flat sheets, points, specks and ordinary things.
fn random_box(random: &mut Rng, origin: Vec3) -> Aabb {
    let mut size = point(random, 1.0).abs() * [0.0, 0.1, 3.0, 3.0, 18.0][random.usize(..5)];
    size[random.usize(..3)] *= [0.0, 0.1, 1.0][random.usize(..3)];
    let center = origin + point(random, 20.0);
    Aabb::new(center - size / 2.0, center + size / 2.0)
}

/// Each with whether its depth is reversed.
fn projections() -> [(Mat4, bool); 7] {
    let plain = directx::perspective(1.2, 1.0, 0.5, 45.0);
    let with_row = |row: usize, change: Vec4| {
        let mut rows = plain.transpose();
        *rows.col_mut(row) += change;
        rows.transpose()
    };
    let off_centre = with_row(0, Vec4::Z * 2.5);
    let oblique_near_plane = with_row(2, Vec4::new(0.2, -0.1, 0.0, -2.0));
    [
        (plain, false),
        (directx::perspective_infinite_reverse(1.2, 1.0, 0.01), true),
        (directx::orthographic(-20.0, 20.0, -6.0, 6.0, 0.0, 40.0), false),
        (directx::orthographic(-15.0, 15.0, -15.0, 15.0, 40.0, -5.0), true),
        (directx::perspective(2.7, 2.0, 45.0, 0.5), true),
        (off_centre, false),
        (oblique_near_plane, false),
    ]
}

fn looking(direction: Vec3) -> Mat4 {
    projections()[0].0 * view::look_to_mat4(Vec3::ZERO, direction, Vec3::Y)
}

#[test]
fn the_depth_is_exact_for_any_camera_while_objects_move_appear_and_disappear() {
    let full = Profile::Full.setup();
    let setups = [
        full.clone(),
        full.clone().sample_count(4).formats(canvas::COLOR, Depth32Float),
        Profile::Bare.setup(),
        full.formats(canvas::COLOR, Depth16Unorm),
    ];
    let rounds = std::env::var("CULL_ROUNDS").map_or(1, |rounds| rounds.parse().expect("a number"));
    for (number, setup) in (0..).zip(setups) {
        on(&[setup], |rig| {
            let (mut drawn, mut culled) = (0, 0);
            for (seed, (projection, is_reversed)) in
                (number * 1000..).zip(projections().repeat(rounds))
            {
                let random = &mut Rng::with_seed(seed);
                let [x, y] = [(); 2].map(|()| random.u8(..24) as f32);
                let [width, height] = [(); 2].map(|()| random.u8(8..=40) as f32);
                let [near, far] =
                    [[0.0, 1.0], [0.0, 0.1], [0.3, 0.7], [0.9, 1.0]][random.usize(..4)];
                let look = Look {
                    topologies: [
                        TriangleList,
                        [PointList, LineList, TriangleList][seed as usize % 3],
                    ],
                    is_reversed,
                    is_unclipped: false,
                    viewport: (random.u8(..4) > 0).then_some([x, y, width, height, near, far]),
                };
                let origin = point(random, 1.0) * [0.0, 1e3, 1e5][random.usize(..3)];
                println!("    seed {seed}");
                let mut world = World::new(rig, look)?;
                // SwiftShader gives slivers and very short lines depths far outside their boxes.
                let is_swiftshader = rig.adapter().get_info().name.contains("SwiftShader");
                world.excused = if is_swiftshader { 4 } else { 0 };
                let (mut eye, mut direction) = (Vec3::ZERO, Vec3::Z);
                for frame in 0..8 {
                    // The first objects come before the rest, so that the cullers must grow.
                    for _ in 0..[20, 400, 5][frame.min(2)] {
                        let id = random.u32(..if frame == 0 { 20 } else { OBJECTS });
                        world.set(id, (random.u8(..8) > 0).then(|| random_box(random, origin)))?;
                    }
                    let is_cut = frame % 4 == 0;
                    eye = if is_cut { point(random, 22.0) } else { eye + point(random, 0.5) };
                    direction = if is_cut {
                        point(random, 8.0) - eye
                    } else {
                        direction + point(random, 0.1)
                    }
                    .normalize();
                    let matrix = projection * view::look_to_mat4(origin + eye, direction, Vec3::Y);
                    let counts = world.frame(matrix)?.drawn.map(|list| list.len());
                    drawn += counts[0].min(counts[1]);
                    culled +=
                        world.stage.in_frustum(matrix)?.saturating_sub(counts[0].max(counts[1]));
                }
            }
            println!("    {drawn} drawn and {culled} culled");
            assert!(drawn > 1000 && culled > 100, "the cameras must see much, and not all");
            Ok(())
        });
    }
}

/// Object 0 is a wall that hides all the others from the origin.
fn wall_and_crowd<'a>(rig: &'a Rig) -> Result<(World<'a>, Aabb)> {
    let mut world = World::new(rig, Look::PLAIN)?;
    for id in 1..OBJECTS {
        let corner = Vec3::new((id % 16) as f32 - 8.0, (id / 16) as f32 - 8.0, 20.0);
        world.set(id, Aabb::new(corner, corner + 0.8))?;
    }
    let wall = Aabb::new([-9.0, -9.0, 5.0], [9.0, 9.0, 5.0]);
    world.set(0, wall)?;
    Ok((world, wall))
}

#[test]
fn what_a_wall_hides_is_culled_with_few_queries_and_shows_as_soon_as_it_goes() {
    everywhere(|rig| {
        let (mut world, wall) = wall_and_crowd(rig)?;
        for _ in 0..2 {
            world.set(0, wall)?;
            let last =
                (0..16).try_fold(Default::default(), |_, _| world.frame(looking(Vec3::Z)))?;
            assert_eq!(last.drawn, [[0], [0]]);
            assert!(last.queries <= 8 && last.boxes < 32, "{last:?}");
            world.set(0, None)?;
            assert_eq!(world.frame(looking(Vec3::Z))?.drawn.map(|list| list.len()), [255; 2]);
        }
        assert_fails!(world.hierarchy.set(u32::MAX, wall), Error::InvalidCall(cause) if cause.contains("id must be"));
        assert_fails!(world.gpu.set(0, 2, wall), Error::InvalidCall(cause) if cause.contains("no such mesh"));
        Ok(())
    });
}

#[test]
fn the_judge_notices_a_second_round_that_is_not_drawn() {
    on_full_devices(|rig| {
        let (mut world, _) = wall_and_crowd(rig)?;
        world.frame(looking(Vec3::Z))?;
        world.set(0, None)?;
        let World { stage, gpu, context, .. } = &mut world;
        let (view, mut calls) = (stage.begin(context, looking(Vec3::Z))?, 0);
        gpu.draw(context, &view, |context, instances| {
            calls += 1;
            if calls <= 2 {
                stage.set_mesh(context, instances.mesh());
                instances.draw(context, 0);
            }
        })?;
        assert_eq!((calls, gpu.read_drawn(context)?.len()), (4, 255));
        assert!(stage.wrong_pixels(context)? > 500);
        Ok(())
    });
}

#[test]
fn views_share_objects_and_keep_their_own_histories() {
    on(&[Profile::Full.setup(), Profile::Bare.setup()], |rig| {
        let (mut world, _) = wall_and_crowd(rig)?;
        let from_behind =
            projections()[0].0 * view::look_to_mat4(Vec3::Z * 40.0, Vec3::NEG_Z, Vec3::Y);
        for frame in 0..3 {
            let [front, back] =
                [world.frame_of(0, looking(Vec3::Z))?, world.frame_of(7, from_behind)?];
            // With one history, each would start by drawing what the other saw.
            assert_eq!(front.drawn, [[0], [0]]);
            assert_eq!(back.drawn.map(|list| list.len()), [256; 2]);
            assert!(frame == 0 || front.boxes < 16, "{front:?}");
        }
        world.set(9, Aabb::new([0.0, 0.0, 2.0], [0.5, 0.5, 2.5]))?;
        world.frame_of(7, from_behind)?;
        assert_eq!(world.frame_of(0, looking(Vec3::Z))?.drawn, [[0, 9], [0, 9]]);
        Ok(())
    });
}

#[test]
fn a_cull_is_drawn_again_in_a_later_pass_with_both_its_rounds() {
    on(&[Profile::Full.setup(), Profile::Bare.setup()], |rig| {
        let (mut world, _) = wall_and_crowd(rig)?;
        world.frame(looking(Vec3::Z))?;
        // The wall is known, and shrinks so that some of the crowd are newcomers.
        world.set(0, Aabb::new([-9.0, -9.0, 5.0], [0.0, 9.0, 5.0]))?;
        let World { stage, gpu, context, .. } = &mut world;
        let draw = |context: &mut Context, instances: cull::Instances<'_>| {
            stage.set_mesh(context, instances.mesh());
            instances.draw(context, 0);
        };
        let view = stage.begin(context, looking(Vec3::Z))?;
        gpu.draw(context, &view, draw)?;
        assert!((100..200).contains(&gpu.read_drawn(context)?.len()));

        // Neither another view nor a change to the objects disturbs it.
        assert_fails!(gpu.draw_again(context, &view.history(1), draw), Error::InvalidCall(cause) if cause.contains("call `draw` first"));
        gpu.remove(0);
        let other = stage.begin(context, looking(Vec3::new(0.6, 0.0, 0.8)))?.history(1);
        gpu.draw(context, &other, draw)?;
        stage.begin(context, looking(Vec3::Z))?;
        context.flush()?;
        let (dispatches, mut meshes) = (rig.usage().dispatches, Vec::new());
        gpu.draw_again(context, &view, |context, instances| {
            meshes.push(instances.mesh());
            draw(context, instances);
        })?;
        assert_eq!(
            (stage.wrong_pixels(context)?, meshes, rig.usage().dispatches),
            (0, vec![0, 1], dispatches)
        );
        Ok(())
    });
}

#[test]
fn frames_in_one_recording_see_their_own_boxes_and_a_lost_one_loses_no_change() {
    on_full_devices(|rig| {
        let (mut world, _) = wall_and_crowd(rig)?;
        let at = |z: f32| Aabb::new([0.0, 0.0, z], [0.5, 0.5, z + 0.5]);
        world.frame(looking(Vec3::Z))?;

        let World { stage, gpu, context, .. } = &mut world;
        let view = stage.begin(context, looking(Vec3::Z))?;
        let mut counts = Vec::new();
        for z in [2.0, 30.0, 2.0] {
            gpu.set(9, 1, at(z))?;
            context.clear(None, Some(0.95), None)?;
            gpu.draw(context, &view.history(counts.len() as u32 + 1), |_, _| ())?;
            counts.push(rig.create::<BinaryOcclusion>()?);
        }
        // Object 9 is the only one of its mesh that can have been chosen.
        for (history, query) in (1..).zip(&counts) {
            context.clear(None, Some(1.0), None)?;
            context.begin(query)?;
            gpu.draw_again(context, &view.history(history), |context, instances| {
                stage.set_mesh(context, 1);
                (instances.mesh() == 1).then(|| instances.draw(context, 0));
            })?;
            context.end(query)?;
        }
        let answers = counts.iter().map(|query| context.wait(query, LONG));
        assert_eq!(answers.collect::<Result<Vec<_>>>()?, [true, false, true]);

        let view = View::new(looking(Vec3::Z).to_cols_array_2d())?;
        world.set(9, at(2.0))?;
        world.set(11, at(1.0))?;
        world.gpu.draw(&mut rig.context()?, &view, |_, _| ())?;
        assert!(world.frame(looking(Vec3::Z))?.drawn[1].contains(&11), "after a dropped context");
        world.set(11, None)?;
        drop(rig.record(|recorder| world.gpu.draw(&mut rig.pass(recorder)?, &view, |_, _| ()))?);
        assert_eq!(
            world.frame(looking(Vec3::Z))?.drawn[1],
            [0, 9],
            "after a dropped command buffer"
        );
        world.set(11, at(1.0))?;
        let mut context = rig.context()?;
        world.gpu.draw(&mut context, &view, |context, instances| {
            world.stage.set_mesh(context, 0);
            instances.draw(context, 0); // with no index buffer
        })?;
        assert_fails!(context.flush(), Error::Validation(_));
        assert!(world.frame(looking(Vec3::Z))?.drawn[1].contains(&11), "after a rejected flush");
        Ok(())
    });
}
