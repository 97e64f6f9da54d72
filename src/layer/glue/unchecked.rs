//! The crate's only `unsafe`: calls of wgpu's own `unsafe fn`s.

use wgpu::rwh::WebWindowHandle;

/// The `unsafe` methods of a back-end trait. Each passes its caller's promise on unchanged.
macro_rules! unsafe_methods {
    (InstanceInterface) => {
        #[expect(unsafe_code)]
        unsafe fn create_surface(
            &self,
            target: SurfaceTargetUnsafe,
        ) -> std::result::Result<DispatchSurface, CreateSurfaceError> {
            self.0.surface(|real| unsafe { real.create_surface_unsafe(target) })
        }
    };
    (QueueWriteBufferInterface) => {
        #[expect(unsafe_code)]
        unsafe fn write_slice(&mut self) -> wgpu::WriteOnly<'_, [u8]> {
            self.0.slice(..)
        }
    };
    (DeviceInterface) => {
        #[expect(unsafe_code)]
        unsafe fn create_shader_module_passthrough(
            &self,
            descriptor: &ShaderModuleDescriptorPassthrough<'_>,
        ) -> DispatchShaderModule {
            unsafe { self.0.create_shader_module_passthrough(descriptor) }
        }

        #[expect(unsafe_code)]
        unsafe fn create_pipeline_cache(
            &self,
            descriptor: &PipelineCacheDescriptor<'_>,
        ) -> DispatchPipelineCache {
            unsafe { self.0.create_pipeline_cache(descriptor) }
        }

        #[expect(unsafe_code)]
        unsafe fn start_graphics_debugger_capture(&self) {
            unsafe { self.0.start_graphics_debugger_capture() }
        }

        #[expect(unsafe_code)]
        unsafe fn stop_graphics_debugger_capture(&self) {
            unsafe { self.0.stop_graphics_debugger_capture() }
        }
    };
}

pub(in crate::layer) use unsafe_methods;

/// A surface of one of our own instances that shows nothing. wgpu has no safe way to make one.
#[expect(unsafe_code)]
pub(in crate::layer) fn windowless_surface(
    ours: impl wgpu::custom::InstanceInterface,
) -> wgpu::Surface<'static> {
    let target = wgpu::SurfaceTargetUnsafe::RawHandle {
        raw_display_handle: None,
        raw_window_handle: WebWindowHandle::new(1).into(),
    };
    // SAFETY: The handle is a number, not a pointer, and the instance never looks at it.
    let surface = unsafe { wgpu::Instance::from_custom(ours).create_surface_unsafe(target) };
    surface.expect("our instance makes a surface of anything")
}
