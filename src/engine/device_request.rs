//! What to ask for when the device is created.

use wgpu::Features;

/// The features of `adapter` that the engine can use. None is required.
///
/// ```
/// # async fn open(adapter: wgpu::Adapter) -> Result<(), wgpu::RequestDeviceError> {
/// let (device, queue) = adapter
///     .request_device(&wgpu::DeviceDescriptor {
///         required_features: wgpu_query::features(&adapter),
///         ..Default::default()
///     })
///     .await?;
/// # assert!(device.features().contains(wgpu_query::features(&adapter)));
/// # Ok(()) }
/// # pollster::block_on(open(wgpu_query::testing::adapters()?.remove(0)))?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn features(adapter: &wgpu::Adapter) -> Features {
    let useful = Features::TIMESTAMP_QUERY
        | Features::TIMESTAMP_QUERY_INSIDE_ENCODERS
        | Features::TIMESTAMP_QUERY_INSIDE_PASSES
        | Features::PIPELINE_STATISTICS_QUERY
        | Features::VERTEX_WRITABLE_STORAGE
        | Features::SHADER_EARLY_DEPTH_TEST
        | Features::FLOAT32_BLENDABLE
        | Features::INDIRECT_FIRST_INSTANCE;
    adapter.features() & useful
}

/// `limits`, with those that counting and the engine's compute shaders draw on raised to the best of
/// `adapter`. A pipeline that uses up the given ones can then still be counted. None is required.
///
/// ```
/// # let adapter = wgpu_query::testing::adapters()?.remove(0);
/// let required_limits = wgpu_query::limits(&adapter, wgpu::Limits::downlevel_defaults());
/// assert!(required_limits.check_limits(&adapter.limits()));
/// # Ok::<(), wgpu_query::Error>(())
/// ```
pub fn limits(adapter: &wgpu::Adapter, mut limits: wgpu::Limits) -> wgpu::Limits {
    let best = adapter.limits();
    macro_rules! raise {
        ($($limit:ident),* $(,)?) => { $(limits.$limit = limits.$limit.max(best.$limit);)* };
    }
    raise!(
        max_bind_groups,
        max_bind_groups_plus_vertex_buffers,
        max_buffers_and_acceleration_structures_per_shader_stage,
        max_color_attachment_bytes_per_sample,
        max_color_attachments,
        max_compute_invocations_per_workgroup,
        max_compute_workgroup_size_x,
        max_compute_workgroup_size_y,
        max_compute_workgroup_size_z,
        max_compute_workgroup_storage_size,
        max_compute_workgroups_per_dimension,
        max_dynamic_storage_buffers_per_pipeline_layout,
        max_dynamic_uniform_buffers_per_pipeline_layout,
        max_inter_stage_shader_variables,
        max_storage_buffer_binding_size,
        max_storage_buffers_per_shader_stage,
        max_uniform_buffers_per_shader_stage,
    );
    #[cfg(not(wgpu_30))]
    raise!(max_storage_buffers_in_fragment_stage, max_storage_buffers_in_vertex_stage);
    limits
}
