//! Modules that are not WGSL.

use crate::support::*;

/// A GLSL shader that keeps a quarter of the pixels, and the same as SPIR-V.
fn sources() -> [wgpu::ShaderSource<'static>; 2] {
    let (shader, stage) =
        (include_str!("../../../shaders/tests/holes.glsl"), naga::ShaderStage::Fragment);
    let defines = [("KEEP_EVERY".into(), "4".into())].into_iter().collect();
    let module = naga::front::glsl::Frontend::default()
        .parse(&naga::front::glsl::Options { stage, defines }, shader)
        .unwrap();
    let mut validator = naga::valid::Validator::new(Default::default(), Default::default());
    let info = validator.validate(&module).unwrap();
    let words = naga::back::spv::write_vec(&module, &info, &Default::default(), None).unwrap();
    let glsl =
        wgpu::ShaderSource::Glsl { shader: shader.into(), stage, defines: &[("KEEP_EVERY", "4")] };
    [glsl, wgpu::ShaderSource::SpirV(words.into())]
}

#[test]
fn glsl_and_spirv_are_counted_both_ways() {
    on(&[Profile::Dx12.setup()], |rig| {
        for source in sources() {
            let module = rig
                .engine()
                .create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source })?;
            let module: &ShaderModule = Box::leak(Box::new(module));
            for (write, method) in
                [(false, CountingMethod::Counter), (true, CountingMethod::Attachment)]
            {
                let pipeline = rig.feature_pipeline("main", |pipeline| {
                    pipeline.fragment.as_mut().unwrap().module = module;
                    pipeline.depth_stencil.as_mut().unwrap().depth_write_enabled = Some(write);
                })?;
                assert_eq!(pipeline.prepare()?, method);
                rig.assert_samples(u64::from(SIDE * SIDE / 4), |context| {
                    context.set_pipeline(&pipeline);
                    context.draw(0..3, 0..1);
                });
                assert_eq!(rig.pixels_of([255; 4])? as u32, SIDE * SIDE / 4);
            }
        }
        let source = wgpu::ShaderSource::SpirV(vec![7; 9].into());
        let damaged =
            rig.engine().create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        assert_fails!(damaged, Error::Shader(_));
        Ok(())
    });
}
