//! The profiler's one timeline, its options, and its limits.

use std::ops::Range;
use std::time::{Duration, Instant};

use profile::{Frame, Measure, Profiler};
use serde_json::Value;

use crate::support::*;

pub fn with_profiler(test: impl Fn(&Rig, &Profiler) -> TestResult) {
    on(&[Profile::Full, Profile::Apple].map(Profile::setup), |rig| {
        if rig.has_orderly_clock() { test(rig, &Profiler::new(rig.engine())) } else { Ok(()) }
    });
}

/// The frames that have ended. Deferred timestamps take a second submission.
pub fn ended_frames(device: &wgpu::Device, profiler: &Profiler) -> Vec<Frame> {
    let mut frames = Vec::new();
    for _ in 0..2 {
        device.poll(wgpu::PollType::wait_indefinitely()).unwrap();
        frames.extend(std::iter::from_fn(|| profiler.poll()));
    }
    frames
}

pub fn only_frame(device: &wgpu::Device, profiler: &Profiler) -> Frame {
    let [frame] = ended_frames(device, profiler).try_into().expect("there is one frame");
    frame
}

/// Records `frame(sky() city(smoke()))`.
pub fn record_scene(rig: &Rig, profiler: &Profiler) -> Result<wgpu::CommandBuffer> {
    rig.record(|recorder| {
        let mut frame = profiler.scope("frame", recorder);
        let mut sky = profiler.scope_with("sky", Measure::SAMPLES, &mut frame);
        rig.draw(&mut rig.pass(&mut sky)?, 100)?;
        drop(sky);
        let mut city = profiler.scope("city", &mut frame);
        let mut pass = rig.pass(&mut city)?;
        rig.draw(&mut profiler.scope("smoke", &mut pass), 25)
    })
}

/// From just before the submit to just after the wait.
pub fn run(rig: &Rig, commands: wgpu::CommandBuffer) -> Range<Instant> {
    let start = Instant::now();
    rig.queue().submit([commands]);
    rig.finish_all();
    start..Instant::now()
}

fn trace(frames: &[Frame]) -> Vec<Value> {
    let mut json = Vec::new();
    profile::write_chrome_trace(&mut json, frames).unwrap();
    serde_json::from_slice::<Value>(&json).unwrap()["traceEvents"].as_array().unwrap().clone()
}

#[test]
fn a_scope_lies_between_its_submit_and_the_wait() {
    const PAUSE: Duration = Duration::from_millis(30);
    with_profiler(|rig, profiler| {
        let mut errors = Vec::new();
        // The profiler's own bounds are a pause too wide, except in the second frame.
        for (pause, calibrates) in [(PAUSE, false), (Duration::ZERO, false), (PAUSE, true)] {
            let calibrated = (Instant::now(), calibrates.then(|| profiler.calibrate().unwrap()));
            let commands = record_scene(rig, profiler)?;
            std::thread::sleep(pause);
            let ran = run(rig, commands);
            profiler.end_frame();
            let frame = only_frame(rig.device(), profiler);
            let error = frame.clock_error().unwrap();
            assert_eq!(frame.scopes().count(), 4);
            for scope in frame.scopes() {
                let span = scope.span().unwrap();
                assert!(ran.start <= span.start + error && span.end <= ran.end + error);
                assert_eq!(Some(span.end - span.start), scope.duration());
            }
            if let (since, Some(left)) = calibrated {
                assert!(error <= left + since.elapsed() / 1000, "{error:?} after {left:?}");
            }
            errors.push(error);
        }
        println!("  errors: {errors:?}");
        assert!(errors[0] >= PAUSE / 2, "one frame cannot tell when in the pause it ran");
        Ok(())
    });
}

#[test]
fn the_trace_has_a_lane_for_each_thread_and_one_for_the_gpu() {
    with_profiler(|rig, profiler| {
        let record = |name: &str| {
            std::thread::scope(|threads| {
                let thread = std::thread::Builder::new().name(name.into());
                thread.spawn_scoped(threads, || record_scene(rig, profiler)).unwrap().join()
            })
        };
        let brief = record("brief \"one\"").unwrap()?;
        profiler.set_cpu_times(true);
        let before = Instant::now();
        let detailed = record("detailed").unwrap()?;
        let recorded = before..Instant::now();
        rig.queue().submit([brief, detailed]);
        profiler.end_frame();
        let frame = only_frame(rig.device(), profiler);
        let spans: Vec<_> = frame.scopes().map(|scope| scope.cpu_span()).collect();
        assert_eq!(spans[..4], [None, None, None, None]);
        let is_inside = |span: Range<_>| recorded.start <= span.start && span.end <= recorded.end;
        assert!(spans[4..].iter().all(|span| span.clone().is_some_and(is_inside)));

        let events = trace(std::slice::from_ref(&frame));
        let lane = |name: &str| {
            let named = events.iter().find(|event| event["args"]["name"] == name).unwrap();
            let is_in = |event: &&Value| event["tid"] == named["tid"] && event["ph"] != "M";
            events.iter().filter(is_in).collect::<Vec<_>>()
        };
        let outline = |name: &str| -> String {
            assert!(lane(name).iter().map(|event| event["ts"].as_f64()).is_sorted());
            let text =
                |event: &Value| event["name"].as_str().map_or(")".into(), |n| format!("{n}("));
            lane(name).into_iter().map(text).collect()
        };
        assert_eq!(outline("brief \"one\""), "record frame 0()");
        assert_eq!(outline("detailed"), "record frame 0(frame(sky()city(smoke())))");

        // The lanes share their origin, so the distance between two events is that of the API.
        let gpu = lane("GPU");
        let (error, on_gpu, on_cpu) = (gpu[0], gpu[5], lane("detailed")[1]);
        let micros = |event: &Value| event["ts"].as_f64().unwrap();
        let root = frame.roots().nth(1).unwrap();
        let lag = root.span().unwrap().start - root.cpu_span().unwrap().start;
        assert!((micros(on_gpu) - micros(on_cpu) - lag.as_secs_f64() * 1e6).abs() < 0.01);
        let stated = frame.clock_error().unwrap().as_nanos() as f64 / 1e3;
        assert_eq!((gpu.len(), error["args"]["us"].as_f64()), (9, Some(stated)));
        Ok(())
    });
}

#[test]
fn recordings_that_overlap_on_a_thread_get_a_lane_each() {
    on_full_devices(|rig| {
        let profiler = Profiler::new(rig.engine());
        let (mut first, mut second) = (rig.context()?, rig.context()?);
        drop((profiler.scope("first", &mut first), profiler.scope("second", &mut second)));
        first.flush()?;
        second.flush()?;
        drop(profiler.scope("third", &mut second));
        second.flush()?;
        profiler.end_frame();
        let events = trace(&ended_frames(rig.device(), &profiler));
        let begins = events.iter().filter(|event| event["ph"] == "B");
        assert_eq!(begins.map(|event| &event["tid"]).collect::<Vec<_>>(), [2, 3, 2]);
        Ok(())
    });
}

#[test]
fn frames_that_were_placed_too_late_do_not_overlap_in_the_trace() {
    on_full_devices(|rig| {
        let profiler = Profiler::new(rig.engine());
        rig.queue().submit([record_scene(rig, &profiler)?]);
        profiler.end_frame();
        rig.queue().submit([record_scene(rig, &profiler)?]);
        profiler.end_frame();
        // Nobody asks wgpu meanwhile, so the frames may seem to have run at any time in this pause.
        std::thread::sleep(Duration::from_millis(200));
        rig.finish_all();
        let mut frames = Vec::from_iter(profiler.poll());
        profiler.calibrate()?;
        frames.extend(ended_frames(rig.device(), &profiler));
        let events = trace(&frames);
        let roots = events.iter().filter(|event| event["ph"] == "X" && event["name"] == "frame");
        let nanos = |value: &Value| (value.as_f64().unwrap() * 1e3).round() as u64;
        let edges = |root: &Value| [nanos(&root["ts"]), nanos(&root["ts"]) + nanos(&root["dur"])];
        let edges: Vec<_> = roots.flat_map(edges).collect();
        assert!(edges.len() == 4 && edges.is_sorted(), "{edges:?}");
        Ok(())
    });
}

#[test]
fn ending_a_frame_tells_its_number() {
    on_full_devices(|rig| {
        let profiler = Profiler::new(rig.engine());
        let () = profiler.end_frame();
        let end = |_| {
            rig.queue().submit([record_scene(rig, &profiler).unwrap()]);
            profiler.end_numbered_frame()
        };
        assert_eq!([0, 1].map(end), [1, 2]);
        let frames = ended_frames(rig.device(), &profiler);
        assert_eq!(frames.iter().map(Frame::number).collect::<Vec<_>>(), [1, 2]);
        Ok(())
    });
}

#[test]
fn a_row_says_when_shader_counting_is_in_its_time() {
    with_profiler(|rig, profiler| {
        rig.submit_pass(|pass| {
            let mut frame = profiler.scope("frame", pass);
            rig.draw(&mut profiler.scope("before", &mut frame), 1)?;
            let mut counted = profiler.scope_with("counted", Measure::SAMPLES, &mut frame);
            rig.draw(&mut profiler.scope("inside", &mut counted), 2)?;
            drop(counted);
            rig.draw(&mut profiler.scope_with("after", Measure::STATISTICS, &mut frame), 3)
        })?;
        profiler.end_frame();
        let frame = only_frame(rig.device(), profiler);
        let expected: &[_] =
            if rig.counts_in_shaders() { &["frame", "counted", "inside"] } else { &[] };
        for table in [frame.to_string(), profiler.summary().to_string()] {
            let noted = table.lines().filter(|row| row.ends_with("timed with shader counting"));
            let labels: Vec<_> = noted.filter_map(|row| row.split_whitespace().next()).collect();
            assert_eq!(labels, expected, "{table}");
        }
        Ok(())
    });
}

#[test]
fn scopes_are_debug_groups_when_asked_even_without_timestamps() {
    on(&[Profile::Full, Profile::Bare].map(Profile::setup), |rig| {
        let (profiler, mut context) = (Profiler::new(rig.engine()), rig.context()?);
        // A pop is refused if no group is open.
        let has_group = |context: &mut Context| {
            context.pop_debug_group();
            context.flush().inspect(|()| context.push_debug_group("again")).is_ok()
        };
        for is_on in [false, true, false] {
            profiler.set_debug_groups(is_on);
            let mut outer = profiler.scope("outer", &mut context);
            rig.draw(&mut profiler.scope("inner", &mut outer), 100)?;
            profiler.set_debug_groups(!is_on);
            assert_eq!(has_group(&mut outer), is_on);
            drop(outer);
            context.flush()?;
            assert!(!has_group(&mut context));
        }
        Ok(())
    });
}

/// For tests of thousands of frames, which no driver bears on.
fn on_one_device(test: impl FnOnce(&Rig, &Profiler) -> TestResult) {
    let rig = Rig::open(&Profile::Full.setup(), &testing::adapters().unwrap()[0]).unwrap();
    test(&rig, &Profiler::new(rig.engine())).unwrap();
}

/// Asserts that the frames of `work` leave no memory behind, after `warm_up` of them. One that was
/// kept would take 600 bytes.
fn assert_flat(warm_up: u32, mut work: impl FnMut(u32) -> Result<()>) -> Result<()> {
    (0..warm_up).try_for_each(&mut work)?;
    let more = || (warm_up..warm_up + 256).try_for_each(&mut work).unwrap();
    let grown = allocation_counter::measure(more).bytes_current;
    assert!(grown < 256 * 100, "{grown} bytes more");
    Ok(())
}

fn complaint(frame: &Frame) -> String {
    frame.error().map(Error::to_string).unwrap_or_default()
}

#[test]
fn a_frame_that_is_never_ended_stops_growing_and_says_why() {
    on_one_device(|rig, profiler| {
        let mut context = rig.context()?;
        context.set_max_frames_in_flight(0);
        let mut frame = |_| {
            drop(profiler.scope("scope", &mut context));
            context.present()
        };
        assert_flat(4100, &mut frame)?;
        let overgrown = only_frame(rig.device(), profiler);
        assert!(complaint(&overgrown).contains("call `Profiler::end_frame`"));
        assert_eq!(overgrown.scopes().filter_map(|scope| scope.duration()).count(), 4096);

        assert_eq!(profiler.end_numbered_frame(), overgrown.number());
        frame(0)?;
        profiler.end_frame();
        let next = only_frame(rig.device(), profiler);
        assert_eq!((next.number(), next.error(), next.scopes().count()), (1, None, 1));
        Ok(())
    });
}

#[test]
fn a_scope_around_the_frame_loop_is_given_up_and_changing_labels_roll_out() {
    on_one_device(|rig, profiler| {
        let (mut context, mut complaints, mut last) = (rig.context()?, Vec::new(), None);
        context.set_max_frames_in_flight(0);
        let mut game = profiler.scope_with("game", Measure::SAMPLES, &mut context);
        assert_flat(520, |number| {
            drop(profiler.scope(&format!("frame {number:4}"), &mut game));
            game.present()?;
            profiler.end_frame();
            for frame in std::iter::from_fn(|| profiler.poll()) {
                complaints.extend(frame.error().map(|_| (frame.number(), complaint(&frame))));
                last = Some(frame);
            }
            Ok(())
        })?;
        let [(0, complaint)] = &complaints[..] else { panic!("{complaints:?}") };
        assert!(complaint.contains("open scopes inside the frame loop"));
        let roots: Vec<_> = last.iter().flat_map(Frame::roots).map(|root| root.label()).collect();
        assert_eq!((roots, profiler.summary().rows.len()), (vec!["frame  775"], 128));

        // The guard that was given up ends nothing that came later.
        drop(profiler.scope("later", &mut game));
        drop(game);
        context.present()?;
        profiler.end_frame();
        assert_eq!(only_frame(rig.device(), profiler).error(), None);
        Ok(())
    });
}
