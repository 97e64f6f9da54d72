//! Small workloads that the engine runs by itself, and the check that the QuerySet counts.

use wgpu::BufferUsages as Usage;

use super::{Gpu, texture_descriptor};
use crate::error::{Error, Result};
use crate::quirks::Quirk;

const COLOR: wgpu::TextureFormat = wgpu::TextureFormat::Rgba8Unorm;
const DEPTH: wgpu::TextureFormat = wgpu::TextureFormat::Depth32Float;

/// A target, and a pipeline from `probe.wgsl` that draws to it.
pub(super) struct Rig {
    color: wgpu::TextureView,
    depth: wgpu::TextureView,
    pipeline: wgpu::RenderPipeline,
}

impl Rig {
    pub(super) fn new(
        gpu: &Gpu,
        size: [u32; 2],
        samples: u32,
        [vertex, fragment]: [&str; 2],
    ) -> Result<Self> {
        let device = &gpu.device;
        let attachment = |format| {
            let usage = wgpu::TextureUsages::RENDER_ATTACHMENT;
            let descriptor = texture_descriptor("wgpu-query probe", size, samples, format, usage);
            device.create_texture(&descriptor).create_view(&Default::default())
        };
        let module = &gpu.shader(include_str!("../../shaders/probe.wgsl"))?;
        let pipeline = device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: Some("wgpu-query probe"),
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: Some(vertex),
                compilation_options: Default::default(),
                buffers: &[],
            },
            primitive: Default::default(),
            depth_stencil: Some(wgpu::DepthStencilState {
                format: DEPTH,
                depth_write_enabled: Some(true),
                depth_compare: Some(wgpu::CompareFunction::LessEqual),
                stencil: Default::default(),
                bias: Default::default(),
            }),
            multisample: wgpu::MultisampleState { count: samples, ..Default::default() },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: Some(fragment),
                compilation_options: Default::default(),
                targets: &[Some(COLOR.into())],
            }),
            multiview_mask: None,
            cache: None,
        });
        Ok(Self { color: attachment(COLOR), depth: attachment(DEPTH), pipeline })
    }

    pub(super) fn pass<'a>(
        &self,
        encoder: &'a mut wgpu::CommandEncoder,
        occlusion_query_set: Option<&wgpu::QuerySet>,
    ) -> wgpu::RenderPass<'a> {
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            label: Some("wgpu-query probe"),
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &self.color,
                depth_slice: None,
                resolve_target: None,
                ops: Default::default(),
            })],
            depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                view: &self.depth,
                depth_ops: Some(wgpu::Operations {
                    load: wgpu::LoadOp::Clear(1.0),
                    store: wgpu::StoreOp::Store,
                }),
                stencil_ops: None,
            }),
            occlusion_query_set,
            ..Default::default()
        });
        pass.set_pipeline(&self.pipeline);
        pass
    }
}

impl Gpu {
    /// Sets [`Quirk::NoOcclusionQueries`] if the browser refuses a pass that has one.
    pub(crate) async fn try_occlusion_query(&mut self) -> Result<()> {
        if !self.quirks.has(Quirk::LateErrors) {
            return Ok(());
        }
        let set = self.create_set(wgpu::QueryType::Occlusion, 1)?;
        let rig = self.checked(|_| Rig::new(self, [1, 1], 1, ["cover", "white"]))??;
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

    /// Whether occlusion queries give exact sample counts. wgpu promises only zero or not, so the
    /// check has what an approximate counter gets wrong: ragged edges, discard, depth and MSAA.
    pub(crate) async fn query_set_counts(&self) -> Result<bool> {
        const SIZE: [u32; 2] = [38, 23];
        // `checkered` keeps half of each row. The far draw then shows in no pixel that it keeps.
        const KEPT: u64 = (SIZE[0] * SIZE[1] / 2) as u64;
        for samples in [1, 4] {
            let counts = self
                .run_queries(wgpu::QueryType::Occlusion, 2, |encoder, set| {
                    let rig = Rig::new(self, SIZE, samples, ["cover", "checkered"])?;
                    let mut pass = rig.pass(encoder, Some(set));
                    for layer in 0..2 {
                        pass.begin_occlusion_query(layer);
                        pass.draw(layer * 3..layer * 3 + 3, 0..1);
                        pass.end_occlusion_query();
                    }
                    Ok(())
                })
                .await?;
            if counts != [KEPT * u64::from(samples), 0] {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Submits `record`, which writes `count` one-word queries, and waits for their values.
    pub(super) async fn run_queries(
        &self,
        ty: wgpu::QueryType,
        count: u32,
        record: impl FnOnce(&mut wgpu::CommandEncoder, &wgpu::QuerySet) -> Result<()>,
    ) -> Result<Vec<u64>> {
        const LABEL: &str = "wgpu-query probe";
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
