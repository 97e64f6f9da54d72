//! Cases in which other renderers' cullers have hidden what shows, or shown what is hidden.

use fastrand::Rng;
use glam::camera::rh::proj::directx;
use glam::{Mat4, Vec3, vec3};
use wgpu::PrimitiveTopology::{LineList, PointList, TriangleList};
use wgpu::TextureFormat::Depth32Float;
use wgpu_query::cull::{Aabb, BoxBatch, BoxTester, Formats, GpuCuller, HierarchyCuller, View};

use crate::cull::boxes::tester;
use crate::cull::world::{Look, World};
use crate::support::*;

fn with_and_without_features() -> [Setup; 2] {
    [Profile::Full.setup(), Profile::Bare.setup()]
}

/// The world is pixels from the top left of a viewport of 64 by 64, and depth.
fn pixels() -> Mat4 {
    directx::orthographic(0.0, 64.0, 64.0, 0.0, 0.0, -1.0)
}

fn flat_view() -> Result<View> {
    View::new(pixels().to_cols_array_2d())
}

/// Whether object 1 shows, behind object 0 if there is one. All four ways of asking must agree.
fn shows(world: &mut World<'_>, matrix: Mat4, bounds: Aabb) -> Result<bool> {
    world.set(1, None)?;
    world.frame(matrix)?;
    let World { stage, tester, context, .. } = world;
    let view = stage.begin(context, matrix)?;
    stage.draw(context, &stage.all());
    let (query, mut batch) = (stage.rig.create()?, BoxBatch::new(tester)?);
    tester.test(context, &view, &bounds, &query)?;
    batch.test(context, &view, &[bounds])?;
    let answer = context.wait(&query, LONG)?;
    assert_eq!(batch.wait(LONG)?, [answer]);
    world.set(1, bounds)?;
    // A newcomer may be drawn untested, or before what hides it.
    let frames = if answer { 2 } else { 3 };
    let last = (0..frames).try_fold(Default::default(), |_, _| world.frame(matrix))?;
    assert_eq!(last.drawn.map(|list| list.contains(&1)), [answer; 2], "{bounds:?}");
    Ok(answer)
}

/// How many pixels all the objects light.
fn lit(world: &mut World<'_>, matrix: Mat4) -> Result<usize> {
    world.stage.begin(&mut world.context, matrix)?;
    world.stage.wrong_pixels(&mut world.context)
}

#[test]
fn a_point_or_a_line_shows_wherever_it_lies_in_its_pixel() {
    on(&with_and_without_features(), |rig| {
        for (topology, length) in [(PointList, 0.0), (LineList, 5.0)] {
            let mut world = World::new(rig, Look { topologies: [topology; 2], ..Look::PLAIN })?;
            for at in [10.1, 10.02, 10.98, 0.1] {
                let bounds = Aabb::new([at, at, 0.5], [at + length, at, 0.5]);
                assert!(shows(&mut world, pixels(), bounds)?, "{topology:?} at {at}");
                assert!(lit(&mut world, pixels())? > 0);
            }
        }
        Ok(())
    });
}

#[test]
fn the_margin_follows_the_viewport() {
    let setups = with_and_without_features().map(|setup| setup.size(2048, 128));
    on(&setups, |rig| {
        let viewport = Some([1024.0, 64.0, 64.0, 64.0, 0.0, 1.0]);
        let look = Look { topologies: [TriangleList, PointList], viewport, ..Look::PLAIN };
        let mut world = World::new(rig, look)?;
        let speck = Aabb::new([10.1, 10.1, 0.5], [10.44, 10.44, 0.5]);
        assert!(shows(&mut world, pixels(), speck)?);
        // It is no wider than it need be, and takes nothing from depth.
        world.set(0, Aabb::new([9.0, 9.0, 0.499], [11.0, 11.0, 0.499]))?;
        assert!(!shows(&mut world, pixels(), speck)?);
        Ok(())
    });
}

#[test]
fn what_is_behind_a_distant_wall_is_hidden_as_far_as_depth_can_tell() {
    on(&[Profile::Full.setup().formats(canvas::COLOR, Depth32Float)], |rig| {
        let mut world = World::new(rig, Look { is_reversed: true, ..Look::PLAIN })?;
        let matrix = directx::perspective_infinite_reverse(1.2, 1.0, 0.01);
        let sheet = |distance: f32, size: f32| {
            Aabb::new(vec3(-size, -size, -1.0) * distance, vec3(size, size, -1.0) * distance)
        };
        // GL takes depth through -1 to 1, and so loses what reversing it gains.
        let cases = [(5e3, 9e3), (5e3, 5001.0), (1e9, 1.001e9)];
        for (wall, behind) in cases.into_iter().take(if rig.is_gl() { 1 } else { 3 }) {
            world.set(0, sheet(wall, 1.0))?;
            assert!(!shows(&mut world, matrix, sheet(behind, 0.05))?, "{behind}");
            assert!(shows(&mut world, matrix, sheet(wall, 0.05))?, "{wall}");
        }
        Ok(())
    });
}

#[test]
fn a_long_box_is_not_grown_at_its_near_end_by_its_far_one() {
    on_full_devices(|rig| {
        let mut world = World::new(rig, Look::PLAIN)?;
        let matrix = directx::perspective(1.2, 1.0, 0.5, 1e4);
        world.set(0, Aabb::new([-2.0, -2.0, -5.0], [2.0, 2.0, -5.0]))?;
        assert!(!shows(&mut world, matrix, Aabb::new([-1.0, -1.0, -9000.0], [1.0, 1.0, -6.0]))?);
        Ok(())
    });
}

#[test]
fn a_box_test_never_takes_the_pipeline_of_a_raw_pass_unnoticed() {
    on_full_devices(|rig| {
        let (tester, query) = (tester(rig)?, rig.create::<BinaryOcclusion>()?);
        let pipeline =
            rig.pipeline(include_str!("../../../shaders/tests/rectangle_100x50.wgsl"))?;
        let (view, bounds) = (flat_view()?, Aabb::new([0.0; 3], [0.5; 3]));
        rig.submit_pass(|pass| {
            pass.raw()?.set_pipeline(&pipeline);
            tester.test(pass, &view, &bounds, &query)?;
            assert_fails!(pass.raw(), Error::InvalidCall(cause) if cause.contains("box test"));
            pass.set_pipeline(&pipeline);
            pass.raw()?.draw(0..6, 0..1);
            Ok(())
        })?;
        assert!(query.wait(LONG)? && rig.pixels_of([0; 4])? < 4096);

        // A viewport that was set there is not known either.
        let speck = Aabb::new([40.1, 40.1, 0.5], [40.2, 40.2, 0.5]);
        rig.submit_pass(|pass| {
            pass.raw()?.set_viewport(0.0, 0.0, 16.0, 16.0, 0.0, 1.0);
            tester.test(pass, &view, &speck, &query)
        })?;
        assert!(query.wait(LONG)?);

        // A context ends its raw pass, so it can go on to test boxes.
        let mut context = rig.context()?;
        context.raw_pass(|pass| pass.set_pipeline(&pipeline))?;
        tester.test(&mut context, &view, &bounds, &query)?;
        assert!(context.wait(&query, LONG)?);
        Ok(())
    });
}

#[test]
fn hidden_objects_take_one_query_whatever_their_ids_and_history() {
    on_full_devices(|rig| {
        let (mut culler, mut context) = (HierarchyCuller::new(&tester(rig)?), rig.context()?);
        let mut queries = |culler: &mut HierarchyCuller| {
            context.clear(None, Some(0.5), None)?;
            culler
                .draw(&mut context, &flat_view()?, |_, _| panic!("all are hidden"))
                .map(|stats| stats.queries.max(stats.boxes))
        };
        let speck = |number: u32| {
            let corner = vec3((number % 100) as f32 * 0.6, (number / 100) as f32 * 0.6, 0.7);
            Aabb::new(corner, corner + 0.1)
        };
        for number in 0..10_000 {
            culler.set(number * 100, speck(number))?;
            assert!(number % 1000 > 0 || queries(&mut culler)? == 1);
        }
        assert_eq!(queries(&mut culler)?, 1);
        (0..10_000).try_for_each(|number| culler.set(number * 100, speck(number * 37 % 10_000)))?;
        assert_eq!(queries(&mut culler)?, 1);
        Ok(())
    });
}

#[test]
fn with_unclipped_depth_casters_outside_the_near_and_far_planes_show() {
    let features = wgpu::Features::DEPTH_CLIP_CONTROL;
    let setups = [features, features | wgpu::Features::SHADER_EARLY_DEPTH_TEST]
        .map(|features| Profile::Full.setup().features(features));
    on(&setups, |rig| {
        let at = |depth: f32| Aabb::new([8.0, 8.0, depth], [12.0, 12.0, depth + 0.1]);
        let mut clipped = World::new(rig, Look::PLAIN)?;
        assert!(
            !shows(&mut clipped, pixels(), at(-3.0))? && !shows(&mut clipped, pixels(), at(3.0))?
        );

        let mut world = World::new(rig, Look { is_unclipped: true, ..Look::PLAIN })?;
        assert!(shows(&mut world, pixels(), at(-3.0))?);
        assert_eq!(lit(&mut world, pixels())?, 16);
        assert!(shows(&mut world, pixels(), at(3.0))?);
        assert!(!shows(&mut world, pixels(), Aabb::new([70.0, 8.0, -3.0], [72.0, 12.0, -2.0]))?);
        world.set(0, Aabb::new([0.0, 0.0, 0.5], [20.0, 20.0, 0.5]))?;
        assert!(!shows(&mut world, pixels(), at(3.0))?);
        Ok(())
    });
}

#[test]
fn coplanar_objects_keep_their_order_however_they_were_added() {
    const IDS: u32 = 6000;
    on_full_devices(|rig| {
        let (tester, mut context) = (tester(rig)?, rig.context()?);
        let (mut gpu, mut hierarchy) = (GpuCuller::new(&tester)?, HierarchyCuller::new(&tester));
        (0..3).for_each(|_| _ = gpu.add_mesh(0..3, 0));
        let (random, mut meshes) = (&mut Rng::with_seed(3), [None; IDS as usize]);
        let (view, bounds) = (flat_view()?, Aabb::new([1.0, 1.0, 0.5], [2.0, 2.0, 0.5]));
        for (changes, removed_in_ten) in [(8000, 1), (20, 5), (30_000, 9), (300, 0)] {
            for _ in 0..changes {
                let id = random.u32(..IDS);
                meshes[id as usize] = (random.u8(..10) >= removed_in_ten).then(|| random.u32(..3));
                match meshes[id as usize] {
                    Some(mesh) => gpu.set(id, mesh, bounds).and(hierarchy.set(id, bounds))?,
                    None => assert_eq!(gpu.remove(id), hierarchy.remove(id)),
                }
            }
            let mut expected = Vec::from_iter((0..IDS).filter(|&id| meshes[id as usize].is_some()));
            // In the first frame, the newcomers follow the rest.
            let mut drawn = Vec::new();
            for _ in 0..2 {
                drawn.clear();
                context.clear(None, Some(1.0), None)?;
                gpu.draw(&mut context, &view, |_, _| ())?;
                hierarchy
                    .draw(&mut context, &view, |_, objects| drawn.extend_from_slice(objects))?;
            }
            assert!(drawn == expected);
            expected.sort_by_key(|&id| meshes[id as usize]);
            assert!(gpu.read_drawn(&mut context)? == expected);
        }
        Ok(())
    });
}

#[test]
fn a_million_objects_fit_the_default_limits() {
    const SIDE: u32 = 1000;
    let test = |adapter: &wgpu::Adapter, features: wgpu::Features| -> TestResult {
        let (device, queue) =
            pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor {
                required_features: adapter.features() & features,
                required_limits: wgpu::Limits::default().or_worse_values_from(&adapter.limits()),
                ..Default::default()
            }))?;
        let engine = Engine::new(&device, &queue)?;
        let mut context = engine.context()?;
        let canvas = Canvas::new(&context, [64; 2], 1)?;
        let mut culler = GpuCuller::new(&BoxTester::new(
            &engine,
            &Formats::new(canvas::DEPTH).color(canvas::COLOR),
        )?)?;
        let mesh = culler.add_mesh(0..3, 0);
        // The view takes in the last four, of which one is behind the wall.
        for id in 0..SIDE * SIDE {
            let place = Vec3::new((SIDE - id % SIDE) as f32, (SIDE - id / SIDE) as f32, 0.0) * 25.0;
            let corner = place.with_z(if id == 999_998 { 0.7 } else { 0.2 });
            culler.set(id, mesh, Aabb::new(corner, corner + 0.1))?;
        }
        context.set_target(&canvas.target)?;
        context.clear(None, Some(0.5), None)?;
        culler.draw(&mut context, &flat_view()?, |_, _| ())?;
        assert_eq!(culler.read_drawn(&mut context)?, [998_998, 998_999, 999_999]);
        Ok(())
    };
    on_each_adapter(|adapter| {
        test(adapter, wgpu::Features::SHADER_EARLY_DEPTH_TEST)?;
        test(adapter, wgpu::Features::empty())
    });
}
