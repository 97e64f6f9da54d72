//! The profiler's frames, as puffin's own frame view has them.

use puffin::{GlobalFrameView, GlobalProfiler, Reader, ScopeCollection, Stream};
use wgpu_query::profile::Profiler;

use crate::profiler::timeline::{only_frame, record_scene, run, with_profiler};
use crate::support::*;

#[derive(Debug)]
struct Zone {
    name: String,
    data: String,
    depth: usize,
    start: i64,
    nanos: i64,
}

fn zones(names: &ScopeCollection, stream: &Stream, offset: u64, depth: usize) -> Vec<Zone> {
    let mut all = Vec::new();
    for scope in Reader::with_offset(stream, offset).unwrap().map(Result::unwrap) {
        let name = names.fetch_by_id(&scope.id).unwrap().name().to_string();
        let (start, nanos) = (scope.record.start_ns, scope.record.duration_ns);
        all.push(Zone { name, data: scope.record.data.into(), depth, start, nanos });
        all.extend(zones(names, stream, scope.child_begin_position, depth + 1));
    }
    all
}

/// Ends puffin's frame. Returns the zones of the GPU, and of the other threads.
fn lanes(view: &GlobalFrameView) -> [Vec<Zone>; 2] {
    GlobalProfiler::lock().new_frame();
    let (view, mut lanes) = (view.lock(), [Vec::new(), Vec::new()]);
    for (thread, lane) in &view.latest_frame().unwrap().unpacked().ok().unwrap().thread_streams {
        let zones = zones(view.scope_collection(), &lane.stream, 0, 0);
        let deepest = zones.iter().map(|zone| zone.depth + 1).max();
        assert_eq!((lane.num_scopes, Some(lane.depth)), (zones.len(), deepest));
        lanes[usize::from(thread.name != "GPU")].extend(zones);
    }
    lanes
}

/// One test, as puffin has one profiler for the process.
#[test]
fn puffin_shows_nested_gpu_scopes_beside_the_cpu_scopes() {
    let view = GlobalFrameView::default();
    puffin::set_scopes_on(true);
    with_profiler(|rig, profiler| {
        profiler.send_to_puffin(puffin::now_ns);
        profiler.send_to_puffin(puffin::now_ns);
        profiler.calibrate()?;
        let commands = record_scene(rig, profiler)?;
        {
            puffin::profile_scope!("submit and wait");
            run(rig, commands);
        }
        // Ending frames is enough to send them, and they can still be taken afterwards.
        for _ in 0..2 {
            profiler.end_frame();
            rig.finish_all();
        }
        let ([gpu, cpu], frame) = (lanes(&view), only_frame(rig.device(), profiler));
        let shape: Vec<_> = gpu.iter().map(|zone| (&*zone.name, zone.depth)).collect();
        assert_eq!(shape, [("frame", 0), ("sky", 1), ("city", 1), ("smoke", 2)]);
        for (zone, scope) in gpu.iter().zip(frame.scopes()) {
            assert_eq!(zone.nanos, scope.duration().unwrap().as_nanos() as i64);
            assert_eq!(zone.start - gpu[0].start, scope.start().unwrap().as_nanos() as i64);
        }
        assert!(gpu[1].data.starts_with("100 samples"));
        let error = frame.clock_error().unwrap().as_nanos() as i64;
        assert!(cpu[0].start <= gpu[0].start + error);
        assert!(gpu[0].start + gpu[0].nanos <= cpu[0].start + cpu[0].nanos + error);
        Ok(())
    });

    // Labels that never repeat, and frames that are never taken.
    let rig = Rig::open(&Profile::Full.setup(), &testing::adapters().unwrap()[0]).unwrap();
    let (profiler, mut context) = (Profiler::new(rig.engine()), rig.context().unwrap());
    profiler.send_to_puffin(puffin::now_ns);
    context.set_max_frames_in_flight(0);
    let names_before = view.lock().scope_collection().scopes_by_id().len();
    for frame in 0..260 {
        (0..16).for_each(|scope| drop(profiler.scope(&format!("{frame}.{scope}"), &mut context)));
        context.present().unwrap();
        profiler.end_frame();
    }
    let [gpu, _] = lanes(&view);
    assert_eq!((gpu.len(), &*gpu[4095].name), (260 * 16, "255.15"));
    assert_eq!((&*gpu[4096].name, &*gpu[4096].data), ("other GPU scope", "256.0"));
    assert_eq!(view.lock().scope_collection().scopes_by_id().len() - names_before, 4097);
    let oldest = profiler.poll().unwrap();
    assert_eq!((oldest.number(), oldest.dropped_before()), (4, 4));
}
