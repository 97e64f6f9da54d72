//! Properties of the device that are measured once, when a query first needs them.

use std::ops::Range;

use wgpu::BufferUsages;

use super::probe::Rig;
use super::scenes::DrawKind;
use super::{Gpu, once};
use crate::error::Result;

/// The best rates that small workloads reached, in units a nanosecond.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Peaks {
    pub(crate) upload_bytes: Option<f64>,
    pub(crate) vertices: Option<f64>,
    pub(crate) triangles: Option<f64>,
    pub(crate) samples: Option<f64>,
}

impl Gpu {
    /// How many distinct vertices can be drawn twice over with each shaded only once. `None` if
    /// that is more than we try.
    pub(crate) fn vertex_cache_size(&self) -> Option<u32> {
        self.vertex_cache.get().copied().flatten()
    }

    pub(crate) fn peaks(&self) -> Peaks {
        self.peaks.get().copied().unwrap_or_default()
    }

    pub(crate) fn measure_vertex_cache(&self) -> Result<()> {
        const LARGEST: u32 = 512;
        once(&self.vertex_cache, || {
            let mut indices = Vec::new();
            let patterns: Vec<_> = (1..=LARGEST)
                .map(|size| {
                    let start = indices.len() as u32;
                    indices.extend((0..size).chain(0..size));
                    indices.resize(indices.len().next_multiple_of(3), size - 1);
                    start..indices.len() as u32
                })
                .collect();
            let indices = self.filled_buffer(
                "wgpu-query probe",
                bytemuck::cast_slice(&indices),
                BufferUsages::INDEX,
            )?;
            let invocations = if self.counts_runs {
                self.invocations_by_shader(&indices, patterns)?
            } else {
                self.invocations_by_query_set(&indices, patterns)?
            };
            // A smaller size may miss too, on a driver that shades vertices in whole batches.
            let held = (1..=LARGEST)
                .zip(invocations)
                .filter(|&(size, invocations)| invocations <= u64::from(size));
            let size = held.map(|(size, _)| size).max().unwrap_or(0);
            Ok((size < LARGEST).then_some(size))
        })
        .map(drop)
    }

    /// How often the vertex shader runs for each draw of `indices`.
    fn invocations_by_query_set(
        &self,
        indices: &wgpu::Buffer,
        draws: Vec<Range<u32>>,
    ) -> Result<Vec<u64>> {
        let ty = wgpu::QueryType::PipelineStatistics(
            wgpu::PipelineStatisticsTypes::VERTEX_SHADER_INVOCATIONS,
        );
        pollster::block_on(self.run_queries(ty, draws.len() as u32, |encoder, set| {
            let rig = Rig::new(self, [8, 8], "specks", DrawKind::PLAIN)?;
            let mut pass = rig.pass(encoder, None);
            pass.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint32);
            for (slot, draw) in (0..).zip(draws) {
                pass.begin_pipeline_statistics_query(set, slot);
                pass.draw_indexed(draw, 0, 0..1);
                pass.end_pipeline_statistics_query();
            }
            Ok(())
        }))
    }

    /// The same, as the shader counts it.
    fn invocations_by_shader(
        &self,
        indices: &wgpu::Buffer,
        draws: Vec<Range<u32>>,
    ) -> Result<Vec<u64>> {
        let size = draws.len() as u64 * 4;
        let usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC;
        let invocations = self.create_buffer("wgpu-query probe", size, usage)?;
        let module = self.shader(include_str!("../../../shaders/vertex_invocations.wgsl"))?;
        let rig = self.checked(|_| Rig::new(self, [8, 8], "specks", DrawKind::PLAIN))??;
        let pipeline = self.checked(|device| {
            DrawKind::PLAIN.describe(&module, "specks", |own| device.create_render_pipeline(own))
        })?;
        let layout = self.checked(|_| pipeline.get_bind_group_layout(0))?;
        let group = self.bind(&layout, 0, [invocations.as_entire_binding()])?;
        let bytes = pollster::block_on(self.read_back_async(size, |encoder, readback| {
            let mut pass = rig.pass(encoder, None);
            pass.set_pipeline(&pipeline);
            pass.set_bind_group(0, &group, &[]);
            pass.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint32);
            for (slot, draw) in (0..).zip(draws) {
                pass.draw_indexed(draw, 0, slot..slot + 1);
            }
            drop(pass);
            encoder.copy_buffer_to_buffer(&invocations, 0, readback, 0, size);
        }))?;
        Ok(bytes.as_chunks().0.iter().map(|&word| u32::from_ne_bytes(word).into()).collect())
    }

    pub(crate) fn measure_peaks(&self) -> Result<()> {
        const SIDE: u32 = 512;
        const OVERDRAW: u32 = 32;
        const VERTICES: u32 = 300_000;
        once(&self.peaks, || {
            let bytes = (16 << 20).min(self.limits.max_buffer_size & !3);
            let source = self.filled_buffer(
                "wgpu-query probe",
                &vec![1; bytes as usize],
                BufferUsages::COPY_SRC,
            )?;
            let destination =
                self.create_buffer("wgpu-query probe", bytes, BufferUsages::COPY_DST)?;
            let draw = |amount, size, vertex, vertices: u32, instances: u32| {
                let rig =
                    self.checked(|_| Rig::new(self, [size; 2], vertex, DrawKind::PLAIN))??;
                self.best_rate(amount, |encoder| {
                    rig.pass(encoder, None).draw(0..vertices, 0..instances)
                })
            };
            Ok(Peaks {
                upload_bytes: self.best_rate(bytes, |encoder| {
                    encoder.copy_buffer_to_buffer(&source, 0, &destination, 0, bytes);
                })?,
                vertices: draw(VERTICES.into(), 8, "outside", VERTICES, 1)?,
                triangles: draw((VERTICES / 3).into(), 8, "specks", VERTICES, 1)?,
                samples: draw((SIDE * SIDE * OVERDRAW).into(), SIDE, "cover", 3, OVERDRAW)?,
            })
        })
        .map(drop)
    }

    /// The best of a few tries, as the first pays for compiling and for cold memory.
    fn best_rate(
        &self,
        amount: u64,
        work: impl Fn(&mut wgpu::CommandEncoder),
    ) -> Result<Option<f64>> {
        const TRIES: u32 = 4;
        let ticks = self.run_queries(wgpu::QueryType::Timestamp, TRIES + 1, |encoder, set| {
            self.write_timestamp(encoder, set, 0)?;
            for slot in 1..=TRIES {
                work(encoder);
                self.write_timestamp(encoder, set, slot)?;
            }
            Ok(())
        });
        let ticks = pollster::block_on(ticks)?;
        let durations = ticks.windows(2).filter(|pair| 0 < pair[0] && pair[0] < pair[1]);
        let shortest = durations.map(|pair| pair[1] - pair[0]).min();
        let period = f64::from(self.queue.get_timestamp_period());
        Ok(shortest.map(|ticks| amount as f64 / (ticks as f64 * period)))
    }
}
