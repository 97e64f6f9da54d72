//! What everything made from one wrapped device shares.

use std::sync::{Arc, Mutex, Weak};

use wgpu::custom::DispatchDevice;

use super::observer::Observer;
use crate::internal::base::util::lock;
use crate::internal::shared::Core;

#[derive(Debug)]
pub(super) struct Shared {
    pub(super) real: wgpu::Device,
    pub(super) inner: DispatchDevice,
    /// It was in use before it was wrapped, so its buffers may lack the usages that we add.
    pub(super) has_past: bool,
    pub(super) engines: Registry<Core>,
    pub(super) observers: Registry<dyn Observer>,
}

impl Shared {
    pub(super) fn new(real: wgpu::Device, inner: DispatchDevice, has_past: bool) -> Self {
        let (engines, observers) = (Registry(Mutex::default()), Registry(Mutex::default()));
        Self { real, inner, has_past, engines, observers }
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

    pub(super) fn contains(&self, item: &Arc<T>) -> bool {
        lock(&self.0).iter().any(|other| std::ptr::addr_eq(other.as_ptr(), Arc::as_ptr(item)))
    }

    pub(super) fn alive(&self) -> Vec<Arc<T>> {
        lock(&self.0).iter().filter_map(Weak::upgrade).collect()
    }

    pub(super) fn newest(&self) -> Option<Arc<T>> {
        lock(&self.0).iter().rev().find_map(Weak::upgrade)
    }
}
