//! Assertions on a renderer that knows only wgpu.

use super::assertions::{failure, saved_picture};
use crate::support::*;

fn with_the_layer(test: impl Fn(&Rig) -> TestResult) {
    on(&[Profile::Full, Profile::Apple].map(|profile| profile.setup().layer()), test);
}

/// A pass with a debug group around each object.
fn record(
    rig: &Rig,
    [encoder_label, label]: [Option<&str>; 2],
    objects: &[(&str, Rect)],
) -> wgpu::CommandBuffer {
    let descriptor = wgpu::CommandEncoderDescriptor { label: encoder_label };
    let mut encoder = rig.device().create_command_encoder(&descriptor);
    let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
        label,
        color_attachments: &[Some(rig.color_attachment())],
        depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
        ..Default::default()
    });
    for (name, rect) in objects {
        pass.push_debug_group(name);
        rig.painter.draw(&mut pass, *rect).unwrap();
        pass.pop_debug_group();
    }
    drop(pass);
    encoder.finish()
}

/// The wall hides all of the chest and half of the player.
fn render(rig: &Rig) {
    let player = ("player", Rect::new(22, 0, 20, 10, 0.5).writing());
    let wall = ("wall", Rect::new(0, 0, 32, 64, 0.25).writing());
    let chest = ("chest", Rect::new(0, 0, 8, 8, 0.5));
    let opaque = record(rig, [None, Some("opaque")], &[wall, player, chest]);
    let shadows = record(rig, [Some("shadows"), None], &[player]);
    let _never_submitted = record(rig, [None, Some("unused")], &[chest]);
    rig.queue().submit([shadows]);
    rig.queue().submit([opaque]);
}

#[test]
fn a_pass_or_an_object_is_picked_by_its_label() {
    with_the_layer(|rig| {
        let frame = rig.capture(|_, _| render(rig))?;
        assert_eq!(frame.samples(), Ok(200 + 2048 + 100));
        assert_eq!(frame.only("shadows").samples(), Ok(200));
        assert_eq!(frame.only("player").samples(), Ok(300));
        assert_eq!(frame.only("opaque").only("player").samples(), Ok(100));
        frame.assert_samples(2348..);
        frame.only("wall").assert_samples(2000..=2048);
        frame.only("player").assert_visible();
        frame.only("chest").assert_hidden();
        for missing in [frame.only("unused"), frame.only("shadows").only("chest")] {
            assert_fails!(missing.samples(), Error::InvalidCall(cause) if cause.contains("label"));
        }
        Ok(())
    });
}

#[test]
fn a_failure_lists_each_pass_and_saves_the_picture() {
    with_the_layer(|rig| {
        let frame = rig.capture(|_, _| render(rig))?;
        let message = failure(|| frame.only("opaque").only("player").assert_samples(101..200));
        let lines: Vec<_> = message.lines().map(str::trim).collect();
        assert_eq!(
            lines[..3],
            [r#"wrong samples of "player" of "opaque""#, "expected: 101..200", "actual: 100"]
        );
        assert_eq!(
            lines[6..],
            [
                "200  shadows",
                "200    player",
                "2148  opaque",
                "2048    wall",
                "100    player",
                "0    chest"
            ]
        );
        let white = saved_picture(&message).chunks(3).filter(|pixel| *pixel == [255; 3]).count();
        assert_eq!(white, 2148);

        assert!(failure(|| frame.assert_hidden()).contains("Visible, with 2348 samples"));
        assert!(failure(|| frame.only("chest").assert_visible()).contains("actual: Hidden"));
        assert!(failure(|| frame.only("chets").assert_hidden()).contains("has this label"));
        Ok(())
    });
}

#[test]
fn work_that_was_not_seen_is_an_error() {
    with_the_layer(|rig| {
        let early = record(rig, [None; 2], &[("player", patch(100))]);
        let captured = rig.capture(|_, queue| {
            queue.submit([early]);
        });
        assert_fails!(captured, Error::Uncountable(Uncountable::RecordedBeforeBegin));
        Ok(())
    });
    on_full_devices(|rig| {
        assert_fails!(rig.capture(|_, _| {}), Error::NotWrapped);
        Ok(())
    });
}
