//! The cost of one poll, against wgpu's own.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use wgpu_query::{BinaryOcclusion, Draw, Query, Record, Target};

use crate::stage::{self, Stage, square};
use crate::{Figures, median};

/// The time of a burst of query polls, over that of as many device polls.
fn burst(stage: &Stage, query: &Query<BinaryOcclusion>) -> f64 {
    fn time<T>(mut poll: impl FnMut() -> T) -> f64 {
        let start = Instant::now();
        (0..1024).for_each(|_| drop(black_box(poll())));
        start.elapsed().as_secs_f64()
    }
    time(|| black_box(query).poll()) / time(|| stage.device().poll(wgpu::PollType::Poll))
}

pub fn figures(stage: &Stage) -> Result<Figures> {
    let (query, mut context) = (stage.engine.create::<BinaryOcclusion>()?, stage.engine.context()?);
    context.set_target(&Target::new().color(&stage.color).depth_stencil(&stage.depth))?;
    context.clear(None, Some(1.0), None)?;
    context.set_pipeline(&stage::pipeline(&stage.engine, 700)?);
    context.begin(&query)?;
    context.draw(square(0), 0..3000);
    context.end(&query)?;
    context.flush()?;

    // A burst counts only if the work was pending until its end.
    let bursts = std::iter::repeat_with(|| burst(stage, &query));
    let pending: Vec<_> =
        bursts.take_while(|_| query.poll().is_ok_and(|poll| poll.is_pending())).take(201).collect();
    ensure!(query.wait(Duration::from_secs(120))?, "the square was hidden");
    let mut figures =
        vec![("poll.ready", median((0..201).map(|_| burst(stage, &query)).collect()))];
    match pending.len() {
        0..5 => eprintln!("  the driver finished before there was time to poll"),
        _ => figures.push(("poll.pending", median(pending))),
    }
    Ok(figures)
}
