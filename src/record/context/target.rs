//! What a context draws to.

use wgpu::{LoadOp, Operations, StoreOp};

use crate::error::{Error, Result, Unsplittable};
use crate::internal::replay::commands::{Attachments, ColorAttachment, DepthAttachment};

/// The attachments that a [`Context`](crate::Context) draws to. They must agree in size and sample
/// count.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Target(Attachments);

fn keep<V>() -> Operations<V> {
    Operations { load: LoadOp::Load, store: StoreOp::Store }
}

impl Target {
    /// A target with no attachments yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds the next colour attachment.
    pub fn color(self, view: &wgpu::TextureView) -> Self {
        self.with_color(view, None)
    }

    /// Adds a multisampled colour attachment. It is resolved into `resolved` before each copy,
    /// compute pass, change of target or flush.
    pub fn resolved_color(self, view: &wgpu::TextureView, resolved: &wgpu::TextureView) -> Self {
        self.with_color(view, Some(resolved.clone()))
    }

    /// Sets the attachment for depth, stencil or both.
    pub fn depth_stencil(mut self, view: &wgpu::TextureView) -> Self {
        let format = view.texture().format();
        self.0.depth = Some(DepthAttachment {
            view: view.clone(),
            depth_ops: format.has_depth_aspect().then(keep),
            stencil_ops: format.has_stencil_aspect().then(keep),
        });
        self
    }

    fn with_color(
        mut self,
        view: &wgpu::TextureView,
        resolve_target: Option<wgpu::TextureView>,
    ) -> Self {
        self.0.colors.push(Some(ColorAttachment {
            view: view.clone(),
            depth_slice: None,
            resolve_target,
            ops: keep(),
        }));
        self
    }

    pub(super) fn checked(&self) -> Result<&Attachments> {
        let attachments = &self.0;
        let Some(first) = attachments.textures().next() else {
            return Err(Error::InvalidCall(
                "the target has no attachment; add one with `Target::color` or `Target::depth_stencil`",
            ));
        };
        let extent = attachments.extent().map(|(size, _)| size);
        let fits = |texture: &wgpu::Texture| {
            texture.usage().contains(wgpu::TextureUsages::RENDER_ATTACHMENT)
                && texture.sample_count() == first.sample_count()
                && (texture.mip_level_count() > 1
                    || extent.is_none_or(|size| size == [texture.width(), texture.height()]))
        };
        if attachments.is_transient() {
            Err(Unsplittable::TransientAttachment.into())
        } else if !attachments.textures().all(fits) {
            Err(Error::InvalidCall(
                "a target's textures need RENDER_ATTACHMENT, and one size and sample count",
            ))
        } else {
            Ok(attachments)
        }
    }
}

/// The same attachments, with load operations that clear.
pub(super) fn cleared(
    attachments: &Attachments,
    color: Option<wgpu::Color>,
    depth: Option<f32>,
    stencil: Option<u32>,
) -> Attachments {
    fn clear<V>(ops: Option<&mut Operations<V>>, value: Option<V>) {
        if let (Some(ops), Some(value)) = (ops, value) {
            ops.load = LoadOp::Clear(value);
        }
    }
    let mut attachments = attachments.clone();
    for attachment in attachments.colors.iter_mut().flatten() {
        clear(Some(&mut attachment.ops), color);
    }
    if let Some(attachment) = &mut attachments.depth {
        clear(attachment.depth_ops.as_mut(), depth);
        clear(attachment.stencil_ops.as_mut(), stencil);
    }
    attachments
}
