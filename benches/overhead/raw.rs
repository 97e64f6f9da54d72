//! The baselines: reused sets and buffers, one resolve for each set, and one map a frame.

use anyhow::{Result, ensure};
use wgpu::{BufferUsages as Usage, QUERY_SET_MAX_QUERIES as SET_SIZE};

use crate::common::canvas::buffer;
use crate::stage::{self, Cost, Stage, Stopwatch, Workload, square};

fn set(stage: &Stage, ty: wgpu::QueryType, count: u32) -> wgpu::QuerySet {
    stage.device().create_query_set(&wgpu::QuerySetDescriptor { label: None, ty, count })
}

struct Sets {
    /// Each set, and how many of its slots are used.
    sets: Vec<(wgpu::QuerySet, u32)>,
    resolved: wgpu::Buffer,
    readback: wgpu::Buffer,
}

impl Sets {
    fn new(stage: &Stage, ty: wgpu::QueryType, slots: u32) -> Self {
        let counts = (0..slots).step_by(SET_SIZE as usize).map(|first| SET_SIZE.min(slots - first));
        let create = |usage| stage.device().create_buffer(&buffer(u64::from(slots) * 8, usage));
        Self {
            sets: counts.map(|count| (set(stage, ty, count), count)).collect(),
            resolved: create(Usage::QUERY_RESOLVE | Usage::COPY_SRC),
            readback: create(Usage::MAP_READ | Usage::COPY_DST),
        }
    }

    fn submit_and_read<T>(
        &self,
        stage: &Stage,
        mut encoder: wgpu::CommandEncoder,
        watch: &mut Stopwatch,
        read: impl FnOnce(&[u64]) -> T,
    ) -> Result<T> {
        for (index, (set, count)) in (0..).zip(&self.sets) {
            encoder.resolve_query_set(
                set,
                0..*count,
                &self.resolved,
                index * u64::from(SET_SIZE) * 8,
            );
        }
        encoder.copy_buffer_to_buffer(&self.resolved, 0, &self.readback, 0, None);
        encoder.map_buffer_on_submit(&self.readback, wgpu::MapMode::Read, .., |_| {});
        stage.engine.queue().submit([encoder.finish()]);
        watch.wait_for_the_driver(stage)?;
        let result = read(bytemuck::cast_slice(&self.readback.get_mapped_range(..)?));
        self.readback.unmap();
        Ok(result)
    }
}

/// llvmpipe miscounts past 536 queries in a row. On Vulkan a timestamp now and then prevents that,
/// and makes the frame faster too.
const QUERIES_PER_NUDGE: u32 = 64;

pub struct Queries<'a> {
    stage: &'a Stage,
    pipeline: wgpu::RenderPipeline,
    sets: Sets,
    nudges: Option<wgpu::QuerySet>,
    /// What every answer must be, where they are exact.
    samples: Option<u64>,
}

impl<'a> Queries<'a> {
    pub fn new(stage: &'a Stage, count: u32, side: u32) -> Result<Self> {
        let wgpu::AdapterInfo { name, backend, .. } = stage.device().adapter_info();
        let is_lavapipe = name.starts_with("llvmpipe") && backend == wgpu::Backend::Vulkan;
        Ok(Self {
            stage,
            pipeline: wgpu::RenderPipeline::clone(&*stage::pipeline(&stage.engine, side)?),
            sets: Sets::new(stage, wgpu::QueryType::Occlusion, count),
            nudges: is_lavapipe
                .then(|| set(stage, wgpu::QueryType::Timestamp, SET_SIZE / QUERIES_PER_NUDGE)),
            samples: stage.engine.capabilities().query_set_counts.then_some((side * side).into()),
        })
    }
}

impl Workload for Queries<'_> {
    fn frame(&mut self) -> Result<Cost> {
        let mut watch = Stopwatch::start();
        let mut encoder = self.stage.encoder();
        for (index, (set, count)) in (0..).zip(&self.sets.sets) {
            let mut pass = self
                .stage
                .pass(index == 0, Some(set), |descriptor| encoder.begin_render_pass(descriptor));
            pass.set_pipeline(&self.pipeline);
            for slot in 0..*count {
                if let Some(nudges) = &self.nudges
                    && slot > 0
                    && slot.is_multiple_of(QUERIES_PER_NUDGE)
                {
                    pass.write_timestamp(nudges, slot / QUERIES_PER_NUDGE);
                }
                pass.begin_occlusion_query(slot);
                pass.draw(square(index * SET_SIZE + slot), 0..1);
                pass.end_occlusion_query();
            }
        }
        let is_right = |&answer: &u64| self.samples.map_or(answer > 0, |samples| answer == samples);
        let all_right = self.sets.submit_and_read(self.stage, encoder, &mut watch, |answers| {
            answers.iter().all(is_right)
        })?;
        ensure!(all_right, "plain wgpu gave a wrong answer");
        Ok(watch.stop())
    }
}

pub struct Timestamps<'a>(Queries<'a>);

impl<'a> Timestamps<'a> {
    /// At most half a set of scopes.
    pub fn new(stage: &'a Stage, scopes: u32) -> Result<Self> {
        Ok(Self(Queries {
            sets: Sets::new(stage, wgpu::QueryType::Timestamp, scopes * 2),
            ..Queries::new(stage, 1, 8)?
        }))
    }
}

impl Workload for Timestamps<'_> {
    fn frame(&mut self) -> Result<Cost> {
        let Queries { stage, pipeline, sets, .. } = &self.0;
        let (set, slots) = &sets.sets[0];
        let mut watch = Stopwatch::start();
        let mut encoder = stage.encoder();
        let mut pass = stage.pass(true, None, |descriptor| encoder.begin_render_pass(descriptor));
        pass.set_pipeline(pipeline);
        for scope in 0..slots / 2 {
            pass.write_timestamp(set, scope * 2);
            pass.draw(square(scope), 0..1);
            pass.write_timestamp(set, scope * 2 + 1);
        }
        drop(pass);
        let total = |ticks: &[u64]| {
            ticks.chunks(2).map(|pair| pair[1].saturating_sub(pair[0])).sum::<u64>()
        };
        ensure!(sets.submit_and_read(stage, encoder, &mut watch, total)? > 0, "no time passed");
        Ok(watch.stop())
    }
}
