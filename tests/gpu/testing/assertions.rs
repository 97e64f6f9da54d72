//! The `testing` module.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use crate::support::*;

const RECTANGLE: &str = include_str!("../../../shaders/tests/rectangle_100x50.wgsl");

fn failure(test: impl FnOnce()) -> String {
    *catch_unwind(AssertUnwindSafe(test))
        .expect_err("it must fail")
        .downcast()
        .expect("it has a message")
}

#[test]
fn a_closure_is_measured() {
    on(&Profile::ALL.map(|profile| profile.setup().size(256, 256)), |rig| {
        let pipeline = rig.pipeline(RECTANGLE)?;
        let measured = rig.measure(|context| {
            context.set_pipeline(&pipeline);
            context.draw(0..6, 0..1);
        })?;
        assert_eq!((measured.samples, rig.pixels_of([255; 4])?), (Ok(5000), 5000));
        if rig.has_orderly_clock() {
            assert_eq!(
                measured.gpu_time.map(|time| time > Duration::ZERO),
                rig.supports::<Timestamp>().then_some(true)
            );
        }
        assert_eq!(
            measured.statistics.map(|statistics| statistics.clipper_invocations),
            rig.supports::<PipelineStatistics>().then_some(2)
        );
        assert_fails!(rig.measure(|context| context.draw(0..6, 0..1)), Error::InvalidCall(cause) if cause.contains("no pipeline"));
        Ok(())
    });
}

#[test]
fn a_failed_assertion_prints_expected_actual_and_adapter() {
    on_full_devices(|rig| {
        let name = rig.adapter().get_info().name;
        let draw = |context: &mut Context| rig.draw(context, 100).unwrap();
        rig.assert_visible(draw);
        rig.assert_hidden(|_| {});
        for (message, expected, actual) in [
            (failure(|| rig.assert_samples(99, draw)), "99", "100"),
            (failure(|| rig.assert_hidden(draw)), "Hidden", "Visible"),
            (failure(|| rig.assert_visible(|_| {})), "Visible", "Hidden"),
            (
                failure(|| rig.assert_hidden(|context| context.draw(0..3, 0..1))),
                "Hidden",
                "no answer, because invalid call",
            ),
        ] {
            assert!(
                [&format!("expected: {expected}"), &format!("actual: {actual}"), &name]
                    .iter()
                    .all(|part| message.contains(*part)),
                "{message}"
            );
        }
        Ok(())
    });
}

#[test]
fn every_adapter_is_tried_and_the_one_that_fails_is_named() -> TestResult {
    let names: Vec<_> = testing::adapters()?
        .iter()
        .map(|adapter| adapter.get_info())
        .map(|info| format!("{} ({})", info.name, info.backend))
        .collect();
    let mut left = names.len();
    let message = failure(|| {
        testing::on_every_adapter(|_| {
            left -= 1;
            assert!(left > 0, "the last one");
            Ok(())
        });
    });
    assert_eq!(message, format!("failed on {}: the last one", names[names.len() - 1]));
    assert_eq!(
        failure(|| testing::on_every_adapter(|_| Err("no luck".into()))),
        format!("failed on {}: no luck", names[0])
    );
    Ok(())
}

/// The variable is set in a process of its own, where it cannot upset other tests.
#[test]
fn a_test_without_an_adapter_fails_and_says_what_to_do() -> TestResult {
    let mut test = std::process::Command::new(std::env::current_exe()?);
    let output = test
        .args(["--exact", "testing::assertions::a_closure_is_measured"])
        .env("WGPU_ADAPTER_NAME", "no such GPU")
        .output()?;
    let printed = String::from_utf8([output.stdout, output.stderr].concat())?;
    assert!(!output.status.success() && printed.contains("no GPU adapter was found"), "{printed}");
    Ok(())
}
