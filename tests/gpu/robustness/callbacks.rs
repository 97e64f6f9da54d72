//! The application's own callbacks, which wgpu runs inside every poll and submit.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::task::{Context as TaskContext, Waker};
use std::time::Duration;

use crate::support::*;

const OOPS: &str = "the application's own fault";

/// Leaves a callback that panics in the next poll or submit, ahead of any of ours. wgpu 30 would
/// run it at once if the buffer were dropped.
fn plant_panic(rig: &Rig) -> wgpu::Buffer {
    let buffer = rig.device().create_buffer(&canvas::buffer(8, Usage::MAP_READ));
    buffer.map_async(wgpu::MapMode::Read, .., |_| std::panic::panic_any(OOPS));
    buffer
}

fn assert_passes_panic_on<T>(call: impl FnOnce() -> T) {
    let panic = catch_unwind(AssertUnwindSafe(call)).err().expect("the panic goes on");
    assert_eq!(panic.downcast_ref::<&str>(), Some(&OOPS));
}

#[test]
fn a_panic_in_a_wait_or_a_flush_goes_on_and_the_engine_still_works() {
    on(&[Profile::Full, Profile::Apple].map(Profile::setup), |rig| {
        let (samples, event) = (rig.create::<Occlusion>()?, rig.create::<Event>()?);
        let mut context = rig.context()?;
        rig.bracket(&mut context, &samples, 100)?;
        let _mapped = plant_panic(rig);
        assert_passes_panic_on(|| context.flush());
        // The commands ran, but wgpu dropped the request to map their results.
        assert_eq!(context.wait(&samples, LONG), Err(Error::NotSubmitted));
        assert_eq!(rig.pixels_of([255; 4])?, 100);
        assert_eq!(rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 7))?, 7);

        // wgpu drops the callbacks that were due with the one that panics. Here ours are among them.
        let mut encoder = rig.encoder();
        let buffer = rig.buffer(&[0; 8], Usage::MAP_READ);
        encoder.clear_buffer(&buffer, 0, None);
        encoder.map_buffer_on_submit(&buffer, wgpu::MapMode::Read, .., |_| {
            std::panic::panic_any(OOPS)
        });
        let counted = rig.record(|recorder| rig.bracket(&mut rig.pass(recorder)?, &samples, 9))?;
        let fence = rig.record(|recorder| recorder.end(&event))?;
        rig.queue().submit([encoder.finish(), counted, fence]);
        assert_passes_panic_on(|| samples.wait(LONG));
        assert_eq!((samples.wait(LONG), event.wait(LONG)), (Ok(9), Ok(())));
        assert!(!rig.engine().is_lost());
        Ok(())
    });
}

#[test]
fn a_panic_on_the_engines_thread_goes_on_in_the_task() {
    on_full_devices(|rig| {
        let event = rig.create::<Event>()?;
        let commands = rig.record(|recorder| recorder.end(&event))?;
        std::thread::scope(|threads| {
            let task = threads.spawn(|| assert_passes_panic_on(|| pollster::block_on(&event)));
            std::thread::sleep(Duration::from_millis(20));
            let _mapped = plant_panic(rig);
            task.join().unwrap();
        });
        std::thread::scope(|threads| {
            let task = threads.spawn(|| pollster::block_on(&event));
            std::thread::sleep(Duration::from_millis(20));
            rig.queue().submit([commands]);
            assert_eq!(task.join().unwrap(), Ok(()), "the thread still polls");
        });
        Ok(())
    });
}

#[test]
fn the_engines_thread_leaves_deferred_timestamps_to_the_task() {
    on(&[Profile::Apple.setup()], |rig| {
        let stamp = rig.create::<Timestamp>()?;
        let commands = rig.record(|recorder| recorder.end(&stamp))?;
        let mut task = (&stamp).into_future();
        assert!(task.as_mut().poll(&mut TaskContext::from_waker(Waker::noop())).is_pending());

        rig.queue().submit([commands]);
        let (sender, has_run) = mpsc::channel();
        rig.queue().on_submitted_work_done(move || sender.send(()).unwrap());
        has_run.recv_timeout(LONG)?;
        std::thread::sleep(Duration::from_millis(20));
        assert_eq!(rig.usage().submissions, 0);
        assert!(pollster::block_on(task)? > 0);
        assert_eq!(rig.usage().submissions, 1);
        Ok(())
    });
}

#[test]
fn recording_runs_no_callback_and_goes_on_if_timestamps_are_never_read() {
    let options = Options::new().defer_timestamps(true).max_recordings_in_flight(8);
    on(&[Profile::Apple.setup().options(options)], |rig| {
        let stamps = (0..20).map(|_| rig.create::<Timestamp>()).collect::<Result<Vec<_>>>()?;
        for stamp in &stamps {
            let was_called = Arc::new(AtomicBool::new(false));
            let called = Arc::clone(&was_called);
            rig.queue().on_submitted_work_done(move || called.store(true, Ordering::Release));
            let commands = rig.record(|recorder| recorder.end(stamp))?;
            assert!(!was_called.load(Ordering::Acquire));
            rig.queue().submit([commands]);
            rig.finish_all();
        }
        assert_eq!(rig.usage().submissions, 0);
        assert_fails!(stamps[0].poll(), Error::TooMuchInFlight { limit: 4, .. });
        assert!(stamps[19].wait(LONG)? > 0);
        Ok(())
    });
}

#[test]
fn a_callback_can_poll_inside_our_submission() {
    on(&[Profile::Apple.setup()], |rig| {
        let stamp = Arc::new(rig.create::<Timestamp>()?);
        rig.submit(|recorder| recorder.end(&*stamp))?;
        rig.finish_all();
        // Our poll runs the outer callback, and then submits for the timestamp, which runs the inner.
        let (polled, queue) = (Arc::clone(&stamp), rig.queue().clone());
        let (sender, seen) = mpsc::channel();
        rig.queue().on_submitted_work_done(move || {
            queue.on_submitted_work_done(move || sender.send(polled.poll()).unwrap());
        });
        assert!(stamp.wait(LONG)? > 0 && seen.recv_timeout(LONG)?.is_ok());
        assert_eq!(rig.usage().submissions, 1);
        Ok(())
    });
}

#[test]
fn the_engines_thread_is_not_the_one_that_drops_the_device() {
    struct SaysWhere(mpsc::Sender<std::thread::ThreadId>);

    impl Drop for SaysWhere {
        fn drop(&mut self) {
            self.0.send(std::thread::current().id()).unwrap();
        }
    }

    on_each_adapter(|adapter| {
        let (sender, dropped_on) = mpsc::channel();
        let (device, queue) = pollster::block_on(adapter.request_device(&Default::default()))?;
        let witness = SaysWhere(sender);
        device.set_device_lost_callback(move |_, _| _ = &witness);
        let engine = Engine::new(&device, &queue)?;
        let (event, mut context) = (engine.create::<Event>()?, engine.context()?);
        context.end(&event)?;
        let mut task = (&event).into_future();
        assert!(task.as_mut().poll(&mut TaskContext::from_waker(Waker::noop())).is_pending());
        std::thread::sleep(Duration::from_millis(20));
        drop(task);
        drop((event, context, engine, queue, device));
        assert_eq!(dropped_on.recv_timeout(LONG)?, std::thread::current().id());
        Ok(())
    });
}
