//! Random primitives under random pipeline states. Shader counting must equal the hardware's count,
//! and leave every attachment as an uncounted run does.
//!
//! Where the QuerySet does not count, the two ways of counting in shaders are held to each other.

mod cases;
mod control_flow;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::*;
use cases::{Case, RandomDraw};

/// What the generated shaders bind.
struct Resources {
    layout: wgpu::PipelineLayout,
    group: wgpu::BindGroup,
    marks: wgpu::Buffer,
}

impl Resources {
    fn new(rig: &Rig) -> Self {
        let entry = |binding, ty| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::FRAGMENT,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        };
        let group = rig.device().create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &[
                entry(0, wgpu::BufferBindingType::Uniform),
                entry(1, wgpu::BufferBindingType::Storage { read_only: false }),
            ],
        });
        let layout = rig.device().create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            bind_group_layouts: &[Some(&group)],
            ..Default::default()
        });
        let switches = rig.buffer(bytemuck::bytes_of(&[0u32, 1, 2, 3]), Usage::UNIFORM);
        let marks = rig.buffer(&[0; 4096], Usage::STORAGE);
        let group = rig.bind(&group, &[switches.as_entire_binding(), marks.as_entire_binding()]);
        Self { layout, group, marks }
    }
}

fn create_pipeline(
    rig: &Rig,
    layout: &wgpu::PipelineLayout,
    case: &Case,
    draw: &RandomDraw,
) -> Result<RenderPipeline> {
    let source = wgpu::ShaderSource::Wgsl(control_flow::wgsl(&draw.statements).into());
    let module =
        &rig.engine().create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source })?;
    let targets = &vec![Some(draw.target.clone()); case.colors];
    let fragment = draw.fragment.or((case.colors > 0).then_some("solid"));
    rig.engine().create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: Some(layout),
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
        depth_stencil: case.has_depth.then(|| draw.depth_stencil.clone()),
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

/// The count of each draw and of them all, if `is_counted`, and what the attachments and the
/// shaders' storage buffer hold.
fn run(rig: &Rig, case: &Case, is_counted: bool) -> Result<(Vec<u64>, Vec<u8>)> {
    let mut context = rig.engine().context()?;
    let usage = match case.samples {
        _ if !rig.is_gl() => wgpu::TextureUsages::TEXTURE_BINDING,
        1 => wgpu::TextureUsages::COPY_SRC,
        _ => wgpu::TextureUsages::empty(),
    };
    let textures = [canvas::COLOR, canvas::COLOR, canvas::DEPTH].map(|format| {
        rig.device().create_texture(&canvas::texture(case.size, case.samples, format, usage))
    });
    let views = textures.each_ref().map(|texture| texture.create_view(&Default::default()));
    let colors = views[..case.colors].iter().fold(Target::new(), Target::color);
    context.set_target(&colors.clone().depth_stencil(&views[2]))?;
    context.clear(Some(wgpu::Color::BLUE), Some(0.6), Some(1))?;
    if !case.has_depth {
        context.set_target(&colors)?;
    }
    let resources = Resources::new(rig);
    context.set_bind_group(0, &resources.group, &[]);
    context.set_stencil_reference(2);

    let queries =
        (0..=case.draws.len()).map(|_| rig.create::<Occlusion>()).collect::<Result<Vec<_>>>()?;
    let queries = if is_counted { &queries[..] } else { &[] };
    queries.last().map(|all| context.begin(all)).transpose()?;
    for (index, draw) in case.draws.iter().enumerate() {
        context.set_pipeline(&create_pipeline(rig, &resources.layout, case, draw)?);
        context.set_vertex_buffer(
            0,
            rig.buffer(bytemuck::cast_slice(&draw.vertices), Usage::VERTEX).slice(..),
        );
        queries.get(index).map(|query| context.begin(query)).transpose()?;
        context.draw(0..draw.vertices.len() as u32, 0..draw.instances);
        queries.get(index).map(|query| context.end(query)).transpose()?;
    }
    queries.last().map(|all| context.end(all)).transpose()?;
    let mut contents = if rig.is_gl() {
        resolve(&mut context, case, &views[0])?
    } else {
        dump(rig, &mut context, &textures)?
    };
    contents.extend(context.read_buffer(&resources.marks, 0, resources.marks.size())?);
    Ok((queries.iter().map(|query| query.wait(LONG)).collect::<Result<_>>()?, contents))
}

/// On GL, wgpu can bind no multisampled texture, so only the first colour is compared.
fn resolve(context: &mut Context, case: &Case, color: &wgpu::TextureView) -> Result<Vec<u8>> {
    if case.samples == 1 {
        return canvas::read_texture(context, color.texture());
    }
    let resolved = Canvas::new(context, case.size, 1)?;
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
    let (width, height, samples) = (first.width(), first.height(), first.sample_count());
    let kind = if samples > 1 { "multisampled_2d" } else { "2d" };
    let wgsl = include_str!("../../../../shaders/tests/dump.wgsl")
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
    let buffer = rig.buffer(&vec![0; (width * height * samples * 16) as usize], Usage::STORAGE);
    let resources: Vec<_> = [buffer.as_entire_binding()]
        .into_iter()
        .chain(views.iter().map(wgpu::BindingResource::TextureView))
        .collect();
    let mut pass = context.compute_pass(&Default::default());
    pass.set_pipeline(&pipeline);
    pass.set_bind_group(0, &rig.bind(&pipeline.get_bind_group_layout(0), &resources), &[]);
    pass.dispatch_workgroups(width, height, samples);
    drop(pass);
    context.read_buffer(&buffer, 0, buffer.size())
}

fn check(cases: u32, strategy: impl Strategy<Value = Case>) {
    on_each_adapter(|adapter| {
        let options = crate::support::adapters::options().quirk(Quirk::RoughCounters, true);
        let reference = Rig::open(&Profile::Full.setup().options(options), adapter)?;
        let cheap = Rig::open(&Profile::Dx12.setup(), adapter)?;
        let general = Rig::open(&Profile::Bare.setup(), adapter)?;
        let cases = std::env::var("PROPTEST_CASES").map_or(Ok(cases), |cases| cases.parse())?;
        let config = Config {
            cases,
            rng_seed: RngSeed::Fixed(9),
            failure_persistence: None,
            max_shrink_iters: 200,
            ..Config::default()
        };
        let seen = std::cell::Cell::new(0);
        TestRunner::new(config).run(&strategy, |case| {
            let expected = (run(&reference, &case, true)?.0, run(&reference, &case, false)?.1);
            seen.set(seen.get() + u32::from(expected.0.iter().any(|&count| count > 0)));
            for rig in [&cheap, &general] {
                let (counts, contents) = run(rig, &case, true)?;
                prop_assert_eq!(&counts, &expected.0);
                prop_assert!(contents == expected.1, "counting changed an attachment or a buffer");
            }
            Ok(())
        })?;
        assert!(seen.get() * 2 >= cases, "most cases must draw something");
        Ok(())
    });
}

#[test]
fn shader_counting_equals_the_hardware_and_changes_no_attachment() {
    check(24, cases::any_case());
}

#[test]
fn so_it_does_under_any_control_flow() {
    check(20, cases::with_generated_shaders());
}

#[test]
fn so_it_does_where_draws_cover_whole_tiles() {
    check(8, cases::covering());
}

#[test]
fn so_it_does_where_multisampled_draws_tie_in_depth() {
    check(12, cases::multisampled_with_ties());
}
