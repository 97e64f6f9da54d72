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

/// `limits`, with room for what the engine adds and no more, as far as `adapter` has it. The layer
/// asks for these, so that wgpu still refuses nearly all that it would have refused.
#[cfg(feature = "layer")]
pub(crate) fn limits_with_room(adapter: &wgpu::Adapter, mut limits: wgpu::Limits) -> wgpu::Limits {
    /// One for samples and one for statistics, each of a storage and a dynamic uniform buffer.
    const GROUPS: u32 = 2;
    /// The widest counting attachment, and padding before it.
    const ATTACHMENT_BYTES: u32 = 16 + 3;
    /// wgpu's arrays of bind groups and of attachments end here, whatever an adapter claims.
    const WGPU_MAX: u32 = 8;

    let mut best = adapter.limits();
    best.max_bind_groups = best.max_bind_groups.min(WGPU_MAX);
    best.max_color_attachments = best.max_color_attachments.min(WGPU_MAX);
    macro_rules! raise {
        ($limit:ident by $added:expr) => {
            raise!($limit to limits.$limit.saturating_add($added))
        };
        ($limit:ident to $wanted:expr) => {
            limits.$limit = limits.$limit.max(best.$limit.min($wanted))
        };
    }

    // What counting adds to a pipeline of the application's.
    raise!(max_bind_groups by GROUPS);
    raise!(max_bind_groups_plus_vertex_buffers by GROUPS);
    raise!(max_buffers_and_acceleration_structures_per_shader_stage by 2 * GROUPS);
    raise!(max_dynamic_uniform_buffers_per_pipeline_layout by GROUPS);
    raise!(max_storage_buffers_per_shader_stage by GROUPS);
    raise!(max_uniform_buffers_per_shader_stage by GROUPS);
    #[cfg(not(wgpu_30))]
    {
        raise!(max_storage_buffers_in_fragment_stage by GROUPS);
        raise!(max_storage_buffers_in_vertex_stage by 1);
    }
    raise!(max_color_attachments by 1);
    raise!(max_color_attachment_bytes_per_sample by ATTACHMENT_BYTES);

    // What the engine's own compute shaders need. WebGPU's defaults have all of it.
    let usual = wgpu::Limits::downlevel_defaults();
    raise!(max_compute_invocations_per_workgroup to 128);
    raise!(max_compute_workgroup_size_x to 128);
    raise!(max_compute_workgroup_size_y to 1);
    raise!(max_compute_workgroup_size_z to 1);
    raise!(max_compute_workgroup_storage_size to 128 * 4);
    raise!(max_compute_workgroups_per_dimension to usual.max_compute_workgroups_per_dimension);
    raise!(max_storage_buffer_binding_size to usual.max_storage_buffer_binding_size);
    raise!(max_storage_buffers_per_shader_stage to 4);
    limits
}
