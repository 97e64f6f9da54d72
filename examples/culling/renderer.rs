//! The drawing code that every mode shares.

use anyhow::Result;
use glam::Mat4;
use wgpu::util::DeviceExt as _;
use wgpu::{BufferUsages as Usage, TextureFormat, TextureUsages};
use wgpu_query::cull::Formats;
use wgpu_query::{Context, Draw, Encode, Engine, RenderPipeline, Target};

use crate::camera::Camera;
use crate::common::canvas::{self, COLOR};
use crate::scene::{Scene, Vertex};

const DEPTH: TextureFormat = TextureFormat::Depth32Float;
const OWNERS: TextureFormat = TextureFormat::R32Uint;
const SKY: [f32; 3] = [0.7, 0.8, 0.92];
/// The vertex buffer slot that says which object each instance is.
pub const OBJECT_SLOT: u32 = 1;

pub fn formats() -> Formats {
    Formats::new(DEPTH).color(COLOR)
}

/// The formats of [`Renderer::find_owners`].
pub fn owner_formats() -> Formats {
    Formats::new(DEPTH).color(OWNERS)
}

pub struct Targets {
    pub size: [u32; 2],
    pub color: wgpu::TextureView,
    pub depth: wgpu::TextureView,
    /// Which object owns each pixel.
    owners: wgpu::TextureView,
}

impl Targets {
    pub fn new(context: &Context, size: [u32; 2]) -> Result<Self> {
        let view = |format, usage| -> Result<_> {
            Ok(context
                .create_texture(&canvas::texture(size, 1, format, usage))?
                .create_view(&Default::default()))
        };
        Ok(Self {
            size,
            color: view(COLOR, TextureUsages::COPY_SRC | TextureUsages::TEXTURE_BINDING)?,
            depth: view(DEPTH, TextureUsages::TEXTURE_BINDING)?,
            owners: view(OWNERS, TextureUsages::COPY_SRC)?,
        })
    }
}

pub struct Renderer<'a> {
    pub scene: &'a Scene,
    vertices: wgpu::Buffer,
    indices: wgpu::Buffer,
    /// 0, 1, 2 and so on.
    object_numbers: wgpu::Buffer,
    camera: wgpu::Buffer,
    group: wgpu::BindGroup,
    lit: RenderPipeline,
    numbered: RenderPipeline,
    /// The haze thins with the camera's height, or nothing would show from above.
    ground_level: f32,
}

impl<'a> Renderer<'a> {
    pub fn new(engine: &Engine, scene: &'a Scene) -> Result<Self> {
        let device = engine.device();
        let buffer = |contents: &[u8], usage| {
            anyhow::ensure!(
                contents.len() as u64 <= device.limits().max_buffer_size,
                "the scene is too large for this device"
            );
            Ok(device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
                label: None,
                contents,
                usage,
            }))
        };
        let objects: Vec<_> = (scene.objects.iter())
            .map(|object| {
                Mat4 { w_axis: object.tint.extend(1.0), ..Mat4::from(object.transform).transpose() }
                    .to_cols_array()
            })
            .collect();
        let objects = buffer(bytemuck::cast_slice(&objects), Usage::STORAGE)?;
        let camera = buffer(&[0; 80], Usage::UNIFORM | Usage::COPY_DST)?;
        let entry = |binding, ty| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::VERTEX,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        };
        let entries = &[
            entry(0, wgpu::BufferBindingType::Uniform),
            entry(1, wgpu::BufferBindingType::Storage { read_only: true }),
        ];
        let layout = &device
            .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries });
        let entries = &[(0, &camera), (1, &objects)].map(|(binding, buffer)| {
            wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() }
        });
        let pipeline_layout = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            bind_group_layouts: &[Some(layout)],
            ..Default::default()
        });
        Ok(Self {
            scene,
            vertices: buffer(bytemuck::cast_slice(&scene.vertices), Usage::VERTEX)?,
            indices: buffer(bytemuck::cast_slice(&scene.indices), Usage::INDEX)?,
            object_numbers: buffer(
                bytemuck::cast_slice(&Vec::from_iter(0..scene.objects.len() as u32)),
                Usage::VERTEX,
            )?,
            group: device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout,
                entries,
            }),
            camera,
            lit: pipeline(engine, scene, &pipeline_layout, ["lit", "shade"], COLOR)?,
            numbered: pipeline(engine, scene, &pipeline_layout, ["numbered", "number"], OWNERS)?,
            ground_level: scene.grid.origin.y,
        })
    }

    /// Clears the targets and sets all state.
    pub fn begin_frame(
        &self,
        context: &mut Context,
        targets: &Targets,
        camera: &Camera,
    ) -> Result<()> {
        let [r, g, b] = SKY.map(f64::from);
        self.begin(context, targets, camera, &targets.color, wgpu::Color { r, g, b, a: 1.0 })?;
        context.set_pipeline(&self.lit);
        Ok(())
    }

    pub fn draw_objects(&self, context: &mut Context, objects: &[u32]) {
        context.set_vertex_buffer(OBJECT_SLOT, self.object_numbers.slice(..));
        for &object in objects {
            let mesh = &self.scene.meshes[self.scene.objects[object as usize].mesh as usize];
            context.draw_indexed(mesh.indices.clone(), mesh.base_vertex, object..object + 1);
        }
    }

    /// Whether each object owns a pixel once `draw` has run.
    pub fn find_owners(
        &self,
        context: &mut Context,
        targets: &Targets,
        camera: &Camera,
        draw: impl FnOnce(&mut Context) -> Result<()>,
    ) -> Result<Vec<bool>> {
        self.begin(context, targets, camera, &targets.owners, wgpu::Color::TRANSPARENT)?;
        context.set_pipeline(&self.numbered);
        draw(context)?;
        let mut owns = vec![false; self.scene.objects.len() + 1];
        for &pixel in canvas::read_texture(context, targets.owners.texture())?.as_chunks().0 {
            owns[u32::from_ne_bytes(pixel) as usize] = true;
        }
        Ok(owns.split_off(1))
    }

    fn begin(
        &self,
        context: &mut Context,
        targets: &Targets,
        camera: &Camera,
        color: &wgpu::TextureView,
        clear: wgpu::Color,
    ) -> Result<()> {
        let haze = 1.0
            / (14.0 * self.scene.grid.pitch.max_element()
                + 8.0 * (camera.eye.y - self.ground_level).abs());
        let uniforms = [&camera.matrix(targets.size).to_cols_array()[..], &SKY, &[haze]].concat();
        context.write_buffer(&self.camera, 0, bytemuck::cast_slice(&uniforms))?;
        context.set_target(&Target::new().color(color).depth_stencil(&targets.depth))?;
        context.clear(Some(clear), Some(0.0), None)?;
        context.set_bind_group(0, &self.group, &[]);
        context.set_vertex_buffer(0, self.vertices.slice(..));
        context.set_index_buffer(self.indices.slice(..), wgpu::IndexFormat::Uint32);
        Ok(())
    }
}

fn pipeline(
    engine: &Engine,
    scene: &Scene,
    layout: &wgpu::PipelineLayout,
    [vertex, fragment]: [&str; 2],
    format: TextureFormat,
) -> Result<RenderPipeline> {
    let module =
        &engine.create_shader_module(wgpu::include_wgsl!("../../shaders/examples/city.wgsl"))?;
    let vertices = wgpu::VertexBufferLayout {
        array_stride: size_of::<Vertex>() as u64,
        step_mode: wgpu::VertexStepMode::Vertex,
        attributes: &wgpu::vertex_attr_array![0 => Float32x3, 1 => Snorm8x4, 2 => Unorm8x4],
    };
    let objects = wgpu::VertexBufferLayout {
        array_stride: 4,
        step_mode: wgpu::VertexStepMode::Instance,
        attributes: &wgpu::vertex_attr_array![3 => Uint32],
    };
    Ok(engine.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: Some(vertex),
        layout: Some(layout),
        vertex: wgpu::VertexState {
            module,
            entry_point: Some(vertex),
            compilation_options: Default::default(),
            buffers: &[Some(vertices), Some(objects)],
        },
        primitive: wgpu::PrimitiveState {
            cull_mode: (!scene.is_two_sided).then_some(wgpu::Face::Back),
            ..Default::default()
        },
        depth_stencil: Some(wgpu::DepthStencilState {
            format: DEPTH,
            depth_write_enabled: Some(true),
            depth_compare: Some(wgpu::CompareFunction::Greater),
            stencil: Default::default(),
            bias: Default::default(),
        }),
        multisample: Default::default(),
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: Some(fragment),
            compilation_options: Default::default(),
            targets: &[Some(format.into())],
        }),
        multiview_mask: None,
        cache: None,
    })?)
}
