//! Puts the layer around a device and its queue, be they new or the application's.

use std::sync::Arc;

use wgpu::custom::{DispatchDevice, DispatchQueue};

use super::device::{WrappedDevice, attach, for_engine};
use super::queue::{self, Queue};
use crate::engine::{LAYER_HOOKS, LayerHooks};
use crate::error::{Error, Result};
use crate::internal::base::compat::is_queue_of;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::Custom;
use crate::layer::shared::Shared;

/// Puts the layer around a device and queue that exist already, for a framework that opens its own.
/// A pair that has it is returned as it is.
///
/// ```
/// # let adapter = wgpu_query::testing::adapters()?.remove(0);
/// # let (device, queue) = pollster::block_on(adapter.request_device(&Default::default()))?;
/// let (device, queue) = wgpu_query::layer::wrap_device(&device, &queue)?;
/// let engine = wgpu_query::Engine::new(&device, &queue)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Use the results from then on, and call this once for a device. Buffers, textures and bind groups
/// that were made before work with them. So do earlier shaders and pipelines, but those cannot be
/// counted in shaders. Encoders of the first device are not measured. An earlier buffer needs
/// `COPY_DST` to take the resolve of a query set whose pass is measured, and `COPY_SRC` to be an
/// indirect buffer under a predicate. The layer adds those to new buffers.
///
/// # Features and limits
///
/// They stay as they are, whereas an adapter of a [wrapped](crate::layer::wrap) instance adds what
/// the engine needs. If the framework lets you, ask for [`features`](crate::features) and
/// [`limits`](crate::limits). What cannot be measured without them gives an error that names the
/// cause:
///
/// | The device lacks | Result |
/// |---|---|
/// | `TIMESTAMP_QUERY` | Queries of time are [`Error::Unsupported`] |
/// | Both `PIPELINE_STATISTICS_QUERY` and `VERTEX_WRITABLE_STORAGE` | So are statistics |
/// | Compute shaders | So are heaps, predication and counting in shaders |
/// | A spare bind group and a spare colour attachment, for some pipeline | Counting that pipeline in shaders is [`Error::Uncountable`] |
///
/// # Presenting
///
/// wgpu panics if a surface of the real instance meets a wrapped device. So configure such a surface
/// with [`real(&device)`](crate::layer::real). Its textures can be drawn to through the wrapped
/// device, and presented on either queue. If the framework configures its surfaces itself, give it
/// `wrap(instance)` before it makes them: those take either device, and the real adapter.
///
/// # Errors
///
/// [`Error::InvalidCall`] if `queue` is not the queue of `device`.
pub fn wrap_device(
    device: &wgpu::Device,
    queue: &wgpu::Queue,
) -> Result<(wgpu::Device, wgpu::Queue)> {
    let has_layer = device.as_custom::<Custom<WrappedDevice>>().is_some();
    if has_layer != queue.as_custom::<Custom<Queue>>().is_some() || !is_queue_of(device, queue) {
        return Err(Error::InvalidCall("the queue belongs to another device"));
    }
    if has_layer {
        return Ok((device.clone(), queue.clone()));
    }
    #[cfg(not(wgpu_30))]
    let inner_queue = handles::inner_device(device).queue();
    #[cfg(wgpu_30)]
    let inner_queue = crate::layer::glue::queue_30::stand_in(queue.clone());
    let told = Told { features: device.features(), limits: device.limits() };
    let (device, queue) = wrap_both(device.clone(), queue.clone(), inner_queue, told, true);
    Ok(handles::device(device, queue))
}

/// What the application is told that its device has.
pub(super) struct Told {
    pub(super) features: wgpu::Features,
    pub(super) limits: wgpu::Limits,
}

pub(super) fn wrap_both(
    device: wgpu::Device,
    queue: wgpu::Queue,
    inner_queue: DispatchQueue,
    told: Told,
    has_past: bool,
) -> (DispatchDevice, DispatchQueue) {
    LAYER_HOOKS.get_or_init(|| LayerHooks { device_for_engine: for_engine, attach });
    let inner = handles::inner_device(&device);
    let shared = Arc::new(Shared::new(device, inner, has_past));
    let queue = queue::wrap(&shared, queue, inner_queue);
    (WrappedDevice::for_application(shared, queue.clone(), told.features, told.limits), queue)
}
