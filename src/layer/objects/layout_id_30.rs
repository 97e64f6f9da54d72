//! Tells pipeline layouts apart, as wgpu 30 zeroes the immediates whenever the layout changes.

use std::sync::atomic::{AtomicU64, Ordering};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::layer) enum LayoutId {
    Given(wgpu::PipelineLayout),
    /// Each derived layout is one of its own.
    Derived(u64),
}

impl LayoutId {
    pub(super) fn new(layout: Option<&wgpu::PipelineLayout>) -> Self {
        static DERIVED: AtomicU64 = AtomicU64::new(0);
        match layout {
            Some(layout) => Self::Given(layout.clone()),
            None => Self::Derived(DERIVED.fetch_add(1, Ordering::Relaxed)),
        }
    }
}
