//! Wrapped devices, and drawing on them with nothing but wgpu.

use std::cell::RefCell;
use std::collections::HashMap;

use crate::support::*;

/// The style that needs the counting attachment.
pub const CUTOUT: Style = Style {
    holes: true,
    write: true,
    mark: false,
    masked: false,
    invisible: false,
    blended: false,
};

/// With hardware counting where there is any, and with shader counting.
pub fn through_the_layer(test: impl Fn(&Plain<'_>) -> TestResult) {
    on(&[Profile::Full, Profile::Apple].map(|profile| profile.setup().layer()), |rig| {
        test(&Plain::new(rig))
    });
}

pub struct Plain<'a> {
    pub rig: &'a Rig,
    module: wgpu::ShaderModule,
    pipelines: RefCell<HashMap<(Style, u32), wgpu::RenderPipeline>>,
}

impl<'a> std::ops::Deref for Plain<'a> {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        self.rig
    }
}

impl<'a> Plain<'a> {
    pub fn new(rig: &'a Rig) -> Self {
        Self::with_module_of(rig, rig.device())
    }

    pub fn with_module_of(rig: &'a Rig, device: &wgpu::Device) -> Self {
        let module =
            device.create_shader_module(wgpu::include_wgsl!("../../../shaders/examples/rect.wgsl"));
        Self { rig, module, pipelines: RefCell::default() }
    }

    /// Made by the device, from the painter's descriptor.
    pub fn plain_pipeline(&self, painter: &Painter, style: Style) -> wgpu::RenderPipeline {
        let create = || {
            let mut plain = None;
            let copy = |descriptor: &mut wgpu::RenderPipelineDescriptor<'_>| {
                let mut descriptor = descriptor.clone();
                descriptor.vertex.module = &self.module;
                descriptor.fragment.iter_mut().for_each(|state| state.module = &self.module);
                plain = Some(self.device().create_render_pipeline(&descriptor));
            };
            painter.create_pipeline(style, copy).unwrap();
            plain.unwrap()
        };
        self.pipelines.borrow_mut().entry((style, painter.samples)).or_insert_with(create).clone()
    }

    pub fn paint_with(&self, painter: &Painter, pass: &mut wgpu::RenderPass<'_>, rect: Rect) {
        let (buffer, vertices) = painter.upload(rect);
        pass.set_pipeline(&self.plain_pipeline(painter, rect.style));
        // The slice has an offset, so that one which is lost on the way shows.
        pass.set_vertex_buffer(0, buffer.slice(u64::from(vertices.start) * 16..));
        pass.set_stencil_reference(1);
        pass.draw(0..6, 0..rect.copies);
    }

    pub fn paint(&self, pass: &mut wgpu::RenderPass<'_>, rect: Rect) {
        self.paint_with(&self.painter, pass, rect);
    }

    /// A pass that clears the target.
    pub fn open<'e>(&self, encoder: &'e mut wgpu::CommandEncoder) -> wgpu::RenderPass<'e> {
        self.open_with(encoder, None, None)
    }

    pub fn open_with<'e>(
        &self,
        encoder: &'e mut wgpu::CommandEncoder,
        occlusion_query_set: Option<&wgpu::QuerySet>,
        timestamp_writes: Option<wgpu::RenderPassTimestampWrites<'_>>,
    ) -> wgpu::RenderPass<'e> {
        encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(self.color_attachment())],
            depth_stencil_attachment: Some(self.depth_stencil_attachment()),
            occlusion_query_set,
            timestamp_writes,
            ..Default::default()
        })
    }

    /// Submits `work` inside a query, on an encoder of its own.
    pub fn count<K: Bracket>(
        &self,
        work: impl FnOnce(&mut wgpu::CommandEncoder) -> Result<()>,
    ) -> Result<K::Answer> {
        let (query, mut encoder) = (self.create::<K>()?, self.encoder());
        encoder.bracket(&query, work)??;
        self.queue().submit([encoder.finish()]);
        query.wait(LONG)
    }

    pub fn bundle_encoder<'b>(&self) -> wgpu::RenderBundleEncoder<'b> {
        self.device().create_render_bundle_encoder(&wgpu::RenderBundleEncoderDescriptor {
            color_formats: &[Some(canvas::COLOR)],
            depth_stencil: Some(wgpu::RenderBundleDepthStencil {
                format: canvas::DEPTH,
                depth_read_only: false,
                stencil_read_only: false,
            }),
            sample_count: 1,
            ..Default::default()
        })
    }

    pub fn plain_bundle(&self, rects: &[Rect]) -> wgpu::RenderBundle {
        let parts: Vec<_> = (rects.iter())
            .map(|&rect| {
                (self.plain_pipeline(&self.painter, rect.style), self.painter.upload(rect))
            })
            .collect();
        let indices = self.buffer(bytemuck::bytes_of(&[9u16, 9, 0, 1, 2, 3, 4, 5]), Usage::INDEX);
        let mut bundle = self.bundle_encoder();
        for (pipeline, (buffer, vertices)) in &parts {
            bundle.set_pipeline(pipeline);
            bundle.set_vertex_buffer(0, buffer.slice(u64::from(vertices.start) * 16..));
            bundle.set_index_buffer(indices.slice(..), wgpu::IndexFormat::Uint16);
            bundle.draw_indexed(2..8, 0, 0..1);
        }
        bundle.finish(&Default::default())
    }
}
