//! Plain wgpu code, measured through the layer.

use anyhow::Result;
use wgpu_query::prelude::*;
use wgpu_query::{BinaryOcclusion, Occlusion, Options};

use super::trials::expect;
use crate::common::canvas::{self, COLOR};

pub async fn plain_wgpu_is_counted() -> Result<()> {
    let instance = wgpu_query::layer::wrap(crate::instance(wgpu::Backends::BROWSER_WEBGPU));
    let adapter = instance.request_adapter(&Default::default()).await?;
    let engine = crate::open_engine(&adapter, Options::new()).await?;
    let (count, shows) = (engine.create::<Occlusion>()?, engine.create::<BinaryOcclusion>()?);

    let mut encoder = engine.device().create_command_encoder(&Default::default());
    encoder.begin(&count)?;
    encoder.begin(&shows)?;
    render(engine.device(), &mut encoder);
    encoder.end(&shows)?;
    encoder.end(&count)?;
    engine.queue().submit([encoder.finish()]);
    expect("the count", (&count).await?, 3 * 100 * 50)?;
    expect("yes or no", (&shows).await?, true)?;
    Ok(engine.validated().await?)
}

/// Draws three rectangles of 100 by 50 pixels, and knows nothing of the crate.
fn render(device: &wgpu::Device, encoder: &mut wgpu::CommandEncoder) {
    let module = &device
        .create_shader_module(wgpu::include_wgsl!("../../shaders/tests/rectangle_100x50.wgsl"));
    let pipeline = device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module,
            entry_point: None,
            compilation_options: Default::default(),
            buffers: &[],
        },
        primitive: Default::default(),
        depth_stencil: None,
        multisample: Default::default(),
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: None,
            compilation_options: Default::default(),
            targets: &[Some(COLOR.into())],
        }),
        multiview_mask: None,
        cache: None,
    });
    let target = canvas::texture([256; 2], 1, COLOR, wgpu::TextureUsages::empty());
    let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
        color_attachments: &[Some(wgpu::RenderPassColorAttachment {
            view: &device.create_texture(&target).create_view(&Default::default()),
            depth_slice: None,
            resolve_target: None,
            ops: Default::default(),
        })],
        ..Default::default()
    });
    pass.set_pipeline(&pipeline);
    pass.draw(0..6, 0..3);
}
