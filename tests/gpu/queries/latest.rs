//! The query for frame loops.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use crate::support::*;

/// Each frame's count differs from that of the 63 before it.
fn samples_of(frame: u64) -> u32 {
    1 + (frame % 64) as u32
}

fn record_frame(rig: &Rig, sun: &Latest<Occlusion>, frame: u64) -> Result<wgpu::CommandBuffer> {
    rig.record(|recorder| {
        rig.pass(recorder)?.bracket(sun, |pass| rig.draw(pass, samples_of(frame)))?
    })
}

fn read<K: Kind>(latest: &Latest<K>) -> Result<Option<(K::Answer, u64)>> {
    Ok(latest.get()?.map(|reading| (reading.answer, reading.age)))
}

/// A GPU that finishes each frame only once so many more are recorded.
struct Held {
    behind: u64,
    frames: VecDeque<wgpu::CommandBuffer>,
}

impl Held {
    fn new(behind: u64) -> Self {
        Self { behind, frames: VecDeque::new() }
    }

    fn submit(&mut self, rig: &Rig, frame: wgpu::CommandBuffer) {
        self.frames.push_back(frame);
        if self.frames.len() as u64 > self.behind {
            rig.queue().submit(self.frames.pop_front());
            rig.finish_all();
        }
    }
}

#[test]
fn every_frame_has_the_newest_answer_however_far_the_gpu_is_behind() {
    on(&[Profile::Full, Profile::Bare].map(Profile::setup), |rig| {
        for behind in [0, 1, 3, 10] {
            let (sun, mut gpu) = (rig.engine().create_latest()?, Held::new(behind));
            for frame in 0..30 {
                gpu.submit(rig, record_frame(rig, &sun, frame)?);
                let finished = frame.checked_sub(behind);
                let expected = finished.map(|finished| (samples_of(finished).into(), behind));
                assert_eq!(read(&sun)?, expected, "frame {frame}, {behind} behind");
            }
            assert_eq!(rig.usage().queries as u64, behind + 2);
        }
        Ok(())
    });
}

#[test]
fn a_loop_that_never_waits_gets_answers() {
    on_full_devices(|rig| {
        let (sun, start) = (rig.engine().create_latest()?, std::time::Instant::now());
        let (mut answered, mut newest) = (0, None);
        for frame in 0.. {
            rig.queue().submit([record_frame(rig, &sun, frame)?]);
            let reading = read(&sun)?;
            let measured = reading.map(|(_, age)| frame - age);
            assert!(measured >= newest, "an answer was older than the one before");
            assert_eq!(reading.map(|(count, _)| count as u32), measured.map(samples_of));
            answered += u32::from(measured > newest);
            newest = measured;
            if answered == 20 {
                break;
            }
            assert!(start.elapsed() < LONG, "{answered} answers in {frame} frames");
        }
        Ok(())
    });
}

#[test]
fn past_the_bound_answers_come_less_often_and_are_still_right() {
    on_full_devices(|rig| {
        let (sun, mut gpu) = (rig.engine().create_latest()?, Held::new(24));
        for frame in 0..100 {
            gpu.submit(rig, record_frame(rig, &sun, frame)?);
            let reading = read(&sun)?;
            assert_eq!(reading.is_some(), frame >= 24);
            if let Some((count, age)) = reading {
                assert!((24..48).contains(&age), "{age} frames old at frame {frame}");
                assert_eq!(count, u64::from(samples_of(frame - age)));
            }
            assert!(rig.usage().queries <= 16);
        }
        Ok(())
    });
}

#[test]
fn a_query_that_is_seldom_read_still_has_the_newest_answer() {
    on_full_devices(|rig| {
        let (sun, mut gpu) = (rig.engine().create_latest()?, Held::new(2));
        for frame in 0..=50 {
            gpu.submit(rig, record_frame(rig, &sun, frame)?);
        }
        assert_eq!(read(&sun)?, Some((samples_of(48).into(), 2)));
        Ok(())
    });
}

#[test]
fn a_failed_issue_is_reported_until_a_later_one_finishes() {
    on_full_devices(|rig| {
        let (sun, mut gpu) = (rig.engine().create_latest()?, Held::new(0));
        assert_eq!(read(&sun)?, None);
        drop(record_frame(rig, &sun, 0)?);
        assert_fails!(sun.get(), Error::NotSubmitted);

        // One that is held back for good does not hold up those after it.
        let _forgotten = record_frame(rig, &sun, 1)?;
        assert_fails!(sun.get(), Error::NotSubmitted);
        gpu.submit(rig, record_frame(rig, &sun, 2)?);
        assert_eq!(read(&sun)?, Some((3, 0)));

        let other = Engine::new(rig.device(), rig.queue())?;
        assert_fails!(other.context()?.end(&sun), Error::WrongEngine);
        assert_eq!(read(&sun)?, Some((3, 0)), "a refused call is no issue");

        rig.engine().notify_lost();
        assert_fails!(sun.get(), Error::DeviceLost);
        Ok(())
    });
}

#[test]
fn a_bracket_spans_frames_restarts_and_predicates_as_a_query_does() {
    on(&[Profile::Full, Profile::Bare].map(Profile::setup), |rig| {
        let (sun, mut context) = (rig.engine().create_latest::<Occlusion>()?, rig.context()?);
        context.set_max_frames_in_flight(0);
        let skip = PredicationOp::SkipIfZero;
        assert_fails!(context.set_query_predication(&sun, skip), Error::NeverIssued);
        context.end(&sun)?;
        context.begin(&sun)?;
        rig.draw(&mut context, 50)?;
        context.begin(&sun)?;
        rig.draw(&mut context, 3)?;
        context.present()?;
        assert_eq!(read(&sun)?, Some((0, 0)));
        rig.draw(&mut context, 4)?;
        context.end(&sun)?;
        assert_eq!(read(&sun)?, Some((0, 1)));

        context.set_query_predication(&sun, skip)?;
        assert_eq!(rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 9))?, 9);
        assert_eq!(read(&sun)?, Some((7, 0)));
        Ok(())
    });
}

#[test]
fn every_type_of_query_answers() {
    /// The answer after three frames, if the device has the type.
    fn third<K: Kind>(
        rig: &Rig,
        begin: impl Fn(&mut Context, &Latest<K>) -> Result<()>,
    ) -> Result<Option<K::Answer>> {
        if let Err(refusal) = rig.engine().supports::<K>() {
            assert_eq!(rig.engine().create_latest::<K>().err(), Some(refusal));
            return Ok(None);
        }
        let (latest, mut context) = (rig.engine().create_latest::<K>()?, rig.context()?);
        for draws in 1..=3 {
            context.present()?;
            begin(&mut context, &latest)?;
            (0..draws).try_for_each(|_| rig.draw(&mut context, 10))?;
            context.end(&latest)?;
        }
        context.flush()?;
        rig.finish_all();
        let (answer, age) = read(&latest)?.expect("the GPU has finished");
        assert_eq!(age, 0);
        Ok(Some(answer))
    }
    fn bracket<K: Bracket>(rig: &Rig) -> Result<Option<K::Answer>> {
        third::<K>(rig, |context, latest| context.begin(latest))
    }
    fn point<K: Kind>(rig: &Rig) -> Result<Option<K::Answer>> {
        third::<K>(rig, |_, _| Ok(()))
    }

    on_full_devices(|rig| {
        assert_eq!(bracket::<Occlusion>(rig)?, Some(30));
        assert_eq!(bracket::<BinaryOcclusion>(rig)?, Some(true));
        assert_eq!(point::<Event>(rig)?, Some(()));
        assert_ne!(point::<Timestamp>(rig)?, Some(0));
        assert_ne!(point::<TimestampFrequency>(rig)?, Some(0));
        assert_ne!(bracket::<TimestampDisjoint>(rig)?, Some(true));
        let statistics = bracket::<PipelineStatistics>(rig)?;
        assert!(statistics.is_none_or(|statistics| statistics.clipper_invocations == 6));
        point::<VertexStats>(rig)?;
        point::<VertexCache>(rig)?;
        point::<ResourceManager>(rig)?;
        bracket::<CacheUtilization>(rig)?;
        bracket::<PipelineTimings>(rig)?;
        bracket::<InterfaceTimings>(rig)?;
        bracket::<BandwidthTimings>(rig)?;
        bracket::<VertexTimings>(rig)?;
        bracket::<PixelTimings>(rig)?;
        Ok(())
    });
}

/// wgpu may allocate whenever the device is polled, so that is left out.
#[test]
fn a_steady_frame_allocates_nothing() {
    on_full_devices(|rig| {
        let allocations = |work: &mut dyn FnMut()| allocation_counter::measure(work).count_total;
        let (sun, mut gpu) = (rig.engine().create_latest::<Occlusion>()?, Held::new(3));
        let (fence, mut ours) = (rig.create::<Event>()?, Vec::new());
        for _ in 0..30 {
            let mut count = 0;
            let frame = rig.record(|recorder| {
                let mut pass = rig.pass(recorder)?;
                count += allocations(&mut || pass.begin(&sun).unwrap());
                rig.draw(&mut pass, 5)?;
                count += allocations(&mut || pass.end(&sun).unwrap());
                pass.end(&fence)
            })?;
            gpu.submit(rig, frame);
            // This takes delivery of the frame. `get` then asks the device for each pending issue.
            assert!(fence.poll()?.is_pending());
            let poll = || drop(rig.device().poll(wgpu::PollType::Poll));
            let in_wgpu = allocations(&mut || (0..3).for_each(|_| poll()));
            count += allocations(&mut || drop(sun.get()));
            ours.push(count as i64 - in_wgpu as i64);
        }
        assert_eq!(ours[10..], [0; 20]);
        Ok(())
    });
}

#[test]
fn commands_take_whatever_dereferences_to_a_query() {
    on_full_devices(|rig| {
        let mut context = rig.context()?;
        let shared = Rc::new(Box::new(rig.create()?));
        context.begin::<Occlusion>(&shared)?;
        rig.draw(&mut context, 6)?;
        context.end(&shared)?;
        assert_eq!(context.wait(&shared, LONG)?, 6);

        let locked = Mutex::new(Arc::new(rig.engine().create_latest::<Occlusion>()?));
        let guard = locked.lock().unwrap();
        context.bracket(&guard, |context| rig.draw(context, 8))??;
        context.flush()?;
        rig.finish_all();
        assert_eq!(read(&guard)?, Some((8, 0)));
        Ok(())
    });
}
