//! The stencil reference that a render bundle is drawn with.
//!
//! Natively, wgpu passes the reference on only while a pipeline that uses it is set, and a bundle's
//! pipelines do not count. A bundle that we draw call by call must get what it would have got.

use wgpu::custom::DispatchRenderPipeline;

use crate::internal::base::quirks::{Quirk, Quirks};
use crate::layer::objects::pipelines;

#[derive(Debug, Default)]
pub(super) struct StencilReference {
    /// What the application set last.
    set: Option<u32>,
    /// What the driver was given last.
    passed_on: u32,
    is_used: bool,
}

impl StencilReference {
    pub(super) fn set_pipeline(&mut self, pipeline: &DispatchRenderPipeline) {
        self.is_used = pipelines::uses_stencil_reference(pipeline);
        if self.is_used {
            self.passed_on = self.set.unwrap_or(0);
        }
    }

    pub(super) fn set(&mut self, reference: u32) {
        self.set = Some(reference);
        if self.is_used {
            self.passed_on = reference;
        }
    }

    /// The application's reference and a bundle's, if it has set one.
    pub(super) fn own_and_bundles(&self, quirks: Quirks) -> Option<[u32; 2]> {
        let set = self.set?;
        let is_browser = quirks.has(Quirk::LateErrors);
        Some(match quirks.has(Quirk::BundlesLoseStencilReference) {
            true => [set, 0],
            false if is_browser => [set, set],
            false => [set, self.passed_on],
        })
    }
}
