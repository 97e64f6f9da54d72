//! Box tests, one at a time and in batches.

use std::task::Poll;

use glam::camera::{lh, rh};
use glam::{Mat4, Vec3};
use wgpu_query::cull::{Aabb, BoxBatch, BoxTester, Formats, View};

use crate::support::*;

pub fn tester(rig: &Rig) -> Result<BoxTester> {
    BoxTester::new(
        rig.engine(),
        &Formats::new(canvas::DEPTH).color(canvas::COLOR).sample_count(rig.painter.samples),
    )
}

fn flat_view() -> View {
    View::new(Mat4::IDENTITY.to_cols_array_2d()).unwrap()
}

/// A box in front of depth 0.5, or behind it.
fn speck(is_in_front: bool) -> Aabb {
    let z = if is_in_front { 0.2 } else { 0.7 };
    Aabb::new([0.0, 0.0, z], [0.1, 0.1, z + 0.1])
}

#[test]
fn a_box_shows_unless_it_is_behind_the_wall_or_outside() {
    // Each camera is at the origin and looks along -z, at a wall 10 away.
    let mirror = Mat4::from_scale(Vec3::new(1.0, 1.0, -1.0));
    let cameras = [
        (rh::proj::directx::perspective(1.5, 1.0, 1.0, 100.0), false),
        (rh::proj::directx::perspective_infinite_reverse(1.5, 1.0, 1.0), true),
        (lh::proj::directx::perspective(1.5, 1.0, 1.0, 100.0) * mirror, false),
        (rh::proj::directx::orthographic(-9.0, 9.0, -9.0, 9.0, 1.0, 100.0), false),
        (rh::proj::directx::orthographic(-9.0, 9.0, -9.0, 9.0, 100.0, 1.0), true),
    ];
    let cases = [
        ("in front", [1.0, 1.0, -6.0], [2.0, 2.0, -5.0], true),
        ("behind", [1.0, 1.0, -16.0], [3.0, 3.0, -15.0], false),
        ("through the wall", [-3.0, -3.0, -50.0], [-1.0, -1.0, -9.0], true),
        ("flat, on the wall", [-2.0, -2.0, -10.0], [2.0, 2.0, -10.0], true),
        ("around the camera", [-500.0, -500.0, -500.0], [500.0, 500.0, 500.0], true),
        ("across the near plane", [-20.0, -20.0, -50.0], [20.0, 20.0, -0.5], true),
        ("behind the camera", [-1.0, -1.0, 5.0], [1.0, 1.0, 6.0], false),
        ("far to the side", [50.0, 0.0, -6.0], [51.0, 1.0, -5.0], false),
        ("as large as floats go", [f32::MIN; 3], [f32::MAX; 3], true),
    ];
    let setups = [Profile::Full, Profile::Bare]
        .map(|profile| [1, 4].map(|samples| profile.setup().sample_count(samples)));
    on(setups.as_flattened(), |rig| {
        let (tester, query, mut context) =
            (tester(rig)?, rig.create::<BinaryOcclusion>()?, rig.context()?);
        let mut batch = BoxBatch::new(&tester)?;
        for (matrix, is_reversed) in cameras {
            let view = if is_reversed {
                View::reversed(matrix.to_cols_array_2d())
            } else {
                View::new(matrix.to_cols_array_2d())
            }?;
            context.clear(None, Some(matrix.project_point3(Vec3::NEG_Z * 10.0).z), None)?;
            for (name, min, max, is_visible) in cases {
                tester.test(&mut context, &view, &Aabb::new(min, max), &query)?;
                assert_eq!(context.wait(&query, LONG)?, is_visible, "{name}, {matrix}");
            }
            batch.test(&mut context, &view, &cases.map(|(_, min, max, _)| Aabb::new(min, max)))?;
            assert_eq!(batch.poll()?, Poll::Pending);
            context.flush()?;
            assert_eq!(
                pollster::block_on(&batch)?,
                cases.map(|(.., is_visible)| is_visible),
                "{matrix}"
            );
        }
        assert_eq!(rig.pixels_of([0; 4])?, 4096, "boxes write nothing");
        Ok(())
    });
}

#[test]
fn a_box_test_keeps_the_passs_state_and_does_not_split_it() {
    everywhere(|rig| {
        let (tester, query, after) =
            (tester(rig)?, rig.create::<BinaryOcclusion>()?, rig.create::<BinaryOcclusion>()?);
        rig.submit_pass(|pass| {
            let vertices = rig.painter.bind(pass, patch(100))?;
            tester.test(pass, &flat_view(), &speck(true), &query)?;
            pass.begin(&after)?;
            pass.draw(vertices, 0..1);
            pass.end(&after)
        })?;
        assert_eq!(
            (
                query.wait(LONG)?,
                after.wait(LONG)?,
                rig.pixels_of([255; 4])?,
                rig.usage().render_passes
            ),
            (true, true, 100, 1)
        );
        Ok(())
    });
}

#[test]
fn a_large_batch_is_one_draw_and_each_test_replaces_the_last() {
    everywhere(|rig| {
        let (mut batch, mut context) = (BoxBatch::new(&tester(rig)?)?, rig.context()?);
        assert_fails!(batch.poll(), Error::NeverIssued);
        context.clear(None, Some(0.5), None)?;
        context.pause();
        for (count, period) in [(5000, 3), (70, 2), (0, 1)] {
            let expected: Vec<_> = (0..count).map(|index| index % period == 0).collect();
            batch.test(&mut context, &flat_view(), &[speck(true); 9])?;
            batch.test(
                &mut context,
                &flat_view(),
                &expected.iter().copied().map(speck).collect::<Vec<_>>(),
            )?;
            context.flush()?;
            assert!(batch.wait(LONG)? == expected);
        }
        assert_eq!(rig.usage().query_sets == 0, rig.has(wgpu::Features::SHADER_EARLY_DEPTH_TEST));
        Ok(())
    });
}

#[test]
fn answers_left_on_the_gpu_predicate_later_draws() {
    everywhere(|rig| {
        let mut batch = BoxBatch::new(&tester(rig)?)?;
        rig.submit_pass(|pass| {
            rig.painter.draw(pass, Rect::new(0, 0, SIDE, SIDE, 0.5).writing().color([0; 4]))?;
            batch.test_on_gpu(pass, &flat_view(), &[true, false, true].map(speck))?;
            for (index, pixels) in [(0, 1), (1, 2), (2, 4)] {
                pass.set_predication(batch.buffer(), index * 8, PredicationOp::SkipIfZero)?;
                rig.painter.draw(pass, Rect::new(0, index as i32, pixels, 1, 0.1))?;
            }
            Ok(())
        })?;
        assert_eq!((rig.pixels_of([255; 4])?, rig.usage().maps), (5, 0));
        assert_fails!(batch.poll(), Error::NeverIssued);
        Ok(())
    });
}

#[test]
fn bad_boxes_cameras_and_passes_are_refused() {
    on_full_devices(|rig| {
        for matrix in [Mat4::ZERO, Mat4::NAN, Mat4::from_scale(Vec3::new(1.0, 0.0, 1.0))] {
            assert_fails!(View::new(matrix.to_cols_array_2d()), Error::InvalidCall(cause) if cause.contains("matrix"));
        }
        assert_fails!(
            BoxTester::new(rig.engine(), &Formats::new(canvas::COLOR)),
            Error::Validation(_)
        );
        let (tester, query, mut context) =
            (tester(rig)?, rig.create::<BinaryOcclusion>()?, rig.context()?);
        let (mut batch, view) = (BoxBatch::new(&tester)?, flat_view());
        for bounds in [
            Aabb::new([1.0; 3], [0.0; 3]),
            Aabb::new([f32::NAN; 3], [0.0; 3]),
            Aabb::new([0.0; 3], [f32::INFINITY; 3]),
        ] {
            assert_fails!(tester.test(&mut context, &view, &bounds, &query), Error::InvalidCall(cause) if cause.contains("box must be finite"));
            assert_fails!(
                batch.test(&mut context, &view, &[speck(true), bounds]),
                Error::InvalidCall(cause) if cause.contains("box must be finite")
            );
        }
        let depth_only = BoxTester::new(rig.engine(), &Formats::new(canvas::DEPTH))?;
        assert_fails!(depth_only.draw(&mut context, &view, &[speck(true)]), Error::InvalidCall(cause) if cause.contains("Formats"));
        context.set_predication(&rig.marked(1), 0, PredicationOp::SkipIfNonZero)?;
        assert_fails!(
            tester.test(&mut context, &view, &speck(true), &query),
            Error::Unpredicable(_)
        );
        assert_fails!(query.poll(), Error::NeverIssued);
        rig.submit_pass(|pass| {
            pass.raw()?;
            assert_fails!(
                batch.test(pass, &view, &[speck(true)]),
                Error::CannotSplit(Unsplittable::RawPass)
            );
            tester.test(pass, &view, &speck(true), &query)
        })?;
        assert!(query.wait(LONG)?);
        Ok(())
    });
}
