//! Random primitives under random pipeline states. Shader counting must equal the hardware's count,
//! and leave every attachment as an uncounted run does.
//!
//! Where the QuerySet does not count, the two ways of counting in shaders are held to each other.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use wgpu::{CompareFunction as Compare, PrimitiveTopology as Topology, StencilOperation as Op};

use crate::support::*;

const SIZE: [u32; 2] = [24, 20];

#[derive(Clone, Debug)]
struct Case {
    samples: u32,
    colors: usize,
    draws: Vec<RandomDraw>,
}

#[derive(Clone, Debug)]
struct RandomDraw {
    /// `None` is no fragment shader, where there is no colour.
    fragment: Option<&'static str>,
    primitive: wgpu::PrimitiveState,
    depth_stencil: wgpu::DepthStencilState,
    mask: u64,
    alpha_to_coverage: bool,
    target: wgpu::ColorTargetState,
    instances: u32,
    vertices: Vec<[f32; 7]>,
}

fn depth_stencil() -> impl Strategy<Value = wgpu::DepthStencilState> {
    let compare = || {
        select(&[
            Compare::Always,
            Compare::Always,
            Compare::Less,
            Compare::LessEqual,
            Compare::Greater,
            Compare::NotEqual,
        ])
    };
    let op = || select(&[Op::Keep, Op::Keep, Op::Replace, Op::IncrementWrap, Op::Invert]);
    (any::<bool>(), compare(), any::<bool>(), compare(), [op(), op(), op()]).prop_map(
        |(write, depth, writes_stencil, compare, ops)| {
            let [fail_op, depth_fail_op, pass_op] =
                if writes_stencil { ops } else { [Op::Keep; 3] };
            let face = wgpu::StencilFaceState { compare, fail_op, depth_fail_op, pass_op };
            wgpu::DepthStencilState {
                format: canvas::DEPTH,
                depth_write_enabled: Some(write),
                depth_compare: Some(depth),
                stencil: wgpu::StencilState {
                    front: face,
                    back: face,
                    read_mask: 0xFF,
                    write_mask: 0xFF,
                },
                bias: Default::default(),
            }
        },
    )
}

fn draw() -> impl Strategy<Value = RandomDraw> {
    let topology = select(&[
        Topology::TriangleList,
        Topology::TriangleList,
        Topology::TriangleStrip,
        Topology::LineList,
        Topology::PointList,
    ]);
    let primitive = (topology, select(&[None, None, Some(wgpu::Face::Back)])).prop_map(
        |(topology, cull_mode)| wgpu::PrimitiveState { topology, cull_mode, ..Default::default() },
    );
    let target = (
        any::<bool>(),
        select(vec![wgpu::ColorWrites::ALL, wgpu::ColorWrites::GREEN, wgpu::ColorWrites::empty()]),
    )
        .prop_map(|(blend, write_mask)| wgpu::ColorTargetState {
            format: canvas::COLOR,
            blend: blend.then_some(wgpu::BlendState::ALPHA_BLENDING),
            write_mask,
        });
    let fragment = select(&[
        None,
        Some("solid"),
        Some("solid"),
        Some("cutout"),
        Some("cutout"),
        Some("deep"),
        Some("per_sample"),
    ]);
    let vertex =
        [-1.2f32..1.2, -1.2f32..1.2, -0.1f32..1.0, 0f32..1.0, 0f32..1.0, 0f32..1.0, 0f32..1.0];
    (
        fragment,
        primitive,
        depth_stencil(),
        select(&[!0, !0, !0, 0b0111, 0b1010]),
        prop::bool::weighted(0.2),
        target,
        1u32..4,
        vec(vertex, 6..13),
    )
        .prop_map(
            |(
                fragment,
                primitive,
                depth_stencil,
                mask,
                alpha_to_coverage,
                target,
                instances,
                vertices,
            )| RandomDraw {
                fragment,
                primitive,
                depth_stencil,
                mask,
                alpha_to_coverage,
                target,
                instances,
                vertices,
            },
        )
}

fn create_pipeline(rig: &Rig, case: &Case, draw: &RandomDraw) -> Result<RenderPipeline> {
    let module = &rig
        .engine()
        .create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/states.wgsl"))?;
    let targets = &vec![Some(draw.target.clone()); case.colors];
    let fragment = draw.fragment.or((case.colors > 0).then_some("solid"));
    rig.engine().create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module,
            entry_point: None,
            compilation_options: Default::default(),
            buffers: &[Some(wgpu::VertexBufferLayout {
                array_stride: 28,
                step_mode: wgpu::VertexStepMode::Vertex,
                attributes: &wgpu::vertex_attr_array![0 => Float32x3, 1 => Float32x4],
            })],
        },
        primitive: draw.primitive,
        depth_stencil: Some(draw.depth_stencil.clone()),
        multisample: wgpu::MultisampleState {
            count: case.samples,
            mask: draw.mask,
            alpha_to_coverage_enabled: draw.alpha_to_coverage
                && case.samples > 1
                && case.colors > 0,
        },
        fragment: fragment.map(|name| wgpu::FragmentState {
            module,
            entry_point: Some(name),
            compilation_options: Default::default(),
            targets,
        }),
        multiview_mask: None,
        cache: None,
    })
}

/// The count of each draw and of them all, if `is_counted`, and what the attachments hold.
fn run(rig: &Rig, case: &Case, is_counted: bool) -> Result<(Vec<u64>, Vec<u8>)> {
    let mut context = rig.engine().context()?;
    let usage = match case.samples {
        _ if !rig.is_gl() => wgpu::TextureUsages::TEXTURE_BINDING,
        1 => wgpu::TextureUsages::COPY_SRC,
        _ => wgpu::TextureUsages::empty(),
    };
    let textures = [canvas::COLOR, canvas::COLOR, canvas::DEPTH].map(|format| {
        rig.device().create_texture(&canvas::texture(SIZE, case.samples, format, usage))
    });
    let views = textures.each_ref().map(|texture| texture.create_view(&Default::default()));
    context.set_target(
        &views[..case.colors].iter().fold(Target::new(), Target::color).depth_stencil(&views[2]),
    )?;
    context.clear(Some(wgpu::Color::BLUE), Some(0.6), Some(1))?;
    context.set_stencil_reference(2);

    let queries =
        (0..=case.draws.len()).map(|_| rig.create::<Occlusion>()).collect::<Result<Vec<_>>>()?;
    let queries = if is_counted { &queries[..] } else { &[] };
    queries.last().map(|all| context.begin(all)).transpose()?;
    for (index, draw) in case.draws.iter().enumerate() {
        context.set_pipeline(&create_pipeline(rig, case, draw)?);
        context.set_vertex_buffer(
            0,
            rig.buffer(bytemuck::cast_slice(&draw.vertices), Usage::VERTEX).slice(..),
        );
        queries.get(index).map(|query| context.begin(query)).transpose()?;
        context.draw(0..draw.vertices.len() as u32, 0..draw.instances);
        queries.get(index).map(|query| context.end(query)).transpose()?;
    }
    queries.last().map(|all| context.end(all)).transpose()?;
    let contents = if rig.is_gl() {
        resolve(&mut context, case, &views[0])?
    } else {
        dump(rig, &mut context, &textures)?
    };
    Ok((queries.iter().map(|query| query.wait(LONG)).collect::<Result<_>>()?, contents))
}

/// On GL, wgpu can bind no multisampled texture, so only the first colour is compared.
fn resolve(context: &mut Context, case: &Case, color: &wgpu::TextureView) -> Result<Vec<u8>> {
    if case.samples == 1 {
        return canvas::read_texture(context, color.texture());
    }
    let resolved = Canvas::new(context, SIZE, 1)?;
    context.set_target(
        &Target::new().resolved_color(color, &resolved.color.create_view(&Default::default())),
    )?;
    context.clear(None, None, None)?;
    canvas::read_texture(context, &resolved.color)
}

fn dump(
    rig: &Rig,
    context: &mut Context,
    [first, second, depth]: &[wgpu::Texture; 3],
) -> Result<Vec<u8>> {
    let samples = first.sample_count();
    let kind = if samples > 1 { "multisampled_2d" } else { "2d" };
    let wgsl = include_str!("../../../shaders/tests/dump.wgsl")
        .replace("TEXTURE", &format!("texture_{kind}"))
        .replace("DEPTH", &format!("texture_depth_{kind}"));
    let pipeline = rig.device().create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &rig.device().create_shader_module(wgpu::ShaderModuleDescriptor {
            label: None,
            source: wgpu::ShaderSource::Wgsl(wgsl.into()),
        }),
        entry_point: None,
        compilation_options: Default::default(),
        cache: None,
    });
    use wgpu::TextureAspect::{All, DepthOnly, StencilOnly};
    let views = [(first, All), (second, All), (depth, DepthOnly), (depth, StencilOnly)].map(
        |(texture, aspect)| {
            texture.create_view(&wgpu::TextureViewDescriptor { aspect, ..Default::default() })
        },
    );
    let buffer = rig.buffer(&vec![0; (SIZE[0] * SIZE[1] * samples * 16) as usize], Usage::STORAGE);
    let resources: Vec<_> = [buffer.as_entire_binding()]
        .into_iter()
        .chain(views.iter().map(wgpu::BindingResource::TextureView))
        .collect();
    let mut pass = context.compute_pass(&Default::default());
    pass.set_pipeline(&pipeline);
    pass.set_bind_group(0, &rig.bind(&pipeline.get_bind_group_layout(0), &resources), &[]);
    pass.dispatch_workgroups(SIZE[0], SIZE[1], samples);
    drop(pass);
    context.read_buffer(&buffer, 0, buffer.size())
}

#[test]
fn shader_counting_equals_the_hardware_and_changes_no_attachment() {
    on_each_adapter(|adapter| {
        let [reference, cheap, general] = [Profile::Full, Profile::Dx12, Profile::Bare]
            .map(|profile| Rig::open(&profile.setup(), adapter).unwrap());
        let cases = std::env::var("PROPTEST_CASES").map_or(Ok(24), |cases| cases.parse())?;
        let config = Config {
            cases,
            rng_seed: RngSeed::Fixed(9),
            failure_persistence: None,
            max_shrink_iters: 200,
            ..Config::default()
        };
        let strategy = (select(&[1, 4]), 0usize..3, vec(draw(), 1..4))
            .prop_map(|(samples, colors, draws)| Case { samples, colors, draws });
        let seen = std::cell::Cell::new(0);
        TestRunner::new(config).run(&strategy, |case| {
            let expected = (run(&reference, &case, true)?.0, run(&reference, &case, false)?.1);
            seen.set(seen.get() + u32::from(expected.0.iter().any(|&count| count > 0)));
            for rig in [&cheap, &general] {
                let (counts, contents) = run(rig, &case, true)?;
                prop_assert_eq!(&counts, &expected.0);
                prop_assert!(contents == expected.1, "counting changed an attachment");
            }
            Ok(())
        })?;
        assert!(seen.get() * 2 > cases, "most cases must draw something");
        Ok(())
    });
}
