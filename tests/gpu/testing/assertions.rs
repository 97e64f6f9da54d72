//! The `testing` module.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use crate::support::*;

const RECTANGLE: &str = include_str!("../../../shaders/tests/rectangle_100x50.wgsl");

pub fn failure(test: impl FnOnce()) -> String {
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

/// The pixels of the picture that a failure's message names.
pub fn saved_picture(message: &str) -> Vec<u8> {
    let path = message.lines().find_map(|line| line.trim().strip_prefix("picture: ")).unwrap();
    let target = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    assert!(cfg!(windows) || std::path::Path::new(path).starts_with(target), "{path}");
    let file = std::io::BufReader::new(std::fs::File::open(path).unwrap());
    let mut reader = png::Decoder::new(file).read_info().unwrap();
    let mut rgb = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut rgb).unwrap();
    std::fs::remove_file(path).unwrap();
    rgb
}

#[test]
fn a_failed_assertion_saves_the_target_whatever_its_format() {
    use wgpu::TextureFormat::{Bgra8UnormSrgb, Rgba8Unorm, Rgba16Float};
    on_each_adapter(|adapter| {
        // 0.2 is 124 in sRGB.
        for (format, samples, green) in
            [(Rgba8Unorm, 4, 51), (Bgra8UnormSrgb, 1, 124), (Rgba16Float, 1, 51)]
        {
            let setup = Setup::new().size(120, 60).formats(format, canvas::DEPTH);
            let gpu = setup.sample_count(samples).open(adapter)?;
            let pipeline = gpu.pipeline(RECTANGLE)?;
            let message = failure(|| {
                gpu.assert_hidden(|context| {
                    let color = wgpu::Color { r: 1.0, g: 0.2, b: 0.0, a: 0.0 };
                    context.clear(Some(color), None, None).unwrap();
                    context.set_pipeline(&pipeline);
                    context.set_scissor_rect(0, 0, 120, 30);
                    context.draw(0..6, 0..1);
                })
            });
            let rgb = saved_picture(&message);
            let (top, bottom) = rgb.split_at(rgb.len() / 2);
            assert_eq!(rgb.len(), 120 * 60 * 3);
            assert!(top.chunks(3).any(|pixel| pixel == [255; 3]), "{format:?}");
            let last = &bottom[bottom.len() - 3..];
            assert!(last[0] == 255 && last[1].abs_diff(green) <= 1 && last[2] == 0, "{last:?}");
        }
        Ok(())
    });
}

#[test]
fn a_renderer_that_submits_for_itself_is_not_taken_for_hidden() {
    let setups = [Profile::Full, Profile::Dx12].map(|profile| profile.setup().layer());
    on(&[&setups[..], &[Profile::Full.setup()]].concat(), |rig| {
        let is_wrapped = rig.measure_submits(|_, _| {}).is_ok();
        let render = |_: &mut Context| rig.submit_pass(|pass| rig.draw(pass, 4096)).unwrap();
        let message = failure(|| rig.assert_hidden(render));
        let cause = if is_wrapped { "Visible, with 4096 samples" } else { "`Setup::layer`" };
        assert!(message.contains(cause), "{message}");

        // An upload beside the context's own draws is no fault, and a pause still holds.
        rig.assert_samples(9, |context| {
            rig.queue().submit([rig.encoder().finish()]);
            context.pause();
            rig.draw(context, 100).unwrap();
            context.resume().unwrap();
            rig.draw(context, 9).unwrap();
        });
        Ok(())
    });
}
