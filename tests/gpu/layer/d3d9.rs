//! Direct3D 9's queries on the application's own encoders and threads.

use std::sync::{Arc, mpsc};

use wgpu_query::d3d9::Query;
use wgpu_query::d3d9::*;

use super::plain::*;
use crate::support::*;

fn spin(query: &Query) -> (HResult, u32) {
    let (start, mut data) = (std::time::Instant::now(), [MARKER; 4]);
    loop {
        match query.poll_data(&mut data) {
            S_FALSE => assert!(start.elapsed() < LONG, "the query hangs"),
            code => return (code, u32::from_ne_bytes(data)),
        }
        std::thread::yield_now();
    }
}

/// Submits a pass of `samples` between two issues.
fn submit(gpu: &Plain<'_>, [begin, end]: [DeferredIssue; 2], samples: u32) -> [HResult; 2] {
    let mut encoder = gpu.encoder();
    let mut pass = gpu.open(&mut encoder);
    let begun = begin.record(&mut pass);
    gpu.paint(&mut pass, Rect::new(0, 0, samples, 1, 0.5));
    drop(pass);
    let ended = end.record(&mut encoder);
    gpu.queue().submit([encoder.finish()]);
    [begun, ended]
}

fn defer_both(query: &Query) -> [DeferredIssue; 2] {
    [D3DISSUE_BEGIN, D3DISSUE_END].map(|flags| query.defer(flags).unwrap())
}

#[test]
fn issue_on_and_poll_data_go_through_the_states() {
    through_the_layer(|gpu| {
        let device = Device::new(gpu.engine()).debug_runtime(true);
        let query = device.create_query(D3DQUERYTYPE_OCCLUSION)?;
        assert_eq!((spin(&query), query.needs_flush()), ((S_OK, 0xDDDD_DDDD), false));
        let [mut a, mut b] = [gpu.encoder(), gpu.encoder()];
        assert_eq!(query.issue_on(&mut a, 3), D3DERR_INVALIDCALL);
        query.issue_on(&mut a, D3DISSUE_BEGIN).ok()?;
        assert_eq!((query.poll_data(&mut []), query.needs_flush()), (D3DERR_INVALIDCALL, false));
        let mut pass = gpu.open(&mut b);
        gpu.paint(&mut pass, patch(77));
        query.issue_on(&mut pass, D3DISSUE_END).ok()?;
        drop(pass);
        for buffer in [a.finish(), b.finish()] {
            let mut data = [MARKER; 4];
            assert_eq!(
                (query.poll_data(&mut data), data, query.needs_flush()),
                (S_FALSE, [MARKER; 4], true)
            );
            gpu.queue().submit([buffer]);
        }
        assert!(!query.needs_flush());
        assert_eq!(spin(&query), (S_OK, 77));

        let accounts = device.create_query(D3DQUERYTYPE_RESOURCEMANAGER)?;
        assert_eq!(accounts.issue_on(&mut gpu.encoder(), D3DISSUE_END), D3DERR_INVALIDCALL);
        assert_eq!(accounts.last_error(), Some(Error::NeedsContext("ResourceManager")));
        Ok(())
    });
}

#[test]
fn a_context_and_a_recorder_tell_whether_a_flush_is_needed() {
    on_full_devices(|rig| {
        let event = Device::new(rig.engine()).create_query(D3DQUERYTYPE_EVENT)?;
        let mut context = rig.context()?;
        event.issue(&mut context, D3DISSUE_END).ok()?;
        assert!(event.needs_flush());
        context.flush()?;
        assert!(!event.needs_flush());

        let buffer = rig.record(|recorder| {
            assert_eq!(event.issue_on(recorder, D3DISSUE_END), D3D_OK);
            Ok(())
        })?;
        assert!(event.needs_flush());
        rig.queue().submit([buffer]);
        assert_eq!((spin(&event), event.needs_flush()), ((S_OK, 1), false));
        Ok(())
    });
}

#[test]
fn a_game_thread_never_reads_the_result_before() {
    on(&[Profile::Full, Profile::Apple].map(|profile| profile.setup().layer()), |rig| {
        let query = Device::new(rig.engine()).create_query(D3DQUERYTYPE_OCCLUSION)?;
        let (sender, receiver) = mpsc::channel();
        std::thread::scope(|threads| {
            threads.spawn(|| {
                let gpu = Plain::new(rig);
                for (issues, samples) in receiver {
                    assert_eq!(submit(&gpu, issues, samples), [D3D_OK; 2]);
                }
            });
            for samples in 1..=30 {
                // Every third is abandoned, perhaps before it is recorded.
                if samples % 3 == 0 {
                    sender.send((defer_both(&query), 64)).unwrap();
                }
                let issues = defer_both(&query);
                assert_eq!((query.poll_data(&mut []), query.needs_flush()), (S_FALSE, true));
                sender.send((issues, samples)).unwrap();
                assert_eq!(spin(&query), (S_OK, samples));
            }
            drop(sender);
        });
        Ok(())
    });
}

#[test]
fn a_deferred_issue_that_is_dropped_or_overtaken_fails_its_query() {
    through_the_layer(|gpu| {
        let query = Device::new(gpu.engine())
            .behavior(Behavior::Windows)
            .create_query(D3DQUERYTYPE_OCCLUSION)?;
        let outcome = || (spin(&query).0, query.last_error());
        let mut encoder = gpu.encoder();

        let begin = query.defer(D3DISSUE_BEGIN)?;
        assert_eq!((query.poll_data(&mut []), query.needs_flush()), (S_FALSE, false));
        begin.record(&mut encoder).ok()?;
        drop(query.defer(D3DISSUE_END)?);
        assert_eq!(outcome(), (D3DERR_INVALIDCALL, Some(Error::NotRecorded)));

        let [begin, end] = defer_both(&query);
        assert_eq!(
            [end.record(&mut encoder), begin.record(&mut encoder)],
            [D3DERR_INVALIDCALL, D3D_OK]
        );
        assert_eq!(outcome(), (D3DERR_INVALIDCALL, Some(Error::WrongOrder)));

        let [begin, end] = defer_both(&query);
        drop(begin);
        assert_eq!(end.record(&mut encoder), D3DERR_INVALIDCALL);
        assert_eq!(outcome(), (D3DERR_INVALIDCALL, Some(Error::NotRecorded)));

        // An issue that was abandoned does not harm the next.
        let [old, new] = [defer_both(&query), defer_both(&query)];
        assert_eq!(submit(gpu, new, 12), [D3D_OK; 2]);
        drop(old);
        assert_eq!(spin(&query), (S_OK, 12));

        let _waiting = defer_both(&query);
        gpu.engine().notify_lost();
        assert_eq!(spin(&query).0, D3DERR_DEVICELOST);
        assert_eq!(query.defer(D3DISSUE_END).err(), Some(D3DERR_DEVICELOST));
        Ok(())
    });
}

#[test]
fn a_scale_belongs_to_its_issue_and_hides_nothing() {
    through_the_layer(|gpu| {
        let device = Device::new(gpu.engine()).sample_scale(0.25);
        let query = device.create_query(D3DQUERYTYPE_OCCLUSION)?;
        for (samples, expected, next_scale) in
            [(40, 10, 0.01), (3, 1, 0.01), (0, 0, 2.25), (6, 14, 1.0)]
        {
            assert_eq!(submit(gpu, defer_both(&query), samples), [D3D_OK; 2]);
            query.set_sample_scale(next_scale).ok()?;
            assert_eq!(spin(&query), (S_OK, expected));
        }
        for scale in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            assert_eq!(query.set_sample_scale(scale), D3DERR_INVALIDCALL);
            let refused = device.clone().sample_scale(scale).create_query(D3DQUERYTYPE_OCCLUSION);
            assert_eq!(refused.err(), Some(D3DERR_INVALIDCALL));
        }
        Ok(())
    });
}

#[test]
fn safe_answers_stand_in_for_failures_but_not_for_a_lost_device() {
    through_the_layer(|gpu| {
        let device = Device::new(gpu.engine()).safe_answers(999).sample_scale(0.5);
        for (ty, expected) in [
            (D3DQUERYTYPE_OCCLUSION, (S_OK, 999)),
            (D3DQUERYTYPE_EVENT, (S_OK, 1)),
            (D3DQUERYTYPE_TIMESTAMP, (D3DERR_INVALIDCALL, u32::from_ne_bytes([MARKER; 4]))),
        ] {
            let (query, mut dropped) = (device.create_query(ty)?, gpu.encoder());
            query.issue_on(&mut dropped, D3DISSUE_END).ok()?;
            drop(dropped.finish());
            assert_eq!((spin(&query), query.last_error()), (expected, Some(Error::NotSubmitted)));
        }
        let query = device.create_query(D3DQUERYTYPE_OCCLUSION)?;
        let mut unwrapped = layer::real(gpu.device()).create_command_encoder(&Default::default());
        assert_eq!(query.issue_on(&mut unwrapped, D3DISSUE_END), D3DERR_INVALIDCALL);
        assert_eq!((spin(&query), query.last_error()), ((S_OK, 999), Some(Error::NotWrapped)));
        assert_eq!(submit(gpu, defer_both(&query), 8), [D3D_OK; 2]);
        assert_eq!(spin(&query), (S_OK, 4));
        gpu.engine().notify_lost();
        assert_eq!(spin(&query).0, D3DERR_DEVICELOST);
        Ok(())
    });
}

#[test]
fn a_callback_can_read_the_query_whose_issue_makes_a_context_submit() {
    on_full_devices(|rig| {
        let query =
            Arc::new(Device::new(rig.engine()).safe_answers(1).create_query(D3DQUERYTYPE_EVENT)?);
        let latest = Arc::new(rig.engine().create_latest::<Event>()?);
        let (mut context, (sender, reads)) = (rig.context()?, mpsc::channel());
        for is_latest in [true, false] {
            let submissions = rig.usage().submissions;
            let (read, newest, sender) = (Arc::clone(&query), Arc::clone(&latest), sender.clone());
            rig.finish_all();
            rig.queue().on_submitted_work_done(move || {
                sender.send((read.poll_data(&mut []).succeeded(), newest.get().is_ok())).unwrap();
            });
            while rig.usage().submissions == submissions {
                match is_latest {
                    true => context.end(&latest)?,
                    false => query.issue(&mut context, D3DISSUE_END).ok()?,
                }
            }
            rig.finish_all();
            assert_eq!(reads.try_recv(), Ok((true, true)));
        }
        Ok(())
    });
}
