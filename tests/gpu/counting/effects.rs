//! What a shader does is found wherever it is, and a counting variant does the same.

use wgpu::{CompareFunction, Features};

use crate::support::*;

const ALL: u64 = (SIDE * SIDE) as u64;
pub const EFFECTS: wgpu::ShaderModuleDescriptor<'_> =
    wgpu::include_wgsl!("../../../shaders/tests/effects.wgsl");
pub const COLOR: &[Option<wgpu::ColorTargetState>] = &[Some(wgpu::ColorTargetState {
    format: canvas::COLOR,
    blend: None,
    write_mask: wgpu::ColorWrites::ALL,
})];

/// A pipeline for the target that tests depth with `LessEqual`, and writes it.
pub fn writing_depth<'a>(
    rig: &Rig,
    module: &'a wgpu::ShaderModule,
    vertex: &'a str,
    fragment: &'a str,
) -> wgpu::RenderPipelineDescriptor<'a> {
    let mut descriptor = untested(module, vertex, fragment, COLOR);
    descriptor.multisample.count = rig.painter.samples;
    let depth = descriptor.depth_stencil.as_mut().expect("the target has depth");
    depth.depth_compare = Some(CompareFunction::LessEqual);
    depth.depth_write_enabled = Some(true);
    descriptor
}

pub fn count(rig: &Rig, context: &mut Context, draw: impl FnOnce(&mut Context)) -> Result<u64> {
    rig.around::<Occlusion>(context, |context| {
        draw(context);
        Ok(())
    })
}

fn clear_tint(rig: &Rig, pipeline: &wgpu::RenderPipeline) -> wgpu::BindGroup {
    let tint = rig.buffer(&[0; 16], Usage::UNIFORM);
    rig.bind(&pipeline.get_bind_group_layout(0), &[tint.as_entire_binding()])
}

#[test]
fn a_discard_in_uniform_control_flow_hides_nothing() {
    on(&[1, 4].map(|samples| Profile::Dx12.setup().sample_count(samples)), |rig| {
        let module = rig.engine().create_shader_module(EFFECTS)?;
        let create = |fragment| {
            rig.engine().create_render_pipeline(&writing_depth(rig, &module, "cover", fragment))
        };
        let wall = create("white")?;
        for fragment in ["faded_out", "vanishing"] {
            let (pipeline, mut context) = (create(fragment)?, rig.context()?);
            context.set_pipeline(&pipeline);
            context.set_bind_group(0, &clear_tint(rig, &pipeline), &[]);
            assert_eq!(count(rig, &mut context, |context| context.draw(0..3, 0..1))?, 0);
            context.set_pipeline(&wall);
            context.draw(0..3, 1..2);
            context.flush()?;
            assert_eq!(rig.pixels_of([255; 4])? as u64, ALL, "{fragment}");
        }
        Ok(())
    });
}

#[test]
fn a_cull_mode_does_not_keep_lines_from_writing_stencil() {
    on(&[Profile::Dx12.setup()], |rig| {
        let module = rig.engine().create_shader_module(EFFECTS)?;
        let mut descriptor = untested(&module, "top_row", "right_half", COLOR);
        descriptor.primitive.topology = wgpu::PrimitiveTopology::LineList;
        descriptor.primitive.cull_mode = Some(wgpu::Face::Front);
        let stencil = &mut descriptor.depth_stencil.as_mut().expect("it has one").stencil;
        stencil.front.pass_op = wgpu::StencilOperation::Replace;
        stencil.write_mask = 0xFF;
        let line = rig.engine().create_render_pipeline(&descriptor)?;

        let mut descriptor = untested(&module, "cover", "white", COLOR);
        let stencil = &mut descriptor.depth_stencil.as_mut().expect("it has one").stencil;
        stencil.front.compare = CompareFunction::Equal;
        stencil.back.compare = CompareFunction::Equal;
        stencil.read_mask = 0xFF;
        let marked = rig.engine().create_render_pipeline(&descriptor)?;

        let mut context = rig.context()?;
        context.set_stencil_reference(1);
        context.set_pipeline(&line);
        assert_eq!(count(rig, &mut context, |context| context.draw(0..2, 0..1))?, 32);
        context.set_pipeline(&marked);
        assert_eq!(count(rig, &mut context, |context| context.draw(0..3, 0..1))?, 32);
        Ok(())
    });
}

#[test]
fn what_is_clipped_away_is_not_counted_and_hides_nothing() {
    let features = Features::CLIP_DISTANCES | Features::SHADER_EARLY_DEPTH_TEST;
    let setups =
        [1, 4].map(|samples| Profile::Dx12.setup().features(features).sample_count(samples));
    on(&setups, |rig| {
        if !rig.has(features) {
            return Ok(());
        }
        let all = ALL * u64::from(rig.painter.samples);
        let source = wgpu::include_wgsl!("../../../shaders/tests/clipped.wgsl");
        let module = rig.engine().create_shader_module(source)?;
        let foliage = Style { holes: true, write: true, ..Style::default() };
        for (fragment, share) in [("grey", 4), ("striped", 8)] {
            for writes_depth in [true, false] {
                let mut descriptor = writing_depth(rig, &module, "clipped", fragment);
                descriptor.depth_stencil.as_mut().expect("it has one").depth_write_enabled =
                    Some(writes_depth);
                let pipeline = rig.engine().create_render_pipeline(&descriptor)?;
                let mut context = rig.context()?;
                context.set_pipeline(&pipeline);
                let shown = count(rig, &mut context, |context| context.draw(0..3, 0..1))?;
                let left_half = Rect::new(0, 0, SIDE / 2, SIDE, 0.5).style(foliage);
                let behind = rig.around::<Occlusion>(&mut context, |context| {
                    rig.painter.draw(context, left_half)
                })?;
                let grey = rig.pixels_of([51; 4])? as u64;
                assert_eq!(
                    (shown, behind, grey),
                    (all / share, all / 4, ALL / share),
                    "{fragment}, {writes_depth}"
                );
                // Whatever the attachment was left with would be added to this.
                context.clear(None, Some(1.0), None)?;
                let later = rig.around::<Occlusion>(&mut context, |context| {
                    rig.painter.draw(context, wall().style(foliage))
                })?;
                assert_eq!(later, all / 2, "{fragment}, {writes_depth}");
            }
        }

        // If the shader itself asks for early tests, SwiftShader draws what it should have clipped.
        let descriptor = writing_depth(rig, &module, "clipped", "tested_early");
        let mut context = rig.context()?;
        context.set_pipeline(&rig.engine().create_render_pipeline(&descriptor)?);
        let shown = count(rig, &mut context, |context| context.draw(0..3, 0..1))?;
        assert_eq!(shown, rig.pixels_of([51; 4])? as u64 * u64::from(rig.painter.samples));
        context.clear(None, Some(1.0), None)?;
        let later = rig.around::<Occlusion>(&mut context, |context| {
            rig.painter.draw(context, wall().style(foliage))
        })?;
        assert_eq!(later, all / 2);
        Ok(())
    });
}

#[test]
fn a_variant_has_the_runtime_checks_of_its_module() {
    on(&[Profile::Dx12.setup().layer()], |rig| {
        for checks in [wgpu::ShaderRuntimeChecks::checked(), wgpu::ShaderRuntimeChecks::unchecked()]
        {
            // SAFETY: the shader has no loop and indexes nothing.
            #[expect(unsafe_code, reason = "wgpu has no other way to leave its checks out")]
            let module = unsafe { rig.device().create_shader_module_trusted(EFFECTS, checks) };
            let descriptor = writing_depth(rig, &module, "cover", "quotient");
            let pipeline = rig.device().create_render_pipeline(&descriptor);
            let mut context = rig.context()?;
            context.set_pipeline(&pipeline);
            context.set_bind_group(0, &clear_tint(rig, &pipeline), &[]);
            context.draw(0..3, 0..1);
            context.flush()?;
            let plain = rig.pixels()?;
            assert_eq!(count(rig, &mut context, |context| context.draw(0..3, 0..1))?, ALL);
            assert_eq!(rig.pixels()?[..4], plain[..4], "{checks:?}");
        }
        Ok(())
    });
}

#[test]
fn immediates_may_end_before_the_padding_of_their_struct() {
    let limits = wgpu::Limits { max_immediate_size: 12, ..Default::default() };
    on(&[Profile::Dx12.setup().limits(limits)], |rig| {
        let source = wgpu::include_wgsl!("../../../shaders/tests/three_floats.wgsl");
        let module = rig.engine().create_shader_module(source)?;
        let layout = rig.device().create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            immediate_size: 12,
            ..Default::default()
        });
        let mut descriptor = untested(&module, "cover", "shaded", COLOR);
        descriptor.layout = Some(&layout);
        let created = rig.engine().create_render_pipeline(&descriptor);
        if cfg!(not(wgpu_30)) {
            // wgpu 31 wants room for the padding.
            assert_fails!(created, Error::Validation(_));
            return Ok(());
        }
        let mut context = rig.context()?;
        context.set_pipeline(&created?);
        context.set_immediates(0, bytemuck::bytes_of(&[0f32, 1.0, 0.0]));
        assert_eq!(count(rig, &mut context, |context| context.draw(0..3, 0..1))?, ALL);
        assert_eq!(rig.pixels_of([0, 255, 0, 255])? as u64, ALL);
        Ok(())
    });
}

#[test]
fn a_layout_with_no_storage_buffer_to_spare_is_counted() {
    // In a browser the layout is tried by itself.
    let late = Options::new().counting(Counting::Shader).quirk(Quirk::LateErrors, true);
    on(&[Profile::Dx12.setup(), Profile::Dx12.setup().options(late)], |rig| {
        let entry = |binding, ty| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::FRAGMENT,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        };
        let mut entries = vec![entry(0, wgpu::BufferBindingType::Uniform)];
        for binding in 1..=rig.device().limits().max_storage_buffers_per_shader_stage {
            entries.push(entry(binding, wgpu::BufferBindingType::Storage { read_only: true }));
        }
        let descriptor = wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries };
        let group = rig.device().create_bind_group_layout(&descriptor);
        let layout = rig.device().create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            bind_group_layouts: &[Some(&group)],
            ..Default::default()
        });
        let pipeline = rig.feature_pipeline_with("tinted", COLOR, Some(&layout), |_| {})?;
        let buffer = rig.buffer(bytemuck::bytes_of(&[1f32; 4]), Usage::UNIFORM | Usage::STORAGE);
        let resources = vec![buffer.as_entire_binding(); entries.len()];
        let mut context = rig.context()?;
        context.set_pipeline(&pipeline);
        context.set_bind_group(0, &rig.bind(&group, &resources), &[]);
        assert_eq!(count(rig, &mut context, |context| context.draw(0..3, 0..1))?, ALL);
        assert_eq!(rig.pixels_of([255; 4])? as u64, ALL);
        Ok(())
    });
}

#[test]
fn a_group_past_the_limit_gets_the_error_of_plain_wgpu() {
    let wgsl = include_str!("../../../shaders/tests/features.wgsl").replace("group(0)", "group(8)");
    let source = || wgpu::ShaderModuleDescriptor {
        label: None,
        source: wgpu::ShaderSource::Wgsl(wgsl.as_str().into()),
    };
    let errors = |rig: &Rig| {
        let device = rig.device();
        let scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
        let module = device.create_shader_module(source());
        let of_module = pollster::block_on(scope.pop());
        let scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
        let _ = device.create_render_pipeline(&untested(&module, "cover", "tinted", COLOR));
        let of_render = pollster::block_on(scope.pop());
        let scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
        let _ = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &module,
            entry_point: Some("add_one"),
            compilation_options: Default::default(),
            cache: None,
        });
        let of_compute = pollster::block_on(scope.pop());
        [of_module, of_render, of_compute].map(|error| error.map(|error| error.to_string()))
    };
    on_each_adapter(|adapter| {
        let options = Options::new().counting(Counting::Shader).statistics(Counting::Shader);
        let setup = Setup::new().options(options);
        let plain = Rig::open(&setup, adapter)?;
        let expected = errors(&plain);
        assert!(expected[1].is_some() && expected[2].is_some());
        assert_eq!(errors(&Rig::open(&setup.layer(), adapter)?), expected);

        let created = plain.engine().create_shader_module(source()).and_then(|module| {
            plain.engine().create_render_pipeline(&untested(&module, "cover", "tinted", COLOR))
        });
        assert_fails!(created, Error::Shader(_) | Error::Validation(_));
        Ok(())
    });
}
