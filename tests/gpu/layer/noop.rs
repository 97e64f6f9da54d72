//! wgpu's noop back end, whose adapter claims limits that wgpu itself cannot serve.

use crate::support::*;

#[test]
fn the_noop_back_end_takes_pipelines_and_bundles_as_in_plain_wgpu() -> TestResult {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.backends = wgpu::Backends::NOOP;
    descriptor.backend_options.noop.enable = true;
    let instance = layer::wrap(wgpu::Instance::new(descriptor));
    let adapter = pollster::block_on(instance.request_adapter(&Default::default()))?;
    for max_bind_groups in [4, 8] {
        let (device, queue) =
            pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor {
                required_limits: wgpu::Limits { max_bind_groups, ..Default::default() },
                ..Default::default()
            }))?;
        let scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
        let blank = wgpu::include_wgsl!("../../../shaders/blank.wgsl");
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &device.create_shader_module(blank),
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let bundle = device.create_render_bundle_encoder(&wgpu::RenderBundleEncoderDescriptor {
            color_formats: &[Some(canvas::COLOR)],
            sample_count: 1,
            ..Default::default()
        });
        bundle.finish(&Default::default());

        let mut encoder = device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&pipeline);
        pass.dispatch_workgroups(1, 1, 1);
        drop(pass);
        queue.submit([encoder.finish()]);
        let error = pollster::block_on(scope.pop());
        assert!(error.is_none(), "{error:?}");
    }
    Ok(())
}
