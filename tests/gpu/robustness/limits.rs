//! Under each of wgpu's sets of limits, everything works or is refused, and harms nothing else.

use wgpu::{Features, Limits};

use crate::support::*;

fn under_all_limits(test: impl Fn(&Rig) -> TestResult) {
    let sets =
        [Limits::default(), Limits::downlevel_defaults(), Limits::downlevel_webgl2_defaults()];
    let full = Profile::Full.setup();
    let devices = [full.clone(), full.features(Features::TIMESTAMP_QUERY), Profile::Dx12.setup()];
    let setups = sets.iter().flat_map(|set| devices.clone().map(|setup| setup.limits(set.clone())));
    on(&setups.collect::<Vec<_>>(), test);
}

/// `None` if it is refused as unsupported.
fn allowed<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::Unsupported { .. }) => Ok(None),
        result => result.map(Some),
    }
}

#[test]
fn every_type_of_query_answers_or_is_refused_at_creation() {
    under_all_limits(|rig| {
        let mut context = rig.context()?;
        let has_compute = rig.device().limits().max_compute_workgroups_per_dimension > 0;
        let shows = rig.create::<BinaryOcclusion>()?;
        macro_rules! each {
            ($issue:expr => $($kind:ty),*) => {$(
                if let Some(query) = allowed(rig.create::<$kind>())? {
                    context.begin(&shows)?;
                    $issue(&mut context, &query)?;
                    context.end(&shows)?;
                    context.wait(&query, LONG)?;
                    assert!(shows.wait(LONG)?, stringify!($kind));
                }
            )*};
        }
        each!(|context: &mut _, query| rig.bracket(context, query, 9) =>
            Occlusion, TimestampDisjoint, PipelineStatistics, PipelineTimings, CacheUtilization, InterfaceTimings);
        each!(|context: &mut Context, query| context.end(query).and(rig.draw(context, 9)) =>
            Event, Timestamp, TimestampFrequency, VertexStats, ResourceManager);

        let counts = has_compute || !rig.counts_in_shaders() && rig.supports::<Occlusion>();
        assert_eq!(rig.supports::<Occlusion>(), counts);
        for (style, samples) in
            [(Style::default(), 100), (Style { holes: true, write: true, ..Style::default() }, 50)]
        {
            let draw = |context: &mut _| {
                rig.painter.draw(context, Rect::new(0, 0, 10, 10, 0.5).style(style))
            };
            assert_eq!(
                allowed(rig.around::<Occlusion>(&mut context, draw))?,
                counts.then_some(samples)
            );
        }
        let heap = allowed(rig.engine().create_heap(HeapType::Occlusion, 4))?;
        let predicate =
            allowed(context.set_predication(&rig.marked(1), 0, PredicationOp::SkipIfZero))?;
        assert_eq!([heap.is_some(), predicate.is_some()], [has_compute; 2]);
        assert!(rig.around::<BinaryOcclusion>(&mut context, |context| {
            rig.painter.draw(context, wall())
        })?);
        Ok(())
    });
}
