//! Typed queries: reading, waiting and awaiting.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Poll, Wake, Waker};
use std::time::{Duration, Instant};

use crate::support::*;

#[test]
fn the_main_types_cross_threads() {
    fn shareable<T: Send + Sync>() {}
    shareable::<(
        Engine,
        Query<Occlusion>,
        QueryHeap,
        RenderPipeline,
        ShaderModule,
        Context,
        Recorder<'_>,
        Error,
    )>();
    shareable::<(wgpu_query::d3d9::Query, profile::Profiler, profile::Frame, Harness)>();
    on_full_devices(|rig| {
        let query = rig.create::<Occlusion>()?;
        rig.submit_pass(|pass| rig.bracket(pass, &query, 9))?;
        assert_eq!(std::thread::spawn(move || query.wait(LONG)).join().unwrap(), Ok(9));
        Ok(())
    });
}

#[test]
fn each_state_reads_as_it_should() {
    everywhere(|rig| {
        let (query, mut context) = (rig.create::<BinaryOcclusion>()?, rig.context()?);
        assert_fails!(query.wait(LONG), Error::NeverIssued);
        context.begin(&query)?;
        assert_fails!(pollster::block_on(&query), Error::StillBuilding);
        rig.painter.draw(&mut context, wall())?;
        context.end(&query)?;
        assert_eq!(query.poll()?, Poll::Pending);
        assert_fails!(query.wait(Duration::from_millis(5)), Error::Timeout(_));
        assert!(context.wait(&query, Duration::MAX)?);
        assert_eq!(context.poll(&query)?, Poll::Ready(true));
        assert!(!rig.around::<BinaryOcclusion>(&mut context, |context| rig.draw(context, 100))?);
        Ok(())
    });
}

#[test]
fn a_query_can_be_dropped_in_any_state() {
    everywhere(|rig| {
        let mut context = rig.context()?;
        let samples = rig.around::<Occlusion>(&mut context, |context| {
            for steps in 0..5 {
                let query = rig.create::<Occlusion>()?;
                (steps > 0).then(|| context.begin(&query)).transpose()?;
                rig.draw(context, 10)?;
                (steps > 1).then(|| context.end(&query)).transpose()?;
                (steps > 2).then(|| context.flush()).transpose()?;
                (steps > 3).then(|| query.wait(LONG)).transpose()?;
            }
            Ok(())
        })?;
        assert_eq!((samples, rig.usage().queries), (50, 0));
        Ok(())
    });
}

#[test]
fn a_task_is_woken_when_held_back_work_is_submitted() {
    struct Wakes(AtomicUsize);

    impl Wake for Wakes {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Ordering::Relaxed);
        }
    }

    everywhere(|rig| {
        let query = rig.create::<Occlusion>()?;
        let held_back =
            rig.record(|recorder| rig.bracket(&mut rig.pass(recorder)?, &query, 100))?;
        let wakes = Arc::new(Wakes(AtomicUsize::new(0)));
        let waker = Waker::from(Arc::clone(&wakes));
        let mut task = std::task::Context::from_waker(&waker);
        let mut future = query.into_future();
        assert!(future.as_mut().poll(&mut task).is_pending());
        rig.queue().submit([held_back]);
        let start = Instant::now();
        loop {
            assert!(start.elapsed() < LONG);
            std::thread::sleep(Duration::from_millis(1));
            if wakes.0.swap(0, Ordering::Relaxed) > 0
                && let Poll::Ready(samples) = future.as_mut().poll(&mut task)
            {
                assert_eq!(samples?, 100);
                return Ok(());
            }
        }
    });
}

/// Each time that a thread sleeps, Linux counts a voluntary switch. One that spins has few.
#[cfg(target_os = "linux")]
#[test]
fn waiting_sleeps_rather_than_spins() {
    let sleeps = || {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        status
            .lines()
            .find_map(|line| {
                line.strip_prefix("voluntary_ctxt_switches:")?.trim().parse::<u64>().ok()
            })
            .unwrap()
    };
    on_full_devices(|rig| {
        let (event, mut context) = (rig.create::<Event>()?, rig.context()?);
        context.end(&event)?;
        let before = sleeps();
        assert_fails!(event.wait(Duration::from_millis(500)), Error::Timeout(_));
        assert!((5..1000).contains(&(sleeps() - before)));
        Ok(())
    });
}

#[test]
fn the_capabilities_tell_the_truth() {
    let hardware = Profile::Full.setup().options(Options::new().counting(Counting::Hardware));
    on(&[hardware], |rig| {
        let (capabilities, mut context) = (rig.engine().capabilities(), rig.context()?);
        assert!(!(rig.is_gl() && capabilities.query_set_counts), "GL's queries say only yes or no");
        if capabilities.query_set_counts {
            assert_eq!(capabilities.counting, Some(Counting::Hardware));
            assert_eq!(
                rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 100))?,
                100
            );
        } else {
            assert_eq!(capabilities.counting, None);
            assert_fails!(rig.create::<Occlusion>(), Error::Unsupported { .. });
            let heap = rig.engine().create_heap(HeapType::Occlusion, 1)?;
            assert_fails!(
                context.begin_query(&heap, HeapQueryType::Occlusion, 0),
                Error::Unsupported { .. }
            );
        }
        assert!(rig.around::<BinaryOcclusion>(&mut context, |context| rig.draw(context, 100))?);
        let automatic = Engine::new(rig.device(), rig.queue())?;
        assert_eq!(
            automatic.capabilities().counting,
            capabilities.counting.or(Some(Counting::Shader))
        );
        Ok(())
    });
}

#[test]
fn timestamps_follow_the_wall_clock() {
    on(&[Profile::Full, Profile::Apple].map(Profile::setup), |rig| {
        let (disjoint, mut context) = (rig.create::<TimestampDisjoint>()?, rig.context()?);
        let start = Instant::now();
        context.begin(&disjoint)?;
        let first = rig.ask::<Timestamp>(&mut context)?;
        std::thread::sleep(Duration::from_millis(30));
        let second = rig.ask::<Timestamp>(&mut context)?;
        context.end(&disjoint)?;
        let seconds = (second - first) as f64 / rig.ask::<TimestampFrequency>(&mut context)? as f64;
        assert!((0.029..start.elapsed().as_secs_f64() * 1.01).contains(&seconds), "{seconds}");
        assert!(!disjoint.wait(LONG)?);
        Ok(())
    });
}

#[test]
fn timestamps_that_run_out_of_order_are_disjoint() {
    on(&[Profile::Full, Profile::Apple].map(Profile::setup), |rig| {
        let (disjoint, stamp) = (rig.create::<TimestampDisjoint>()?, rig.create::<Timestamp>()?);
        for swapped in [true, false] {
            let first = rig
                .record(|recorder| recorder.begin(&disjoint).and_then(|()| recorder.end(&stamp)))?;
            let second =
                rig.record(|recorder| recorder.end(&stamp).and_then(|()| recorder.end(&disjoint)))?;
            for commands in if swapped { [second, first] } else { [first, second] } {
                rig.queue().submit([commands]);
                rig.finish_all();
                std::thread::sleep(Duration::from_millis(2));
            }
            assert_eq!(disjoint.wait(LONG)?, swapped);
        }
        Ok(())
    });
}

#[test]
fn objects_of_another_engine_are_refused() {
    on_full_devices(|rig| {
        let other = Engine::new(rig.device(), rig.queue())?;
        let (query, heap) =
            (other.create::<Occlusion>()?, other.create_heap(HeapType::Occlusion, 1)?);
        let mut context = rig.context()?;
        assert_fails!(context.begin(&query), Error::WrongEngine);
        assert_fails!(context.end(&query), Error::WrongEngine);
        assert_fails!(context.poll(&query), Error::WrongEngine);
        assert_fails!(
            context.set_query_predication(&query, PredicationOp::SkipIfZero),
            Error::WrongEngine
        );
        assert_fails!(context.begin_query(&heap, HeapQueryType::Occlusion, 0), Error::WrongEngine);
        context.set_pipeline(&Painter::new(&other, [SIDE; 2], 1)?.pipeline(Style::default())?);
        assert_fails!(context.flush(), Error::WrongEngine);
        assert_eq!(rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 9))?, 9);

        let (_, foreign_queue) =
            pollster::block_on(rig.adapter().request_device(&Default::default()))?;
        assert_fails!(Engine::new(rig.device(), &foreign_queue), Error::InvalidCall(cause) if cause.contains("queue"));
        Ok(())
    });
}
