//! Draws the marked opaque entities again once the depth buffer is complete, so that only what
//! shows of them passes. Their colours go to scratch targets, and their depths are there already.

use bevy::camera::{MainPassResolutionOverride, Viewport};
use bevy::core_pipeline::core_2d::{AlphaMask2d, Opaque2d};
use bevy::core_pipeline::core_3d::{AlphaMask3d, Opaque3d};
use bevy::core_pipeline::deferred::{AlphaMask3dDeferred, Opaque3dDeferred};
use bevy::core_pipeline::prepass::ViewPrepassTextures;
use bevy::ecs::query::QueryData;
use bevy::prelude::*;
use bevy::render::camera::ExtractedCamera;
use bevy::render::render_phase::{BinnedPhaseItem, BinnedRenderPhase, ViewBinnedRenderPhases};
use bevy::render::render_resource::{
    LoadOp, Operations, RenderPassColorAttachment, RenderPassDescriptor, StoreOp,
    TextureDescriptor, TextureDimension, TextureFormat, TextureUsages, TextureView,
};
use bevy::render::renderer::{RenderContext, ViewQuery};
use bevy::render::view::{ExtractedView, ViewDepthStencilTexture, ViewTarget};

use super::counter::Counter;
use super::draws::redraw;

const LABEL: &str = "visible_samples";

#[derive(QueryData)]
pub(super) struct CameraView {
    entity: Entity,
    camera: &'static ExtractedCamera,
    view: &'static ExtractedView,
    target: &'static ViewTarget,
    depth: &'static ViewDepthStencilTexture,
    prepass: Option<&'static ViewPrepassTextures>,
    resolution: Option<&'static MainPassResolutionOverride>,
}

pub(super) fn count_3d(world: &World, view: ViewQuery<CameraView>, mut context: RenderContext) {
    let view = view.into_inner();
    let viewport =
        Viewport::from_viewport_and_override(view.camera.viewport.as_ref(), view.resolution);
    let recount = Recount::new(world, view, viewport);
    let main = [Some(recount.view.target.main_texture_format())];
    recount.run::<Opaque3d, AlphaMask3d>(&mut context, &main);

    if let Some(prepass) = recount.view.prepass {
        let g_buffer = [
            &prepass.normal,
            &prepass.motion_vectors,
            &prepass.deferred,
            &prepass.deferred_lighting_pass_id,
        ];
        let formats = g_buffer.map(|target| Some(target.as_ref()?.texture.texture.format()));
        recount.run::<Opaque3dDeferred, AlphaMask3dDeferred>(&mut context, &formats);
    }
}

pub(super) fn count_2d(world: &World, view: ViewQuery<CameraView>, mut context: RenderContext) {
    let view = view.into_inner();
    let viewport = view.camera.viewport.clone();
    let main = [Some(view.target.main_texture_format())];
    Recount::new(world, view, viewport).run::<Opaque2d, AlphaMask2d>(&mut context, &main);
}

struct Recount<'w, 'v, 's> {
    world: &'w World,
    counter: &'w Counter,
    view: CameraViewItem<'v, 's>,
    viewport: Option<Viewport>,
}

impl<'w, 'v, 's> Recount<'w, 'v, 's> {
    fn new(world: &'w World, view: CameraViewItem<'v, 's>, viewport: Option<Viewport>) -> Self {
        let counter = world.resource::<Counter>();
        counter.add_camera(view.view.retained_view_entity.main_entity.id());
        Self { world, counter, view, viewport }
    }

    /// One pass for two phases whose pipelines draw to targets of these formats.
    fn run<Opaque: BinnedPhaseItem, Masked: BinnedPhaseItem>(
        &self,
        context: &mut RenderContext,
        formats: &[Option<TextureFormat>],
    ) {
        let opaque = self.phase_with_marked::<Opaque>();
        let masked = self.phase_with_marked::<Masked>();
        if opaque.is_none() && masked.is_none() {
            return;
        }
        let targets: Vec<_> =
            formats.iter().map(|format| Some(self.scratch(context, (*format)?))).collect();
        let attachments: Vec<_> =
            targets.iter().map(|target| target.as_ref().map(discarded)).collect();
        let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
            label: Some(LABEL),
            color_attachments: &attachments,
            // The main opaque pass has cleared it, so this loads.
            depth_stencil_attachment: Some(self.view.depth.get_attachment(StoreOp::Store)),
            ..default()
        });
        if let Some(viewport) = &self.viewport {
            pass.set_camera_viewport(viewport);
        }
        let drawn = redraw(|| {
            if let Some(phase) = opaque {
                phase.render(&mut pass, self.world, self.view.entity)?;
            }
            match masked {
                Some(phase) => phase.render(&mut pass, self.world, self.view.entity),
                None => Ok(()),
            }
        });
        if let Err(error) = drawn {
            error!("an entity with `VisibleSamples` could not be drawn: {error}");
        }
    }

    fn phase_with_marked<P: BinnedPhaseItem>(&self) -> Option<&'w BinnedRenderPhase<P>> {
        let phases = self.world.get_resource::<ViewBinnedRenderPhases<P>>()?;
        let phase = phases.get(&self.view.view.retained_view_entity)?;
        let meshes = phase.unbatchable_meshes.values().flat_map(|bin| bin.entities.keys());
        let others = phase.non_mesh_items.values().flat_map(|bin| bin.entities.keys());
        meshes.chain(others).any(|entity| self.counter.counts(entity.id())).then_some(phase)
    }

    fn scratch(&self, context: &RenderContext, format: TextureFormat) -> TextureView {
        let depth = self.view.depth.texture();
        let descriptor = TextureDescriptor {
            label: Some(LABEL),
            size: depth.size(),
            mip_level_count: 1,
            sample_count: depth.sample_count(),
            dimension: TextureDimension::D2,
            format,
            usage: TextureUsages::RENDER_ATTACHMENT,
            view_formats: &[],
        };
        self.counter.scratch().get(context.render_device(), descriptor).default_view
    }
}

fn discarded(view: &TextureView) -> RenderPassColorAttachment<'_> {
    let ops = Operations { load: LoadOp::Clear(default()), store: StoreOp::Discard };
    RenderPassColorAttachment { view, depth_slice: None, resolve_target: None, ops }
}
