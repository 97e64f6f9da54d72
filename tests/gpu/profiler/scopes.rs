//! The frame profiler.

use profile::{Frame, Measure, Profiler, Timing};

use crate::support::*;

fn with_timestamps(test: impl Fn(&Rig, &Profiler) -> TestResult) {
    on(&[Profile::Full, Profile::Apple, Profile::Dx12].map(Profile::setup), |rig| {
        if rig.has_orderly_clock() { test(rig, &Profiler::new(rig.engine())) } else { Ok(()) }
    });
}

fn next_frame(profiler: &Profiler) -> Frame {
    let start = std::time::Instant::now();
    loop {
        assert!(start.elapsed() < LONG, "no frame came");
        match profiler.poll() {
            Some(frame) => return frame,
            None => std::thread::yield_now(),
        }
    }
}

/// The tree as text, once it is checked that children lie inside their parents.
fn outline<'a>(scopes: impl Iterator<Item = Timing<'a>>) -> String {
    let span = |scope: &Timing<'_>| {
        scope
            .start()
            .zip(scope.duration())
            .map(|(start, duration)| (start, start + duration))
            .unwrap()
    };
    let describe = |scope: Timing<'_>| {
        assert!(
            scope
                .children()
                .all(|child| span(&scope).0 <= span(&child).0 && span(&child).1 <= span(&scope).1)
        );
        format!("{}({})", scope.label(), outline(scope.children()))
    };
    scopes.map(describe).collect()
}

#[test]
fn scopes_nest_across_encoders_and_passes_and_carry_counts() {
    with_timestamps(|rig, profiler| {
        let adder = Adder::new(rig);
        let held_back = rig.record(|recorder| {
            let mut frame =
                profiler.scope_with("frame", Measure::SAMPLES | Measure::STATISTICS, recorder);
            let mut pass = rig.pass(&mut frame)?;
            rig.draw(&mut profiler.scope_with("sky", Measure::SAMPLES, &mut pass), 100)?;
            rig.draw(&mut profiler.scope("city", &mut pass), 25)?;
            drop(pass);
            // llvmpipe's GL can stamp a dispatch before the pass ahead of it, unless that is read.
            frame.copy_texture_to_buffer(
                rig.color_attachment().view.texture().as_image_copy(),
                wgpu::TexelCopyBufferInfo { buffer: &rig.marked(1), layout: Default::default() },
                wgpu::Extent3d::default(),
            )?;
            let mut post = profiler.scope("post", &mut frame);
            profiler.scope("blur", &mut adder.pass(&mut post)).dispatch_workgroups(3, 1, 1);
            Ok(())
        })?;
        profiler.end_frame();
        assert!(profiler.poll().is_none());
        rig.queue().submit([held_back]);
        let frame = next_frame(profiler);
        assert_eq!(outline(frame.roots()), "frame(sky()city()post(blur()))");
        assert_eq!(
            frame.scopes().map(|scope| (scope.depth(), scope.samples())).collect::<Vec<_>>(),
            [(0, Some(125)), (1, Some(100)), (1, None), (1, None), (2, None)]
        );
        let statistics = frame
            .find("frame")
            .unwrap()
            .statistics()
            .map(|statistics| (statistics.vertex_invocations, statistics.compute_invocations));
        assert_eq!(statistics, rig.supports::<PipelineStatistics>().then_some((12, 3)));
        assert!(
            frame
                .to_string()
                .lines()
                .any(|line| line.starts_with("  sky") && line.contains(" 100 ")),
            "{frame}"
        );
        Ok(())
    });
}

#[test]
fn a_scope_spans_flushes_and_stays_in_its_frame() {
    with_timestamps(|rig, profiler| {
        let mut context = rig.context()?;
        let mut outer = profiler.scope("outer", &mut context);
        rig.ask::<Timestamp>(&mut outer)?;
        std::thread::sleep(std::time::Duration::from_millis(20));
        profiler.end_frame();
        rig.draw(&mut profiler.scope("inner", &mut outer), 4)?;
        drop(outer);
        drop(profiler.scope("next", &mut context));
        context.present()?;
        profiler.end_frame();
        let frames = [next_frame(profiler), next_frame(profiler)];
        assert_eq!(
            frames.each_ref().map(|frame| (frame.number(), outline(frame.roots()))),
            [(0, "outer(inner())".into()), (1, "next()".into())]
        );
        assert!(frames[0].find("outer").unwrap().duration().unwrap().as_millis() >= 19);
        Ok(())
    });
}

#[test]
fn threads_add_to_one_frame_and_the_summary_rolls() {
    with_timestamps(|rig, profiler| {
        let mut totals = Vec::new();
        for _ in 0..5 {
            std::thread::scope(|threads| {
                for _ in 0..3 {
                    threads.spawn(|| {
                        rig.submit_pass(|pass| rig.draw(&mut profiler.scope("worker", pass), 100))
                            .unwrap()
                    });
                }
            });
            profiler.end_frame();
            let frame = next_frame(profiler);
            assert_eq!(outline(frame.roots()), "worker()".repeat(3));
            totals.push(
                frame.roots().filter_map(|scope| scope.duration()).sum::<std::time::Duration>(),
            );
        }
        totals.sort();
        let summary = profiler.summary();
        let [row] = &summary.rows[..] else { panic!("{summary}") };
        for (actual, expected) in
            [row.min, row.median, row.max].into_iter().zip([totals[0], totals[2], totals[4]])
        {
            assert!(actual.unwrap().abs_diff(expected).as_nanos() <= 3, "only rounding may differ");
        }
        assert!(
            summary
                .to_string()
                .lines()
                .nth(1)
                .is_some_and(|line| line.starts_with("worker") && line.ends_with(" 5"))
        );
        Ok(())
    });
}

#[test]
fn no_frame_is_dropped_in_silence() {
    on_full_devices(|rig| {
        let profiler = Profiler::new(rig.engine());
        let record = || {
            rig.record(|recorder| {
                drop(profiler.scope("scope", recorder));
                Ok(())
            })
        };
        drop(record()?);
        profiler.end_frame();
        assert_eq!(next_frame(&profiler).error(), Some(&Error::NotSubmitted));
        drop(profiler.scope("foreign", &mut Engine::new(rig.device(), rig.queue())?.context()?));
        profiler.end_frame();
        assert_eq!(next_frame(&profiler).error(), Some(&Error::WrongEngine));

        for _ in 0..300 {
            rig.queue().submit([record()?]);
            profiler.end_frame();
        }
        let frames: Vec<_> = (0..256).map(|_| next_frame(&profiler)).collect();
        assert_eq!(
            (frames[0].dropped_before(), frames[0].number(), frames[1].dropped_before()),
            (44, 46, 0)
        );
        assert!(
            profiler
                .summary()
                .to_string()
                .ends_with("frames left out: 0 disjoint, 2 failed, 44 dropped\n")
        );
        Ok(())
    });
}

#[test]
fn a_scope_that_cannot_be_timed_has_no_time() {
    on(&[Profile::Apple.setup()], |rig| {
        let profiler = Profiler::new(rig.engine());
        rig.submit(|recorder| {
            let mut outer = profiler.scope("outer", recorder);
            let mut pass = rig.pass(&mut outer)?;
            profiler.scope("raw", &mut pass).raw().map(drop)
        })?;
        profiler.end_frame();
        let frame = next_frame(&profiler);
        let is_timed: Vec<_> = frame.scopes().map(|scope| scope.duration().is_some()).collect();
        assert_eq!(is_timed, [!frame.is_disjoint(), false]);
        Ok(())
    });
}

#[test]
fn switched_off_or_without_timestamps_it_records_nothing() {
    everywhere(|rig| {
        let (profiler, mut context) = (Profiler::new(rig.engine()), rig.context()?);
        assert_eq!(profiler.is_enabled(), rig.supports::<Timestamp>());
        profiler.set_enabled(!profiler.is_enabled());
        rig.draw(&mut profiler.scope_with("sky", Measure::SAMPLES, &mut context), 100)?;
        context.present()?;
        profiler.end_frame();
        assert_eq!(
            (rig.pixels_of([255; 4])?, rig.usage().query_sets, rig.usage().maps),
            (100, 0, 0)
        );
        assert!(profiler.poll().is_none() && profiler.summary().rows.is_empty());
        Ok(())
    });
}

#[test]
fn any_label_stays_text_in_the_trace() {
    const LABELS: [&str; 3] = ["say \"hi\"\\", "two\nlines\t\0</script>", "影 ñ \u{2028}🙂"];
    with_timestamps(|rig, profiler| {
        let mut context = rig.context()?;
        let mut frames = Vec::new();
        for _ in 0..2 {
            let mut outer = profiler.scope(LABELS[0], &mut context);
            let mut middle = profiler.scope(LABELS[1], &mut outer);
            rig.draw(&mut profiler.scope_with(LABELS[2], Measure::SAMPLES, &mut middle), 100)?;
            drop(middle);
            drop(outer);
            context.present()?;
            profiler.end_frame();
            frames.push(next_frame(profiler));
        }
        let mut json = Vec::new();
        profile::write_chrome_trace(&mut json, &frames)?;
        let trace: serde_json::Value = serde_json::from_slice(&json)?;
        let events: Vec<_> = trace["traceEvents"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|event| event["ph"] == "X")
            .collect();
        assert_eq!(
            events.iter().map(|event| event["name"].as_str().unwrap()).collect::<Vec<_>>(),
            LABELS.repeat(2)
        );
        let nanos = |event: &serde_json::Value, key: &str| {
            (event[key].as_f64().unwrap() * 1e3).round() as u64
        };
        let edges = events.chunks(3).flat_map(|nested| {
            let starts = nested.iter().map(|event| nanos(event, "ts"));
            starts.chain(nested.iter().rev().map(|event| nanos(event, "ts") + nanos(event, "dur")))
        });
        assert!(
            edges.is_sorted(),
            "children lie inside their parents, and frames follow each other"
        );
        assert_eq!(events[5]["args"], serde_json::json!({"frame": 1, "samples": 100}));
        assert_eq!(frames[0].to_string().lines().count(), 5);
        Ok(())
    });
}
