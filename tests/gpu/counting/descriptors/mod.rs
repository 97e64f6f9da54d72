//! Whatever a pipeline and its pass can say is counted exactly with the picture untouched, or
//! refused with its true cause. The references are a model of each pixel, and an exact QuerySet.

mod case;
mod scene;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use wgpu::{CompareFunction, Features, TextureFormat::Rgba8Unorm};

use crate::support::*;
use case::{Case, Depth, Material, Square, View};
use scene::{Answer, Stage};

const COMMON: Features = Features::IMMEDIATES.union(Features::DUAL_SOURCE_BLENDING);

fn stage(adapter: &wgpu::Adapter, more: Features, counting: Counting) -> Result<Stage> {
    Stage::new(adapter, COMMON | more, adapter.limits(), counting)
}

fn check(stage: &Stage, case: &Case) -> Result<(), TestCaseError> {
    let (plain, counted) = (stage.run(case, false)?, stage.run(case, true)?);
    prop_assert!(counted.picture == plain.picture, "counting changed the picture");
    for ((answer, samples), square) in counted.answers.iter().zip(case.model()).zip(&case.squares) {
        prop_assert_eq!(answer.any, square.asks_both.then_some(samples > 0));
        match &answer.samples {
            Err(Error::Uncountable(Uncountable::NoRoom(cause))) => {
                let material = case.material(square);
                let is_dual = material.fragment == "two_sources" && cause.contains("dual-source");
                let has_gaps = case.colors.iter().filter(|color| color.is_none()).count() > 1;
                prop_assert!(
                    is_dual || stage.is_gl && has_gaps && cause.contains("gap"),
                    "{cause}"
                );
            }
            answer => prop_assert_eq!(answer, &Ok(samples)),
        }
    }
    Ok(())
}

#[test]
fn any_descriptor_is_counted_exactly_or_refused_with_its_cause() {
    on_each_adapter(|adapter| {
        let early = Features::SHADER_EARLY_DEPTH_TEST;
        let stages = [early | Features::FLOAT32_BLENDABLE, early, Features::empty()]
            .map(|more| stage(adapter, more, Counting::Shader).unwrap());
        let reference = stage(adapter, Features::empty(), Counting::Auto)?;
        let cases = std::env::var("PROPTEST_CASES").map_or(Ok(64), |cases| cases.parse())?;
        let rng_seed = RngSeed::Fixed(14);
        let config = Config {
            cases,
            rng_seed,
            failure_persistence: None,
            max_shrink_iters: 100,
            ..Config::default()
        };
        let cases = (0..stages.len(), case::any_case(reference.is_gl, reference.has_two_sources));
        Ok(TestRunner::new(config).run(&cases, |(which, case)| {
            if reference.engine.capabilities().query_set_counts {
                let answers = reference.run(&case, true)?.answers.into_iter();
                prop_assert!(
                    answers.map(|answer| answer.samples).eq(case.model().into_iter().map(Ok))
                );
            }
            check(&stages[which], &case)
        })?)
    });
}

/// A square of 10 by 10 pixels, drawn `copies` times with a shader that keeps half of it.
fn foliage(colors: &[Option<wgpu::TextureFormat>], copies: u32) -> Case {
    let material = Material {
        fragment: "holes",
        hole_every: 2,
        compare: CompareFunction::LessEqual,
        writes_depth: true,
        states: [(None, wgpu::ColorWrites::ALL); 4],
    };
    let square =
        Square { bounds: [1, 1, 10, 10], eighths: 2, copies, material: 0, asks_both: false };
    Case {
        colors: colors.into(),
        samples: 1,
        view: View::Whole,
        depth: Depth::Writable,
        materials: vec![material],
        squares: vec![square],
    }
}

fn in_shaders(test: impl Fn(&Stage) -> TestResult) {
    on_each_adapter(|adapter| test(&stage(adapter, features(adapter), Counting::Shader)?));
}

fn samples(stage: &Stage, case: &Case) -> Result<u64> {
    stage.run(case, true)?.answers.remove(0).samples
}

#[test]
fn a_gap_among_the_targets_does_not_move_our_blend() {
    in_shaders(|stage| {
        let outcome = stage.run(&foliage(&[None, Some(Rgba8Unorm)], 2), true)?;
        assert_eq!(outcome.answers[0].samples, Ok(100));
        assert_eq!(
            outcome.picture.iter().filter(|&&byte| byte != 0).collect::<Vec<_>>(),
            [&64; 200]
        );
        Ok(())
    });
}

#[test]
fn what_is_wholly_discarded_is_hidden_to_both_kinds_of_query() {
    in_shaders(|stage| {
        let mut case = foliage(&[Some(Rgba8Unorm)], 1);
        (case.materials[0].hole_every, case.materials[0].writes_depth) = (1, false);
        case.squares[0].asks_both = true;
        assert_eq!(stage.run(&case, true)?.answers, [Answer { samples: Ok(0), any: Some(false) }]);
        Ok(())
    });
}

#[test]
fn a_full_g_buffer_is_refused_with_a_remedy_that_works() {
    on_each_adapter(|adapter| {
        let case = foliage(&[Some(Rgba8Unorm); 4], 1);
        let max_color_attachment_bytes_per_sample =
            wgpu::Limits::default().max_color_attachment_bytes_per_sample;
        let given = wgpu::Limits { max_color_attachment_bytes_per_sample, ..adapter.limits() };
        let count =
            |limits| samples(&Stage::new(adapter, COMMON, limits, Counting::Shader)?, &case);
        assert_fails!(
            count(given.clone()),
            Error::Uncountable(Uncountable::NoRoom(cause))
                if cause.contains("bytes_per_sample") && cause.contains("wgpu_query::limits")
        );
        assert_eq!(count(limits(adapter, given)), Ok(50));
        Ok(())
    });
}

#[test]
fn a_mip_level_is_counted() {
    in_shaders(|stage| {
        assert_eq!(
            samples(stage, &Case { view: View::Mip, ..foliage(&[Some(Rgba8Unorm)], 1) })?,
            50
        );
        Ok(())
    });
}

#[test]
fn wide_blending_counts_more_than_2047_layers() {
    in_shaders(|stage| {
        let is_wide = stage.engine.device().features().contains(Features::FLOAT32_BLENDABLE);
        let expected = if is_wide { Ok(150_000) } else { Err(Uncountable::TooManyLayers.into()) };
        assert_eq!(samples(stage, &foliage(&[Some(Rgba8Unorm)], 3000)), expected);
        Ok(())
    });
}

#[test]
fn four_queries_share_a_pass_and_multisampled_tests_need_none() {
    in_shaders(|stage| {
        for (samples, fragment, writes_depth, passes) in
            [(1, "holes", true, 3), (4, "solid", false, 1)]
        {
            let mut case = Case { samples, ..foliage(&[Some(Rgba8Unorm)], 1) };
            (case.materials[0].fragment, case.materials[0].writes_depth) = (fragment, writes_depth);
            case.squares =
                (0..12).map(|x| Square { bounds: [x, 2, 4, 6], ..case.squares[0] }).collect();
            let before = stage.engine.usage().render_passes;
            check(stage, &case).unwrap();
            // One more is the run without queries.
            assert_eq!(stage.engine.usage().render_passes - before, passes + 1);
        }
        Ok(())
    });
}

#[test]
fn a_group_from_one_derived_layout_suits_an_equal_one() {
    everywhere(|rig| {
        let [first, second] = [(); 2].map(|()| rig.feature_pipeline("tinted", |_| {}).unwrap());
        let tint = rig.buffer(bytemuck::cast_slice(&[1f32; 4]), Usage::UNIFORM);
        let group = rig.bind(&first.get_bind_group_layout(0), &[tint.as_entire_binding()]);
        rig.assert_samples((SIDE * SIDE).into(), |context| {
            context.set_pipeline(&second);
            context.set_bind_group(0, &group, &[]);
            context.draw(0..3, 0..1);
        });
        Ok(())
    });
}
