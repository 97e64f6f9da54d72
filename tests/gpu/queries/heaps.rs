//! Direct3D 12's query heaps and ResolveQueryData.

use HeapQueryType::{
    BinaryOcclusion as Binary, Occlusion as Count, PipelineStatistics as Statistics,
    Timestamp as Ticks,
};

use crate::support::*;

const MARKED: u64 = u64::from_ne_bytes([MARKER; 8]);

fn bracket(
    rig: &Rig,
    pass: &mut impl Draw,
    heap: &QueryHeap,
    ty: HeapQueryType,
    index: u32,
    samples: u32,
) -> Result<()> {
    pass.begin_query(heap, ty, index)?;
    if samples > 0 {
        rig.draw(pass, samples)?;
    }
    pass.end_query(heap, ty, index)
}

fn resolve(
    rig: &Rig,
    context: &mut Context,
    heap: &QueryHeap,
    ty: HeapQueryType,
    start: u32,
    count: u32,
) -> Result<Vec<u64>> {
    let buffer = rig.marked((u64::from(count) * ty.size() / 8) as usize);
    context.resolve_query_data(heap, ty, start, count, &buffer, 0)?;
    Ok(words(&context.read_buffer(&buffer, 0, buffer.size())?))
}

#[test]
fn a_range_lands_at_any_multiple_of_eight_and_nothing_else_changes() {
    everywhere(|rig| {
        let heap = rig.engine().create_heap(HeapType::Occlusion, 8)?;
        assert_eq!((heap.heap_type(), heap.count()), (HeapType::Occlusion, 8));
        for usage in [Usage::empty(), Usage::MAP_READ] {
            let buffer = rig.buffer(&[MARKER; 80], usage);
            rig.submit(|recorder| {
                let mut pass = rig.pass(recorder)?;
                for (index, ty, samples) in [
                    (3, Count, 100),
                    (2, Count, 25),
                    (4, Count, 0),
                    (6, Binary, 100),
                    (7, Binary, 0),
                ] {
                    bracket(rig, &mut pass, &heap, ty, index, samples)?;
                }
                drop(pass);
                recorder.resolve_query_data(&heap, Count, 2, 3, &buffer, 8)?;
                recorder.resolve_query_data(&heap, Binary, 6, 2, &buffer, 40)?;
                recorder.resolve_query_data(&heap, Binary, 3, 1, &buffer, 72)?;
                recorder.resolve_query_data(&heap, Count, 8, 0, &buffer, 80)
            })?;
            assert_eq!(
                words(&rig.read(&buffer)?),
                [MARKED, 25, 100, 0, MARKED, 1, 0, MARKED, MARKED, 1]
            );
        }
        assert_eq!(rig.usage().maps, 0);
        Ok(())
    });
}

#[test]
fn a_value_can_be_resolved_again_later_and_its_index_reused_at_once() {
    everywhere(|rig| {
        let (heap, buffer, mut context) =
            (rig.engine().create_heap(HeapType::Occlusion, 2)?, rig.marked(3), rig.context()?);
        bracket(rig, &mut context, &heap, Count, 1, 36)?;
        for (offset, samples) in [(0, 100), (8, 25)] {
            bracket(rig, &mut context, &heap, Count, 0, 64)?;
            bracket(rig, &mut context, &heap, Count, 0, samples)?;
            context.resolve_query_data(&heap, Count, 0, 1, &buffer, offset)?;
        }
        bracket(rig, &mut context, &heap, Count, 0, 9)?;
        assert_eq!(words(&context.read_buffer(&buffer, 0, 24)?), [100, 25, MARKED]);
        for _ in 0..3 {
            // This recycles the slots that the values came from.
            rig.around::<Occlusion>(&mut context, |context| rig.draw(context, 4096))?;
            assert_eq!(resolve(rig, &mut context, &heap, Count, 0, 2)?, [9, 36]);
        }
        Ok(())
    });
}

#[test]
fn heap_queries_overlap_query_objects_and_span_targets_and_submissions() {
    everywhere(|rig| {
        let (heap, query, mut context) = (
            rig.engine().create_heap(HeapType::Occlusion, 3)?,
            rig.create::<Occlusion>()?,
            rig.context()?,
        );
        let other = Canvas::new(&context, [SIDE; 2], 1)?;
        context.begin_query(&heap, Count, 0)?;
        context.begin_query(&heap, Binary, 2)?;
        rig.draw(&mut context, 100)?;
        context.begin(&query)?;
        context.flush()?;
        context.set_target(&other.target)?;
        context.clear(None, Some(1.0), None)?;
        rig.draw(&mut context, 25)?;
        context.flush()?;
        context.begin_query(&heap, Count, 1)?;
        rig.draw(&mut context, 16)?;
        context.end_query(&heap, Count, 0)?;
        context.end(&query)?;
        rig.draw(&mut context, 9)?;
        context.end_query(&heap, Count, 1)?;
        context.flush()?;
        context.end_query(&heap, Binary, 2)?;
        assert_eq!(resolve(rig, &mut context, &heap, Count, 0, 2)?, [141, 25]);
        assert_eq!(
            (resolve(rig, &mut context, &heap, Binary, 2, 1)?, query.wait(LONG)?),
            (vec![1], 41)
        );
        Ok(())
    });
}

#[test]
fn a_heap_can_be_larger_than_a_query_set() {
    on(&[Profile::Full, Profile::Dx12].map(Profile::setup), |rig| {
        const COUNT: u32 = 5000;
        let (heap, mut context) =
            (rig.engine().create_heap(HeapType::Occlusion, COUNT + 1)?, rig.context()?);
        let vertices = rig.painter.bind(&mut context, patch(4))?;
        context.begin_query(&heap, Count, COUNT)?;
        for index in 0..COUNT {
            context.begin_query(&heap, Count, index)?;
            context.draw(vertices.clone(), 0..index % 3);
            context.end_query(&heap, Count, index)?;
        }
        context.end_query(&heap, Count, COUNT)?;
        let mut expected: Vec<_> = (0..COUNT).map(|index| u64::from(index % 3 * 4)).collect();
        expected.push(expected.iter().sum());
        assert!(resolve(rig, &mut context, &heap, Count, 0, COUNT + 1)? == expected);
        drop(heap);
        assert_eq!(rig.usage().queries, 0);
        Ok(())
    });
}

#[test]
fn timestamps_resolve_to_the_ticks_that_query_objects_see() {
    on(&[Profile::Full, Profile::Apple].map(Profile::setup), |rig| {
        let (heap, between, mut context) = (
            rig.engine().create_heap(HeapType::Timestamp, 2)?,
            rig.create::<Timestamp>()?,
            rig.context()?,
        );
        assert_fails!(
            context.begin_query(&heap, Ticks, 1),
            Error::Heap(HeapError::BeginOnTimestamp(1))
        );
        context.end_query(&heap, Ticks, 0)?;
        rig.draw(&mut context, 100)?;
        context.end(&between)?;
        context.end_query(&heap, Ticks, 1)?;
        if rig.engine().capabilities().defers_timestamps {
            assert_fails!(
                resolve(rig, &mut context, &heap, Ticks, 0, 2),
                Error::Heap(HeapError::TimestampPending(0))
            );
            context.wait(&between, LONG)?;
        }
        let ticks = resolve(rig, &mut context, &heap, Ticks, 0, 2)?;
        assert!(
            [1, ticks[0], between.wait(LONG)?, ticks[1]].is_sorted() && ticks[1] != MARKED,
            "{ticks:?}"
        );
        Ok(())
    });
}

#[test]
fn statistics_have_eleven_values_or_are_refused() {
    everywhere(|rig| {
        assert_fails!(
            rig.engine().create_heap(HeapType::StreamOutputStatistics, 1),
            Error::Unsupported { .. }
        );
        if !rig.has(wgpu::Features::PIPELINE_STATISTICS_QUERY) {
            assert_fails!(
                rig.engine().create_heap(HeapType::PipelineStatistics, 1),
                Error::Unsupported { .. }
            );
            assert_fails!(rig.create::<PipelineStatistics>(), Error::Unsupported { .. });
            return Ok(());
        }
        let (heap, query) = (
            rig.engine().create_heap(HeapType::PipelineStatistics, 4)?,
            rig.create::<PipelineStatistics>()?,
        );
        let (pipeline, adder) = (
            rig.feature_pipeline("white", |pipeline| pipeline.vertex.entry_point = Some("small"))?,
            Adder::new(rig),
        );
        let mut context = rig.context()?;
        context.set_pipeline(&pipeline);
        context.begin_query(&heap, Statistics, 3)?;
        context.begin(&query)?;
        context.begin_query(&heap, Statistics, 0)?;
        context.draw(0..3, 0..1);
        context.end_query(&heap, Statistics, 0)?;
        context.end(&query)?;
        bracket(rig, &mut context, &heap, Statistics, 1, 0)?;
        context.flush()?;
        let mut pass = adder.pass(&mut context);
        pass.begin_query(&heap, Statistics, 2)?;
        pass.dispatch_workgroups(5, 1, 1);
        pass.end_query(&heap, Statistics, 2)?;
        drop(pass);
        context
            .draw_indirect(&rig.buffer(bytemuck::cast_slice(&[3u32, 1, 0, 0]), Usage::INDIRECT), 0);
        context.end_query(&heap, Statistics, 3)?;

        let values = resolve(rig, &mut context, &heap, Statistics, 0, 4)?;
        let (fragments, unknown) = (values[7], QueryHeap::UNKNOWN);
        assert!(fragments >= rig.pixels_of([255; 4])? as u64 && fragments > 0);
        assert_eq!(values[..11], [3, 1, 3, 0, 0, 1, 1, fragments, 0, 0, 0]);
        assert_eq!(values[11..22], [0; 11]);
        assert_eq!(values[22..33], [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 5]);
        assert_eq!(values[33..], [unknown, unknown, 6, 0, 0, 2, 2, fragments * 2, 0, 0, 5]);
        assert_eq!(query.wait(LONG)?.to_array(), values[..11]);

        context.set_pipeline(&*pipeline);
        let plain = rig.around::<PipelineStatistics>(&mut context, |context| {
            context.draw(0..3, 0..2);
            Ok(())
        })?;
        assert_eq!((plain.input_vertices, plain.input_primitives), (Some(6), None));
        Ok(())
    });
}

#[test]
fn every_misuse_is_an_error_with_its_values_and_records_nothing() {
    use HeapError::*;
    everywhere(|rig| {
        for count in [0, u32::MAX] {
            assert_fails!(rig.engine().create_heap(HeapType::Occlusion, count), Error::Heap(InvalidSize { count: given, .. }) if given == count);
        }
        let (heap, buffer, mut context) =
            (rig.engine().create_heap(HeapType::Occlusion, 4)?, rig.marked(4), rig.context()?);
        bracket(rig, &mut context, &heap, Count, 0, 100)?;
        bracket(rig, &mut context, &heap, Binary, 3, 100)?;
        context.begin_query(&heap, Count, 1)?;

        assert_fails!(
            context.begin_query(&heap, Count, 4),
            Error::Heap(OutOfRange { start: 4, count: 1, heap_size: 4, .. })
        );
        assert_fails!(context.end_query(&heap, Count, u32::MAX), Error::Heap(OutOfRange { .. }));
        assert_fails!(context.begin_query(&heap, Count, 1), Error::Heap(AlreadyBegun(1)));
        assert_fails!(context.end_query(&heap, Count, 2), Error::Heap(NotBegun(2)));
        assert_fails!(context.end_query(&heap, Count, 0), Error::Heap(NotBegun(0)));
        assert_fails!(
            context.end_query(&heap, Binary, 1),
            Error::Heap(TypeChanged { index: 1, recorded: Count, requested: Binary, .. })
        );
        assert_fails!(
            context.end_query(&heap, Ticks, 2),
            Error::Heap(WrongType { heap: HeapType::Occlusion, query: Ticks, .. })
        );
        assert_fails!(
            context.begin_query(&heap, HeapQueryType::StreamOutputStatistics, 2),
            Error::Unsupported { .. }
        );
        assert_fails!(
            context.compute_pass(&Default::default()).begin_query(&heap, Count, 2),
            Error::Heap(WrongPass(Count))
        );

        let mut try_resolve = |ty, start, count, buffer, offset| {
            context.resolve_query_data(&heap, ty, start, count, buffer, offset)
        };
        assert_fails!(
            try_resolve(Count, 3, 2, &buffer, 0),
            Error::Heap(OutOfRange { start: 3, count: 2, .. })
        );
        assert_fails!(
            try_resolve(Count, u32::MAX, u32::MAX, &buffer, 0),
            Error::Heap(OutOfRange { .. })
        );
        assert_fails!(
            try_resolve(Count, 0, 1, &buffer, 4),
            Error::Buffer(BufferError::Misaligned { value: 4, alignment: 8, .. })
        );
        assert_fails!(
            try_resolve(Count, 0, 1, &buffer, 32),
            Error::Buffer(BufferError::Overrun { offset: 32, bytes: 8, buffer_size: 32, .. })
        );
        assert_fails!(
            try_resolve(Count, 0, 1, &buffer, u64::MAX - 7),
            Error::Buffer(BufferError::Overrun { .. })
        );
        let unwritable = rig.device().create_buffer(&canvas::buffer(8, Usage::COPY_SRC));
        assert_fails!(
            try_resolve(Count, 0, 1, &unwritable, 0),
            Error::Buffer(BufferError::MissingUsage { needed: Usage::COPY_DST, .. })
        );
        assert_fails!(try_resolve(Statistics, 0, 0, &buffer, 0), Error::Heap(WrongType { .. }));
        assert_fails!(try_resolve(Count, 0, 2, &buffer, 0), Error::Heap(Unfinished(1)));
        assert_fails!(try_resolve(Count, 2, 1, &buffer, 0), Error::Heap(Unwritten(2)));
        assert_fails!(
            try_resolve(Count, 3, 1, &buffer, 0),
            Error::Heap(TypeChanged { index: 3, .. })
        );

        rig.draw(&mut context, 9)?;
        context.end_query(&heap, Count, 1)?;
        assert_eq!(resolve(rig, &mut context, &heap, Count, 0, 2)?, [100, 9]);
        assert_eq!(words(&rig.read(&buffer)?), [MARKED; 4]);
        Ok(())
    });
}

#[test]
fn a_query_that_failed_cannot_be_resolved() {
    everywhere(|rig| {
        let (heap, mut context) =
            (rig.engine().create_heap(HeapType::Occlusion, 1)?, rig.context()?);
        drop(rig.record(|recorder| bracket(rig, &mut rig.pass(recorder)?, &heap, Count, 0, 100))?);
        assert_fails!(
            resolve(rig, &mut context, &heap, Count, 0, 1),
            Error::Heap(HeapError::Failed { index: 0, cause, .. }) if *cause == Error::NotSubmitted
        );
        bracket(rig, &mut context, &heap, Count, 0, 9)?;
        assert_eq!(resolve(rig, &mut context, &heap, Count, 0, 1)?, [9]);
        Ok(())
    });
}
