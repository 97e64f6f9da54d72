//! The application's own query sets, beside our queries.

use wgpu::{Features, PipelineStatisticsTypes as Statistics, QueryType};

use super::plain::*;
use crate::support::*;

fn set(gpu: &Rig, ty: QueryType, count: u32) -> wgpu::QuerySet {
    gpu.device().create_query_set(&wgpu::QuerySetDescriptor { label: None, ty, count })
}

/// Resolves on an encoder of its own, into a buffer with no more usages than wgpu needs.
fn resolve(
    gpu: &Rig,
    set: &wgpu::QuerySet,
    queries: std::ops::Range<u32>,
    values: u64,
) -> Result<Vec<u64>> {
    let descriptor = canvas::buffer(256 + values * 8, Usage::QUERY_RESOLVE | Usage::COPY_SRC);
    let (buffer, mut encoder) = (gpu.device().create_buffer(&descriptor), gpu.encoder());
    encoder.resolve_query_set(set, queries, &buffer, 256);
    gpu.queue().submit([encoder.finish()]);
    Ok(words(&gpu.read(&buffer)?[256..]))
}

#[test]
fn its_occlusion_queries_overlap_ours() {
    through_the_layer(|gpu| {
        let (own, crossing) = (set(gpu, QueryType::Occlusion, 6), gpu.create::<Occlusion>()?);
        let all = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open_with(encoder, Some(&own), None);
            pass.begin_occlusion_query(1);
            gpu.paint(&mut pass, Rect::new(0, 40, 30, 1, 0.5));
            pass.begin(&crossing)?;
            gpu.paint(&mut pass, patch(200).style(CUTOUT));
            pass.end_occlusion_query();
            gpu.paint(&mut pass, Rect::new(0, 40, 5, 1, 0.5));
            pass.end(&crossing)?;
            pass.begin_occlusion_query(2);
            gpu.paint(&mut pass, patch(200).style(CUTOUT));
            pass.end_occlusion_query();
            drop(pass);

            encoder.pause();
            let mut pass = gpu.open_with(encoder, Some(&own), None);
            pass.begin_occlusion_query(4);
            gpu.paint(&mut pass, patch(17));
            pass.end_occlusion_query();
            drop(pass);
            encoder.resume()
        })?;
        assert_eq!((all, crossing.wait(LONG)?), (135, 105));
        let counts = gpu.engine().capabilities().query_set_counts;
        let expected = [130, 0, 0, 17].map(|samples| if counts { samples } else { samples.min(1) });
        assert_eq!(resolve(gpu, &own, 1..5, 4)?, expected);
        Ok(())
    });
}

#[test]
fn a_pause_inside_its_query_costs_our_answer_and_not_its_own() {
    through_the_layer(|gpu| {
        let own = set(gpu, QueryType::Occlusion, 1);
        let ours = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open_with(encoder, Some(&own), None);
            pass.begin_occlusion_query(0);
            pass.pause();
            gpu.paint(&mut pass, patch(1));
            pass.end_occlusion_query();
            Ok(())
        });
        assert_fails!(ours, Error::InvalidCall(cause) if cause.contains("pause"));
        assert_eq!(resolve(gpu, &own, 0..1, 1)?, [1]);
        Ok(())
    });
}

#[test]
fn its_timestamps_enclose_a_pass_that_we_split() {
    through_the_layer(|gpu| {
        let (own, inside) =
            (set(gpu, QueryType::Timestamp, 3), gpu.has(Features::TIMESTAMP_QUERY_INSIDE_PASSES));
        let tick = gpu.create::<Timestamp>()?;
        let writes = wgpu::RenderPassTimestampWrites {
            query_set: &own,
            beginning_of_pass_write_index: Some(0),
            end_of_pass_write_index: Some(1),
        };
        let samples = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open_with(encoder, None, Some(writes));
            gpu.paint(&mut pass, patch(200).style(CUTOUT));
            pass.end(&tick)?;
            inside.then(|| pass.write_timestamp(&own, 2));
            gpu.paint(&mut pass, Rect::new(0, 40, 5, 1, 0.5));
            Ok(())
        })?;
        let [beginning, end, middle] = resolve(gpu, &own, 0..3, 3)?[..] else { unreachable!() };
        assert_eq!(samples, 105);
        assert!(0 < beginning && beginning < end, "{beginning} to {end}");
        assert!(!inside || (beginning..=end).contains(&middle), "{beginning}, {middle}, {end}");
        Ok(())
    });
}

#[test]
fn its_statistics_queries_overlap_ours() {
    through_the_layer(|gpu| {
        if !gpu.has(Features::PIPELINE_STATISTICS_QUERY) {
            return Ok(());
        }
        let types = Statistics::VERTEX_SHADER_INVOCATIONS | Statistics::CLIPPER_INVOCATIONS;
        let own = set(gpu, QueryType::PipelineStatistics(types), 2);
        let ours = gpu.count::<PipelineStatistics>(|encoder| {
            for index in 0..2 {
                let mut pass = gpu.open(encoder);
                gpu.paint(&mut pass, patch(10));
                pass.begin_pipeline_statistics_query(&own, index);
                pass.draw(0..6, 0..2 + index);
                pass.end_pipeline_statistics_query();
                drop(pass);
                encoder.pause();
            }
            Ok(())
        })?;
        assert_eq!((ours.vertex_invocations, ours.input_primitives), (18, Some(6)));
        assert_eq!(resolve(gpu, &own, 0..2, 4)?, [12, 4, 18, 6]);
        Ok(())
    });
}

/// The application's statistics queries stay wgpu's own here.
fn with_real_statistics(sample_count: u32, test: impl Fn(&Plain<'_>) -> TestResult) {
    let options = Options::new().counting(Counting::Shader).statistics(Counting::Shader);
    let features = Features::PIPELINE_STATISTICS_QUERY
        | Features::VERTEX_WRITABLE_STORAGE
        | Features::SHADER_EARLY_DEPTH_TEST;
    let setup =
        Profile::Full.setup().features(features).options(options).sample_count(sample_count);
    on(&[setup.layer()], |rig| {
        if rig.has(Features::PIPELINE_STATISTICS_QUERY) { test(&Plain::new(rig)) } else { Ok(()) }
    });
}

#[test]
fn its_statistics_query_stays_whole_where_ours_come_from_shaders() {
    with_real_statistics(1, |gpu| {
        let own = set(gpu, QueryType::PipelineStatistics(Statistics::CLIPPER_INVOCATIONS), 1);
        let cut_out = patch(10).style(Style { holes: true, write: true, ..Style::default() });
        let ours = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open(encoder);
            gpu.paint(&mut pass, cut_out);
            pass.begin_pipeline_statistics_query(&own, 0);
            gpu.paint(&mut pass, patch(10));
            gpu.paint(&mut pass, cut_out);
            pass.end_pipeline_statistics_query();
            Ok(())
        });
        assert_fails!(ours, Error::CannotSplit(Unsplittable::OwnQuery));
        assert_eq!(resolve(gpu, &own, 0..1, 1)?, [4]);
        Ok(())
    });
}

#[test]
fn its_statistics_query_never_sees_a_draw_that_we_repeat() {
    with_real_statistics(4, |gpu| {
        let own = set(gpu, QueryType::PipelineStatistics(Statistics::CLIPPER_INVOCATIONS), 1);
        let ours = gpu.count::<Occlusion>(|encoder| {
            let mut pass = gpu.open(encoder);
            pass.begin_pipeline_statistics_query(&own, 0);
            gpu.paint(&mut pass, patch(10));
            pass.end_pipeline_statistics_query();
            Ok(())
        });
        assert_eq!(resolve(gpu, &own, 0..1, 1)?, [2]);
        assert_fails!(ours, Error::CannotSplit(Unsplittable::OwnQuery));
        Ok(())
    });
}
