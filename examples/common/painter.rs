//! Draws rectangles given in pixels.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Mutex;

use bytemuck::{Pod, Zeroable};
use wgpu_query::{Draw, Engine, RenderPipeline, Result, ShaderModule};

use super::canvas::{COLOR, DEPTH, buffer};

/// How a rectangle is drawn. The depth test is always LESS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Style {
    /// Passing samples write depth.
    pub write: bool,
    /// Pixels whose x + y is even are discarded.
    pub holes: bool,
    /// Passing samples set the stencil to 1.
    pub mark: bool,
    /// Only samples whose stencil is 1 pass.
    pub masked: bool,
    /// No colour is written.
    pub invisible: bool,
    /// The colour is blended by its alpha.
    pub blended: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rect {
    /// The top left corner, then the width and height.
    pub bounds: [f32; 4],
    pub depth: f32,
    pub color: [u8; 4],
    pub style: Style,
    /// Instances in the one draw call.
    pub copies: u32,
}

impl Rect {
    pub fn new(x: i32, y: i32, width: u32, height: u32, depth: f32) -> Self {
        let bounds = [x as f32, y as f32, width as f32, height as f32];
        Self { bounds, depth, color: [255; 4], style: Style::default(), copies: 1 }
    }

    pub fn color(self, color: [u8; 4]) -> Self {
        Self { color, ..self }
    }

    pub fn style(self, style: Style) -> Self {
        Self { style, ..self }
    }

    pub fn writing(self) -> Self {
        self.style(Style { write: true, ..self.style })
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Vertex {
    position: [f32; 3],
    color: [u8; 4],
}

const VERTICES_IN_BUFFER: u32 = 6 * 4096;

pub struct Painter {
    engine: Engine,
    shader: ShaderModule,
    pipelines: Mutex<HashMap<(Style, u32), RenderPipeline>>,
    /// A buffer that is only ever appended to, and the vertices in it.
    vertices: Mutex<Option<(wgpu::Buffer, u32)>>,
    /// The size of the target.
    pub size: [u32; 2],
    /// The target's sample count.
    pub samples: u32,
}

impl Painter {
    pub fn new(engine: &Engine, size: [u32; 2], samples: u32) -> Result<Self> {
        let shader =
            engine.create_shader_module(wgpu::include_wgsl!("../../shaders/examples/rect.wgsl"))?;
        Ok(Self {
            engine: engine.clone(),
            shader,
            pipelines: Mutex::default(),
            vertices: Mutex::default(),
            size,
            samples,
        })
    }

    pub fn draw(&self, pass: &mut impl Draw, rect: Rect) -> Result<()> {
        let vertices = self.bind(pass, rect)?;
        pass.draw(vertices, 0..rect.copies);
        Ok(())
    }

    /// Draws a rectangle like `like` at each of `bounds`, in one call.
    pub fn draw_many(
        &self,
        pass: &mut impl Draw,
        like: Rect,
        bounds: impl Iterator<Item = [f32; 4]>,
    ) -> Result<()> {
        let corners: Vec<_> =
            bounds.flat_map(|bounds| self.corners(Rect { bounds, ..like })).collect();
        let vertices = self.bind_vertices(pass, like.style, &corners)?;
        pass.draw(vertices, 0..like.copies);
        Ok(())
    }

    /// Sets all the state for `rect`, and returns the vertices to draw.
    pub fn bind(&self, pass: &mut impl Draw, rect: Rect) -> Result<Range<u32>> {
        self.bind_vertices(pass, rect.style, &self.corners(rect))
    }

    fn bind_vertices(
        &self,
        pass: &mut impl Draw,
        style: Style,
        corners: &[Vertex],
    ) -> Result<Range<u32>> {
        let (buffer, vertices) = self.append(corners);
        pass.set_pipeline(&self.pipeline(style)?);
        pass.set_vertex_buffer(0, buffer.slice(..));
        pass.set_stencil_reference(1);
        Ok(vertices)
    }

    pub fn upload(&self, rect: Rect) -> (wgpu::Buffer, Range<u32>) {
        self.append(&self.corners(rect))
    }

    fn corners(&self, rect: Rect) -> [Vertex; 6] {
        let Rect { bounds: [x, y, width, height], depth, color, .. } = rect;
        let [across, down] = self.size.map(|pixels| 2.0 / pixels as f32);
        [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]].map(|[u, v]| {
            Vertex {
                position: [(x + u * width) * across - 1.0, 1.0 - (y + v * height) * down, depth],
                color,
            }
        })
    }

    fn append(&self, corners: &[Vertex]) -> (wgpu::Buffer, Range<u32>) {
        let (stride, count) = (size_of::<Vertex>() as u64, corners.len() as u32);
        let mut vertices = self.vertices.lock().expect("no painter panics");
        vertices.take_if(|(_, used)| *used + count > VERTICES_IN_BUFFER);
        let (buffer, used) = vertices.get_or_insert_with(|| {
            let usage = wgpu::BufferUsages::VERTEX | wgpu::BufferUsages::COPY_DST;
            let size = stride * u64::from(VERTICES_IN_BUFFER);
            let buffer = self.engine.device().create_buffer(&buffer(size, usage));
            // wgpu zeroes unwritten bytes at a submit, and can undo another thread's write with that.
            self.engine.queue().write_buffer(&buffer, 0, &vec![0; size as usize]);
            (buffer, 0)
        });
        self.engine.queue().write_buffer(
            buffer,
            stride * u64::from(*used),
            bytemuck::cast_slice(corners),
        );
        *used += count;
        (buffer.clone(), *used - count..*used)
    }

    pub fn pipeline(&self, style: Style) -> Result<RenderPipeline> {
        let mut pipelines = self.pipelines.lock().expect("no painter panics");
        if let Some(pipeline) = pipelines.get(&(style, self.samples)) {
            return Ok(pipeline.clone());
        }
        let pipeline = self.create_pipeline(style, |_| {})?;
        pipelines.insert((style, self.samples), pipeline.clone());
        Ok(pipeline)
    }

    /// A pipeline for `style`, after `adjust` has changed its descriptor.
    pub fn create_pipeline(
        &self,
        style: Style,
        adjust: impl FnOnce(&mut wgpu::RenderPipelineDescriptor<'_>),
    ) -> Result<RenderPipeline> {
        let face = wgpu::StencilFaceState {
            compare: if style.masked {
                wgpu::CompareFunction::Equal
            } else {
                wgpu::CompareFunction::Always
            },
            pass_op: if style.mark {
                wgpu::StencilOperation::Replace
            } else {
                wgpu::StencilOperation::Keep
            },
            ..Default::default()
        };
        let targets = [Some(wgpu::ColorTargetState {
            format: COLOR,
            blend: style.blended.then_some(wgpu::BlendState::ALPHA_BLENDING),
            write_mask: if style.invisible {
                wgpu::ColorWrites::empty()
            } else {
                wgpu::ColorWrites::ALL
            },
        })];
        let buffers = [Some(wgpu::VertexBufferLayout {
            array_stride: size_of::<Vertex>() as u64,
            step_mode: wgpu::VertexStepMode::Vertex,
            attributes: &wgpu::vertex_attr_array![0 => Float32x3, 1 => Unorm8x4],
        })];
        let module = &self.shader;
        let mut descriptor = wgpu::RenderPipelineDescriptor {
            label: Some("rect"),
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &buffers,
            },
            primitive: Default::default(),
            depth_stencil: Some(wgpu::DepthStencilState {
                format: DEPTH,
                depth_write_enabled: Some(style.write),
                depth_compare: Some(wgpu::CompareFunction::Less),
                stencil: wgpu::StencilState {
                    front: face,
                    back: face,
                    read_mask: 0xFF,
                    write_mask: 0xFF,
                },
                bias: Default::default(),
            }),
            multisample: wgpu::MultisampleState { count: self.samples, ..Default::default() },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: Some(if style.holes { "holes" } else { "solid" }),
                compilation_options: Default::default(),
                targets: &targets,
            }),
            multiview_mask: None,
            cache: None,
        };
        adjust(&mut descriptor);
        self.engine.create_render_pipeline(&descriptor)
    }
}
