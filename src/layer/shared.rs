//! What everything made from one wrapped device shares.

use std::sync::{Arc, Mutex, Weak};

use wgpu::custom::{DispatchDevice, DispatchQueue};

use super::objects::bindings::SpareList;
use super::observer::Observer;
use crate::engine::Engine;
use crate::internal::base::util::lock;
use crate::internal::shared::Core;

#[derive(Debug)]
pub(super) struct Shared {
    pub(super) real: wgpu::Device,
    pub(super) inner: DispatchDevice,
    /// The wrapped one.
    #[cfg_attr(wgpu_30, expect(dead_code))]
    pub(super) queue: DispatchQueue,
    engines: Registry<Core>,
    pub(super) observers: Registry<dyn Observer>,
    pub(super) spare_slices: SpareList,
}

impl Shared {
    pub(super) fn new(real: wgpu::Device, inner: DispatchDevice, queue: DispatchQueue) -> Self {
        let (engines, observers) = (Registry(Mutex::default()), Registry(Mutex::default()));
        Self { real, inner, queue, engines, observers, spare_slices: SpareList::default() }
    }

    pub(super) fn add_engine(&self, engine: &Engine) {
        self.engines.add(Arc::downgrade(&engine.core));
    }

    /// The newest that still exists.
    pub(super) fn engine(&self) -> Option<Engine> {
        self.engines.alive().pop().map(|core| Engine { core })
    }
}

/// Lists objects without keeping them alive.
#[derive(Debug)]
pub(super) struct Registry<T: ?Sized>(Mutex<Vec<Weak<T>>>);

impl<T: ?Sized> Registry<T> {
    pub(super) fn add(&self, item: Weak<T>) {
        let mut items = lock(&self.0);
        items.retain(|item| item.strong_count() > 0);
        items.push(item);
    }

    pub(super) fn alive(&self) -> Vec<Arc<T>> {
        lock(&self.0).iter().filter_map(Weak::upgrade).collect()
    }
}
