//! Direct3D 9's state table and rules.

use wgpu_query::d3d9::*;
use wgpu_query::d3d9::{Query, VertexStats as VertexStatsBytes};

use crate::support::*;

/// Each type's value, size, and whether it takes a begin.
const TYPES: [(u32, u32, bool); 14] = [
    (4, 16, false),
    (5, 352, false),
    (6, 8, false),
    (8, 4, false),
    (9, 4, true),
    (10, 8, false),
    (11, 4, true),
    (12, 8, false),
    (13, 16, true),
    (14, 20, true),
    (15, 8, true),
    (16, 8, true),
    (17, 20, true),
    (18, 8, true),
];

pub fn spin(query: &Query, context: &mut Context, data: &mut [u8]) -> HResult {
    let start = std::time::Instant::now();
    loop {
        match query.get_data(context, data, D3DGETDATA_FLUSH) {
            S_FALSE => assert!(start.elapsed() < LONG, "a loop with FLUSH must end"),
            other => return other,
        }
    }
}

pub fn count(query: &Query, context: &mut Context) -> u32 {
    let mut data = [MARKER; 4];
    assert_eq!(spin(query, context, &mut data), S_OK, "{:?}", query.last_error());
    u32::from_ne_bytes(data)
}

pub fn bracket(rig: &Rig, context: &mut Context, query: &Query, samples: u32) -> TestResult {
    query.issue(context, D3DISSUE_BEGIN).ok()?;
    rig.draw(context, samples)?;
    Ok(query.issue(context, D3DISSUE_END).ok()?)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Signaled,
    Building,
    Issued,
}

/// Nothing is submitted, so an issued query stays so.
fn state(query: &Query, context: &mut Context) -> State {
    let mut data = [MARKER; 400];
    let code = query.get_data(context, &mut data, 0);
    assert!(code == S_OK || data == [MARKER; 400], "only S_OK writes");
    match code {
        S_OK => State::Signaled,
        S_FALSE => State::Issued,
        D3DERR_INVALIDCALL if query.last_error() == Some(Error::StillBuilding) => State::Building,
        other => panic!("{other}: {:?}", query.last_error()),
    }
}

#[test]
fn every_type_follows_every_cell_of_the_state_table() {
    everywhere(|rig| {
        let (device, mut context) = (Device::new(rig.engine()).debug_runtime(true), rig.context()?);
        for (ty, size, takes_begin) in
            TYPES.into_iter().filter(|(ty, ..)| device.check_query(*ty) == S_OK)
        {
            let query = device.create_query(ty)?;
            assert_eq!((query.get_type(), query.get_data_size()), (ty, size));
            assert_eq!(state(&query, &mut context), State::Signaled);
            let states = [State::Signaled, State::Issued, State::Building];
            for from in states.into_iter().take(2 + usize::from(takes_begin)) {
                for flags in [D3DISSUE_END, D3DISSUE_BEGIN] {
                    query
                        .issue(
                            &mut context,
                            if from == State::Building { D3DISSUE_BEGIN } else { D3DISSUE_END },
                        )
                        .ok()?;
                    if from == State::Signaled {
                        assert_eq!(spin(&query, &mut context, &mut []), S_OK);
                    }
                    assert_eq!(state(&query, &mut context), from);
                    let expected = match flags {
                        D3DISSUE_END => (D3D_OK, State::Issued),
                        _ if takes_begin => (D3D_OK, State::Building),
                        _ => (D3DERR_INVALIDCALL, from),
                    };
                    let code = query.issue(&mut context, flags);
                    assert_eq!(
                        (code, state(&query, &mut context)),
                        expected,
                        "type {ty}, {flags} in {from:?}"
                    );
                }
            }
            query.issue(&mut context, D3DISSUE_END).ok()?;
            let mut reads = [[MARKER; 400]; 2];
            for data in &mut reads {
                assert_eq!(spin(&query, &mut context, data), S_OK);
            }
            let written = if ty == D3DQUERYTYPE_OCCLUSION { 8 } else { size as usize };
            assert!(reads[0] == reads[1] && reads[0][written..].iter().all(|&byte| byte == MARKER));
        }
        Ok(())
    });
}

#[test]
fn a_begin_restarts_and_a_reissue_abandons() {
    everywhere(|rig| {
        let (query, mut context) =
            (Device::new(rig.engine()).create_query(D3DQUERYTYPE_OCCLUSION)?, rig.context()?);
        query.issue(&mut context, D3DISSUE_BEGIN).ok()?;
        rig.draw(&mut context, 64)?;
        context.flush()?;
        bracket(rig, &mut context, &query, 9)?;
        assert_eq!(count(&query, &mut context), 9);

        bracket(rig, &mut context, &query, 64)?;
        context.flush()?;
        query.issue(&mut context, D3DISSUE_END).ok()?;
        rig.finish_all();
        assert_eq!(
            state(&query, &mut context),
            State::Issued,
            "the abandoned answer must not signal it"
        );
        assert_eq!(count(&query, &mut context), 0);
        Ok(())
    });
}

#[test]
fn only_flush_submits_and_only_for_a_query_that_waits_on_it() {
    everywhere(|rig| {
        let (device, mut context) = (Device::new(rig.engine()), rig.context()?);
        let [query, earlier] =
            [(); 2].map(|()| device.create_query(D3DQUERYTYPE_OCCLUSION).unwrap());
        bracket(rig, &mut context, &earlier, 4)?;
        context.flush()?;
        bracket(rig, &mut context, &query, 100)?;
        let submissions = rig.usage().submissions;
        rig.finish_all();
        assert_eq!(query.get_data(&mut context, &mut [], 0), S_FALSE);
        assert_eq!(count(&earlier, &mut context), 4);
        assert_eq!(rig.usage().submissions, submissions);

        // A size of 0 flushes as a full read does, and a later read without FLUSH notices the end.
        assert!(query.get_data(&mut context, &mut [], D3DGETDATA_FLUSH).succeeded());
        assert_eq!(rig.usage().submissions, submissions + 1);
        let (start, mut data) = (std::time::Instant::now(), [0; 4]);
        while query.get_data(&mut context, &mut data, 0) == S_FALSE {
            assert!(start.elapsed() < LONG);
            std::thread::yield_now();
        }
        assert_eq!(u32::from_ne_bytes(data), 100);
        Ok(())
    });
}

#[test]
fn recording_submits_by_itself_once_enough_has_piled_up() {
    on_full_devices(|rig| {
        let (query, mut context) =
            (Device::new(rig.engine()).create_query(D3DQUERYTYPE_OCCLUSION)?, rig.context()?);
        bracket(rig, &mut context, &query, 100)?;
        for _ in 0..100_000 {
            context.draw(0..0, 0..0);
        }
        rig.finish_all();
        let mut data = [0; 4];
        assert_eq!(
            (query.get_data(&mut context, &mut data, 0), u32::from_ne_bytes(data)),
            (S_OK, 100)
        );
        Ok(())
    });
}

#[test]
fn a_short_buffer_gets_the_low_bytes() {
    everywhere(|rig| {
        let (query, mut context) =
            (Device::new(rig.engine()).create_query(D3DQUERYTYPE_OCCLUSION)?, rig.context()?);
        bracket(rig, &mut context, &query, 0x0A80)?;
        for (size, written) in [(0, 0), (1, 1), (2, 2), (4, 4), (7, 4), (8, 8), (12, 8)] {
            let (mut data, mut expected) = ([MARKER; 16], [MARKER; 16]);
            expected[..written].copy_from_slice(&0x0A80u64.to_le_bytes()[..written]);
            assert_eq!((spin(&query, &mut context, &mut data[..size]), data), (S_OK, expected));
        }
        Ok(())
    });
}

#[test]
fn a_query_that_was_never_issued_gives_placeholder_bytes() {
    on_full_devices(|rig| {
        let (device, mut context) = (Device::new(rig.engine()), rig.context()?);
        for (ty, expected) in
            [(D3DQUERYTYPE_OCCLUSION, [0xDD; 4]), (D3DQUERYTYPE_EVENT, [1, 0, 0, 0])]
        {
            let mut data = [MARKER; 6];
            assert_eq!(
                device.create_query(ty)?.get_data(&mut context, &mut data, D3DGETDATA_FLUSH),
                S_OK
            );
            assert_eq!((&data[..4], &data[4..]), (&expected[..], &[MARKER; 2][..]));
        }
        Ok(())
    });
}

#[test]
fn unknown_flags_change_nothing() {
    on_full_devices(|rig| {
        let (query, mut context) =
            (Device::new(rig.engine()).create_query(D3DQUERYTYPE_OCCLUSION)?, rig.context()?);
        bracket(rig, &mut context, &query, 25)?;
        for flags in [0, 3, 4, u32::MAX] {
            assert_eq!(query.issue(&mut context, flags), D3DERR_INVALIDCALL);
        }
        for flags in [2, 3, u32::MAX] {
            let mut data = [MARKER; 4];
            assert_eq!(
                (query.get_data(&mut context, &mut data, flags), data),
                (D3DERR_INVALIDCALL, [MARKER; 4])
            );
        }
        assert_eq!(rig.usage().submissions, 0);
        assert_eq!(count(&query, &mut context), 25);
        Ok(())
    });
}

#[test]
fn asking_and_creating_agree() {
    everywhere(|rig| {
        for (behavior, refusal) in
            [(Behavior::Documented, D3DERR_INVALIDCALL), (Behavior::Windows, D3DERR_NOTAVAILABLE)]
        {
            for debug_runtime in [false, true] {
                let device =
                    Device::new(rig.engine()).behavior(behavior).debug_runtime(debug_runtime);
                let [timestamps, statistics] =
                    [wgpu::Features::TIMESTAMP_QUERY, wgpu::Features::PIPELINE_STATISTICS_QUERY]
                        .map(|feature| rig.has(feature));
                for ty in (0..24).chain([u32::MAX]) {
                    let is_supported = match ty {
                        8 | 9 | 14 => true,
                        10..=13 | 17 => timestamps,
                        15 | 16 => timestamps && cfg!(feature = "stage-timings"),
                        4 | 18 => statistics,
                        5 => debug_runtime,
                        6 => debug_runtime && statistics,
                        _ => false,
                    };
                    let expected = if is_supported {
                        (S_OK, None)
                    } else {
                        (refusal, Some(D3DERR_NOTAVAILABLE))
                    };
                    assert_eq!(
                        (device.check_query(ty), device.create_query(ty).err()),
                        expected,
                        "type {ty}"
                    );
                    assert_eq!(device.why_unavailable(ty).is_none(), is_supported);
                }
            }
        }
        Ok(())
    });
}

#[test]
fn windows_is_lenient_where_the_documentation_is_not() {
    on_full_devices(|rig| {
        let (device, mut context) =
            (Device::new(rig.engine()).behavior(Behavior::Windows), rig.context()?);
        let (query, event) = (
            device.create_query(D3DQUERYTYPE_OCCLUSION)?,
            device.create_query(D3DQUERYTYPE_EVENT)?,
        );
        query.issue(&mut context, D3DISSUE_BEGIN).ok()?;
        assert_eq!(query.get_data(&mut context, &mut [], D3DGETDATA_FLUSH), S_FALSE);
        event.issue(&mut context, D3DISSUE_END).ok()?;
        assert_eq!(event.issue(&mut context, D3DISSUE_BEGIN), D3D_OK);
        assert_eq!(count(&event, &mut context), 1);
        Ok(())
    });
}

#[test]
fn a_port_can_opt_in_to_zero_or_one() {
    everywhere(|rig| {
        let query = Device::new(rig.engine())
            .binary_occlusion(true)
            .create_query(D3DQUERYTYPE_OCCLUSION)?;
        let mut context = rig.context()?;
        for expected in [1, 0] {
            let vertices = rig.painter.bind(&mut context, patch(100))?;
            context.set_pipeline(&*rig.painter.pipeline(Style::default())?);
            query.issue(&mut context, D3DISSUE_BEGIN).ok()?;
            context.draw(vertices, 0..1);
            query.issue(&mut context, D3DISSUE_END).ok()?;
            assert_eq!(count(&query, &mut context), expected);
            rig.painter.draw(&mut context, wall())?;
        }
        assert_eq!(rig.usage().dispatches, 0);
        Ok(())
    });
}

#[test]
fn a_query_from_another_engine_is_an_invalid_call() {
    on_full_devices(|rig| {
        let other = Engine::new(rig.device(), rig.queue())?;
        let (query, mut context) =
            (Device::new(&other).create_query(D3DQUERYTYPE_EVENT)?, rig.context()?);
        assert_eq!(query.issue(&mut context, D3DISSUE_END), D3DERR_INVALIDCALL);
        assert_eq!(query.get_data(&mut context, &mut [], 0), D3DERR_INVALIDCALL);
        assert_eq!(query.last_error(), Some(Error::WrongEngine));
        Ok(())
    });
}

fn read<T: bytemuck::Pod>(query: &Query, context: &mut Context) -> T {
    let mut answer = T::zeroed();
    query.issue(context, D3DISSUE_END).ok().expect("it is issued");
    assert_eq!(spin(query, context, bytemuck::bytes_of_mut(&mut answer)), S_OK);
    answer
}

#[test]
fn unknown_fields_are_marked_in_the_structs() {
    on_full_devices(|rig| {
        let (device, mut context) = (Device::new(rig.engine()).debug_runtime(true), rig.context()?);
        let _vertices = context.create_buffer(&canvas::buffer(48, Usage::VERTEX))?;
        rig.draw(&mut context, 100)?;
        let resources: d3d9::ResourceManager =
            read(&device.create_query(D3DQUERYTYPE_RESOURCEMANAGER)?, &mut context);
        let stats = resources.stats[6];
        assert_eq!(
            (stats.total_bytes, stats.working_set, stats.num_evicts, stats.num_used),
            (48, 1, 0, UNKNOWN)
        );

        if let Ok(query) = device.create_query(D3DQUERYTYPE_PIPELINETIMINGS) {
            query.issue(&mut context, D3DISSUE_BEGIN).ok()?;
            rig.draw(&mut context, 100)?;
            let timings: d3d9::PipelineTimings = read(&query, &mut context);
            let stages =
                [timings.vertex_processing_time_percent, timings.pixel_processing_time_percent];
            let is_unknown = !(cfg!(feature = "stage-timings") && rig.times_vertex_work());
            assert_eq!(stages.map(f32::is_nan), [is_unknown; 2]);
            assert_eq!(timings.gpu_idle_time_percent, 0.0);
        }
        if let Ok(query) = device.create_query(D3DQUERYTYPE_VERTEXSTATS) {
            assert_eq!(
                read::<VertexStatsBytes>(&query, &mut context).num_rendered_triangles,
                UNKNOWN
            );
            let cache: VCache = read(&device.create_query(D3DQUERYTYPE_VCACHE)?, &mut context);
            assert_eq!(cache.pattern, 0x4843_4143);
            assert!(cache.opt_method == 0 || (1..=cache.cache_size).contains(&cache.magic_number));
        }
        Ok(())
    });
}

#[test]
fn the_constants_have_direct3ds_values() {
    let codes = [
        S_OK,
        D3D_OK,
        S_FALSE,
        D3DERR_NOTAVAILABLE,
        D3DERR_INVALIDCALL,
        D3DERR_DEVICELOST,
        E_OUTOFMEMORY,
    ];
    assert_eq!(
        codes.map(|code| code.0),
        [0, 0, 1, 0x8876_086A, 0x8876_086C, 0x8876_0868, 0x8007_000E]
    );
    assert_eq!(codes.map(HResult::failed), [false, false, false, true, true, true, true]);
    assert_eq!([D3DISSUE_END, D3DISSUE_BEGIN, D3DGETDATA_FLUSH], [1, 2, 1]);
}
