//! Lost devices, threads and limits.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use wgpu_query::d3d9::{D3DERR_DEVICELOST, D3DISSUE_END, Device, E_OUTOFMEMORY};

use crate::queries::d3d9::spin;
use crate::support::*;

/// Runs `test` on a new device for each of `cases`.
fn on_doomed_devices<C: Copy + std::fmt::Debug>(
    profiles: &[Profile],
    cases: impl Iterator<Item = C> + Clone,
    test: impl Fn(&Rig, C) -> TestResult,
) {
    on_each_adapter(|adapter| {
        profiles.iter().try_for_each(|profile| {
            cases.clone().try_for_each(|case| {
                println!("  {profile:?}, {case:?}");
                test(&Rig::open(&profile.setup(), adapter)?, case)
            })
        })
    });
}

#[test]
fn a_device_destroyed_at_any_step_of_a_frame_loses_every_query() {
    on_doomed_devices(&[Profile::Full, Profile::Apple], 0..8, |rig, fatal_step| {
        let was_called = Arc::new(AtomicBool::new(false));
        let called = Arc::clone(&was_called);
        rig.device().set_device_lost_callback(move |_, _| called.store(true, Ordering::Release));
        let (query, event, stamp) =
            (rig.create::<Occlusion>()?, rig.create::<Event>()?, rig.create::<Timestamp>()?);
        let (heap, values) = (rig.engine().create_heap(HeapType::Occlusion, 1)?, rig.marked(1));
        let (pipeline, (buffer, vertices)) =
            (rig.painter.pipeline(Style::default())?, rig.painter.upload(patch(100)));
        let mut steps = 0..;
        let mut step = || {
            if steps.next() == Some(fatal_step) {
                rig.device().destroy();
            }
        };
        let mut encoder = rig.encoder();
        let recorded = (|| {
            step();
            let mut recorder = rig.engine().record(&mut encoder)?;
            step();
            let mut pass = rig.pass(&mut recorder)?;
            pass.set_pipeline(&pipeline);
            pass.set_vertex_buffer(0, buffer.slice(..));
            pass.begin(&query)?;
            pass.begin_query(&heap, HeapQueryType::Occlusion, 0)?;
            step();
            pass.draw(vertices.clone(), 0..1);
            pass.end_query(&heap, HeapQueryType::Occlusion, 0)?;
            pass.end(&query)?;
            drop(pass);
            step();
            recorder.resolve_query_data(&heap, HeapQueryType::Occlusion, 0, 1, &values, 0)?;
            recorder.end(&stamp)?;
            recorder.end(&event)?;
            step();
            recorder.finish()
        })();
        assert_eq!(recorded, if fatal_step < 5 { Err(Error::DeviceLost) } else { Ok(()) });
        step();
        let commands = encoder.finish();
        step();
        rig.queue().submit([commands]);
        step();
        if fatal_step == 7 {
            // The work was submitted in time, and may have finished before the loss.
            assert!(rig.engine().is_lost());
        }
        assert_fails!(event.wait(LONG), Error::DeviceLost);
        assert_fails!(pollster::block_on(&query), Error::DeviceLost);
        assert_fails!(stamp.poll(), Error::DeviceLost);
        assert_fails!(rig.create::<Event>(), Error::DeviceLost);
        assert_fails!(rig.engine().context(), Error::DeviceLost);
        assert_fails!(Engine::new(rig.device(), rig.queue()), Error::DeviceLost);
        rig.device().poll(wgpu::PollType::wait_indefinitely()).ok();
        assert!(was_called.load(Ordering::Acquire), "the lost callback is still the application's");
        Ok(())
    });
}

#[derive(Clone, Copy, Debug)]
enum Loss {
    Destroyed,
    /// When a driver goes away, wgpu's poll loses the device and then panics.
    PollPanics,
    Reported,
}

impl Loss {
    const ALL: [Self; 3] = [Self::Destroyed, Self::PollPanics, Self::Reported];

    fn strike(self, rig: &Rig) {
        match self {
            Self::Destroyed => rig.device().destroy(),
            Self::PollPanics => {
                let device = rig.device().clone();
                rig.queue().on_submitted_work_done(move || {
                    device.destroy();
                    panic!("the driver is gone");
                });
            }
            Self::Reported => rig.engine().notify_lost(),
        }
    }
}

#[test]
fn a_loss_wakes_every_waiter() {
    on_doomed_devices(&[Profile::Full], Loss::ALL.into_iter(), |rig, loss| {
        let (event, mut context) = (rig.create::<Event>()?, rig.context()?);
        context.end(&event)?;
        std::thread::scope(|threads| {
            let waiters =
                [threads.spawn(|| event.wait(LONG)), threads.spawn(|| pollster::block_on(&event))];
            std::thread::sleep(Duration::from_millis(20));
            loss.strike(rig);
            assert_eq!(
                waiters.map(|waiter| waiter.join().unwrap()),
                [Err(Error::DeviceLost), Err(Error::DeviceLost)]
            );
        });
        assert_fails!(context.present(), Error::DeviceLost);
        Ok(())
    });
}

#[test]
fn every_type_gives_devicelost_from_then_on() {
    on_doomed_devices(&[Profile::Full], Loss::ALL.into_iter(), |rig, loss| {
        let (device, mut context) = (Device::new(rig.engine()).debug_runtime(true), rig.context()?);
        let queries: Vec<_> = (4..=18).filter_map(|ty| device.create_query(ty).ok()).collect();
        let (answered, unissued) = (device.create_query(8)?, device.create_query(9)?);
        answered.issue(&mut context, D3DISSUE_END).ok()?;
        spin(&answered, &mut context, &mut []).ok()?;
        queries.iter().try_for_each(|query| query.issue(&mut context, D3DISSUE_END).ok())?;
        loss.strike(rig);
        // Polling alone must find out, with the work never submitted.
        assert!(
            (0..1000).any(|_| queries[0].get_data(&mut context, &mut [], 0) == D3DERR_DEVICELOST)
        );
        for query in queries.iter().chain([&answered, &unissued]) {
            let mut data = [MARKER; 8];
            assert_eq!(
                (spin(query, &mut context, &mut data), data),
                (D3DERR_DEVICELOST, [MARKER; 8])
            );
            assert_eq!(query.issue(&mut context, D3DISSUE_END), D3DERR_DEVICELOST);
        }
        assert_eq!(device.create_query(9).err(), Some(D3DERR_DEVICELOST));
        Ok(())
    });
}

#[test]
fn a_context_survives_a_loss_at_any_step() {
    on_doomed_devices(&[Profile::Full, Profile::Bare], 0..4, |rig, fatal_step| {
        let (query, buffer, mut context) =
            (rig.create::<Occlusion>()?, rig.marked(1), rig.context()?);
        let vertices = rig.painter.bind(&mut context, patch(100))?;
        let outcome = (0..4).try_for_each(|step| {
            if step == fatal_step {
                rig.device().destroy();
            }
            match step {
                0 => context.write_buffer(&buffer, 0, &[1; 8]).and_then(|()| context.begin(&query)),
                1 => context
                    .set_predication(&buffer, 0, PredicationOp::SkipIfZero)
                    .and_then(|()| context.present()),
                2 => {
                    context.draw(vertices.clone(), 0..1);
                    Ok(())
                }
                _ => context.end(&query).and_then(|()| context.wait(&query, LONG).map(drop)),
            }
        });
        assert_eq!(outcome, Err(Error::DeviceLost));
        assert_fails!(context.read_buffer(&buffer, 0, 8), Error::DeviceLost);
        Ok(())
    });
}

#[test]
fn eight_threads_record_poll_wait_and_drop_while_another_polls_the_device() {
    fn work(rig: &Rig, thread: u32) -> Result<()> {
        let (kept, stamp) = (rig.create::<Occlusion>()?, rig.create::<Timestamp>()?);
        for round in 0..24 {
            let (dropped, samples) = (rig.create::<Occlusion>()?, 1 + thread * 7 + round % 7);
            rig.submit_pass(|pass| {
                rig.bracket(pass, &dropped, 64)?;
                rig.bracket(pass, &kept, samples)?;
                pass.end(&stamp)
            })?;
            drop(dropped);
            let answer = match (thread + round) % 4 {
                0 => continue,
                1 => kept.wait(LONG)?,
                2 => pollster::block_on(&kept)?,
                _ => loop {
                    match kept.poll()? {
                        std::task::Poll::Ready(answer) => break answer,
                        std::task::Poll::Pending => std::thread::yield_now(),
                    }
                },
            };
            assert_eq!(answer, u64::from(samples), "thread {thread}, round {round}");
        }
        stamp.wait(LONG).map(drop)
    }

    on(&[Profile::Full, Profile::Apple].map(Profile::setup), |rig| {
        std::thread::scope(|threads| {
            let workers: Vec<_> =
                (0..8).map(|thread| threads.spawn(move || work(rig, thread))).collect();
            while !workers.iter().all(|worker| worker.is_finished()) {
                rig.device().poll(wgpu::PollType::Poll).unwrap();
                std::thread::sleep(Duration::from_micros(100));
            }
            workers.into_iter().try_for_each(|worker| worker.join().unwrap())
        })?;
        assert_eq!(rig.usage().queries, 0);
        Ok(())
    });
}

#[test]
fn recording_for_ever_without_submitting_is_a_quick_error() {
    let options = Options::new().max_recordings_in_flight(8).max_queries_in_flight(100);
    on(&[Profile::Full.setup().options(options)], |rig| {
        let event = rig.create::<Event>()?;
        let held_back = (0..8)
            .map(|_| rig.record(|recorder| recorder.end(&event)))
            .collect::<Result<Vec<_>>>()?;
        assert_fails!(
            rig.record(|_| Ok(())),
            Error::TooMuchInFlight { what: "recordings", limit: 8, .. }
        );
        rig.queue().submit(held_back);
        rig.finish_all();

        rig.submit(|recorder| {
            assert_eq!((0..1000).take_while(|_| recorder.end(&event).is_ok()).count(), 100);
            assert_fails!(
                recorder.end(&event),
                Error::TooMuchInFlight { what: "queries", limit: 100, .. }
            );
            Ok(())
        })?;
        event.wait(LONG)?;

        // A context waits for its own submissions instead.
        let mut context = rig.context()?;
        for _ in 0..50 {
            context.end(&event)?;
            context.flush()?;
            assert!(rig.usage().recordings_in_flight <= 8);
        }
        Ok(())
    });
}

#[test]
fn running_out_of_memory_is_an_error_that_passes() {
    on_each_adapter(|adapter| {
        // The buffer behind a query set is larger than this device can make.
        let required_limits = wgpu::Limits { max_buffer_size: 1024, ..adapter.limits() };
        let (device, queue) =
            pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor {
                required_limits,
                ..Default::default()
            }))?;
        let engine = Engine::new(&device, &queue)?;
        let (device, mut context) =
            (Device::new(&engine).binary_occlusion(true), engine.context()?);
        let (query, event, canvas) =
            (device.create_query(9)?, device.create_query(8)?, Canvas::new(&context, [4; 2], 1)?);
        context.set_target(&canvas.target)?;
        context.clear(Some(wgpu::Color::WHITE), None, None)?;
        query.issue(&mut context, 2).ok()?;
        context.raw_pass(|_| ())?;
        query.issue(&mut context, D3DISSUE_END).ok()?;
        assert_eq!(
            [spin(&query, &mut context, &mut []), spin(&query, &mut context, &mut [])],
            [E_OUTOFMEMORY; 2]
        );
        event.issue(&mut context, D3DISSUE_END).ok()?;
        spin(&event, &mut context, &mut []).ok()?;
        assert_eq!(
            canvas::read_texture(&mut context, &canvas.color)?,
            [255; 64],
            "the application's commands still ran"
        );
        Ok(())
    });
}

#[test]
fn a_device_can_be_destroyed_while_another_thread_records() {
    on_each_adapter(|adapter| {
        for round in 0..12 {
            let rig = Rig::open(&Profile::Full.setup().layer(), adapter)?;
            std::thread::scope(|threads| {
                let recorder = threads.spawn(|| {
                    while !rig.engine().is_lost() {
                        drop(rig.encoder().begin_compute_pass(&Default::default()));
                    }
                });
                let asker = threads.spawn(|| while !rig.engine().is_lost() {});
                let start = std::time::Instant::now();
                while start.elapsed() < Duration::from_micros(500 + 100 * round) {
                    rig.device().poll(wgpu::PollType::Poll).ok();
                }
                rig.device().destroy();
                while !(recorder.is_finished() && asker.is_finished()) {
                    rig.device().poll(wgpu::PollType::Poll).ok();
                }
            });
        }
        Ok(())
    });
}
