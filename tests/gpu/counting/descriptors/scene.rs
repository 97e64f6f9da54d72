//! Draws a case.

use wgpu::util::DeviceExt as _;
use wgpu::{Features, TextureUsages};

use super::case::{CLEARED_DEPTH, Case, Depth, Material, SIZE, Square, View};
use crate::support::*;

#[derive(Debug, PartialEq)]
pub struct Answer {
    pub samples: Result<u64>,
    pub any: Option<bool>,
}

pub struct Outcome {
    pub answers: Vec<Answer>,
    /// The bytes of each colour target in turn, with the padding of their rows.
    pub picture: Vec<u8>,
}

pub struct Stage {
    pub engine: Engine,
    pub is_gl: bool,
    pub has_two_sources: bool,
    module: ShaderModule,
}

impl Stage {
    pub fn new(
        adapter: &wgpu::Adapter,
        features: Features,
        required_limits: wgpu::Limits,
        counting: Counting,
    ) -> Result<Self> {
        let required_features = features & adapter.features();
        let descriptor =
            wgpu::DeviceDescriptor { required_features, required_limits, ..Default::default() };
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor)).unwrap();
        let engine = Engine::with_options(&device, &queue, Options::new().counting(counting))?;
        let has_two_sources = required_features.contains(Features::DUAL_SOURCE_BLENDING);
        let wgsl = include_str!("../../../../shaders/tests/descriptors.wgsl");
        let common = wgsl.find('\n').unwrap()..wgsl.find("// Devices without").unwrap();
        let source =
            wgpu::ShaderSource::Wgsl(if has_two_sources { wgsl } else { &wgsl[common] }.into());
        let module =
            engine.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source })?;
        let is_gl = adapter.get_info().backend == wgpu::Backend::Gl;
        Ok(Self { engine, is_gl, has_two_sources, module })
    }

    fn pipeline(&self, case: &Case, material: &Material) -> Result<RenderPipeline> {
        let weighted = wgpu::BlendComponent {
            src_factor: wgpu::BlendFactor::Src1,
            ..wgpu::BlendComponent::OVER
        };
        let weighted = wgpu::BlendState { color: weighted, alpha: weighted };
        let target = |(format, (blend, write_mask)): (&Option<_>, _)| {
            let blend = if material.fragment == "two_sources" { Some(weighted) } else { blend };
            Some(wgpu::ColorTargetState { format: (*format)?, blend, write_mask })
        };
        let constants = &[("7", material.hole_every.into()), ("BRIGHTNESS", 2.0)];
        self.engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: None,
            layout: None,
            vertex: wgpu::VertexState {
                module: &self.module,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &[Some(wgpu::VertexBufferLayout {
                    array_stride: 12,
                    step_mode: wgpu::VertexStepMode::Vertex,
                    attributes: &wgpu::vertex_attr_array![0 => Float32x3],
                })],
            },
            fragment: Some(wgpu::FragmentState {
                module: &self.module,
                entry_point: Some(material.fragment),
                compilation_options: wgpu::PipelineCompilationOptions {
                    constants,
                    ..Default::default()
                },
                targets: &case.colors.iter().zip(material.states).map(target).collect::<Vec<_>>(),
            }),
            depth_stencil: (case.depth != Depth::Absent).then(|| wgpu::DepthStencilState {
                format: wgpu::TextureFormat::Depth32Float,
                depth_write_enabled: Some(material.writes_depth),
                depth_compare: Some(material.compare),
                stencil: Default::default(),
                bias: Default::default(),
            }),
            primitive: Default::default(),
            multisample: wgpu::MultisampleState { count: case.samples, ..Default::default() },
            multiview_mask: None,
            cache: None,
        })
    }

    fn buffer(&self, contents: &[f32], usage: Usage) -> wgpu::Buffer {
        let contents = bytemuck::cast_slice(contents);
        self.engine.device().create_buffer_init(&wgpu::util::BufferInitDescriptor {
            label: None,
            contents,
            usage,
        })
    }

    /// Sets the pipeline, and whatever its fragment shader reads.
    fn bind(&self, pass: &mut RenderPass<'_>, pipeline: &RenderPipeline, material: &Material) {
        pass.set_pipeline(pipeline);
        let (device, color) = (self.engine.device(), [0.3f32, 0.5, 0.7, 0.6]);
        let mut bind = |index, resources: &[(u32, wgpu::BindingResource<'_>)]| {
            let entry = |(binding, resource)| wgpu::BindGroupEntry { binding, resource };
            let entries: &Vec<_> = &resources.iter().cloned().map(entry).collect();
            let layout = &pipeline.get_bind_group_layout(index);
            let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout,
                entries,
            });
            pass.set_bind_group(index, &group, &[]);
        };
        match material.fragment {
            "tinted" => bind(2, &[(3, self.buffer(&color, Usage::UNIFORM).as_entire_binding())]),
            "textured" => {
                let picture =
                    canvas::texture([1, 1], 1, canvas::COLOR, TextureUsages::TEXTURE_BINDING);
                let picture = device.create_texture(&picture).create_view(&Default::default());
                let sampler = device.create_sampler(&Default::default());
                bind(
                    0,
                    &[
                        (0, wgpu::BindingResource::TextureView(&picture)),
                        (1, wgpu::BindingResource::Sampler(&sampler)),
                    ],
                );
            }
            "shaded" => pass.set_immediates(0, bytemuck::bytes_of(&color)),
            _ => {}
        }
    }

    fn vertices(
        &self,
        &Square { bounds: [x, y, width, height], eighths, .. }: &Square,
    ) -> wgpu::Buffer {
        let corners = [[0, 0], [0, 1], [1, 0], [1, 0], [0, 1], [1, 1]].map(|[u, v]| {
            let clip = |pixel: u32, size: u32| pixel as f32 / size as f32 * 2.0 - 1.0;
            [clip(x + u * width, SIZE[0]), -clip(y + v * height, SIZE[1]), eighths as f32 / 8.0]
        });
        self.buffer(corners.as_flattened(), Usage::VERTEX)
    }

    fn attachment(
        &self,
        format: wgpu::TextureFormat,
        samples: u32,
        view: View,
    ) -> wgpu::TextureView {
        let is_read = samples == 1 && !format.has_depth_aspect();
        let usage = if is_read { TextureUsages::COPY_SRC } else { TextureUsages::empty() };
        let mut texture = canvas::texture(SIZE, samples, format, usage);
        let mut shown = wgpu::TextureViewDescriptor::default();
        match view {
            View::Whole => {}
            View::Mip => {
                (texture.size.width, texture.size.height) = (SIZE[0] * 2 + 1, SIZE[1] * 2);
                (texture.mip_level_count, shown.base_mip_level, shown.mip_level_count) =
                    (3, 1, Some(1));
            }
            View::VolumeSlice if is_read => {
                (texture.size.depth_or_array_layers, texture.dimension) =
                    (3, wgpu::TextureDimension::D3);
            }
            View::Layer | View::VolumeSlice => {
                (texture.size.depth_or_array_layers, shown.base_array_layer) = (3, 1);
                (shown.array_layer_count, shown.dimension) =
                    (Some(1), Some(wgpu::TextureViewDimension::D2));
            }
        }
        self.engine.device().create_texture(&texture).create_view(&shown)
    }

    pub fn run(&self, case: &Case, is_counted: bool) -> Result<Outcome> {
        let (engine, view) = (&self.engine, case.view);
        let create = |format| {
            let resolved = (case.samples > 1).then(|| self.attachment(format, 1, view));
            (self.attachment(format, case.samples, view), resolved)
        };
        let colors: Vec<_> = case.colors.iter().map(|format| format.map(create)).collect();
        let color_attachments = colors.iter().map(|color| {
            color.as_ref().map(|(color, resolved)| wgpu::RenderPassColorAttachment {
                view: color,
                depth_slice: (view == View::VolumeSlice).then_some(1),
                resolve_target: resolved.as_ref(),
                ops: canvas::ops(false, wgpu::Color::TRANSPARENT),
            })
        });
        let depth = self.attachment(wgpu::TextureFormat::Depth32Float, case.samples, view);
        let depth = |depth_ops| wgpu::RenderPassDepthStencilAttachment {
            view: &depth,
            depth_ops,
            stencil_ops: None,
        };

        let mut encoder = engine.device().create_command_encoder(&Default::default());
        let depth_stencil_attachment = Some(depth(Some(canvas::ops(true, CLEARED_DEPTH))));
        encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            depth_stencil_attachment,
            ..Default::default()
        });
        let mut recorder = engine.record(&mut encoder)?;
        let depth_ops = (case.depth == Depth::Writable).then(|| canvas::ops(false, 0.0));
        let mut pass = recorder.render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &color_attachments.collect::<Vec<_>>(),
            depth_stencil_attachment: (case.depth != Depth::Absent).then(|| depth(depth_ops)),
            ..Default::default()
        })?;
        let pipelines = case.materials.iter().map(|material| self.pipeline(case, material));
        let (pipelines, mut queries) = (pipelines.collect::<Result<Vec<_>>>()?, Vec::new());
        for square in &case.squares {
            self.bind(
                &mut pass,
                &pipelines[square.material % pipelines.len()],
                case.material(square),
            );
            pass.set_vertex_buffer(0, self.vertices(square).slice(..));
            let draw = |pass: &mut RenderPass<'_>| pass.draw(0..6, 0..square.copies);
            let (samples, any) =
                (engine.create::<Occlusion>()?, engine.create::<BinaryOcclusion>()?);
            match (is_counted, square.asks_both) {
                (false, _) => draw(&mut pass),
                (true, false) => pass.bracket(&samples, draw)?,
                (true, true) => pass.bracket(&any, |pass| pass.bracket(&samples, draw))??,
            }
            queries.extend(is_counted.then_some((samples, square.asks_both.then_some(any))));
        }
        drop(pass);
        recorder.finish()?;
        engine.queue().submit([encoder.finish()]);

        let answer = |(samples, any): &(Query<Occlusion>, Option<Query<BinaryOcclusion>>)| {
            Ok(Answer {
                samples: samples.wait(LONG),
                any: any.as_ref().map(|any| any.wait(LONG)).transpose()?,
            })
        };
        let shown =
            colors.iter().flatten().map(|(color, resolved)| resolved.as_ref().unwrap_or(color));
        let pictures =
            shown.map(|shown| self.read(shown.texture(), view)).collect::<Result<Vec<_>>>()?;
        Ok(Outcome {
            answers: queries.iter().map(answer).collect::<Result<_>>()?,
            picture: pictures.concat(),
        })
    }

    fn read(&self, texture: &wgpu::Texture, view: View) -> Result<Vec<u8>> {
        let mut context = self.engine.context()?;
        let bytes = u64::from(256 * SIZE[1]);
        let buffer =
            context.create_buffer(&canvas::buffer(bytes, Usage::COPY_DST | Usage::COPY_SRC))?;
        let mut source = texture.as_image_copy();
        source.mip_level = (view == View::Mip).into();
        source.origin.z = matches!(view, View::Layer | View::VolumeSlice).into();
        let layout = wgpu::TexelCopyBufferLayout { bytes_per_row: Some(256), ..Default::default() };
        let size = wgpu::Extent3d { width: SIZE[0], height: SIZE[1], depth_or_array_layers: 1 };
        context.copy_texture_to_buffer(
            source,
            wgpu::TexelCopyBufferInfo { buffer: &buffer, layout },
            size,
        )?;
        context.read_buffer(&buffer, 0, bytes)
    }
}
