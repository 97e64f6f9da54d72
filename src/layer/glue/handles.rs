//! Turns wgpu's public handles into the `Dispatch` handles inside them, and back.
//!
//! A custom back end is shown the inner handle of every object that is passed to it, and whatever
//! inner handle it returns gets a public one. So a conversion is one call on a [`Clerk`]. Wrapping
//! every resource would need none, but would cost buffers and textures their `as_hal`, and on
//! wgpu 31 would double the time to drop a buffer.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::sync::{Arc, Mutex};

use wgpu::custom::*;

use super::interfaces::{Custom, implement};
use super::unchecked::windowless_surface;
use crate::internal::base::util::lock;

#[cfg(wgpu_30)]
pub(in crate::layer) use for_queue_30::{blas, inner_blas, surface_texture};

/// Holds the handle that is being converted.
#[derive(Clone, Default)]
struct Tray(Arc<Mutex<Option<Box<dyn Any + Send>>>>);

impl Tray {
    fn with(handle: impl Any + Send) -> Self {
        Self(Arc::new(Mutex::new(Some(Box::new(handle)))))
    }

    /// Returns what the clerk was shown during `show`.
    fn collect<T: Any>(show: impl FnOnce(&Self)) -> T {
        let tray = Self::default();
        show(&tray);
        tray.take()
    }

    fn put(&self, handle: impl Any + Send) {
        *lock(&self.0) = Some(Box::new(handle));
    }

    fn take<T: Any>(&self) -> T {
        let handle = lock(&self.0).take().and_then(|handle| handle.downcast().ok());
        *handle.expect("each conversion puts in the handle that it takes out")
    }

    fn clerk<I: ?Sized>(&self) -> Custom<Clerk<I>> {
        Custom(Clerk(self.clone(), PhantomData))
    }

    fn device(&self) -> wgpu::Device {
        wgpu::Device::from_custom(self.clerk::<dyn DeviceInterface>())
    }

    fn encoder(&self) -> wgpu::CommandEncoder {
        encoder(DispatchCommandEncoder::custom(self.clerk::<dyn CommandEncoderInterface>()))
    }

    fn surface(&self) -> wgpu::Surface<'static> {
        let surface = DispatchSurface::custom(self.clerk::<dyn SurfaceInterface>());
        windowless_surface(Self::with(surface).clerk::<dyn InstanceInterface>())
    }
}

/// An object with the interface `I` whose few methods fill or empty a tray.
struct Clerk<I: ?Sized>(Tray, PhantomData<fn(&I)>);

impl<I: ?Sized> Deref for Clerk<I> {
    type Target = I;

    fn deref(&self) -> &I {
        unreachable!("a clerk never leaves this file, which calls only its own methods")
    }
}

impl<I: ?Sized> DerefMut for Clerk<I> {
    fn deref_mut(&mut self) -> &mut I {
        unreachable!("a clerk never leaves this file, which calls only its own methods")
    }
}

impl<I: ?Sized> fmt::Debug for Clerk<I> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Clerk")
    }
}

/// Writes methods that return what is in the tray.
macro_rules! hand_over {
    ($($name:ident($($argument:ty),*) -> $handle:ty;)*) => {$(
        fn $name(&self, $(_: $argument),*) -> $handle {
            self.0.take()
        }
    )*};
}

implement!(InstanceInterface for Clerk<dyn InstanceInterface>);
implement!(AdapterInterface for Clerk<dyn AdapterInterface>);
implement!(SurfaceInterface for Clerk<dyn SurfaceInterface>);
implement!(DeviceInterface for Clerk<dyn DeviceInterface>);
implement!(CommandEncoderInterface for Clerk<dyn CommandEncoderInterface>, |this| this);
implement!(RenderPassInterface for Clerk<dyn RenderPassInterface>, |this| this);
implement!(ShaderModuleInterface for Clerk<dyn ShaderModuleInterface>);
impl BindGroupLayoutInterface for Custom<Clerk<dyn BindGroupLayoutInterface>> {}

impl Clerk<dyn InstanceInterface> {
    fn surface(
        &self,
        _: impl FnOnce(&wgpu::Instance) -> Result<wgpu::Surface<'static>, wgpu::CreateSurfaceError>,
    ) -> Result<DispatchSurface, wgpu::CreateSurfaceError> {
        Ok(self.0.take())
    }
}

impl Clerk<dyn AdapterInterface> {
    fn request_device(&self, _: &wgpu::DeviceDescriptor<'_>) -> Pin<Box<dyn RequestDeviceFuture>> {
        Box::pin(std::future::ready(Ok(self.0.take())))
    }

    fn is_surface_supported(&self, surface: &DispatchSurface) -> bool {
        self.0.put(surface.clone());
        true
    }
}

impl Clerk<dyn SurfaceInterface> {
    fn get_capabilities(&self, adapter: &DispatchAdapter) -> wgpu::SurfaceCapabilities {
        self.0.put(adapter.clone());
        wgpu::SurfaceCapabilities::default()
    }

    fn configure(&self, device: &DispatchDevice, _: &wgpu::SurfaceConfiguration) {
        self.0.put(device.clone());
    }

    #[cfg(wgpu_30)]
    hand_over! {
        get_current_texture()
            -> (Option<DispatchTexture>, wgpu::SurfaceStatus, DispatchSurfaceOutputDetail);
    }
}

impl Clerk<dyn DeviceInterface> {
    hand_over! {
        create_buffer(&wgpu::BufferDescriptor<'_>) -> DispatchBuffer;
        create_query_set(&wgpu::QuerySetDescriptor<'_>) -> DispatchQuerySet;
        create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor<'_>) -> DispatchBindGroupLayout;
        create_bind_group(&wgpu::BindGroupDescriptor<'_>) -> DispatchBindGroup;
        create_shader_module(wgpu::ShaderModuleDescriptor<'_>, wgpu::ShaderRuntimeChecks)
            -> DispatchShaderModule;
        create_render_pipeline(&wgpu::RenderPipelineDescriptor<'_>) -> DispatchRenderPipeline;
        create_compute_pipeline(&wgpu::ComputePipelineDescriptor<'_>) -> DispatchComputePipeline;
        create_command_encoder(&wgpu::CommandEncoderDescriptor<'_>) -> DispatchCommandEncoder;
        create_render_bundle_encoder(&wgpu::RenderBundleEncoderDescriptor<'_>)
            -> DispatchRenderBundleEncoder;
    }

    #[cfg(wgpu_30)]
    hand_over! {
        create_blas(&wgpu::CreateBlasDescriptor<'_>, wgpu::BlasGeometrySizeDescriptors)
            -> (Option<u64>, DispatchBlas);
    }

    fn poll(&self, how: wgpu::wgt::PollType<u64>) -> Result<wgpu::PollStatus, wgpu::PollError> {
        if let wgpu::wgt::PollType::Wait { submission_index: Some(index), .. } = how {
            self.0.put(index);
        }
        Ok(wgpu::PollStatus::Poll)
    }
}

impl Clerk<dyn CommandEncoderInterface> {
    hand_over! { finish() -> DispatchCommandBuffer; }

    fn begin_render_pass(&self, _: &wgpu::RenderPassDescriptor<'_>) -> DispatchRenderPass {
        DispatchRenderPass::custom(self.0.clerk::<dyn RenderPassInterface>())
    }
}

impl Clerk<dyn RenderPassInterface> {
    fn execute_bundles(&self, bundles: &mut dyn Iterator<Item = &DispatchRenderBundle>) {
        bundles.for_each(|bundle| self.0.put(bundle.clone()));
    }
}

pub(in crate::layer) fn inner_adapter(adapter: &wgpu::Adapter) -> DispatchAdapter {
    Tray::collect(|tray| drop(tray.surface().get_capabilities(adapter)))
}

pub(in crate::layer) fn inner_surface(surface: &wgpu::Surface<'_>) -> DispatchSurface {
    Tray::collect(|tray| {
        let adapter = wgpu::Adapter::from_custom(tray.clerk::<dyn AdapterInterface>());
        adapter.is_surface_supported(surface);
    })
}

pub(in crate::layer) fn inner_bundle(bundle: &wgpu::RenderBundle) -> DispatchRenderBundle {
    Tray::collect(|tray| {
        tray.encoder().begin_render_pass(&Default::default()).execute_bundles([bundle]);
    })
}

pub(in crate::layer) fn inner_submission(index: wgpu::SubmissionIndex) -> u64 {
    let wait = wgpu::PollType::Wait { submission_index: Some(index), timeout: None };
    Tray::collect(|tray| drop(tray.device().poll(wait)))
}

pub(in crate::layer) fn inner_device(device: &wgpu::Device) -> DispatchDevice {
    Tray::collect(|tray| tray.surface().configure(device, &any_configuration()))
}

pub(in crate::layer) fn device(
    device: DispatchDevice,
    queue: DispatchQueue,
) -> (wgpu::Device, wgpu::Queue) {
    let clerk = Tray::with((device, queue)).clerk::<dyn AdapterInterface>();
    let request = wgpu::Adapter::from_custom(clerk).request_device(&Default::default());
    pollster::block_on(request).expect("a clerk's request is granted at once")
}

fn any_configuration() -> wgpu::SurfaceConfiguration {
    let format = wgpu::TextureFormat::Rgba8Unorm;
    wgpu::SurfaceConfiguration {
        usage: wgpu::TextureUsages::RENDER_ATTACHMENT,
        format,
        color_space: Default::default(),
        width: 1,
        height: 1,
        present_mode: Default::default(),
        desired_maximum_frame_latency: 1,
        alpha_mode: Default::default(),
        view_formats: Vec::new(),
    }
}

pub(in crate::layer) fn encoder(encoder: DispatchCommandEncoder) -> wgpu::CommandEncoder {
    Tray::with(encoder).device().create_command_encoder(&Default::default())
}

pub(in crate::layer) fn command_buffer(buffer: DispatchCommandBuffer) -> wgpu::CommandBuffer {
    Tray::with(buffer).encoder().finish()
}

pub(in crate::layer) fn bundle_encoder(
    encoder: DispatchRenderBundleEncoder,
) -> wgpu::RenderBundleEncoder<'static> {
    Tray::with(encoder).device().create_render_bundle_encoder(&Default::default())
}

/// On wgpu 30 the inner handle does not know its size or usage, so the result claims them all, and
/// leaves the checks to wgpu. It must not be mapped.
pub(in crate::layer) fn buffer(buffer: &DispatchBuffer) -> wgpu::Buffer {
    Tray::with(buffer.clone()).device().create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: u64::MAX,
        usage: wgpu::BufferUsages::all(),
        mapped_at_creation: false,
    })
}

/// The result is only good for passing to wgpu: on wgpu 30 it tells a wrong type and count.
pub(in crate::layer) fn query_set(set: &DispatchQuerySet) -> wgpu::QuerySet {
    let descriptor =
        wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 0 };
    Tray::with(set.clone()).device().create_query_set(&descriptor)
}

pub(in crate::layer) fn bind_group(group: &DispatchBindGroup) -> wgpu::BindGroup {
    let tray = Tray::default();
    let device = tray.device();
    tray.put(DispatchBindGroupLayout::custom(tray.clerk::<dyn BindGroupLayoutInterface>()));
    let entries = &[];
    let layout =
        &device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries });
    tray.put(group.clone());
    device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &[] })
}

pub(in crate::layer) fn shader_module(module: &DispatchShaderModule) -> wgpu::ShaderModule {
    let source = wgpu::ShaderSource::Wgsl("".into());
    let descriptor = wgpu::ShaderModuleDescriptor { label: None, source };
    Tray::with(module.clone()).device().create_shader_module(descriptor)
}

fn any_module() -> wgpu::ShaderModule {
    let clerk = Tray::default().clerk::<dyn ShaderModuleInterface>();
    shader_module(&DispatchShaderModule::custom(clerk))
}

pub(in crate::layer) fn compute_pipeline(
    pipeline: &DispatchComputePipeline,
) -> wgpu::ComputePipeline {
    Tray::with(pipeline.clone()).device().create_compute_pipeline(
        &wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &any_module(),
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        },
    )
}

pub(in crate::layer) fn render_pipeline(pipeline: &DispatchRenderPipeline) -> wgpu::RenderPipeline {
    Tray::with(pipeline.clone()).device().create_render_pipeline(&wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module: &any_module(),
            entry_point: None,
            compilation_options: Default::default(),
            buffers: &[],
        },
        primitive: Default::default(),
        depth_stencil: None,
        multisample: Default::default(),
        fragment: None,
        multiview_mask: None,
        cache: None,
    })
}

/// What only the stand-in for a queue's inner handle converts.
#[cfg(wgpu_30)]
mod for_queue_30 {
    use super::*;

    implement!(QueueInterface for Clerk<dyn QueueInterface>);

    impl Clerk<dyn QueueInterface> {
        fn compact_blas(&self, blas: &DispatchBlas) -> (Option<u64>, DispatchBlas) {
            self.0.put(blas.clone());
            (None, blas.clone())
        }
    }

    #[derive(Debug)]
    struct NoTexture;

    impl TextureInterface for NoTexture {
        fn create_view(&self, _: &wgpu::TextureViewDescriptor<'_>) -> DispatchTextureView {
            unreachable!("presenting does not look at the texture")
        }

        fn destroy(&self) {}
    }

    pub(in crate::layer) fn inner_blas(blas: &wgpu::Blas) -> DispatchBlas {
        Tray::collect(|tray| {
            wgpu::Queue::from_custom(tray.clerk::<dyn QueueInterface>()).compact_blas(blas);
        })
    }

    pub(in crate::layer) fn blas(blas: &DispatchBlas) -> wgpu::Blas {
        let descriptor = wgpu::CreateBlasDescriptor {
            label: None,
            flags: wgpu::AccelerationStructureFlags::empty(),
            update_mode: wgpu::AccelerationStructureUpdateMode::Build,
        };
        let sizes = wgpu::BlasGeometrySizeDescriptors::Triangles { descriptors: Vec::new() };
        Tray::with((None::<u64>, blas.clone())).device().create_blas(&descriptor, sizes)
    }

    /// The result is only good for presenting.
    pub(in crate::layer) fn surface_texture(
        detail: &DispatchSurfaceOutputDetail,
    ) -> wgpu::SurfaceTexture {
        let tray = Tray::default();
        let surface = tray.surface();
        surface.configure(&Tray::default().device(), &any_configuration());
        let texture = DispatchTexture::custom(NoTexture);
        tray.put((Some(texture), wgpu::SurfaceStatus::Good, detail.clone()));
        match surface.get_current_texture() {
            wgpu::CurrentSurfaceTexture::Success(texture) => texture,
            _ => unreachable!("the status in the tray is good"),
        }
    }
}
