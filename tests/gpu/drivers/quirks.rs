//! Workarounds for other drivers, forced on these. Simulations of the faults themselves are among
//! the unit tests of the planner, the ledger and the slot pool.

use wgpu::Features;
use wgpu_query::profile::Profiler;

use crate::support::*;

const FOLIAGE: Style = Style {
    write: true,
    holes: true,
    mark: false,
    masked: false,
    invisible: false,
    blended: false,
};

fn with(profile: Profile, quirks: &[Quirk], test: impl Fn(&Rig) -> TestResult) {
    let options = quirks
        .iter()
        .fold(Options::new().counting(Counting::Shader), |all, &quirk| all.quirk(quirk, true));
    on(&[profile.setup().size(8, 8).options(options)], test);
}

#[test]
fn a_context_submits_long_before_metal_runs_out_of_command_buffers() {
    with(Profile::Apple, &[Quirk::FewCommandBuffers], |rig| {
        let (stamp, mut context) = (rig.create::<Timestamp>()?, rig.context()?);
        let vertices = rig.painter.bind(&mut context, Rect::new(0, 0, 2, 2, 0.5))?;
        let all = rig.around::<Occlusion>(&mut context, |context| {
            (0..1100).try_for_each(|_| {
                context.draw(vertices.clone(), 0..1);
                context.end(&stamp)
            })
        })?;
        let usage = rig.usage();
        assert!(all == 4400 && usage.render_passes <= usage.submissions * 128, "{usage:?}");
        Ok(())
    });
}

#[test]
fn recorders_refuse_what_would_lose_a_metal_device_until_their_work_is_gone() {
    with(Profile::Apple, &[Quirk::FewCommandBuffers], |rig| {
        let queries = (0..300).map(|_| rig.create::<Occlusion>()).collect::<Result<Vec<_>>>()?;
        let mut refusals = Vec::new();
        // Each predicate needs a split and a dispatch.
        let mut record = || {
            let mut encoder = rig.encoder();
            let mut recorder = rig.engine().record(&mut encoder)?;
            let mut pass = rig.pass(&mut recorder)?;
            let vertices = rig.painter.bind(&mut pass, Rect::new(0, 0, 2, 2, 0.5))?;
            let mut refused = 0;
            for query in &queries {
                pass.bracket(query, |pass| pass.draw(vertices.clone(), 0..1))?;
                let set = pass.set_query_predication(query, PredicationOp::SkipIfZero);
                assert!(matches!(
                    set,
                    Ok(()) | Err(Error::CannotSplit(Unsplittable::TooManyPasses))
                ));
                refused += usize::from(set.is_err());
                pass.draw(vertices.clone(), 0..1);
                pass.clear_predication();
            }
            drop(pass);
            refusals.push(refused > 0);
            recorder.finish().map(|()| encoder)
        };
        let unsubmitted = [record()?, record()?, record()?];
        let usage = rig.usage();
        assert!(usage.render_passes + usage.dispatches < 1040, "{usage:?}");
        drop(unsubmitted);
        record()?;
        assert_eq!(refusals, [false, true, true, false]);
        Ok(())
    });
}

#[test]
fn sibling_scopes_share_a_tick_and_keep_their_times() {
    with(Profile::Apple, &[Quirk::OverlappingTicks, Quirk::LateTimestamps], |rig| {
        let (profiler, mut context) = (Profiler::new(rig.engine()), rig.context()?);
        for label in ["first", "second"] {
            rig.painter
                .draw(&mut profiler.scope(label, &mut context), Rect::new(0, 0, 8, 8, 0.5))?;
        }
        rig.ask::<Event>(&mut context)?;
        profiler.end_frame();
        let frame = profiler.poll().expect("the frame has run");
        let [first, second] = ["first", "second"].map(|label| frame.find(label).unwrap());
        assert!(!frame.is_disjoint() && second.duration().is_some());
        if rig.has_orderly_clock() {
            assert_eq!(second.start(), Some(first.start().unwrap() + first.duration().unwrap()));
        }
        Ok(())
    });
}

#[test]
fn an_empty_query_is_zero_in_slots_that_are_never_reused() {
    with(Profile::Apple, &[Quirk::StaleEmptyQueries], |rig| {
        let (heap, values) = (rig.engine().create_heap(HeapType::Occlusion, 1)?, rig.marked(1));
        let (ty, mut context) = (HeapQueryType::BinaryOcclusion, rig.context()?);
        for copies in (0..80).map(|frame| frame % 2) {
            context.begin_query(&heap, ty, 0)?;
            let any = rig.around::<BinaryOcclusion>(&mut context, |context| {
                rig.painter.draw(context, Rect { copies, ..Rect::new(0, 0, 2, 2, 0.5) })
            })?;
            context.end_query(&heap, ty, 0)?;
            context.resolve_query_data(&heap, ty, 0, 1, &values, 0)?;
            let resolved = words(&context.read_buffer(&values, 0, 8)?);
            assert_eq!((any, resolved[0]), (copies > 0, copies.into()));
        }
        assert_eq!(rig.usage().query_sets, 1);
        Ok(())
    });
}

#[test]
fn a_way_of_counting_that_fails_its_check_is_not_used() {
    let options =
        Options::new().quirk(Quirk::RoughQuerySets, true).quirk(Quirk::RoughCounters, true);
    on(&[Profile::Full.setup().options(options)], |rig| {
        assert!(rig.counts_in_shaders() && !rig.engine().capabilities().query_set_counts);
        assert_eq!(rig.painter.pipeline(Style::default())?.prepare()?, CountingMethod::Attachment);
        rig.assert_samples(100, |context| rig.draw(context, 100).unwrap());
        Ok(())
    });
}

#[test]
fn a_predicated_draw_sees_its_own_instance_or_is_refused() {
    let forced = Options::new().quirk(Quirk::IndirectDrawsStartAtZero, true);
    on(&[Profile::Full.setup(), Profile::Full.setup().options(forced)], |rig| {
        let pipeline = rig.pipeline(include_str!("../../../shaders/tests/fifth_instance.wgsl"))?;
        let mut context = rig.context()?;
        context.set_predication(&rig.marked(1), 0, PredicationOp::SkipIfZero)?;
        context.set_pipeline(&pipeline);
        context.draw(0..3, 5..6);
        let starts_at_zero =
            rig.engine().quirks().any(|quirk| quirk == Quirk::IndirectDrawsStartAtZero);
        if starts_at_zero || !rig.has(Features::INDIRECT_FIRST_INSTANCE) {
            assert_fails!(context.flush(), Error::Unsupported { .. });
        } else {
            context.flush()?;
            assert_eq!(rig.pixels_of([255; 4])?, (SIDE * SIDE) as usize);
        }
        // This shader does not look at the number of its vertex.
        rig.painter.upload(patch(1));
        let near = Rect::new(0, 0, 3, 3, 0.25);
        assert_eq!(
            rig.around::<Occlusion>(&mut context, |context| rig.painter.draw(context, near))?,
            9
        );
        Ok(())
    });
}

#[test]
fn counts_are_the_same_with_the_workarounds_of_every_other_driver() {
    use Quirk::*;
    let all = [
        LateTimestamps,
        FewTimestampSets,
        FewCommandBuffers,
        OverlappingTicks,
        StaleEmptyQueries,
        DiscardKeepsRunning,
        NoMultisampledBindings,
        TargetGaps,
        QueriesLeakWhenFull,
        TimestampsDrain,
        SharedStorageStalls,
    ];
    let options = all
        .iter()
        .fold(Options::new().counting(Counting::Shader), |all, &quirk| all.quirk(quirk, true));
    on(
        &[1, 4].map(|samples| Profile::Dx12.setup().sample_count(samples).options(options.clone())),
        |rig| {
            assert!(all.iter().all(|forced| rig.engine().quirks().any(|quirk| quirk == *forced)));
            for (style, pixels) in [(Style::default(), 100), (FOLIAGE, 50)] {
                let rect = Rect::new(3, 5, 10, 10, 0.5).style(style);
                let samples = pixels * u64::from(rig.painter.samples);
                rig.assert_samples(samples, |context| rig.painter.draw(context, rect).unwrap());
            }
            Ok(())
        },
    );
}
