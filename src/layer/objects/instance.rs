//! The wrapped instance, and the adapters and surfaces that come from it.

use std::pin::Pin;

use wgpu::custom::*;

use super::device::{Surface, WrappedDevice};
use super::opening::{Told, wrap_both};
use super::queue::Queue;
use crate::engine::{features, limits_with_room};
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement, stands_for};

/// Puts the layer between the application and `instance`. One that has it is returned as it is.
///
/// Make surfaces from the result too: wgpu panics if a surface of the real instance meets a wrapped
/// adapter or device.
#[must_use]
pub fn wrap(instance: wgpu::Instance) -> wgpu::Instance {
    if instance.as_custom::<Custom<Instance>>().is_some() {
        return instance;
    }
    wgpu::Instance::from_custom(Custom(Instance { real: instance }))
}

/// Wraps one adapter, whose devices get just the features that are asked for.
#[cfg(feature = "testing")]
pub(crate) fn wrap_adapter(adapter: &wgpu::Adapter) -> wgpu::Adapter {
    wgpu::Adapter::from_custom(Adapter::new(real(adapter).clone(), false))
}

/// The real instance, adapter, surface, device or queue behind a wrapped one, for `as_hal` and the
/// `from_hal` functions. One that is not wrapped is its own.
///
/// Buffers, textures and samplers are never wrapped. What the real device makes can be used with
/// the wrapped one, but its encoders are not measured.
pub fn real<T: Wrapped>(wrapped: &T) -> &T {
    wrapped.behind().unwrap_or(wrapped)
}

/// The types that [`real`] takes.
#[expect(private_bounds, reason = "seals the trait")]
pub trait Wrapped: Behind {}

impl<T: Behind> Wrapped for T {}

trait Behind {
    fn behind(&self) -> Option<&Self>;
}

macro_rules! behind {
    ($($public:ty: $ours:ty => $($field:ident).+;)*) => {$(
        impl Behind for $public {
            fn behind(&self) -> Option<&Self> {
                self.as_custom::<Custom<$ours>>().map(|ours| &ours.0.$($field).+)
            }
        }
    )*};
}

behind! {
    wgpu::Instance: Instance => real;
    wgpu::Adapter: Adapter => real;
    wgpu::Surface<'_>: Surface => real;
    wgpu::Device: WrappedDevice => shared.real;
    wgpu::Queue: Queue => real;
}

#[derive(Debug)]
struct Instance {
    real: wgpu::Instance,
}

stands_for!(Instance, real: wgpu::Instance);
implement!(InstanceInterface for Instance);

impl Instance {
    fn surface(
        &self,
        create: impl FnOnce(&wgpu::Instance) -> Result<wgpu::Surface<'static>, wgpu::CreateSurfaceError>,
    ) -> Result<DispatchSurface, wgpu::CreateSurfaceError> {
        let real = create(&self.real)?;
        Ok(DispatchSurface::custom(Custom(Surface { inner: handles::inner_surface(&real), real })))
    }

    fn request_adapter(
        &self,
        options: &wgpu::RequestAdapterOptions<'_, '_>,
    ) -> Pin<Box<dyn RequestAdapterFuture>> {
        let compatible_surface = options.compatible_surface.map(real);
        let request = self
            .real
            .request_adapter(&wgpu::RequestAdapterOptions { compatible_surface, ..*options });
        Box::pin(async { request.await.map(Adapter::wrap) })
    }

    fn enumerate_adapters(&self, backends: wgpu::Backends) -> Pin<Box<dyn EnumerateAdapterFuture>> {
        let request = self.real.enumerate_adapters(backends);
        Box::pin(async { request.await.into_iter().map(Adapter::wrap).collect() })
    }

    fn poll_all_devices(&self, force_wait: bool) -> bool {
        self.real.poll_all(force_wait)
    }
}

#[derive(Debug)]
struct Adapter {
    real: wgpu::Adapter,
    inner: DispatchAdapter,
    adds_features: bool,
}

stands_for!(Adapter, inner: DispatchAdapter);
implement!(AdapterInterface for Adapter);

impl Adapter {
    fn new(real: wgpu::Adapter, adds_features: bool) -> Custom<Self> {
        Custom(Self { inner: handles::inner_adapter(&real), real, adds_features })
    }

    fn wrap(real: wgpu::Adapter) -> DispatchAdapter {
        DispatchAdapter::custom(Self::new(real, true))
    }

    fn inner(adapter: &DispatchAdapter) -> &DispatchAdapter {
        adapter.as_custom::<Custom<Self>>().map_or(adapter, |ours| &ours.0.inner)
    }

    fn is_surface_supported(&self, surface: &DispatchSurface) -> bool {
        self.inner.is_surface_supported(Surface::inner(surface))
    }

    fn request_device(
        &self,
        asked: &wgpu::DeviceDescriptor<'_>,
    ) -> Pin<Box<dyn RequestDeviceFuture>> {
        let (features_asked, limits_asked) =
            (asked.required_features, asked.required_limits.clone());
        let useful = if self.adds_features { features(&self.real) } else { features_asked };
        let added = useful - features_asked;
        let request = self.inner.request_device(&wgpu::DeviceDescriptor {
            required_features: features_asked | added,
            required_limits: limits_with_room(&self.real, limits_asked.clone()),
            ..asked.clone()
        });
        Box::pin(async move {
            let (inner, inner_queue) = request.await?;
            let told = Told { features: inner.features() - added, limits: limits_asked };
            let (device, queue) = handles::device(inner, inner_queue.clone());
            Ok(wrap_both(device, queue, inner_queue, told, false))
        })
    }
}

implement!(SurfaceInterface for Surface);

impl Surface {
    fn get_capabilities(&self, adapter: &DispatchAdapter) -> wgpu::SurfaceCapabilities {
        self.inner.get_capabilities(Adapter::inner(adapter))
    }

    fn display_hdr_info(&self, adapter: &DispatchAdapter) -> wgpu::DisplayHdrInfo {
        self.inner.display_hdr_info(Adapter::inner(adapter))
    }

    fn configure(&self, device: &DispatchDevice, configuration: &wgpu::SurfaceConfiguration) {
        let ours = device.as_custom::<Custom<WrappedDevice>>();
        self.inner.configure(ours.map_or(device, |ours| &ours.0.shared.inner), configuration);
    }
}
