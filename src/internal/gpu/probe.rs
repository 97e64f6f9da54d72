//! Small workloads with known results, which find out what a device gets right.

use wgpu::BufferUsages;

use super::scenes::{DrawKind, PROBE_WGSL, Targets};
use super::{Gpu, once};
use crate::error::{Error, Result};
use crate::internal::base::quirks::Quirk;

const LABEL: &str = "wgpu-query probe";

/// A target, and a pipeline from `probe.wgsl` that draws to it.
pub(super) struct Rig {
    targets: Targets,
    pipeline: wgpu::RenderPipeline,
}

impl Rig {
    /// Call it inside [`Gpu::checked`].
    pub(super) fn new(gpu: &Gpu, size: [u32; 2], vertex: &str, kind: DrawKind) -> Result<Self> {
        let pipeline = kind.describe(gpu.probe_module()?, vertex, |descriptor| {
            gpu.device.create_render_pipeline(descriptor)
        });
        Ok(Self { targets: Targets::new(gpu, size, kind), pipeline })
    }

    pub(super) fn pass<'a>(
        &self,
        encoder: &'a mut wgpu::CommandEncoder,
        occlusion_query_set: Option<&wgpu::QuerySet>,
    ) -> wgpu::RenderPass<'a> {
        let mut pass = self.targets.pass(encoder, occlusion_query_set, None);
        pass.set_pipeline(&self.pipeline);
        pass
    }
}

impl Gpu {
    pub(crate) fn probe_module(&self) -> Result<&wgpu::ShaderModule> {
        once(&self.probe_module, || self.shader(PROBE_WGSL))
    }

    /// Sets [`Quirk::NoOcclusionQueries`] if the browser refuses a pass that has one.
    pub(crate) async fn try_occlusion_query(&mut self) -> Result<()> {
        if !self.quirks.has(Quirk::LateErrors) {
            return Ok(());
        }
        let set = self.create_set(wgpu::QueryType::Occlusion, 1)?;
        let rig = self.checked(|_| Rig::new(self, [1, 1], "cover", DrawKind::PLAIN))??;
        self.validated().await?;
        self.checked(|_| {
            let mut encoder = self.create_encoder("wgpu-query probe");
            let mut pass = rig.pass(&mut encoder, Some(&set));
            pass.begin_occlusion_query(0);
            pass.end_occlusion_query();
            drop(pass);
            encoder.finish()
        })?;
        match self.validated().await {
            Err(Error::Validation(_)) => {
                self.quirks = self.quirks.with(Quirk::NoOcclusionQueries, true);
                Ok(())
            }
            other => other,
        }
    }

    /// Clears [`Quirk::IndirectDrawsStartAtZero`] if a shader sees an indirect draw's numbers.
    pub(crate) async fn try_indirect_draw(&mut self) -> Result<()> {
        let arguments = bytemuck::bytes_of(&[3u32, 1, 3, 5]);
        let arguments = self.filled_buffer(LABEL, arguments, BufferUsages::INDIRECT)?;
        let record = |encoder: &mut _, set: &_| {
            let rig = Rig::new(self, [1, 1], "numbered", DrawKind::PLAIN)?;
            let mut pass = rig.pass(encoder, Some(set));
            pass.begin_occlusion_query(0);
            pass.draw_indirect(&arguments, 0);
            pass.end_occlusion_query();
            Ok(())
        };
        let is_wrong = self.run_queries(wgpu::QueryType::Occlusion, 1, record).await? == [0];
        self.quirks = self.quirks.with(Quirk::IndirectDrawsStartAtZero, is_wrong);
        Ok(())
    }

    /// Whether occlusion queries give exact sample counts. wgpu promises only zero or not.
    pub(crate) async fn query_set_counts(&self) -> Result<bool> {
        // One kind is enough to find out the many that say only yes or no.
        let (first, others) = DrawKind::OF_QUERY_SETS.split_at(1);
        Ok(!self.quirks.has(Quirk::RoughQuerySets)
            && self.counts_exactly(first).await?
            && self.counts_exactly(others).await?)
    }

    async fn counts_exactly(&self, kinds: &[DrawKind]) -> Result<bool> {
        let draws = DrawKind::DRAWS.len();
        let record = |encoder: &mut _, set: &_| {
            for (first_slot, &kind) in (0..).step_by(draws).zip(kinds) {
                let rig = Rig::new(self, DrawKind::SIZE, "scene", kind)?;
                let mut pass = rig.pass(encoder, Some(set));
                for draw in 0..draws as u32 {
                    pass.begin_occlusion_query(first_slot + draw);
                    kind.draw(&mut pass, draw);
                    pass.end_occlusion_query();
                }
            }
            Ok(())
        };
        let counts = self
            .run_queries(wgpu::QueryType::Occlusion, (kinds.len() * draws) as u32, record)
            .await?;
        Ok(kinds.iter().zip(counts.chunks(draws)).all(|(kind, counts)| kind.is_counted_by(counts)))
    }

    /// Submits `record`, which writes `count` one-word queries, and waits for their values.
    pub(super) async fn run_queries(
        &self,
        ty: wgpu::QueryType,
        count: u32,
        record: impl FnOnce(&mut wgpu::CommandEncoder, &wgpu::QuerySet) -> Result<()>,
    ) -> Result<Vec<u64>> {
        let size = u64::from(count) * 8;
        let resolved =
            self.create_buffer(LABEL, size, BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC)?;
        let set = self.create_set(ty, count)?;
        self.checked(|_| {
            let mut encoder = self.create_encoder(LABEL);
            record(&mut encoder, &set)?;
            self.submit(encoder.finish())
        })??;
        // Metal's timestamps can be resolved only once they are done.
        self.finished().await?;
        let bytes = self
            .read_back_async(size, |encoder, readback| {
                encoder.resolve_query_set(&set, 0..count, &resolved, 0);
                encoder.copy_buffer_to_buffer(&resolved, 0, readback, 0, size);
            })
            .await?;
        Ok(bytes.chunks_exact(8).map(bytemuck::pod_read_unaligned).collect())
    }
}
