//! Small workloads with known answers, which find out what a device gets right.

use wgpu::BufferUsages as Usage;

use super::{Gpu, once, texture_descriptor};
use crate::error::{Error, Result};
use crate::internal::base::quirks::Quirk;

const LABEL: &str = "wgpu-query probe";
const COLOR: wgpu::TextureFormat = wgpu::TextureFormat::Rgba8Unorm;
const DEPTH: wgpu::TextureFormat = wgpu::TextureFormat::Depth32Float;
pub(crate) const PROBE_WGSL: &str = include_str!("../../../shaders/probe.wgsl");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum DepthUse {
    Absent,
    Tested,
    Written,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Shading {
    /// A driver can test depth early.
    Solid,
    /// It must test late, if depth is written.
    Discards,
    /// No colour is written.
    Silent,
}

/// Draws that a driver may count in a way of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct DrawKind {
    pub(crate) samples: u32,
    pub(crate) depth: DepthUse,
    pub(crate) shading: Shading,
}

impl DrawKind {
    pub(super) const PLAIN: Self = Self::new(1, DepthUse::Written, Shading::Solid);
    /// What a QuerySet must count exactly.
    pub(crate) const OF_QUERY_SETS: [Self; 6] = [
        Self::PLAIN,
        Self::new(1, DepthUse::Written, Shading::Discards),
        Self::new(1, DepthUse::Tested, Shading::Silent),
        Self::new(1, DepthUse::Absent, Shading::Solid),
        Self::new(4, DepthUse::Written, Shading::Solid),
        Self::new(4, DepthUse::Written, Shading::Discards),
    ];
    /// Its edges fall inside every size of tile.
    pub(crate) const SIZE: [u32; 2] = [38, 23];
    /// Of `layers` in `probe.wgsl`: overdraw from the back, from the front, then a hidden layer.
    pub(crate) const DRAWS: [std::ops::Range<u32>; 3] = [0..6, 6..12, 12..15];

    pub(crate) const fn new(samples: u32, depth: DepthUse, shading: Shading) -> Self {
        Self { samples, depth, shading }
    }

    /// Whether these are the samples of [`DrawKind::DRAWS`].
    pub(crate) fn is_counted_by(self, counts: &[u64]) -> bool {
        let kept = if self.shading == Shading::Discards { 2 } else { 1 };
        let layer = u64::from(Self::SIZE[0] * Self::SIZE[1] * self.samples / kept);
        let layers = match self.depth {
            DepthUse::Absent => [2, 2, 1],
            DepthUse::Tested => [2, 2, 0],
            DepthUse::Written => [2, 1, 0],
        };
        counts == layers.map(|layers| layers * layer)
    }

    /// Lends `build` the descriptor of such a pipeline, whose `module` is [`PROBE_WGSL`].
    pub(crate) fn describe<T>(
        self,
        module: &wgpu::ShaderModule,
        vertex: &str,
        build: impl FnOnce(&wgpu::RenderPipelineDescriptor<'_>) -> T,
    ) -> T {
        let mut target = wgpu::ColorTargetState::from(COLOR);
        target.write_mask.set(wgpu::ColorWrites::ALL, self.shading != Shading::Silent);
        build(&wgpu::RenderPipelineDescriptor {
            label: Some(LABEL),
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: Some(vertex),
                compilation_options: Default::default(),
                buffers: &[],
            },
            primitive: Default::default(),
            depth_stencil: (self.depth != DepthUse::Absent).then(|| wgpu::DepthStencilState {
                format: DEPTH,
                depth_write_enabled: Some(self.depth == DepthUse::Written),
                depth_compare: Some(wgpu::CompareFunction::LessEqual),
                stencil: Default::default(),
                bias: Default::default(),
            }),
            multisample: wgpu::MultisampleState { count: self.samples, ..Default::default() },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: Some(if self.shading == Shading::Discards {
                    "checkered"
                } else {
                    "white"
                }),
                compilation_options: Default::default(),
                targets: &[Some(target)],
            }),
            multiview_mask: None,
            cache: None,
        })
    }
}

/// A target, and a pipeline from `probe.wgsl` that draws to it.
pub(crate) struct Rig {
    color: wgpu::TextureView,
    depth: Option<wgpu::TextureView>,
    pub(crate) pipeline: wgpu::RenderPipeline,
}

impl Rig {
    /// Call it inside [`Gpu::checked`].
    pub(crate) fn new(gpu: &Gpu, size: [u32; 2], vertex: &str, kind: DrawKind) -> Result<Self> {
        let attachment = |format| {
            let usage = wgpu::TextureUsages::RENDER_ATTACHMENT;
            let descriptor = texture_descriptor(LABEL, size, kind.samples, format, usage);
            gpu.device.create_texture(&descriptor).create_view(&Default::default())
        };
        let create = |descriptor: &wgpu::RenderPipelineDescriptor<'_>| {
            gpu.device.create_render_pipeline(descriptor)
        };
        Ok(Self {
            color: attachment(COLOR),
            depth: (kind.depth != DepthUse::Absent).then(|| attachment(DEPTH)),
            pipeline: kind.describe(gpu.probe_module()?, vertex, create),
        })
    }

    pub(crate) fn pass<'a>(
        &self,
        encoder: &'a mut wgpu::CommandEncoder,
        occlusion_query_set: Option<&wgpu::QuerySet>,
    ) -> wgpu::RenderPass<'a> {
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            label: Some(LABEL),
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &self.color,
                depth_slice: None,
                resolve_target: None,
                ops: Default::default(),
            })],
            depth_stencil_attachment: self.depth.as_ref().map(|view| {
                wgpu::RenderPassDepthStencilAttachment {
                    view,
                    depth_ops: Some(wgpu::Operations {
                        load: wgpu::LoadOp::Clear(0.9),
                        store: wgpu::StoreOp::Store,
                    }),
                    stencil_ops: None,
                }
            }),
            occlusion_query_set,
            ..Default::default()
        });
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
        let arguments = self.filled_buffer(LABEL, arguments, Usage::INDIRECT)?;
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
                let rig = Rig::new(self, DrawKind::SIZE, "layers", kind)?;
                let mut pass = rig.pass(encoder, Some(set));
                for (slot, vertices) in (first_slot..).zip(DrawKind::DRAWS) {
                    pass.begin_occlusion_query(slot);
                    pass.draw(vertices, 0..1);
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
        let resolved = self.create_buffer(LABEL, size, Usage::QUERY_RESOLVE | Usage::COPY_SRC)?;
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
