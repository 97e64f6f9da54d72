//! Pass descriptors, owned.

use std::num::NonZeroU32;

use wgpu::{LoadOp, Operations};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ColorAttachment {
    pub(crate) view: wgpu::TextureView,
    pub(crate) depth_slice: Option<u32>,
    pub(crate) resolve_target: Option<wgpu::TextureView>,
    pub(crate) ops: Operations<wgpu::Color>,
}

impl ColorAttachment {
    fn borrowed(&self) -> wgpu::RenderPassColorAttachment<'_> {
        let Self { ref view, depth_slice, ref resolve_target, ops } = *self;
        let resolve_target = resolve_target.as_ref();
        wgpu::RenderPassColorAttachment { view, depth_slice, resolve_target, ops }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct DepthAttachment {
    pub(crate) view: wgpu::TextureView,
    pub(crate) depth_ops: Option<Operations<f32>>,
    pub(crate) stencil_ops: Option<Operations<u32>>,
}

/// Timestamps that the application asked wgpu for, in a set of its own.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct OwnTimestamps {
    pub(crate) set: wgpu::QuerySet,
    pub(crate) beginning: Option<u32>,
    pub(crate) end: Option<u32>,
}

/// A render pass's descriptor. A compute pass has only the label and the timestamps.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Attachments {
    pub(crate) label: Option<String>,
    pub(crate) colors: Vec<Option<ColorAttachment>>,
    pub(crate) depth: Option<DepthAttachment>,
    pub(crate) timestamps: Option<OwnTimestamps>,
    /// The application's own.
    pub(crate) occlusion_set: Option<wgpu::QuerySet>,
    pub(crate) multiview_mask: Option<NonZeroU32>,
}

impl Attachments {
    pub(crate) fn of_render_pass(descriptor: &wgpu::RenderPassDescriptor<'_>) -> Self {
        let color = |color: &wgpu::RenderPassColorAttachment<'_>| ColorAttachment {
            view: color.view.clone(),
            depth_slice: color.depth_slice,
            resolve_target: color.resolve_target.cloned(),
            ops: color.ops,
        };
        Self {
            label: descriptor.label.map(String::from),
            colors: descriptor
                .color_attachments
                .iter()
                .map(|slot| slot.as_ref().map(color))
                .collect(),
            depth: descriptor.depth_stencil_attachment.as_ref().map(|depth| DepthAttachment {
                view: depth.view.clone(),
                depth_ops: depth.depth_ops,
                stencil_ops: depth.stencil_ops,
            }),
            timestamps: descriptor.timestamp_writes.as_ref().map(|writes| OwnTimestamps {
                set: writes.query_set.clone(),
                beginning: writes.beginning_of_pass_write_index,
                end: writes.end_of_pass_write_index,
            }),
            occlusion_set: descriptor.occlusion_query_set.cloned(),
            multiview_mask: descriptor.multiview_mask,
        }
    }

    pub(crate) fn of_compute_pass(descriptor: &wgpu::ComputePassDescriptor<'_>) -> Self {
        Self {
            label: descriptor.label.map(String::from),
            timestamps: descriptor.timestamp_writes.as_ref().map(|writes| OwnTimestamps {
                set: writes.query_set.clone(),
                beginning: writes.beginning_of_pass_write_index,
                end: writes.end_of_pass_write_index,
            }),
            ..Self::default()
        }
    }

    pub(crate) fn color_attachments(&self) -> Vec<Option<wgpu::RenderPassColorAttachment<'_>>> {
        self.colors.iter().map(|slot| slot.as_ref().map(ColorAttachment::borrowed)).collect()
    }

    /// The descriptor that [`Attachments::of_render_pass`] was given.
    pub(crate) fn render_pass<'a>(
        &'a self,
        color_attachments: &'a [Option<wgpu::RenderPassColorAttachment<'a>>],
    ) -> wgpu::RenderPassDescriptor<'a> {
        wgpu::RenderPassDescriptor {
            label: self.label.as_deref(),
            color_attachments,
            depth_stencil_attachment: self.depth.as_ref().map(|depth| {
                let DepthAttachment { ref view, depth_ops, stencil_ops } = *depth;
                wgpu::RenderPassDepthStencilAttachment { view, depth_ops, stencil_ops }
            }),
            timestamp_writes: self.timestamps.as_ref().map(|own| wgpu::RenderPassTimestampWrites {
                query_set: &own.set,
                beginning_of_pass_write_index: own.beginning,
                end_of_pass_write_index: own.end,
            }),
            occlusion_query_set: self.occlusion_set.as_ref(),
            multiview_mask: self.multiview_mask,
        }
    }

    /// The descriptor that [`Attachments::of_compute_pass`] was given.
    pub(crate) fn compute_pass(&self) -> wgpu::ComputePassDescriptor<'_> {
        wgpu::ComputePassDescriptor {
            label: self.label.as_deref(),
            timestamp_writes: self.timestamps.as_ref().map(|own| {
                wgpu::ComputePassTimestampWrites {
                    query_set: &own.set,
                    beginning_of_pass_write_index: own.beginning,
                    end_of_pass_write_index: own.end,
                }
            }),
        }
    }

    pub(crate) fn textures(&self) -> impl Iterator<Item = &wgpu::Texture> {
        let colors = self.colors.iter().flatten().map(|color| &color.view);
        colors.chain(self.depth.as_ref().map(|depth| &depth.view)).map(wgpu::TextureView::texture)
    }

    /// The size and sample count. A view does not tell which mip level it shows, so this needs a
    /// texture that has only one.
    pub(crate) fn extent(&self) -> Option<([u32; 2], u32)> {
        let plain = |texture: &&wgpu::Texture| {
            texture.mip_level_count() == 1 && !texture.format().is_multi_planar_format()
        };
        self.textures()
            .find(plain)
            .map(|texture| ([texture.width(), texture.height()], texture.sample_count()))
    }

    pub(crate) fn is_transient(&self) -> bool {
        self.textures()
            .any(|texture| texture.usage().contains(wgpu::TextureUsages::TRANSIENT_ATTACHMENT))
    }

    pub(crate) fn clears(&self) -> bool {
        fn clears<V>(ops: &Operations<V>) -> bool {
            matches!(ops.load, LoadOp::Clear(_))
        }
        self.colors.iter().flatten().any(|color| clears(&color.ops))
            || self.depth.as_ref().is_some_and(|depth| {
                depth.depth_ops.as_ref().is_some_and(clears)
                    || depth.stencil_ops.as_ref().is_some_and(clears)
            })
    }
}
