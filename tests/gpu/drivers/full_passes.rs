//! Passes in which plain wgpu on llvmpipe gives some queries the samples of others.

use wgpu::Features;

use crate::support::*;

/// With and without the timestamps that spare a split.
fn on_targets_of(width: u32, height: u32, test: impl Fn(&Rig) -> TestResult) {
    let full = Profile::Full.setup().size(width, height);
    // The second feature is of no use without `TIMESTAMP_QUERY`.
    let others = Features::SHADER_EARLY_DEPTH_TEST | Features::TIMESTAMP_QUERY_INSIDE_PASSES;
    on(&[full.clone(), full.features(others)], test);
}

fn create<K: Kind>(rig: &Rig, count: usize) -> Result<Vec<Query<K>>> {
    (0..count).map(|_| rig.create()).collect()
}

#[test]
fn thousands_of_queries_on_a_large_target_are_all_right() {
    on_targets_of(1280, 720, |rig| {
        let (counts, flags) =
            (create::<Occlusion>(rig, 1200)?, create::<BinaryOcclusion>(rig, 1200)?);
        let mut context = rig.context()?;
        let vertices = rig.painter.bind(&mut context, Rect::new(0, 700, 1280, 1, 0.5))?;
        for count in &counts {
            context.bracket(count, |context| context.draw(vertices.clone(), 0..1))?;
        }
        for (instances, any) in [1, 0, 0, 0].into_iter().cycle().zip(&flags) {
            context.bracket(any, |context| context.draw(vertices.clone(), 0..instances))?;
        }
        for (number, (count, any)) in counts.iter().zip(&flags).enumerate() {
            let answers = (context.wait(count, LONG)?, context.wait(any, LONG)?);
            assert_eq!(answers, (1280, number % 4 == 0), "query {number}");
        }
        Ok(())
    });
}

#[test]
fn so_are_queries_among_much_geometry() {
    on_targets_of(3840, 2160, |rig| {
        let queries = create::<BinaryOcclusion>(rig, 600)?;
        let (shown, hidden) = (Rect::new(3832, 2159, 8, 1, 0.5), Rect::new(0, 0, 8, 1, 1.0));
        let mut random = fastrand::Rng::with_seed(5);
        rig.submit_pass(|pass| {
            queries.iter().enumerate().try_for_each(|(number, query)| {
                let vertices = rig.painter.bind(pass, shown)?;
                pass.draw(vertices, 0..random.u32(1..3000));
                let rect = if number % 8 == 0 { shown } else { hidden };
                pass.bracket(query, |pass| rig.painter.draw(pass, rect))?
            })
        })?;
        for (number, query) in queries.iter().enumerate() {
            assert_eq!(query.wait(LONG)?, number % 8 == 0, "query {number}");
        }
        Ok(())
    });
}

#[test]
fn so_are_those_of_a_raw_pass_where_the_query_set_counts() {
    on(&[Profile::Full.setup().size(1280, 720)], |rig| {
        if rig.counts_in_shaders() {
            return Ok(());
        }
        let queries = create::<Occlusion>(rig, 2000)?;
        rig.submit_pass(|pass| {
            let vertices = rig.painter.bind(pass, Rect::new(0, 700, 1280, 1, 0.5))?;
            queries.iter().try_for_each(|query| {
                pass.bracket(query, |pass| pass.raw().map(|raw| raw.draw(vertices.clone(), 0..1)))?
            })
        })?;
        for (number, query) in queries.iter().enumerate() {
            assert_eq!(query.wait(LONG)?, 1280, "query {number}");
        }
        assert_eq!(rig.usage().render_passes, 1);
        Ok(())
    });
}
