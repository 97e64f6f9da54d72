//! A wrapped adapter raises a limit only by what the engine uses.

use wgpu::Limits;

use super::existing_devices::count_cover;
use crate::support::*;

fn open(adapter: &wgpu::Adapter, limits: Limits) -> Result<Harness> {
    Profile::Bare.setup().limits(limits).layer().open(adapter)
}

#[test]
fn limits_that_suffice_for_the_engine_stay_as_they_are() {
    on_each_adapter(|adapter| {
        let asked = Limits::downlevel_defaults();
        let gpu = open(adapter, asked.clone())?;
        assert_eq!(gpu.device().limits(), asked);
        let got = layer::real(gpu.device()).limits();
        macro_rules! assert_same {
            ($($limit:ident),*) => { $(assert_eq!(got.$limit, asked.$limit);)* };
        }
        assert_same!(
            max_compute_invocations_per_workgroup,
            max_compute_workgroup_size_x,
            max_compute_workgroup_size_y,
            max_compute_workgroup_size_z,
            max_compute_workgroup_storage_size,
            max_compute_workgroups_per_dimension,
            max_dynamic_storage_buffers_per_pipeline_layout,
            max_inter_stage_shader_variables,
            max_storage_buffer_binding_size
        );
        assert!(got.max_bind_groups <= asked.max_bind_groups + 2);
        assert!(got.max_color_attachments <= asked.max_color_attachments + 1);
        Ok(())
    });
}

#[test]
fn a_pipeline_that_uses_up_its_limits_is_counted() {
    on_each_adapter(|adapter| {
        let no_room = Limits {
            max_bind_groups: 1,
            max_color_attachments: 1,
            max_color_attachment_bytes_per_sample: 8,
            max_uniform_buffers_per_shader_stage: 1,
            max_dynamic_uniform_buffers_per_pipeline_layout: 0,
            ..Limits::downlevel_webgl2_defaults()
        };
        let gpu = open(adapter, no_room)?;
        assert_eq!(count_cover(gpu.engine(), gpu.device())?, 8 * 8);
        Ok(())
    });
}

#[test]
fn an_indirect_dispatch_past_the_limit_is_dropped_as_in_plain_wgpu() {
    on(&[Profile::Bare.setup(), Profile::Bare.setup().layer()], |rig| {
        let adder = Adder::new(rig);
        let too_many = rig.device().limits().max_compute_workgroups_per_dimension + 1;
        let arguments = rig.buffer(bytemuck::bytes_of(&[too_many, 1, 1, 5, 1, 1]), Usage::INDIRECT);
        let mut encoder = rig.encoder();
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&adder.pipeline);
        pass.set_bind_group(0, &adder.group, &[]);
        pass.dispatch_workgroups_indirect(&arguments, 0);
        pass.dispatch_workgroups_indirect(&arguments, 12);
        drop(pass);
        rig.queue().submit([encoder.finish()]);
        assert_eq!(words(&rig.read(&adder.total)?), [5]);
        Ok(())
    });
}
