//! Runs a program on a device, with nothing but wgpu.

use std::collections::HashMap;

use wgpu::{Features, PipelineStatisticsTypes as Statistics, TextureUsages};

use super::program::*;
use crate::support::*;

/// All that a program can see.
#[derive(Debug, PartialEq)]
pub enum Outcome {
    Error(String),
    Ran { pixels: Vec<u8>, total: Vec<u64>, occlusion: Vec<u64>, statistics: Vec<u64> },
}

/// Where a way of measuring may add its commands.
pub trait Hooks {
    fn before_command(&mut self, _encoder: &mut wgpu::CommandEncoder, _command: &Command) {}
    fn in_gap(&mut self, _pass: &mut wgpu::RenderPass<'_>, _choice: u8) {}
}

pub struct Machine {
    pub rig: Rig,
    pipelines: HashMap<(Material, u32), wgpu::RenderPipeline>,
    bundles: HashMap<(Material, u32), wgpu::RenderBundle>,
    compute: wgpu::ComputePipeline,
    groups: [wgpu::BindGroup; 2],
    vertices: [wgpu::Buffer; 2],
    indices: wgpu::Buffer,
    indirect: wgpu::Buffer,
    total: wgpu::Buffer,
}

/// What one run draws to, and its own query sets.
struct Run<'a> {
    program: &'a Program,
    color: wgpu::TextureView,
    resolved: Option<wgpu::TextureView>,
    depth: wgpu::TextureView,
    occlusion: wgpu::QuerySet,
    statistics: Option<wgpu::QuerySet>,
    results: wgpu::Buffer,
}

fn pipeline(
    device: &wgpu::Device,
    module: &wgpu::ShaderModule,
    layout: &wgpu::PipelineLayout,
    (material, samples): (Material, u32),
) -> wgpu::RenderPipeline {
    use wgpu::{BlendFactor, CompareFunction as Compare, StencilOperation as Operation};
    let mix = wgpu::BlendComponent {
        src_factor: BlendFactor::Constant,
        dst_factor: BlendFactor::OneMinusConstant,
        operation: wgpu::BlendOperation::Add,
    };
    let blend =
        (material == Material::Blended).then_some(wgpu::BlendState { color: mix, alpha: mix });
    let targets = [Some(wgpu::ColorTargetState { blend, ..canvas::COLOR.into() })];
    let fragment = if material == Material::Cutout { "holes" } else { "solid" };
    let mut descriptor = untested(module, "corner", fragment, &targets);
    let buffers = [Some(wgpu::VertexBufferLayout {
        array_stride: 12,
        step_mode: wgpu::VertexStepMode::Vertex,
        attributes: &wgpu::vertex_attr_array![0 => Float32x3],
    })];
    descriptor.vertex.buffers = &buffers;
    descriptor.layout = Some(layout);
    descriptor.multisample.count = samples;
    let depth = descriptor.depth_stencil.as_mut().unwrap();
    depth.depth_write_enabled = Some(matches!(material, Material::Opaque | Material::Cutout));
    depth.depth_compare =
        Some(if material == Material::Opaque { Compare::LessEqual } else { Compare::Less });
    let front = match material {
        Material::Marking => {
            wgpu::StencilFaceState { pass_op: Operation::Replace, ..Default::default() }
        }
        Material::Masked => {
            wgpu::StencilFaceState { compare: Compare::Equal, ..Default::default() }
        }
        _ => wgpu::StencilFaceState::IGNORE,
    };
    depth.stencil = wgpu::StencilState { front, back: front, read_mask: 3, write_mask: 3 };
    device.create_render_pipeline(&descriptor)
}

impl Machine {
    pub fn new(rig: Rig) -> Self {
        let device = rig.device();
        let module = &device
            .create_shader_module(wgpu::include_wgsl!("../../../../shaders/tests/programs.wgsl"));
        let ty = wgpu::BindingType::Buffer {
            ty: wgpu::BufferBindingType::Uniform,
            has_dynamic_offset: true,
            min_binding_size: None,
        };
        let visibility = wgpu::ShaderStages::FRAGMENT;
        let tint_layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &[wgpu::BindGroupLayoutEntry { binding: 0, visibility, ty, count: None }],
        });
        let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            bind_group_layouts: &[Some(&tint_layout)],
            ..Default::default()
        });
        let keys = || MATERIALS.into_iter().flat_map(|material| [(material, 1), (material, 4)]);
        let pipelines = keys().map(|key| (key, pipeline(device, module, &layout, key))).collect();
        let compute = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module,
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });

        let mut random = fastrand::Rng::with_seed(1);
        let tints: Vec<_> = (0..TINTS * 64).map(|_| f32::from(random.u8(1..5)) / 4.0).collect();
        let tints = rig.buffer(bytemuck::cast_slice(&tints), Usage::UNIFORM);
        let tint =
            wgpu::BufferBinding { buffer: &tints, offset: 0, size: wgpu::BufferSize::new(16) };
        let total = rig.buffer(&[0; 8], Usage::STORAGE);
        let adding = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &compute.get_bind_group_layout(0),
            entries: &[wgpu::BindGroupEntry { binding: 1, resource: total.as_entire_binding() }],
        });
        let groups = [rig.bind(&tint_layout, &[wgpu::BindingResource::Buffer(tint)]), adding];
        let vertices = [(); 2].map(|()| {
            let rect = |_| {
                let [left, low, right, high] =
                    [-1.0, -1.0, 1.0, 1.0].map(|side| side * random.f32());
                let depth = f32::from(random.u8(1..8)) / 8.0;
                let corners = [
                    [left, low],
                    [right, low],
                    [left, high],
                    [left, high],
                    [right, low],
                    [right, high],
                ];
                corners.map(|[x, y]| [x, y, depth])
            };
            rig.buffer(
                bytemuck::cast_slice(&(0..RECTS).map(rect).collect::<Vec<_>>()),
                Usage::VERTEX,
            )
        });
        let indices: Vec<_> = (0..RECTS as u16 * 6).rev().collect();
        let indirect: Vec<_> = (0..RECTS).map(|rect| [6, 1, rect * 6, 0]).collect();
        let mut machine = Self {
            indices: rig.buffer(bytemuck::cast_slice(&indices), Usage::INDEX),
            indirect: rig.buffer(bytemuck::cast_slice(&indirect), Usage::INDIRECT),
            bundles: HashMap::new(),
            pipelines,
            compute,
            groups,
            vertices,
            total,
            rig,
        };
        machine.bundles = keys().map(|key| (key, machine.bundle(key))).collect();
        machine
    }

    fn bundle(&self, key @ (material, sample_count): (Material, u32)) -> wgpu::RenderBundle {
        let mut bundle =
            self.rig.device().create_render_bundle_encoder(&wgpu::RenderBundleEncoderDescriptor {
                color_formats: &[Some(canvas::COLOR)],
                depth_stencil: Some(wgpu::RenderBundleDepthStencil {
                    format: canvas::DEPTH,
                    depth_read_only: false,
                    stencil_read_only: false,
                }),
                sample_count,
                ..Default::default()
            });
        bundle.set_pipeline(&self.pipelines[&key]);
        bundle.set_bind_group(0, &self.groups[0], &[material as u32 % TINTS * 256]);
        bundle.set_vertex_buffer(0, self.vertices[1].slice(material as u64 * 72..));
        bundle.set_index_buffer(self.indices.slice(..), wgpu::IndexFormat::Uint16);
        bundle.draw(0..12, 0..1);
        bundle.finish(&Default::default())
    }

    /// `around` runs the work that it is given: recording, finishing and submitting.
    pub fn run(
        &self,
        program: &Program,
        hooks: &mut dyn Hooks,
        around: impl FnOnce(&mut dyn FnMut()),
    ) -> Result<Outcome> {
        let device = self.rig.device();
        let view = |samples, format, usage| {
            let descriptor = canvas::texture([SIZE; 2], samples, format, usage);
            device.create_texture(&descriptor).create_view(&Default::default())
        };
        let set = |ty| {
            device.create_query_set(&wgpu::QuerySetDescriptor {
                label: Some("own"),
                ty,
                count: QUERIES,
            })
        };
        let fields = Statistics::CLIPPER_INVOCATIONS | Statistics::COMPUTE_SHADER_INVOCATIONS;
        let readable = view(1, canvas::COLOR, TextureUsages::COPY_SRC);
        let is_resolved = program.samples > 1;
        let run = Run {
            program,
            color: if is_resolved {
                view(4, canvas::COLOR, TextureUsages::empty())
            } else {
                readable.clone()
            },
            resolved: is_resolved.then(|| readable.clone()),
            depth: view(program.samples, canvas::DEPTH, TextureUsages::empty()),
            occlusion: set(wgpu::QueryType::Occlusion),
            statistics: (self.rig.has(Features::PIPELINE_STATISTICS_QUERY))
                .then(|| set(wgpu::QueryType::PipelineStatistics(fields))),
            results: device
                .create_buffer(&canvas::buffer(1024, Usage::QUERY_RESOLVE | Usage::COPY_SRC)),
        };
        self.rig.queue().write_buffer(&self.total, 0, &[0; 8]);
        let mut first = self.rig.encoder();
        drop(self.begin_pass(&mut first, &run, true, None, None));
        self.rig.queue().submit([first.finish()]);

        let scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
        around(&mut || {
            let mut encoders: Vec<_> =
                program.encoders.iter().map(|_| self.rig.encoder()).collect();
            for &index in &program.recording_order {
                for command in &program.encoders[index] {
                    hooks.before_command(&mut encoders[index], command);
                    self.record(&mut encoders[index], command, &run, hooks);
                }
            }
            let buffers: Vec<_> = encoders.into_iter().map(wgpu::CommandEncoder::finish).collect();
            if program.destroys_own_set {
                run.occlusion.destroy();
            }
            self.rig.queue().submit(buffers);
        });
        if let Some(error) = pollster::block_on(scope.pop()) {
            return Ok(Outcome::Error(error.to_string()));
        }
        let pixels = canvas::read_texture(&mut self.rig.engine().context()?, readable.texture())?;
        let mut occlusion = words(&self.rig.read(&run.results)?);
        let statistics = occlusion.split_off(64);
        if !self.rig.engine().capabilities().query_set_counts {
            occlusion.iter_mut().for_each(|samples| *samples = (*samples).min(1));
        }
        Ok(Outcome::Ran {
            pixels,
            total: words(&self.rig.read(&self.total)?),
            occlusion,
            statistics,
        })
    }

    fn begin_pass<'e>(
        &self,
        encoder: &'e mut wgpu::CommandEncoder,
        run: &Run<'_>,
        clears: bool,
        occlusion_query_set: Option<&wgpu::QuerySet>,
        timestamps: Option<&wgpu::QuerySet>,
    ) -> wgpu::RenderPass<'e> {
        encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            label: Some("the program's pass"),
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &run.color,
                depth_slice: None,
                resolve_target: run.resolved.as_ref(),
                ops: canvas::ops(clears, wgpu::Color::BLACK),
            })],
            depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                view: &run.depth,
                depth_ops: Some(canvas::ops(clears, 1.0)),
                stencil_ops: Some(canvas::ops(clears, 0)),
            }),
            timestamp_writes: timestamps.map(|query_set| wgpu::RenderPassTimestampWrites {
                query_set,
                beginning_of_pass_write_index: None,
                end_of_pass_write_index: None,
            }),
            occlusion_query_set,
            multiview_mask: None,
        })
    }

    fn record(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        command: &Command,
        run: &Run<'_>,
        hooks: &mut dyn Hooks,
    ) {
        match *command {
            Command::Render { ref calls, has_own_set, has_empty_timestamps } => {
                let ticks = wgpu::QuerySetDescriptor {
                    label: None,
                    ty: wgpu::QueryType::Timestamp,
                    count: 1,
                };
                let ticks =
                    has_empty_timestamps.then(|| self.rig.device().create_query_set(&ticks));
                let own_set = has_own_set.then_some(&run.occlusion);
                let mut pass = self.begin_pass(encoder, run, false, own_set, ticks.as_ref());
                for call in calls {
                    self.call(&mut pass, call, run, hooks);
                }
            }
            Command::Compute(groups, index) => {
                let (mut pass, query) = (
                    encoder.begin_compute_pass(&Default::default()),
                    run.statistics.as_ref().zip(index),
                );
                pass.set_bind_group(0, &self.groups[1], &[]);
                pass.set_pipeline(&self.compute);
                if let Some((set, index)) = query {
                    pass.begin_pipeline_statistics_query(set, index);
                }
                pass.dispatch_workgroups(groups, 1, 1);
                if query.is_some() {
                    pass.end_pipeline_statistics_query();
                }
            }
            Command::Resolve(place) => {
                encoder.resolve_query_set(&run.occlusion, 0..QUERIES, &run.results, place * 256);
                if let Some(set) = &run.statistics {
                    encoder.resolve_query_set(set, 1..QUERIES, &run.results, 512 + place * 256);
                }
            }
        }
    }

    fn call(
        &self,
        pass: &mut wgpu::RenderPass<'_>,
        call: &Call,
        run: &Run<'_>,
        hooks: &mut dyn Hooks,
    ) {
        let samples = run.program.samples;
        match (call, &run.statistics) {
            (Call::Pipeline(material), _) => {
                pass.set_pipeline(&self.pipelines[&(*material, samples)])
            }
            (Call::UnsuitedPipeline, _) => {
                pass.set_pipeline(&self.pipelines[&(Material::Opaque, 5 - samples)])
            }
            (Call::Group(offset), _) => pass.set_bind_group(0, &self.groups[0], &[*offset]),
            (Call::Vertices(buffer), _) => {
                pass.set_vertex_buffer(0, self.vertices[*buffer].slice(..))
            }
            (Call::Indices, _) => {
                pass.set_index_buffer(self.indices.slice(..), wgpu::IndexFormat::Uint16)
            }
            (&Call::Scissor([x, y, width, height]), _) => {
                pass.set_scissor_rect(x, y, width, height)
            }
            (&Call::Viewport([x, y, width, height, near, far]), _) => {
                pass.set_viewport(x, y, width, height, near, far)
            }
            (&Call::BlendConstant(share), _) => {
                pass.set_blend_constant(wgpu::Color { r: share, g: share, b: share, a: share });
            }
            (Call::StencilReference(reference), _) => pass.set_stencil_reference(*reference),
            (Call::Draw(rect), _) => pass.draw(rect * 6..rect * 6 + 6, 0..1),
            (Call::DrawIndexed(rect), _) => pass.draw_indexed(rect * 6..rect * 6 + 6, 0, 0..2),
            (Call::DrawIndirect(rect), _) => {
                pass.draw_indirect(&self.indirect, u64::from(*rect) * 16)
            }
            (Call::Bundle(material), _) => {
                pass.execute_bundles([&self.bundles[&(*material, samples)]])
            }
            (Call::PushGroup, _) => pass.push_debug_group("group"),
            (Call::PopGroup, _) => pass.pop_debug_group(),
            (Call::BeginOcclusion(index), _) => pass.begin_occlusion_query(*index),
            (Call::EndOcclusion, _) => pass.end_occlusion_query(),
            (Call::BeginStatistics(index), Some(set)) => {
                pass.begin_pipeline_statistics_query(set, *index)
            }
            (Call::EndStatistics, Some(_)) => pass.end_pipeline_statistics_query(),
            (Call::BeginStatistics(_) | Call::EndStatistics, None) => {}
            (Call::Gap(choice), _) => hooks.in_gap(pass, *choice),
        }
    }
}
