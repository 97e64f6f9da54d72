//! The profiler on plain wgpu code, through the layer.

use profile::{Frame, Measure, Profiler};

use crate::profiler::timeline::{ended_frames, only_frame};
use crate::support::*;

/// Mesa 22's lavapipe crashes on a debug group that encloses passes, so the drivers get no labels.
fn with_timed_passes(test: impl Fn(&Rig, Profiler) -> TestResult) {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
    descriptor.flags |= wgpu::InstanceFlags::DISCARD_HAL_LABELS;
    let instance = wgpu::Instance::new(descriptor);
    let adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    on_each_adapter(|labelled| {
        let adapter = adapters.iter().find(|adapter| adapter.get_info() == labelled.get_info());
        for profile in [Profile::Full, Profile::Apple] {
            let rig = Rig::open(&profile.setup().layer(), adapter.unwrap())?;
            let profiler = Profiler::new(rig.engine());
            profiler.time_passes()?;
            if rig.has_orderly_clock() {
                test(&rig, profiler)?;
            }
        }
        Ok(())
    });
}

fn render(rig: &Rig, encoder: &mut wgpu::CommandEncoder, label: Option<&str>) -> Result<()> {
    let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
        label,
        color_attachments: &[Some(rig.color_attachment())],
        depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
        ..Default::default()
    });
    pass.push_debug_group("inside a pass");
    rig.draw(&mut pass, 100)?;
    pass.pop_debug_group();
    Ok(())
}

fn submit(rig: &Rig, work: impl FnOnce(&mut wgpu::CommandEncoder) -> Result<()>) -> Result<()> {
    let mut encoder = rig.encoder();
    work(&mut encoder)?;
    rig.queue().submit([encoder.finish()]);
    Ok(())
}

/// Each label after a dash for each level, with a question mark if it has no time.
fn outline(frame: &Frame) -> Vec<String> {
    let row = |scope: profile::Timing<'_>| {
        let mark = if scope.duration().is_some() { "" } else { "?" };
        format!("{}{}{mark}", "-".repeat(scope.depth()), scope.label())
    };
    frame.scopes().map(row).collect()
}

#[test]
fn every_pass_is_timed_under_its_label_and_its_groups() {
    with_timed_passes(|rig, profiler| {
        profiler.time_passes()?;
        profiler.set_debug_groups(true);
        submit(rig, |encoder| {
            encoder.push_debug_group("scene");
            encoder.push_debug_group("shadows");
            render(rig, encoder, Some("sun"))?;
            encoder.pop_debug_group();
            render(rig, &mut profiler.scope_with("mine", Measure::SAMPLES, encoder), None)?;
            encoder.pop_debug_group();
            drop(encoder.begin_compute_pass(&Default::default()));
            Ok(())
        })?;
        submit(rig, |encoder| render(rig, encoder, Some("overlay")))?;
        profiler.end_frame();
        let frame = only_frame(rig.device(), &profiler);
        assert_eq!(
            outline(&frame),
            ["scene", "-shadows", "--sun", "-mine", "--render pass", "compute pass", "overlay"]
        );
        assert_eq!((frame.error(), frame.find("mine").unwrap().samples()), (None, Some(100)));
        let span = |label| frame.find(label).unwrap().span().unwrap();
        let (scene, sun, mine) = (span("scene"), span("sun"), span("mine"));
        assert!([scene.start, sun.start, sun.end, mine.start, mine.end, scene.end].is_sorted());
        assert!(!sun.is_empty() && rig.pixels_of([255; 4])? == 100);
        Ok(())
    });
}

#[test]
fn it_pauses_and_ends_with_the_profiler() {
    with_timed_passes(|rig, profiler| {
        let maps_for_a_pass = || -> Result<u64> {
            let before = rig.usage().maps;
            submit(rig, |encoder| render(rig, encoder, None))?;
            Ok(rig.usage().maps - before)
        };
        profiler.set_enabled(false);
        assert_eq!(maps_for_a_pass()?, 0);
        profiler.end_frame();
        assert!(ended_frames(rig.device(), &profiler).is_empty());
        profiler.set_enabled(true);
        assert!(maps_for_a_pass()? > 0);
        profiler.end_frame();
        assert_eq!(outline(&only_frame(rig.device(), &profiler)), ["render pass"]);
        drop(profiler);
        assert_eq!(maps_for_a_pass()?, 0);
        Ok(())
    });
}

#[test]
fn scopes_and_groups_that_do_not_nest_disturb_no_later_pass() {
    with_timed_passes(|rig, profiler| {
        submit(rig, |encoder| {
            encoder.push_debug_group("group");
            profiler.scope("scope", encoder).pop_debug_group();
            render(rig, encoder, Some("later"))
        })?;
        profiler.end_frame();
        assert_eq!(outline(&only_frame(rig.device(), &profiler)), ["group", "-scope", "later"]);
        Ok(())
    });
}

#[test]
fn a_scope_that_outlives_its_recording_says_so() {
    with_timed_passes(|rig, profiler| {
        profiler.set_debug_groups(true);
        submit(rig, |encoder| {
            let mut outer = profiler.scope_with("outer", Measure::SAMPLES, encoder);
            let mut recorder = rig.engine().record(&mut outer)?;
            rig.draw(&mut rig.pass(&mut profiler.scope("recorded", &mut recorder))?, 1)?;
            recorder.finish()?;
            render(rig, &mut outer, Some("later"))
        })?;
        profiler.end_frame();
        let frame = only_frame(rig.device(), &profiler);
        assert_eq!(outline(&frame), ["outer?", "recorded", "later"]);
        assert!(frame.error().unwrap().to_string().contains("still open"));
        Ok(())
    });
}

#[test]
fn a_device_that_is_not_wrapped_is_refused() {
    on_full_devices(|rig| {
        let profiler = Profiler::new(rig.engine());
        assert_fails!(profiler.time_passes(), Error::NotWrapped);
        drop(profiler.scope("lost", &mut rig.encoder()));
        profiler.end_frame();
        assert_eq!(profiler.poll().unwrap().error(), Some(&Error::NotWrapped));
        Ok(())
    });
}

fn labelled_encoder(rig: &Rig, label: &str) -> wgpu::CommandEncoder {
    rig.device().create_command_encoder(&wgpu::CommandEncoderDescriptor { label: Some(label) })
}

#[test]
fn the_passes_that_a_filter_picks_give_samples_statistics_and_draws() {
    with_timed_passes(|rig, profiler| {
        profiler.measure_passes(|label| match label {
            "opaque" => Measure::SAMPLES | Measure::STATISTICS | Measure::DRAWS,
            "system" => Measure::DRAWS,
            _ => Measure::TIME,
        })?;
        let mut encoder = labelled_encoder(rig, "system");
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            label: Some("opaque"),
            color_attachments: &[Some(rig.color_attachment())],
            depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
            ..Default::default()
        });
        for samples in [100, 20, 3] {
            rig.draw(&mut pass, samples)?;
        }
        drop(pass);
        render(rig, &mut encoder, None)?;
        render(rig, &mut encoder, Some("overlay"))?;
        rig.queue().submit([encoder.finish()]);
        profiler.end_frame();

        let frame = only_frame(rig.device(), &profiler);
        let row = |scope: profile::Timing<'_>| {
            let primitives = scope.statistics().and_then(|all| all.clipper_invocations());
            (scope.label().to_owned(), scope.samples(), primitives, scope.draws())
        };
        let triangles = rig.supports::<VertexStats>().then_some(6);
        assert_eq!(
            frame.scopes().map(row).collect::<Vec<_>>(),
            [
                ("opaque".into(), Some(123), triangles, Some(3)),
                ("system".into(), None, None, Some(1)),
                ("overlay".into(), None, None, None),
            ]
        );
        assert!(frame.to_string().lines().nth(1).unwrap().ends_with("draws"));
        Ok(())
    });
}

#[test]
fn groups_keep_cameras_apart_over_encoders_and_threads() {
    with_timed_passes(|rig, profiler| {
        profiler.measure_passes(|_| Measure::SAMPLES)?;
        let record_system = |label: &str| {
            let work = || {
                let mut encoder = labelled_encoder(rig, label);
                render(rig, &mut encoder, None).unwrap();
                encoder
            };
            std::thread::scope(|threads| threads.spawn(work).join().unwrap())
        };
        let mut encoders = Vec::new();
        for camera in ["left", "right"] {
            let _camera = profiler.group(camera);
            drop(profiler.group("empty"));
            // They are recorded in one order, and submitted in another.
            let opaque = record_system("opaque");
            let shadows = profiler.group("shadows");
            encoders.extend([record_system("sun"), record_system("lamp")]);
            drop(shadows);
            encoders.push(opaque);
        }
        // An encoder that is still open goes on outside the group.
        render(rig, encoders.last_mut().unwrap(), Some("overlay"))?;
        rig.queue().submit(encoders.into_iter().map(wgpu::CommandEncoder::finish));
        profiler.end_frame();

        let frame = only_frame(rig.device(), &profiler);
        let camera = |name| [name, "-shadows", "--sun", "--lamp", "-opaque"];
        assert_eq!(outline(&frame), [&camera("left")[..], &camera("right"), &["overlay"]].concat());
        let left = frame.roots().next().unwrap();
        let spans: Vec<_> = left.children().map(|child| child.span().unwrap()).collect();
        assert_eq!(left.span(), Some(spans[0].start..spans[1].end));
        assert_eq!((left.samples(), frame.find("lamp").unwrap().samples()), (None, Some(100)));
        let rows = profiler.summary().rows;
        assert!(rows.iter().map(|row| &*row.label).eq(frame.scopes().map(|scope| scope.label())));
        Ok(())
    });
}

#[test]
fn the_summary_is_in_the_order_of_the_frames() {
    with_timed_passes(|rig, profiler| {
        for labels in [&["depth", "sky", "ui"][..], &["shadows", "depth", "opaque", "ui"]] {
            submit(rig, |encoder| {
                labels.iter().try_for_each(|label| render(rig, encoder, Some(label)))
            })?;
            profiler.end_frame();
            only_frame(rig.device(), &profiler);
        }
        let labels: Vec<_> = profiler.summary().rows.into_iter().map(|row| row.label).collect();
        assert_eq!(labels, ["shadows", "depth", "sky", "opaque", "ui"]);
        Ok(())
    });
}

#[test]
fn a_capture_picks_an_encoders_group_and_a_bundles_draws_count() {
    with_timed_passes(|rig, profiler| {
        profiler.measure_passes(|_| Measure::DRAWS)?;
        let bundle = rig.bundle(&rig.feature_pipeline("white", |_| {})?, None, 0..3);
        let mut encoder = rig.encoder();
        let captured = rig.capture(|_, queue| {
            encoder.push_debug_group("scene");
            render(rig, &mut encoder, Some("sun")).unwrap();
            let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                label: Some("bundled"),
                color_attachments: &[Some(rig.color_attachment())],
                depth_stencil_attachment: Some(rig.depth_stencil_attachment()),
                ..Default::default()
            });
            pass.execute_bundles([&bundle; 3]);
            drop(pass);
            encoder.pop_debug_group();
            render(rig, &mut encoder, Some("overlay")).unwrap();
            queue.submit([encoder.finish()]);
        })?;
        assert_eq!(captured.only("scene").samples(), Ok(100 + 3 * 4096));
        assert_eq!(captured.only("scene").only("inside a pass").samples(), Ok(100));
        profiler.end_frame();
        let frame = only_frame(rig.device(), &profiler);
        assert_eq!(outline(&frame), ["scene", "-sun", "-bundled", "overlay"]);
        assert_eq!(frame.find("bundled").unwrap().draws(), Some(3));
        Ok(())
    });
}
