//! The methods of wgpu's back-end traits, listed once.
//!
//! `implement!(Trait for T)` implements a trait for [`Custom<T>`] by calling the method of the same
//! name on `T`. A `T` that dereferences to the real object therefore writes only the methods that it
//! changes, as inherent methods come first. For an encoder or a pass, a closure after the type says
//! how to get from the `T` to what has the methods.

use std::sync::{Mutex, PoisonError};

/// Gives wgpu a `T` as an object of a custom back end.
#[derive(Debug)]
pub(in crate::layer) struct Custom<T>(pub(in crate::layer) T);

// wgpu asks this of passes, to remind back ends that they end there.
impl<T> Drop for Custom<T> {
    fn drop(&mut self) {}
}

/// What is in a mutex that nobody else can reach.
#[inline(always)]
pub(in crate::layer) fn exclusive<T>(mutex: &mut Mutex<T>) -> &mut T {
    mutex.get_mut().unwrap_or_else(PoisonError::into_inner)
}

/// Makes a struct dereference to one of its fields.
macro_rules! stands_for {
    ($type:ty, $field:ident: $target:ty) => {
        impl std::ops::Deref for $type {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                &self.$field
            }
        }

        impl std::ops::DerefMut for $type {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                &mut self.$field
            }
        }
    };
}

/// Writes methods that pass their arguments on to `target`, or to `self.0`.
macro_rules! forward {
    (&self, |$this:ident| $target:expr; $(
        $(#[$attribute:meta])*
        fn $name:ident $(<$life:lifetime>)? ($($argument:ident: $type:ty),*) $(-> $result:ty)?;
    )*) => {$(
        $(#[$attribute])*
        fn $name $(<$life>)? (&self, $($argument: $type),*) $(-> $result)? {
            let $this = &self.0;
            $target.$name($($argument),*)
        }
    )*};
    (&self; $($methods:tt)*) => {
        $crate::layer::glue::interfaces::forward! { &self, |this| this; $($methods)* }
    };
    (&mut self, |$this:ident| $target:expr; $(
        $(#[$attribute:meta])*
        fn $name:ident $(<$life:lifetime>)? ($($argument:ident: $type:ty),*) $(-> $result:ty)?;
    )*) => {$(
        $(#[$attribute])*
        fn $name $(<$life>)? (&mut self, $($argument: $type),*) $(-> $result)? {
            let $this = &mut self.0;
            $target.$name($($argument),*)
        }
    )*};
}

macro_rules! implement {
    ($interface:ident for $type:ty $(, $($option:tt)*)?) => {
        const _: () = {
            // It is named out here, as wgpu has types of the same names.
            type Ours = $type;
            const _: () = {
                #[allow(unused_imports, reason = "each trait names a few of them")]
                use {
                    std::{ops::Range, pin::Pin, sync::Arc},
                    wgpu::{custom::*, *},
                    $crate::internal::base::compat::{SliceSize, Staging, Submission},
                    $crate::layer::glue::interfaces::{Custom, forward, methods},
                    $crate::layer::glue::unchecked::unsafe_methods,
                };
                impl $interface for Custom<Ours> {
                    methods!($interface $(, $($option)*)?);
                }
            };
        };
    };
}

macro_rules! methods {
    (InstanceInterface) => {
        unsafe_methods!(InstanceInterface);
        fn new(_: InstanceDescriptor) -> Self {
            unreachable!("wgpu calls this only on its own back ends")
        }
        forward! { &self;
            fn request_adapter(options: &RequestAdapterOptions<'_, '_>)
                -> Pin<Box<dyn RequestAdapterFuture>>;
            fn enumerate_adapters(backends: Backends) -> Pin<Box<dyn EnumerateAdapterFuture>>;
            fn poll_all_devices(force_wait: bool) -> bool;
            fn wgsl_language_features() -> WgslLanguageFeatures;
        }
    };
    (AdapterInterface) => {
        forward! { &self;
            fn request_device(descriptor: &DeviceDescriptor<'_>)
                -> Pin<Box<dyn RequestDeviceFuture>>;
            fn is_surface_supported(surface: &DispatchSurface) -> bool;
            fn features() -> Features;
            fn limits() -> Limits;
            fn downlevel_capabilities() -> DownlevelCapabilities;
            fn get_info() -> AdapterInfo;
            fn get_texture_format_features(format: TextureFormat) -> TextureFormatFeatures;
            fn get_presentation_timestamp() -> PresentationTimestamp;
            fn cooperative_matrix_properties() -> Vec<CooperativeMatrixProperties>;
            #[cfg(not(wgpu_30))]
            fn ray_tracing_invocation_reorder_mode() -> RayTracingInvocationReorderMode;
        }
    };
    (SurfaceInterface) => {
        forward! { &self;
            fn get_capabilities(adapter: &DispatchAdapter) -> SurfaceCapabilities;
            fn display_hdr_info(adapter: &DispatchAdapter) -> DisplayHdrInfo;
            fn configure(device: &DispatchDevice, configuration: &SurfaceConfiguration);
            #[cfg(wgpu_30)]
            fn get_current_texture()
                -> (Option<DispatchTexture>, SurfaceStatus, DispatchSurfaceOutputDetail);
            #[cfg(not(wgpu_30))]
            fn get_current_texture(descriptor: Option<TextureDescriptor<'static>>)
                -> (Option<DispatchTexture>, SurfaceStatus, DispatchSurfaceOutputDetail);
        }
    };
    (DeviceInterface) => {
        unsafe_methods!(DeviceInterface);
        forward! { &self;
            fn features() -> Features;
            fn limits() -> Limits;
            fn adapter_info() -> AdapterInfo;
            #[cfg(not(wgpu_30))]
            fn is_surface_supported(surface: &DispatchSurface) -> bool;
            #[cfg(not(wgpu_30))]
            fn queue() -> DispatchQueue;
            fn create_shader_module(
                descriptor: ShaderModuleDescriptor<'_>, checks: ShaderRuntimeChecks
            ) -> DispatchShaderModule;
            fn create_bind_group_layout(descriptor: &BindGroupLayoutDescriptor<'_>)
                -> DispatchBindGroupLayout;
            fn create_bind_group(descriptor: &BindGroupDescriptor<'_>) -> DispatchBindGroup;
            fn create_pipeline_layout(descriptor: &PipelineLayoutDescriptor<'_>)
                -> DispatchPipelineLayout;
            fn create_render_pipeline(descriptor: &RenderPipelineDescriptor<'_>)
                -> DispatchRenderPipeline;
            fn create_mesh_pipeline(descriptor: &MeshPipelineDescriptor<'_>)
                -> DispatchRenderPipeline;
            fn create_compute_pipeline(descriptor: &ComputePipelineDescriptor<'_>)
                -> DispatchComputePipeline;
            #[cfg(not(wgpu_30))]
            fn create_ray_tracing_pipeline(descriptor: &RayTracingPipelineDescriptor<'_>)
                -> DispatchRayTracingPipeline;
            fn create_buffer(descriptor: &BufferDescriptor<'_>) -> DispatchBuffer;
            fn create_texture(descriptor: &TextureDescriptor<'_>) -> DispatchTexture;
            fn create_external_texture(
                descriptor: &ExternalTextureDescriptor<'_>, planes: &[&TextureView]
            ) -> DispatchExternalTexture;
            fn create_blas(
                descriptor: &CreateBlasDescriptor<'_>, sizes: BlasGeometrySizeDescriptors
            ) -> (Option<u64>, DispatchBlas);
            fn create_tlas(descriptor: &CreateTlasDescriptor<'_>) -> DispatchTlas;
            fn create_sampler(descriptor: &SamplerDescriptor<'_>) -> DispatchSampler;
            fn create_query_set(descriptor: &QuerySetDescriptor<'_>) -> DispatchQuerySet;
            fn create_command_encoder(descriptor: &CommandEncoderDescriptor<'_>)
                -> DispatchCommandEncoder;
            fn create_render_bundle_encoder(descriptor: &RenderBundleEncoderDescriptor<'_>)
                -> DispatchRenderBundleEncoder;
            fn set_device_lost_callback(callback: BoxDeviceLostCallback);
            fn on_uncaptured_error(handler: Arc<dyn UncapturedErrorHandler>);
            fn push_error_scope(filter: ErrorFilter) -> u32;
            fn pop_error_scope(index: u32) -> Pin<Box<dyn PopErrorScopeFuture>>;
            fn poll(how: wgt::PollType<u64>) -> std::result::Result<PollStatus, PollError>;
            fn get_internal_counters() -> InternalCounters;
            fn generate_allocator_report() -> Option<AllocatorReport>;
            fn destroy();
        }
    };
    (QueueInterface) => {
        forward! { &self;
            fn write_buffer(buffer: &DispatchBuffer, offset: u64, data: &[u8]);
            fn create_staging_buffer(size: BufferSize) -> Option<DispatchQueueWriteBuffer>;
            fn validate_write_buffer(buffer: &DispatchBuffer, offset: u64, size: BufferSize)
                -> Option<()>;
            fn write_staging_buffer(
                buffer: &DispatchBuffer, offset: u64, staging: Staging<'_>
            );
            fn write_texture(
                texture: TexelCopyTextureInfo<'_>, data: &[u8], layout: TexelCopyBufferLayout,
                size: Extent3d
            );
            #[cfg(all(target_family = "wasm", not(target_os = "emscripten")))]
            fn copy_external_image_to_texture(
                source: &CopyExternalImageSourceInfo,
                destination: CopyExternalImageDestInfo<&Texture>, size: Extent3d
            );
            fn submit(buffers: &mut dyn Iterator<Item = DispatchCommandBuffer>) -> Submission<u64>;
            fn get_timestamp_period() -> f32;
            fn on_submitted_work_done(callback: BoxSubmittedWorkDoneCallback);
            fn compact_blas(blas: &DispatchBlas) -> (Option<u64>, DispatchBlas);
            fn present(detail: &DispatchSurfaceOutputDetail);
            #[cfg(not(wgpu_30))]
            fn present_with_damage(detail: &DispatchSurfaceOutputDetail, damage: &[Rect<u32>]);
        }
    };
    (QuerySetInterface) => {
        forward! { &self;
            fn destroy();
            #[cfg(not(wgpu_30))]
            fn ty() -> QueryType;
            #[cfg(not(wgpu_30))]
            fn count() -> u32;
        }
    };
    (ShaderModuleInterface) => {
        forward! { &self; fn get_compilation_info() -> Pin<Box<dyn ShaderCompilationInfoFuture>>; }
    };
    (ComputePipelineInterface) => {
        forward! { &self;
            fn get_bind_group_layout(index: u32) -> DispatchBindGroupLayout;
            #[cfg(not(wgpu_30))]
            fn get_subgroup_size() -> Option<u32>;
        }
    };
    (RenderPipelineInterface) => {
        forward! { &self; fn get_bind_group_layout(index: u32) -> DispatchBindGroupLayout; }
    };
    // The commands that the layer leaves as they are go to `target`.
    (CommandEncoderInterface, |$this:ident| $target:expr) => {
        forward! { &self, |$this| $target;
            fn copy_buffer_to_buffer(
                source: &DispatchBuffer, source_offset: u64, destination: &DispatchBuffer,
                destination_offset: u64, size: Option<u64>
            );
            fn copy_buffer_to_texture(
                source: TexelCopyBufferInfo<'_>, destination: TexelCopyTextureInfo<'_>,
                size: Extent3d
            );
            fn copy_texture_to_buffer(
                source: TexelCopyTextureInfo<'_>, destination: TexelCopyBufferInfo<'_>,
                size: Extent3d
            );
            fn copy_texture_to_texture(
                source: TexelCopyTextureInfo<'_>, destination: TexelCopyTextureInfo<'_>,
                size: Extent3d
            );
            fn clear_texture(texture: &DispatchTexture, range: &ImageSubresourceRange);
            fn clear_buffer(buffer: &DispatchBuffer, offset: u64, size: Option<u64>);
            fn insert_debug_marker(label: &str);
            fn mark_acceleration_structures_built<'a>(
                blas: &mut dyn Iterator<Item = &'a Blas>, tlas: &mut dyn Iterator<Item = &'a Tlas>
            );
            fn build_acceleration_structures<'a>(
                blas: &mut dyn Iterator<Item = &'a BlasBuildEntry<'a>>,
                tlas: &mut dyn Iterator<Item = &'a Tlas>
            );
        }
        fn transition_resources<'a>(
            &mut self,
            buffers: &mut dyn Iterator<Item = BufferTransition<&'a DispatchBuffer>>,
            textures: &mut dyn Iterator<Item = TextureTransition<&'a DispatchTexture>>,
        ) {
            let $this = &mut self.0;
            $target.transition_resources(buffers, textures)
        }
        forward! { &self;
            fn begin_render_pass(descriptor: &RenderPassDescriptor<'_>) -> DispatchRenderPass;
            fn begin_compute_pass(descriptor: &ComputePassDescriptor<'_>) -> DispatchComputePass;
            #[cfg(not(wgpu_30))]
            fn begin_ray_tracing_pass(descriptor: &RayTracingPassDescriptor<'_>)
                -> DispatchRayTracingPass;
            fn push_debug_group(label: &str);
            fn pop_debug_group();
            fn write_timestamp(set: &DispatchQuerySet, index: u32);
            fn resolve_query_set(
                set: &DispatchQuerySet, first: u32, count: u32, destination: &DispatchBuffer,
                offset: u64
            );
        }
        forward! { &mut self, |this| this; fn finish() -> DispatchCommandBuffer; }
    };
    (Bindings, |$this:ident| $target:expr) => {
        forward! { &mut self, |$this| $target;
            fn set_bind_group(index: u32, group: Option<&DispatchBindGroup>, offsets: &[u32]);
            fn set_immediates(offset: u32, data: &[u8]);
        }
    };
    (Markers, |$this:ident| $target:expr) => {
        forward! { &mut self, |$this| $target;
            fn insert_debug_marker(label: &str);
            fn push_debug_group(label: &str);
            fn pop_debug_group();
        }
    };
    (PassQueries, |$this:ident| $target:expr) => {
        forward! { &mut self, |$this| $target;
            fn write_timestamp(set: &DispatchQuerySet, index: u32);
            fn begin_pipeline_statistics_query(set: &DispatchQuerySet, index: u32);
            fn end_pipeline_statistics_query();
        }
    };
    (Draws, |$this:ident| $target:expr) => {
        forward! { &mut self, |$this| $target;
            fn set_pipeline(pipeline: &DispatchRenderPipeline);
            fn set_index_buffer(
                buffer: &DispatchBuffer, format: IndexFormat, offset: u64, size: Option<SliceSize>
            );
            fn set_vertex_buffer(
                slot: u32, buffer: Option<&DispatchBuffer>, offset: u64, size: Option<SliceSize>
            );
            fn draw(vertices: Range<u32>, instances: Range<u32>);
            fn draw_indexed(indices: Range<u32>, base_vertex: i32, instances: Range<u32>);
            fn draw_indirect(buffer: &DispatchBuffer, offset: u64);
            fn draw_indexed_indirect(buffer: &DispatchBuffer, offset: u64);
        }
    };
    (ComputePassInterface, |$this:ident| $target:expr) => {
        methods!(Bindings, |$this| $target);
        methods!(Markers, |$this| $target);
        methods!(PassQueries, |$this| $target);
        forward! { &mut self, |$this| $target;
            fn set_pipeline(pipeline: &DispatchComputePipeline);
            fn dispatch_workgroups(x: u32, y: u32, z: u32);
            fn dispatch_workgroups_indirect(buffer: &DispatchBuffer, offset: u64);
            fn transition_resources<'a>(
                buffers: &mut dyn Iterator<Item = BufferTransition<&'a DispatchBuffer>>,
                textures: &mut dyn Iterator<Item = TextureTransition<&'a DispatchTextureView>>
            );
        }
    };
    (RenderPassInterface, |$this:ident| $target:expr) => {
        methods!(Bindings, |$this| $target);
        methods!(Markers, |$this| $target);
        methods!(PassQueries, |$this| $target);
        methods!(Draws, |$this| $target);
        forward! { &mut self, |$this| $target;
            fn set_blend_constant(color: Color);
            fn set_scissor_rect(x: u32, y: u32, width: u32, height: u32);
            fn set_viewport(x: f32, y: f32, width: f32, height: f32, near: f32, far: f32);
            fn set_stencil_reference(reference: u32);
            fn multi_draw_indirect(buffer: &DispatchBuffer, offset: u64, count: u32);
            fn multi_draw_indexed_indirect(buffer: &DispatchBuffer, offset: u64, count: u32);
            fn multi_draw_indirect_count(
                buffer: &DispatchBuffer, offset: u64, counts: &DispatchBuffer, at: u64, max: u32
            );
            fn multi_draw_indexed_indirect_count(
                buffer: &DispatchBuffer, offset: u64, counts: &DispatchBuffer, at: u64, max: u32
            );
            fn draw_mesh_tasks(x: u32, y: u32, z: u32);
            fn draw_mesh_tasks_indirect(buffer: &DispatchBuffer, offset: u64);
            fn multi_draw_mesh_tasks_indirect(buffer: &DispatchBuffer, offset: u64, count: u32);
            fn multi_draw_mesh_tasks_indirect_count(
                buffer: &DispatchBuffer, offset: u64, counts: &DispatchBuffer, at: u64, max: u32
            );
            fn begin_occlusion_query(index: u32);
            fn end_occlusion_query();
            fn execute_bundles(bundles: &mut dyn Iterator<Item = &DispatchRenderBundle>);
        }
    };
    (RenderBundleEncoderInterface, |$this:ident| $target:expr) => {
        methods!(Bindings, |$this| $target);
        #[cfg(not(wgpu_30))]
        methods!(Markers, |$this| $target);
        methods!(Draws, |$this| $target);
        fn finish(mut self, descriptor: &RenderBundleDescriptor<'_>) -> DispatchRenderBundle {
            self.0.finish_bundle(descriptor)
        }
        fn finish_boxed(
            self: Box<Self>,
            descriptor: &RenderBundleDescriptor<'_>,
        ) -> DispatchRenderBundle {
            RenderBundleEncoderInterface::finish(*self, descriptor)
        }
    };
}

pub(in crate::layer) use {forward, implement, methods, stands_for};
