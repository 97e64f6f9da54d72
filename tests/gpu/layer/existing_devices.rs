//! The layer around a device that was opened without it.

use crate::support::*;

fn open(adapter: &wgpu::Adapter, limits: wgpu::Limits) -> (wgpu::Device, wgpu::Queue) {
    let descriptor = wgpu::DeviceDescriptor { required_limits: limits, ..Default::default() };
    pollster::block_on(adapter.request_device(&descriptor)).expect("the device opens")
}

/// Counts a triangle that covers an 8×8 target, with a pipeline of `device` that has one bind group.
pub fn count_cover(engine: &Engine, device: &wgpu::Device) -> Result<u64> {
    let module =
        device.create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/cover.wgsl"));
    let targets = [Some(canvas::COLOR.into())];
    let pipeline = device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        depth_stencil: None,
        ..untested(&module, "cover", "fill", &targets)
    });
    let target = device.create_texture(&canvas::texture(
        [8, 8],
        1,
        canvas::COLOR,
        wgpu::TextureUsages::empty(),
    ));
    let color = device.create_buffer(&canvas::buffer(16, Usage::UNIFORM));
    let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &pipeline.get_bind_group_layout(0),
        entries: &[wgpu::BindGroupEntry { binding: 0, resource: color.as_entire_binding() }],
    });
    let query = engine.create::<Occlusion>()?;
    let mut encoder = engine.device().create_command_encoder(&Default::default());
    let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
        color_attachments: &[Some(wgpu::RenderPassColorAttachment {
            view: &target.create_view(&Default::default()),
            depth_slice: None,
            resolve_target: None,
            ops: Default::default(),
        })],
        ..Default::default()
    });
    pass.begin(&query)?;
    pass.set_pipeline(&pipeline);
    pass.set_bind_group(0, &group, &[]);
    pass.draw(0..3, 0..1);
    pass.end(&query)?;
    drop(pass);
    engine.queue().submit([encoder.finish()]);
    query.wait(LONG)
}

#[test]
fn a_wrapped_device_is_the_same_device_and_counts() {
    on_each_adapter(|adapter| {
        let (first, first_queue) = open(adapter, wgpu::Limits::downlevel_defaults());
        let (device, queue) = layer::wrap_device(&first, &first_queue)?;
        assert_eq!((layer::real(&device), layer::real(&queue)), (&first, &first_queue));
        assert_eq!((device.features(), device.limits()), (first.features(), first.limits()));
        let (again, queue_again) = layer::wrap_device(&device, &queue)?;
        assert_eq!((&again, &queue_again), (&device, &queue));

        for options in [adapters::options(), Options::new().counting(Counting::Shader)] {
            let engine = Engine::with_options(&device, &queue, options)?;
            assert_eq!(count_cover(&engine, &device)?, 8 * 8);
        }
        Ok(())
    });
}

#[test]
fn what_an_existing_device_cannot_measure_says_why() {
    on_each_adapter(|adapter| {
        let no_room = wgpu::Limits {
            max_color_attachments: 1,
            max_bind_groups: 1,
            ..wgpu::Limits::downlevel_defaults()
        };
        let (first, first_queue) = open(adapter, no_room);
        let (device, queue) = layer::wrap_device(&first, &first_queue)?;
        let options = Options::new().counting(Counting::Shader);
        let engine = Engine::with_options(&device, &queue, options)?;
        assert_fails!(engine.create::<Timestamp>(),
            Error::Unsupported { reason, .. } if reason.contains("TIMESTAMP_QUERY"));
        assert_fails!(engine.create::<PipelineStatistics>(),
            Error::Unsupported { reason, .. } if reason.contains("PIPELINE_STATISTICS_QUERY"));
        assert_fails!(count_cover(&engine, &first), Error::Uncountable(_));
        assert_fails!(count_cover(&engine, &device),
            Error::Uncountable(cause) if cause.to_string().contains("max_color_attachments"));
        Ok(())
    });
}

#[test]
fn the_queue_of_another_device_is_refused() {
    on_each_adapter(|adapter| {
        let (device, queue) = open(adapter, wgpu::Limits::downlevel_defaults());
        let (_other, other_queue) = open(adapter, wgpu::Limits::downlevel_defaults());
        let (wrapped, _) = layer::wrap_device(&device, &queue)?;
        for (device, queue) in [(&device, &other_queue), (&wrapped, &queue)] {
            assert_fails!(layer::wrap_device(device, queue),
                Error::InvalidCall(rule) if rule.contains("another device"));
        }
        Ok(())
    });
}

#[test]
fn a_wrapped_queue_writes_in_order_and_reports_mistakes() {
    on_each_adapter(|adapter| {
        let (first, first_queue) = open(adapter, wgpu::Limits::downlevel_defaults());
        let buffer = first.create_buffer(&canvas::buffer(12, Usage::COPY_DST | Usage::MAP_READ));
        let (device, queue) = layer::wrap_device(&first, &first_queue)?;
        let four = wgpu::BufferSize::new(4).unwrap();

        // A view is written when it is dropped.
        let mut late = queue.write_buffer_with(&buffer, 4, four).unwrap();
        let mut early = queue.write_buffer_with(&buffer, 8, four).unwrap();
        late.copy_from_slice(&[2; 4]);
        early.copy_from_slice(&[3; 4]);
        drop(early);
        queue.write_buffer(&buffer, 0, &[1; 8]);
        drop(late);

        let scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
        assert!(queue.write_buffer_with(&buffer, 12, four).is_none());
        assert!(pollster::block_on(scope.pop()).is_some());

        queue.submit([]);
        let (sender, receiver) = std::sync::mpsc::channel();
        queue.on_submitted_work_done(move || sender.send(()).unwrap());
        buffer.map_async(wgpu::MapMode::Read, .., |result| result.unwrap());
        device.poll(wgpu::PollType::wait_indefinitely())?;
        receiver.try_recv()?;
        assert_eq!(*buffer.get_mapped_range(..)?, [1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3]);
        Ok(())
    });
}
