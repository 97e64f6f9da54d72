//! Nothing grows, and everything is given back.

use crate::support::*;

/// wgpu's own count of the buffers, textures, query sets and bind groups that exist.
fn objects(rig: &Rig) -> [isize; 4] {
    rig.finish_all();
    let hal = rig.device().get_internal_counters().hal;
    // wgpu 30 on Vulkan counts a texture's end and not its creation.
    let textures = if cfg!(wgpu_30) { 0 } else { hal.textures.read() };
    [hal.buffers.read(), textures, hal.query_sets.read(), hal.bind_groups.read()]
}

/// The process's resident memory in KiB, where the system tells.
fn resident() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB")?.parse().ok())
}

fn soak(rig: &Rig, frames: u32, mut check: impl FnMut()) -> TestResult {
    let mut context = rig.context()?;
    let vertices = rig.painter.bind(&mut context, patch(4))?;
    let mut first_count = None;
    for frame in 1..=frames {
        let (query, stamp) = (rig.create::<Occlusion>()?, rig.create::<Timestamp>()?);
        context.begin(&query)?;
        context.draw(vertices.clone(), 0..1);
        context.end(&query)?;
        context.end(&stamp)?;
        context.present()?;
        if frame.is_multiple_of(frames / 10) {
            let (usage, [buffers, _, query_sets, _]) = (rig.usage(), objects(rig));
            assert!(
                usage.queries == 2
                    && usage.recordings_in_flight <= 8
                    && usage.buffers <= 8
                    && usage.query_sets == 2,
                "{usage:?}"
            );
            // The pool of readback buffers follows how far the GPU happens to be behind.
            let others = buffers - usage.buffers as isize;
            assert!(
                others == *first_count.get_or_insert(others) && query_sets <= 2,
                "{buffers} buffers, {query_sets} sets"
            );
            check();
        }
    }
    assert_eq!(rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 9))?, 9);
    Ok(())
}

#[test]
fn ten_thousand_frames_of_unread_queries_keep_the_pools_flat() {
    on_full_devices(|rig| soak(rig, 10_000, || {}));
}

#[test]
#[ignore = "measures the whole process; run it alone, with WGPU_VALIDATION=0 as the layer grows"]
fn a_hundred_thousand_frames_keep_memory_flat() {
    on(&[Profile::Full, Profile::Apple].map(Profile::setup), |rig| {
        let mut sizes = Vec::new();
        soak(rig, 100_000, || sizes.extend(resident()))?;
        println!("resident KiB: {sizes:?}");
        assert!(sizes.iter().all(|size| *size < sizes[0] + 2048), "{sizes:?}");
        Ok(())
    });
}

#[test]
fn a_window_that_is_dragged_keeps_a_few_attachments() {
    on(&[Profile::Dx12.setup()], |rig| {
        let foliage = Style { holes: true, write: true, ..Style::default() };
        let mut context = rig.engine().context()?;
        let mut textures_at_first = None;
        for frame in 0..60 {
            let size = [SIDE + frame, SIDE];
            let canvas = Canvas::new(&context, size, 1)?;
            context.set_target(&canvas.target)?;
            context.clear(None, Some(1.0), None)?;
            let samples = rig.around::<Occlusion>(&mut context, |context| {
                rig.painter.draw(context, wall().style(foliage))
            })?;
            let pixels = u64::from(size[0] * size[1]);
            assert_eq!(samples, pixels / 2);
            let usage = rig.usage();
            // This device counts in `Rgba16Float`.
            let is_bounded = (1..=5).contains(&usage.attachments)
                && (pixels * 8..=5 * pixels * 8).contains(&usage.attachment_bytes)
                && usage.query_set_bytes == 4096 * 8;
            assert!(is_bounded, "{usage:?}");
            if frame >= 10 {
                let [_, textures, ..] = objects(rig);
                assert!(textures <= *textures_at_first.get_or_insert(textures));
            }
        }
        Ok(())
    });
}

#[test]
fn pools_shrink_again_after_a_burst() {
    on_full_devices(|rig| {
        let (query, mut context) = (rig.create::<BinaryOcclusion>()?, rig.context()?);
        rig.painter.bind(&mut context, patch(4))?;
        let mut frame = |issues| {
            for _ in 0..issues {
                context.begin(&query)?;
                context.draw(0..0, 0..0);
                context.end(&query)?;
            }
            context.wait(&query, LONG).map(|_| rig.usage())
        };
        let burst = frame(15_000)?;
        assert!(burst.query_sets >= 4 && burst.buffer_bytes >= 15_000 * 8, "{burst:?}");
        let calm = (0..600).try_fold(burst, |_, _| frame(1))?;
        assert!(calm.query_sets == 1 && calm.buffer_bytes <= 1024, "{calm:?}");
        Ok(())
    });
}

#[test]
fn dropping_the_engine_with_work_in_flight_frees_everything() {
    on_full_devices(|rig| {
        let use_an_engine = || -> Result<()> {
            let engine = Engine::with_options(
                rig.device(),
                rig.queue(),
                Options::new().counting(Counting::Shader),
            )?;
            let (painter, profiler) =
                (Painter::new(&engine, [SIDE; 2], 1)?, profile::Profiler::new(&engine));
            let (query, heap, mut context) = (
                engine.create::<Occlusion>()?,
                engine.create_heap(HeapType::Occlusion, 4)?,
                engine.context()?,
            );
            context.set_target(&rig.target())?;
            context.begin_query(&heap, HeapQueryType::BinaryOcclusion, 0)?;
            for flushes in [true, true, false] {
                context.begin(&query)?;
                painter.draw(
                    &mut profiler.scope("scope", &mut context),
                    patch(100).style(Style { holes: true, write: true, ..Style::default() }),
                )?;
                context.end(&query)?;
                // This starts the engine's thread, which would keep it alive if it were not stopped.
                assert!(
                    query
                        .into_future()
                        .as_mut()
                        .poll(&mut std::task::Context::from_waker(std::task::Waker::noop()))
                        .is_pending()
                );
                flushes.then(|| context.flush()).transpose()?;
            }
            Ok(())
        };
        let settled = || {
            // The thread may be the last to let go, and wgpu frees staging buffers at a submit.
            std::thread::sleep(std::time::Duration::from_millis(20));
            rig.queue().submit([]);
            objects(rig)
        };
        let before = settled();
        use_an_engine()?;
        assert!((0..100).any(|_| settled() == before), "{:?}, and {before:?} before", settled());
        Ok(())
    });
}
