//! Objects that fill their boxes, in both cullers at once, and a judge of what the cullers draw.

use glam::Mat4;
use wgpu::PrimitiveTopology as Topology;
use wgpu_query::cull::{Aabb, BoxTester, Formats, GpuCuller, HierarchyCuller, View};

use crate::support::*;

pub const OBJECTS: u32 = 256;
/// A box's faces. As lines they are edges and diagonals, and as points its corners.
const CUBE: [u16; 36] = [
    0, 1, 3, 0, 3, 2, 4, 5, 7, 4, 7, 6, 0, 1, 5, 0, 5, 4, 2, 3, 7, 2, 7, 6, 0, 2, 6, 0, 6, 4, 1, 3,
    7, 1, 7, 5,
];

/// How objects are drawn.
#[derive(Clone, Copy, Debug)]
pub struct Look {
    /// Of the objects with even ids, and of those with odd ones.
    pub topologies: [Topology; 2],
    pub is_reversed: bool,
    pub is_unclipped: bool,
    pub viewport: Option<[f32; 6]>,
}

impl Look {
    pub const PLAIN: Self = Self {
        topologies: [Topology::TriangleList; 2],
        is_reversed: false,
        is_unclipped: false,
        viewport: None,
    };
}

/// What both cullers did in one frame.
#[derive(Debug, Default)]
pub struct Outcome {
    /// By the hierarchy culler, and by the GPU culler. Sorted.
    pub drawn: [Vec<u32>; 2],
    pub queries: usize,
    pub boxes: usize,
}

pub struct World<'a> {
    pub stage: Stage<'a>,
    pub tester: BoxTester,
    pub hierarchy: HierarchyCuller,
    pub gpu: GpuCuller,
    pub context: Context,
    /// The wrong pixels in a frame that are put down to the driver.
    pub excused: usize,
}

/// Draws the objects, with no culler.
pub struct Stage<'a> {
    pub rig: &'a Rig,
    look: Look,
    boxes: Vec<Option<Aabb>>,
    /// For each mesh.
    pipelines: Vec<(RenderPipeline, wgpu::BindGroup)>,
    uniforms: wgpu::Buffer,
    indices: wgpu::Buffer,
    ids: wgpu::Buffer,
}

fn pipeline(
    rig: &Rig,
    look: Look,
    topology: Topology,
    depth: wgpu::TextureFormat,
) -> Result<RenderPipeline> {
    let module = &rig
        .engine()
        .create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/solid_boxes.wgsl"))?;
    let ids = wgpu::VertexBufferLayout {
        array_stride: 4,
        step_mode: wgpu::VertexStepMode::Instance,
        attributes: &wgpu::vertex_attr_array![0 => Uint32],
    };
    let nearer =
        if look.is_reversed { wgpu::CompareFunction::Greater } else { wgpu::CompareFunction::Less };
    rig.engine().create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module,
            entry_point: None,
            compilation_options: Default::default(),
            buffers: &[Some(ids)],
        },
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: None,
            compilation_options: Default::default(),
            targets: &[Some(canvas::COLOR.into())],
        }),
        depth_stencil: Some(wgpu::DepthStencilState {
            format: depth,
            depth_write_enabled: Some(true),
            depth_compare: Some(nearer),
            stencil: Default::default(),
            bias: Default::default(),
        }),
        multisample: wgpu::MultisampleState { count: samples(rig), ..Default::default() },
        primitive: wgpu::PrimitiveState {
            topology,
            unclipped_depth: look.is_unclipped,
            ..Default::default()
        },
        multiview_mask: None,
        cache: None,
    })
}

fn samples(rig: &Rig) -> u32 {
    rig.color_attachment().view.texture().sample_count()
}

impl Stage<'_> {
    /// Clears the target, and sets all state but the mesh's.
    pub fn begin(&self, context: &mut Context, matrix: Mat4) -> Result<View> {
        let Look { topologies, is_reversed, is_unclipped, viewport } = self.look;
        let boxes = self.boxes.iter().map(|bounds| bounds.unwrap_or_default());
        let corners = boxes.flat_map(|bounds| [bounds.min, bounds.max]);
        let words: Vec<f32> = matrix
            .to_cols_array()
            .into_iter()
            .chain(corners.flat_map(|[x, y, z]| [x, y, z, 0.0]))
            .collect();
        context.write_buffer(&self.uniforms, 0, bytemuck::cast_slice(&words))?;
        context.clear(Some(wgpu::Color::TRANSPARENT), Some(f32::from(!is_reversed)), None)?;
        context.set_index_buffer(self.indices.slice(..), wgpu::IndexFormat::Uint16);
        if let Some([x, y, width, height, near, far]) = viewport {
            context.set_viewport(x, y, width, height, near, far);
        }
        let columns = matrix.to_cols_array_2d();
        Ok(if is_reversed { View::reversed(columns) } else { View::new(columns) }?
            .unclipped_depth(is_unclipped)
            .only_triangles(topologies == [Topology::TriangleList; 2]))
    }

    pub fn set_mesh(&self, context: &mut Context, mesh: u32) {
        let (pipeline, group) = &self.pipelines[mesh as usize];
        context.set_pipeline(pipeline);
        context.set_bind_group(0, group, &[]);
    }

    pub fn draw(&self, context: &mut Context, objects: &[u32]) {
        context.set_vertex_buffer(0, self.ids.slice(..));
        for mesh in 0..2 {
            self.set_mesh(context, mesh);
            let of_mesh = objects.iter().filter(|&id| id % 2 == mesh);
            of_mesh.for_each(|&id| context.draw_indexed(0..36, 0, id..id + 1));
        }
    }

    pub fn all(&self) -> Vec<u32> {
        (0..OBJECTS).filter(|&id| self.boxes[id as usize].is_some()).collect()
    }

    pub fn in_frustum(&self, matrix: Mat4) -> Result<usize> {
        let view = View::new(matrix.to_cols_array_2d())?;
        Ok(self.boxes.iter().flatten().filter(|bounds| view.sees(bounds)).count())
    }

    /// The pixels in which some object is nearer than the depth that has been left. Ties fail the
    /// depth test, so the order of drawing does not matter.
    pub fn wrong_pixels(&self, context: &mut Context) -> Result<usize> {
        context.clear(Some(wgpu::Color::TRANSPARENT), None, None)?;
        self.draw(context, &self.all());
        context.present()?;
        // Lines can spill over the viewport's edge, into pixels that are not this view's.
        let [x, y, width, height, ..] =
            self.look.viewport.map_or([0, 0, SIDE, SIDE, 0, 0], |all| all.map(|part| part as u32));
        let row = self.rig.color_attachment().view.texture().width();
        let is_inside =
            |at: u32| (x..x + width).contains(&(at % row)) && (y..y + height).contains(&(at / row));
        let pixels = self.rig.pixels()?;
        Ok((0..)
            .zip(pixels.chunks(4))
            .filter(|&(at, pixel)| pixel != [0; 4] && is_inside(at))
            .count())
    }
}

impl<'a> World<'a> {
    pub fn new(rig: &'a Rig, look: Look) -> Result<Self> {
        let depth = rig.depth_stencil_attachment().view.texture().format();
        let formats = Formats::new(depth).color(canvas::COLOR).sample_count(samples(rig));
        let tester = BoxTester::new(rig.engine(), &formats)?;
        let uniforms = rig.buffer(&[0; 64 + 32 * OBJECTS as usize], Usage::UNIFORM);
        let bound = |topology| {
            let pipeline = pipeline(rig, look, topology, depth)?;
            let group =
                rig.bind(&pipeline.get_bind_group_layout(0), &[uniforms.as_entire_binding()]);
            Ok((pipeline, group))
        };
        let stage = Stage {
            rig,
            look,
            boxes: vec![None; OBJECTS as usize],
            pipelines: look.topologies.into_iter().map(bound).collect::<Result<_>>()?,
            indices: rig.buffer(bytemuck::cast_slice(&CUBE.repeat(2)), Usage::INDEX),
            ids: rig.buffer(bytemuck::cast_slice(&Vec::from_iter(0..OBJECTS)), Usage::VERTEX),
            uniforms,
        };
        let mut gpu = GpuCuller::new(&tester)?;
        assert_eq!([gpu.add_mesh(0..36, 0), gpu.add_mesh(36..72, 0)], [0, 1]);
        Ok(Self {
            stage,
            hierarchy: HierarchyCuller::new(&tester),
            tester,
            gpu,
            context: rig.context()?,
            excused: 0,
        })
    }

    pub fn set(&mut self, id: u32, bounds: impl Into<Option<Aabb>>) -> Result<()> {
        let bounds = bounds.into();
        let existed = std::mem::replace(&mut self.stage.boxes[id as usize], bounds).is_some();
        let Some(bounds) = bounds else {
            assert_eq!([self.hierarchy.remove(id), self.gpu.remove(id)], [existed; 2]);
            return Ok(());
        };
        self.hierarchy.set(id, bounds)?;
        self.gpu.set(id, id % 2, bounds)
    }

    pub fn frame(&mut self, matrix: Mat4) -> Result<Outcome> {
        self.frame_of(0, matrix)
    }

    /// Has each culler draw a frame, and checks the depth that it leaves.
    pub fn frame_of(&mut self, history: u32, matrix: Mat4) -> Result<Outcome> {
        let Self { stage, hierarchy, gpu, context, excused, .. } = self;
        let (view, mut drawn) = (stage.begin(context, matrix)?.history(history), Vec::new());
        let stats = hierarchy.draw(context, &view, |context, objects| {
            stage.draw(context, objects);
            drawn.extend(objects);
        })?;
        assert_eq!(stats.drawn, drawn.len());
        let by_hierarchy = stage.wrong_pixels(context)?;

        let maps = stage.rig.usage().maps;
        stage.begin(context, matrix)?;
        gpu.draw(context, &view, |context, instances| {
            stage.set_mesh(context, instances.mesh());
            instances.draw(context, 0);
        })?;
        let by_gpu = stage.wrong_pixels(context)?;
        let mut drawn = [drawn, gpu.read_drawn(context)?];
        assert_eq!(stage.rig.usage().maps, maps, "the GPU culler reads nothing back");

        let wrong = [by_hierarchy, by_gpu];
        assert!(
            wrong.iter().all(|wrong| wrong <= excused),
            "{wrong:?} pixels were culled wrongly: {:?}, {matrix}",
            stage.look
        );
        let all = stage.all();
        for list in &mut drawn {
            list.sort_unstable();
            assert!(
                list.is_sorted_by(|a, b| a < b) && list.iter().all(|id| all.contains(id)),
                "each object is drawn at most once"
            );
        }
        Ok(Outcome { drawn, queries: stats.queries, boxes: stats.boxes })
    }
}
