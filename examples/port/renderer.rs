//! The render thread. It is plain wgpu, but for the two calls that record a query's issue.

use std::sync::mpsc::Receiver;

use wgpu::BufferUsages as Usage;
use wgpu_query::d3d9::DeferredIssue;

use crate::common::canvas::{self, COLOR, DEPTH};

const SIZE: [u32; 2] = [256, 128];
/// A position and a colour.
type Vertex = [f32; 7];
const RING_VERTICES: u32 = 6 * 256;

/// A rectangle, in pixels.
#[derive(Clone, Copy)]
pub struct Quad {
    pub left: u32,
    pub top: u32,
    pub width: u32,
    pub height: u32,
    pub depth: f32,
}

#[derive(Clone, Copy)]
pub enum DepthTest {
    Write,
    Read,
    Off,
}

pub enum Command {
    Clear,
    /// DrawPrimitiveUP: the vertices come with the call.
    Draw(Quad, DepthTest),
    Issue(DeferredIssue),
    /// Later commands go on a new encoder. All are finished and submitted together.
    NextEncoder,
    Flush,
}

pub struct Renderer {
    device: wgpu::Device,
    queue: wgpu::Queue,
    color: wgpu::TextureView,
    depth: wgpu::TextureView,
    /// One for each [`DepthTest`].
    pipelines: [wgpu::RenderPipeline; 3],
    ring: wgpu::Buffer,
    ring_used: u32,
    encoders: Vec<wgpu::CommandEncoder>,
    /// On the last encoder.
    pass: Option<wgpu::RenderPass<'static>>,
}

impl Renderer {
    pub fn new(device: &wgpu::Device, queue: &wgpu::Queue) -> Self {
        let view = |format| {
            let descriptor = canvas::texture(SIZE, 1, format, wgpu::TextureUsages::empty());
            device.create_texture(&descriptor).create_view(&Default::default())
        };
        let module =
            device.create_shader_module(wgpu::include_wgsl!("../../shaders/examples/rect.wgsl"));
        let ring_bytes = u64::from(RING_VERTICES) * size_of::<Vertex>() as u64;
        Self {
            device: device.clone(),
            queue: queue.clone(),
            color: view(COLOR),
            depth: view(DEPTH),
            pipelines: [DepthTest::Write, DepthTest::Read, DepthTest::Off]
                .map(|test| pipeline(device, &module, test)),
            ring: device
                .create_buffer(&canvas::buffer(ring_bytes, Usage::VERTEX | Usage::COPY_DST)),
            ring_used: 0,
            encoders: Vec::new(),
            pass: None,
        }
    }

    pub fn run(mut self, commands: Receiver<Command>) {
        for command in commands {
            match command {
                Command::Clear => _ = self.begin_pass(true),
                Command::Draw(quad, test) => self.draw(quad, test),
                // If it is refused, the game thread gets the error from its query.
                Command::Issue(issue) => {
                    _ = match &mut self.pass {
                        Some(pass) => issue.record(pass),
                        None => issue.record(self.encoder()),
                    };
                }
                Command::NextEncoder => self.next_encoder(),
                Command::Flush => self.flush(),
            }
        }
    }

    fn next_encoder(&mut self) {
        self.pass = None;
        self.encoders.push(self.device.create_command_encoder(&Default::default()));
    }

    fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        if self.encoders.is_empty() {
            self.next_encoder();
        }
        self.encoders.last_mut().expect("one was just made")
    }

    fn flush(&mut self) {
        self.pass = None;
        self.queue.submit(self.encoders.drain(..).map(wgpu::CommandEncoder::finish));
        // Later writes to the ring reach the GPU after these draws.
        self.ring_used = 0;
    }

    fn begin_pass(&mut self, clears: bool) -> &mut wgpu::RenderPass<'static> {
        self.pass = None;
        let (color, depth) = (self.color.clone(), self.depth.clone());
        let pass = self.encoder().begin_render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &color,
                depth_slice: None,
                resolve_target: None,
                ops: canvas::ops(clears, wgpu::Color::BLACK),
            })],
            depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                view: &depth,
                depth_ops: Some(canvas::ops(clears, 1.0)),
                stencil_ops: None,
            }),
            ..Default::default()
        });
        let mut pass = pass.forget_lifetime();
        pass.set_vertex_buffer(0, self.ring.slice(..));
        self.pass.insert(pass)
    }

    fn draw(&mut self, quad: Quad, test: DepthTest) {
        if self.ring_used == RING_VERTICES {
            self.flush();
        }
        let first = self.ring_used;
        self.ring_used += 6;
        let offset = u64::from(first) * size_of::<Vertex>() as u64;
        self.queue.write_buffer(&self.ring, offset, bytemuck::cast_slice(&corners(quad)));

        let pipeline = self.pipelines[test as usize].clone();
        let pass = match &mut self.pass {
            Some(pass) => pass,
            None => self.begin_pass(false),
        };
        pass.set_pipeline(&pipeline);
        pass.draw(first..first + 6, 0..1);
    }
}

fn corners(Quad { left, top, width, height, depth }: Quad) -> [Vertex; 6] {
    let (right, bottom) = (left + width, top + height);
    [[left, top], [right, top], [left, bottom], [left, bottom], [right, top], [right, bottom]].map(
        |[x, y]| {
            let (x, y) = (x as f32 / SIZE[0] as f32, y as f32 / SIZE[1] as f32);
            [x * 2.0 - 1.0, 1.0 - y * 2.0, depth, depth, depth, depth, 1.0]
        },
    )
}

fn pipeline(
    device: &wgpu::Device,
    module: &wgpu::ShaderModule,
    test: DepthTest,
) -> wgpu::RenderPipeline {
    use wgpu::CompareFunction::{Always, LessEqual};
    device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module,
            entry_point: None,
            compilation_options: Default::default(),
            buffers: &[Some(wgpu::VertexBufferLayout {
                array_stride: size_of::<Vertex>() as u64,
                step_mode: wgpu::VertexStepMode::Vertex,
                attributes: &wgpu::vertex_attr_array![0 => Float32x3, 1 => Float32x4],
            })],
        },
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: Some("solid"),
            compilation_options: Default::default(),
            targets: &[Some(COLOR.into())],
        }),
        depth_stencil: Some(wgpu::DepthStencilState {
            format: DEPTH,
            depth_write_enabled: Some(matches!(test, DepthTest::Write)),
            depth_compare: Some(if matches!(test, DepthTest::Off) { Always } else { LessEqual }),
            stencil: Default::default(),
            bias: Default::default(),
        }),
        primitive: Default::default(),
        multisample: Default::default(),
        multiview_mask: None,
        cache: None,
    })
}
