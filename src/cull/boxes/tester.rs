//! Draws proxy boxes.

use std::sync::{Arc, OnceLock};

use crate::cull::aabb::Aabb;
use crate::cull::lens::{Lens, Proxy, ROUNDING};
use crate::cull::view::View;
use crate::engine::pipeline::ToPipeline;
use crate::internal::base::quirks::Quirk;
use crate::internal::gpu::{describe_ir, once, parse};
use crate::internal::replay::commands::Arguments;
use crate::internal::stream::Stream;
use crate::{AsQuery, BinaryOcclusion, Draw, Engine, Error, RenderPipeline, Result, ShaderModule};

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
/// are grown by almost a pixel of the viewport, which is as far as a point or a line reaches.
///
/// What was set on a [`raw`](crate::RenderPass::raw) pass can be neither seen nor put back. Boxes
/// there are grown as for a viewport of 16 by 16, and `raw` is refused afterwards until a pipeline
/// has been set again.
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

/// The pixels that a viewport is taken to have, where wgpu does not tell.
const UNKNOWN_SIDE: f32 = 16.0;

/// A fan around the nearest corner, which is vertex 0.
pub(in crate::cull) const INDICES: [u16; 18] =
    [0, 1, 3, 0, 3, 2, 0, 2, 6, 0, 6, 4, 0, 4, 5, 0, 5, 1];

impl BoxTester {
    /// Creates a tester for passes with these formats.
    pub fn new(engine: &Engine, formats: &Formats) -> Result<Self> {
        engine.core.capabilities.visibility("a box test")?;
        let indices = bytemuck::cast_slice(&INDICES);
        let tester = Self(Arc::new(Shared {
            engine: engine.clone(),
            formats: formats.clone(),
            shader: shader(engine, include_str!("../../../shaders/boxes.wgsl"))?,
            indices: engine.core.gpu.filled_buffer(
                "wgpu-query boxes",
                indices,
                wgpu::BufferUsages::INDEX,
            )?,
            marker: OnceLock::new(),
            pipelines: Default::default(),
        }));
        tester.pipeline(false, false)?;
        Ok(tester)
    }

    /// Begins `query`, draws one box, and ends it. It can be a [`Query`](crate::Query) or a
    /// [`Latest`](crate::Latest).
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](Error::InvalidCall) if the pass does not have the tester's [`Formats`], or the
    /// box is not finite. Otherwise as for [`Record::begin`](crate::Record::begin).
    pub fn test(
        &self,
        pass: &mut impl Draw,
        view: &View,
        bounds: &Aabb,
        query: &(impl AsQuery<BinaryOcclusion> + ?Sized),
    ) -> Result<()> {
        let lens = &pass.with_stream(|stream| self.check(stream, view))??;
        let proxy = proxy(lens, bounds)?;
        pass.bracket(query, |pass| {
            pass.with_stream(|stream| self.draw_proxies(stream, lens, proxy.as_slice(), None))?
        })?
    }

    /// Draws boxes in one call, for a bracket of your own such as a heap's.
    pub fn draw(&self, pass: &mut impl Draw, view: &View, boxes: &[Aabb]) -> Result<()> {
        pass.with_stream(|stream| {
            let lens = &self.check(stream, view)?;
            let proxies = boxes.iter().filter_map(|bounds| proxy(lens, bounds).transpose());
            self.draw_proxies(stream, lens, &proxies.collect::<Result<Vec<_>>>()?, None)
        })?
    }

    pub(in crate::cull) fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// Fails unless boxes can be drawn now. Returns the view, fitted to the pass.
    pub(in crate::cull) fn check(&self, stream: &Stream, view: &View) -> Result<Lens> {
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
        let whole =
            target.extent().map_or([UNKNOWN_SIDE; 2], |(size, _)| size.map(|side| side as f32));
        let [.., width, height, min_depth, max_depth] =
            stream.viewport().unwrap_or([0.0, 0.0, whole[0], whole[1], 0.0, 1.0]);
        let largest = if stream.is_raw() { UNKNOWN_SIDE } else { f32::MAX };
        let reach = [width, height].map(|side| view.reach / side.clamp(f32::EPSILON, largest));

        let stored_step = match depth {
            wgpu::TextureFormat::Depth32Float | wgpu::TextureFormat::Depth32FloatStencil8 => 0.0,
            wgpu::TextureFormat::Depth16Unorm => 1.0 / (1 << 16) as f32,
            _ => 1.0 / (1 << 24) as f32,
        };
        let range = max_depth - min_depth;
        let step = if range > 0.0 { (stored_step + ROUNDING * min_depth) / range } else { 0.0 };
        let is_signed = stream.core.gpu.quirks.has(Quirk::SignedDepth);
        Ok(view.lens.fitted(reach, if is_signed { step + ROUNDING } else { step }))
    }

    /// Like [`BoxTester::check`], for a test that splits the pass.
    pub(in crate::cull) fn check_splitting(&self, stream: &Stream, view: &View) -> Result<Lens> {
        let lens = self.check(stream, view)?;
        stream.check_splittable().map(|()| lens)
    }

    /// With `answers`, each proxy that shows is marked there.
    pub(in crate::cull) fn draw_proxies(
        &self,
        stream: &mut Stream,
        lens: &Lens,
        proxies: &[Proxy],
        answers: Option<&wgpu::BindGroup>,
    ) -> Result<()> {
        if proxies.is_empty() {
            return Ok(());
        }
        let pipeline = self.pipeline(answers.is_some(), lens.is_reversed())?;
        self.draw_with(stream, pipeline, answers, |stream| {
            stream.set_uploaded_vertices(bytemuck::cast_slice(proxies));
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

    /// Calls `draw` with the indices of a proxy bound, and then puts the application's state back.
    pub(in crate::cull) fn draw_with(
        &self,
        stream: &mut Stream,
        pipeline: &RenderPipeline,
        group: Option<&wgpu::BindGroup>,
        draw: impl FnOnce(&mut Stream),
    ) {
        stream.preserving_bindings(|stream| {
            stream.set_pipeline(pipeline.to_pipeline());
            stream.set_index_buffer(self.0.indices.slice(..), wgpu::IndexFormat::Uint16);
            if group.is_some() {
                stream.set_bind_group(0, group, &[]);
            }
            draw(stream);
        });
    }

    /// Whether a fragment shader can mark the boxes that show. If not, each needs a query.
    pub(in crate::cull) fn can_mark(&self) -> Result<bool> {
        Ok(self.answers_layout()?.is_some())
    }

    /// The layout of a batch's answers, unless this device needs a query for each box.
    pub(in crate::cull) fn answers_layout(&self) -> Result<Option<&wgpu::BindGroupLayout>> {
        if !self.engine().core.gpu.has(wgpu::Features::SHADER_EARLY_DEPTH_TEST) {
            return Ok(None);
        }
        // wgpu also refuses a device that has no storage writes in fragment shaders.
        let marker = once(&self.0.marker, || match self.create_marker() {
            Err(Error::Validation(_) | Error::Shader(_)) => Ok(None),
            created => created.map(Some),
        })?;
        Ok(marker.as_ref().map(|marker| &marker.group_layout))
    }

    fn create_marker(&self) -> Result<Marker> {
        let shader = shader(self.engine(), include_str!("../../../shaders/mark_boxes.wgsl"))?;
        let (group_layout, layout) = marking_layout(self.engine(), None)?;
        Ok(Marker { shader, group_layout, layout })
    }

    fn marker(&self) -> Option<&Marker> {
        self.0.marker.get().and_then(Option::as_ref)
    }

    fn pipeline(&self, marks: bool, is_reversed: bool) -> Result<&RenderPipeline> {
        once(&self.0.pipelines[usize::from(marks)][usize::from(is_reversed)], || {
            let proxies = wgpu::VertexBufferLayout {
                array_stride: size_of::<Proxy>() as u64,
                step_mode: wgpu::VertexStepMode::Instance,
                attributes: &wgpu::vertex_attr_array![
                    0 => Float32x4, 1 => Float32x4, 2 => Float32x4, 3 => Float32x4,
                    4 => Float32x4, 5 => Float32x4, 6 => Float32x4, 7 => Uint32,
                ],
            };
            let layout = self.marker().filter(|_| marks).map(|marker| &marker.layout);
            self.create_pipeline(&self.0.shader, proxies, layout, is_reversed)
        })
    }

    /// Draws what `vertices` makes of `instances`. With a [`marking_layout`], it marks those that show.
    pub(in crate::cull) fn create_pipeline(
        &self,
        vertices: &ShaderModule,
        instances: wgpu::VertexBufferLayout<'_>,
        layout: Option<&wgpu::PipelineLayout>,
        is_reversed: bool,
    ) -> Result<RenderPipeline> {
        let Shared { engine, formats, shader, .. } = &*self.0;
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
            layout,
            vertex: wgpu::VertexState {
                module: vertices,
                entry_point: None,
                compilation_options: Default::default(),
                buffers: &[Some(instances)],
            },
            primitive: Default::default(),
            depth_stencil: Some(wgpu::DepthStencilState {
                format: formats.depth,
                depth_write_enabled: Some(false),
                depth_compare: Some(compare),
                stencil: Default::default(),
                bias: Default::default(),
            }),
            multisample: wgpu::MultisampleState {
                count: formats.sample_count,
                ..Default::default()
            },
            fragment: Some(wgpu::FragmentState {
                module: layout.and(self.marker()).map_or(shader, |marker| &marker.shader),
                entry_point: None,
                compilation_options: Default::default(),
                targets: &formats
                    .colors
                    .iter()
                    .map(|format| format.map(unwritten))
                    .collect::<Vec<_>>(),
            }),
            multiview_mask: None,
            cache: None,
        })
    }
}

pub(in crate::cull) fn buffer_entry(
    binding: u32,
    visibility: wgpu::ShaderStages,
    ty: wgpu::BufferBindingType,
) -> wgpu::BindGroupLayoutEntry {
    let ty = wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None };
    wgpu::BindGroupLayoutEntry { binding, visibility, ty, count: None }
}

/// One group, with the answers of `mark_boxes.wgsl` and perhaps something for the vertex shader.
pub(in crate::cull) fn marking_layout(
    engine: &Engine,
    other: Option<wgpu::BindGroupLayoutEntry>,
) -> Result<(wgpu::BindGroupLayout, wgpu::PipelineLayout)> {
    let storage = wgpu::BufferBindingType::Storage { read_only: false };
    let answers = buffer_entry(0, wgpu::ShaderStages::FRAGMENT, storage);
    engine.core.gpu.checked(|device| {
        let group_layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: Some("wgpu-query boxes"),
            entries: &Vec::from_iter([answers].into_iter().chain(other)),
        });
        let layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            bind_group_layouts: &[Some(&group_layout)],
            ..Default::default()
        });
        (group_layout, layout)
    })
}

pub(in crate::cull) fn shader(engine: &Engine, wgsl: &str) -> Result<ShaderModule> {
    engine.create_shader_module(describe_ir(parse(wgsl)?))
}

fn proxy(lens: &Lens, bounds: &Aabb) -> Result<Option<Proxy>> {
    bounds.check()?;
    Ok(lens.sees(bounds).then(|| lens.proxy(bounds).unwrap_or_else(|| lens.cover())))
}

/// Lets the queries of `work` count during a pause. Paused, they would all say hidden.
pub(in crate::cull) fn unpaused<T>(stream: &mut Stream, work: impl FnOnce(&mut Stream) -> T) -> T {
    let pauses = std::iter::from_fn(|| stream.resume().ok()).count();
    let result = work(stream);
    (0..pauses).for_each(|_| stream.pause());
    result
}
