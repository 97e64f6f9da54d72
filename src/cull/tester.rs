//! Draws proxy boxes.

use std::sync::{Arc, OnceLock};

use super::view::{Placement, Proxy};
use super::{Aabb, View};
use crate::commands::Arguments;
use crate::gpu::{describe_ir, once, parse};
use crate::pipeline::ToPipeline;
use crate::stream::Stream;
use crate::{BinaryOcclusion, Draw, Engine, Error, Query, RenderPipeline, Result, ShaderModule};

/// The attachments of the pass that boxes are tested in.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Formats {
    colors: Vec<Option<wgpu::TextureFormat>>,
    depth: wgpu::TextureFormat,
    sample_count: u32,
}

impl Formats {
    /// A depth attachment with one sample, and no colour.
    pub fn new(depth: wgpu::TextureFormat) -> Self {
        Self { colors: Vec::new(), depth, sample_count: 1 }
    }

    /// Adds the next colour attachment, or with `None` a gap.
    pub fn color(mut self, format: impl Into<Option<wgpu::TextureFormat>>) -> Self {
        self.colors.push(format.into());
        self
    }

    /// Sets the samples for each pixel.
    pub fn sample_count(self, sample_count: u32) -> Self {
        Self { sample_count, ..self }
    }
}

/// Draws boxes against your depth buffer, writing nothing. It is cheap to clone.
///
/// The pass's pipeline and bindings are kept, and its viewport and scissor apply. A box that holds
/// the camera or crosses the near plane is visible, and one outside the frustum is hidden. Boxes
/// are grown by an eighth of a pixel, so that a flat one is not hidden by its own object.
///
/// ```
/// # use wgpu_query::{cull::*, testing::Harness, *};
/// # use wgpu::TextureFormat::{Depth24PlusStencil8, Rgba8Unorm};
/// # let gpu = Harness::new()?;
/// # let (engine, mut context) = (gpu.engine(), gpu.context()?);
/// # let view = View::new(glam::Mat4::IDENTITY.to_cols_array_2d())?;
/// let tester = BoxTester::new(engine, &Formats::new(Depth24PlusStencil8).color(Rgba8Unorm))?;
/// let query = engine.create::<BinaryOcclusion>()?;
/// tester.test(&mut context, &view, &Aabb::new([0.0, 0.0, 0.5], [0.5; 3]), &query)?;
/// assert!(context.wait(&query, std::time::Duration::from_secs(10))?);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct BoxTester(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    engine: Engine,
    formats: Formats,
    shader: ShaderModule,
    indices: wgpu::Buffer,
    /// `None` on a device that cannot mark boxes from a fragment shader.
    marker: OnceLock<Option<Marker>>,
    /// By whether they mark, then by whether depth is reversed.
    pipelines: [[OnceLock<RenderPipeline>; 2]; 2],
}

#[derive(Debug)]
struct Marker {
    shader: ShaderModule,
    group_layout: wgpu::BindGroupLayout,
    layout: wgpu::PipelineLayout,
}

/// A fan around the nearest corner, which is vertex 0.
const INDICES: [u16; 18] = [0, 1, 3, 0, 3, 2, 0, 2, 6, 0, 6, 4, 0, 4, 5, 0, 5, 1];

impl BoxTester {
    /// Creates a tester for passes with these formats.
    pub fn new(engine: &Engine, formats: &Formats) -> Result<Self> {
        let indices = bytemuck::cast_slice(&INDICES);
        let tester = Self(Arc::new(Shared {
            engine: engine.clone(),
            formats: formats.clone(),
            shader: shader(engine, include_str!("../../shaders/boxes.wgsl"))?,
            indices: engine.core.gpu.filled_buffer(
                "wgpu-query boxes",
                indices,
                wgpu::BufferUsages::INDEX,
            )?,
            marker: OnceLock::new(),
            pipelines: Default::default(),
        }));
        tester.pipeline(None, false)?;
        Ok(tester)
    }

    /// Issues `query` around one box.
    pub fn test(
        &self,
        pass: &mut impl Draw,
        view: &View,
        bounds: &Aabb,
        query: &Query<BinaryOcclusion>,
    ) -> Result<()> {
        pass.with_stream(|stream| {
            let proxy = proxy(view, bounds, self.check(stream, view)?)?;
            stream.begin(&query.handle)?;
            let drawn = self.draw_proxies(stream, view, proxy.as_slice(), None);
            stream.end(&query.handle).and(drawn)
        })?
    }

    /// Draws boxes in one call, for a bracket of your own such as a heap's.
    pub fn draw(&self, pass: &mut impl Draw, view: &View, boxes: &[Aabb]) -> Result<()> {
        pass.with_stream(|stream| {
            let slack = self.check(stream, view)?;
            let proxies = boxes.iter().filter_map(|bounds| proxy(view, bounds, slack).transpose());
            self.draw_proxies(stream, view, &proxies.collect::<Result<Vec<_>>>()?, None)
        })?
    }

    pub(super) fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// Fails unless boxes can be drawn now. Returns the slack for [`View::place`].
    pub(super) fn check(&self, stream: &Stream, view: &View) -> Result<f32> {
        stream.check_engine(&self.0.engine.core)?;
        stream.check_unpredicated("a box test")?;
        let Formats { colors, depth, sample_count } = &self.0.formats;
        // A view may be the sRGB twin of its texture.
        let format = |view: &wgpu::TextureView| view.texture().format().remove_srgb_suffix();
        let target = stream.target().filter(|target| {
            let actual =
                target.colors.iter().map(|color| color.as_ref().map(|color| format(&color.view)));
            actual.eq(colors.iter().map(|color| color.map(|color| color.remove_srgb_suffix())))
                && target
                    .depth
                    .as_ref()
                    .is_some_and(|attachment| format(&attachment.view) == *depth)
                && target.textures().all(|texture| texture.sample_count() == *sample_count)
                && target.multiview_mask.is_none()
        });
        let target = target.ok_or(Error::InvalidCall(
            "the pass's attachments are not the box tester's `Formats`",
        ))?;
        Ok(view.slack(target.extent().map_or([16; 2], |(size, _)| size)))
    }

    /// With `answers`, each proxy that shows is marked there.
    pub(super) fn draw_proxies(
        &self,
        stream: &mut Stream,
        view: &View,
        proxies: &[Proxy],
        answers: Option<&wgpu::BindGroup>,
    ) -> Result<()> {
        if proxies.is_empty() {
            return Ok(());
        }
        let marker = answers.and(self.0.marker.get()).and_then(Option::as_ref);
        let pipeline = self.pipeline(marker, view.is_reversed)?;
        stream.preserving_bindings(|stream| {
            stream.set_pipeline(pipeline.to_pipeline());
            stream.set_index_buffer(self.0.indices.slice(..), wgpu::IndexFormat::Uint16);
            stream.set_uploaded_vertices(bytemuck::cast_slice(proxies));
            if answers.is_some() {
                stream.set_bind_group(0, answers, &[]);
            }
            let (count, instances) = (INDICES.len() as u32, proxies.len() as u32);
            stream.draw(Arguments::Indexed {
                count,
                instances,
                first: 0,
                base_vertex: 0,
                first_instance: 0,
            });
        });
        Ok(())
    }

    /// The layout of a batch's answers, unless this device needs a query for each box.
    pub(super) fn answers_layout(&self) -> Result<Option<&wgpu::BindGroupLayout>> {
        let marker = once(&self.0.marker, || match self.create_marker() {
            Err(Error::Validation(_) | Error::Shader(_)) => Ok(None),
            created => created.map(Some),
        })?;
        Ok(marker.as_ref().map(|marker| &marker.group_layout))
    }

    /// wgpu refuses this without early depth tests or storage writes in fragment shaders.
    fn create_marker(&self) -> Result<Marker> {
        let shader = shader(self.engine(), include_str!("../../shaders/mark_boxes.wgsl"))?;
        self.engine().core.gpu.checked(|device| {
            let ty = wgpu::BufferBindingType::Storage { read_only: false };
            let group_layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
                label: Some("wgpu-query boxes"),
                entries: &[wgpu::BindGroupLayoutEntry {
                    binding: 0,
                    visibility: wgpu::ShaderStages::FRAGMENT,
                    ty: wgpu::BindingType::Buffer {
                        ty,
                        has_dynamic_offset: false,
                        min_binding_size: None,
                    },
                    count: None,
                }],
            });
            let bind_group_layouts = &[Some(&group_layout)];
            let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                bind_group_layouts,
                ..Default::default()
            });
            Marker { shader, group_layout, layout }
        })
    }

    fn pipeline(&self, marker: Option<&Marker>, is_reversed: bool) -> Result<&RenderPipeline> {
        let Shared { engine, formats, shader, pipelines, .. } = &*self.0;
        once(&pipelines[usize::from(marker.is_some())][usize::from(is_reversed)], || {
            let unwritten = |format| wgpu::ColorTargetState {
                format,
                blend: None,
                write_mask: wgpu::ColorWrites::empty(),
            };
            let compare = if is_reversed {
                wgpu::CompareFunction::GreaterEqual
            } else {
                wgpu::CompareFunction::LessEqual
            };
            engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
                label: Some("wgpu-query boxes"),
                layout: marker.map(|marker| &marker.layout),
                vertex: wgpu::VertexState {
                    module: shader,
                    entry_point: None,
                    compilation_options: Default::default(),
                    buffers: &[Some(wgpu::VertexBufferLayout {
                        array_stride: size_of::<Proxy>() as u64,
                        step_mode: wgpu::VertexStepMode::Instance,
                        attributes: &wgpu::vertex_attr_array![0 => Float32x4, 1 => Float32x4, 2 => Float32x4, 3 => Float32x4, 4 => Uint32],
                    })],
                },
                primitive: Default::default(),
                depth_stencil: Some(wgpu::DepthStencilState {
                    format: formats.depth,
                    depth_write_enabled: Some(false),
                    depth_compare: Some(compare),
                    stencil: Default::default(),
                    bias: Default::default(),
                }),
                multisample: wgpu::MultisampleState { count: formats.sample_count, ..Default::default() },
                fragment: Some(wgpu::FragmentState {
                    module: marker.map_or(shader, |marker| &marker.shader),
                    entry_point: None,
                    compilation_options: Default::default(),
                    targets: &formats.colors.iter().map(|format| format.map(unwritten)).collect::<Vec<_>>(),
                }),
                multiview_mask: None,
                cache: None,
            })
        })
    }
}

fn shader(engine: &Engine, wgsl: &str) -> Result<ShaderModule> {
    engine.create_shader_module(describe_ir(parse(wgsl)?))
}

fn proxy(view: &View, bounds: &Aabb, slack: f32) -> Result<Option<Proxy>> {
    bounds.check()?;
    Ok(match view.place(bounds, slack) {
        Placement::Outside => None,
        Placement::TooNear => Some(view.cover()),
        Placement::Testable(proxy) => Some(proxy),
    })
}
