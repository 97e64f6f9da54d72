//! `VisibleSamples`, against the picture and against arithmetic.

use bevy::core_pipeline::core_3d::Transparent3d;
use bevy::core_pipeline::oit::OrderIndependentTransparencySettings;
use bevy::core_pipeline::prepass::{DeferredPrepass, DepthPrepass};
use bevy::core_pipeline::{Core3d, Core3dSystems};
use bevy::mesh::MeshVertexBufferLayoutRef;
use bevy::pbr::{DefaultOpaqueRendererMethod, MaterialPipeline, MaterialPipelineKey};
use bevy::prelude::*;
use bevy::render::occlusion_culling::OcclusionCulling;
use bevy::render::render_phase::ViewSortedRenderPhases;
use bevy::render::render_resource::{
    AsBindGroup, CompareFunction, RenderPassDescriptor, RenderPipelineDescriptor,
    SpecializedMeshPipelineError, StoreOp,
};
use bevy::render::renderer::{RenderContext, ViewQuery};
use bevy::render::view::{ExtractedView, ViewDepthStencilTexture, ViewTarget};
use bevy::sprite_render::AlphaMode2d;
use bevy_wgpu_query::{CountError, VisibleSamples};

use crate::stage::*;

/// Each entity with its colour, and the pixels that show of it from the left edges 0 and 16.
fn overlapping_rectangles(stage: &mut Stage) -> [(Entity, Rgb, [u64; 2]); 6] {
    let (opaque, masked) = (AlphaMode::Opaque, AlphaMode::Mask(0.5));
    // Bevy draws masked entities after opaque ones, so blue hides what has been drawn already.
    let red = stage.rectangle([4, 4, 30, 20], 1.0, RED, opaque);
    let green = stage.rectangle([24, 14, 20, 20], 2.0, GREEN, opaque);
    let blue = stage.rectangle([18, 0, 4, 10], 3.0, BLUE, masked);
    let behind_green = stage.rectangle([36, 26, 6, 6], 1.0, YELLOW, opaque);
    let off_screen = stage.rectangle([500, 0, 10, 10], 1.0, CYAN, opaque);
    let blended = stage.rectangle([40, 10, 30, 10], 1.0, MAGENTA, AlphaMode::Blend);
    stage.rectangle([4, 50, 30, 10], 1.0, [255; 3], opaque);

    // Something lit and shadowed, for the comparison of pictures.
    let world = stage.world_mut();
    let ball = Mesh3d(world.add_asset(Sphere::new(8.0)));
    let grey = MeshMaterial3d::<StandardMaterial>(world.add_asset(Color::srgb(0.4, 0.4, 0.4)));
    world.spawn((ball, grey, Transform::from_xyz(52.0, 52.0, 0.0)));
    world.spawn(DirectionalLight { shadow_maps_enabled: true, illuminance: 2000.0, ..default() });

    let hidden_of_red = 10 * 10 + 4 * 6;
    [
        (red, RED, [30 * 20 - hidden_of_red, 18 * 20 - hidden_of_red]),
        (green, GREEN, [20 * 20; 2]),
        (blue, BLUE, [4 * 10; 2]),
        (behind_green, YELLOW, [0; 2]),
        (off_screen, CYAN, [0; 2]),
        (blended, MAGENTA, [24 * 10 - 4 * 6, 30 * 10 - 4 * 6]),
    ]
}

/// `add_cameras` gives cameras at the left edges 0 and 16, and the samples in a pixel of each.
fn counts_match_the_picture(add_cameras: impl Fn(&mut Stage) -> [(Entity, u64); 2]) {
    let mut plain = Stage::new(|_| {});
    let cameras = add_cameras(&mut plain);
    overlapping_rectangles(&mut plain);
    plain.settle();
    let plain_pictures = cameras.map(|(camera, _)| plain.picture(camera));
    drop(plain);

    for plugin in both_ways() {
        let mut stage = Stage::with(plugin);
        let cameras = add_cameras(&mut stage);
        let rectangles = overlapping_rectangles(&mut stage);
        // By now they are in batches, which they must leave.
        stage.settle();
        stage.mark(rectangles.map(|(entity, ..)| entity));
        stage.settle();
        for (index, (camera, samples_in_a_pixel)) in cameras.into_iter().enumerate() {
            let picture = stage.picture(camera);
            assert!(picture == plain_pictures[index], "the plugin changed picture {index}");
            for (entity, rgb, pixels) in rectangles {
                assert_eq!(picture.pixels_of(rgb), pixels[index], "{rgb:?} in picture {index}");
                let expected = Ok(Some(pixels[index] * samples_in_a_pixel));
                assert_eq!(stage.samples(entity, camera), expected, "{rgb:?} for camera {index}");
            }
        }
    }
}

#[test]
fn forward_counts_match_the_picture() {
    counts_match_the_picture(|stage| {
        [(stage.camera(0.0, ()), 1), (stage.camera(16.0, (Msaa::Sample4, DepthPrepass)), 4)]
    });
}

#[test]
fn deferred_counts_match_the_picture() {
    counts_match_the_picture(|stage| {
        stage.insert_resource(DefaultOpaqueRendererMethod::deferred());
        let deferred = (DepthPrepass, DeferredPrepass);
        // Occlusion culling shares an entity's draws out between an early and a late pass.
        let culling = (DepthPrepass, DeferredPrepass, OcclusionCulling);
        [(stage.camera(0.0, deferred), 1), (stage.camera(16.0, culling), 1)]
    });
}

#[test]
fn meshes_in_2d_are_counted() {
    for plugin in both_ways() {
        let mut stage = Stage::with(plugin);
        let view = stage.view(0.0);
        let camera = stage.world_mut().spawn((Camera2d, view)).id();
        let rectangles = [
            ([0, 0, 20, 20], RED, AlphaMode2d::Blend, 20 * 20 - 10 * 10),
            ([10, 10, 20, 20], GREEN, AlphaMode2d::Opaque, 20 * 20 - 5 * 5),
            ([25, 25, 20, 20], BLUE, AlphaMode2d::Mask(0.5), 20 * 20),
        ];
        let entities = rectangles.map(|(area, rgb, alpha_mode, _)| {
            let material = ColorMaterial { color: color(rgb), alpha_mode, ..default() };
            let material = MeshMaterial2d::<ColorMaterial>(stage.world_mut().add_asset(material));
            let rectangle = (Mesh2d(stage.square()), material, Stage::place(area, area[0] as f32));
            stage.world_mut().spawn(rectangle).id()
        });
        stage.settle();
        stage.mark(entities);
        stage.settle();
        let picture = stage.picture(camera);
        for (entity, (_, rgb, _, pixels)) in entities.into_iter().zip(rectangles) {
            assert_eq!(picture.pixels_of(rgb), pixels, "{rgb:?}");
            assert_eq!(stage.samples(entity, camera), Ok(Some(pixels)), "{rgb:?}");
        }
    }
}

fn draw_blended_again(
    world: &World,
    view: ViewQuery<(Entity, &ExtractedView, &ViewTarget, &ViewDepthStencilTexture)>,
    phases: Res<ViewSortedRenderPhases<Transparent3d>>,
    mut context: RenderContext,
) -> Result {
    let (entity, view, target, depth) = view.into_inner();
    let mut pass = context.begin_tracked_render_pass(RenderPassDescriptor {
        color_attachments: &[Some(target.get_color_attachment())],
        depth_stencil_attachment: Some(depth.get_attachment(StoreOp::Store)),
        ..default()
    });
    Ok(phases[&view.retained_view_entity].render(&mut pass, world, entity)?)
}

#[test]
fn a_count_is_the_sum_of_the_frame_that_its_age_names() {
    for plugin in both_ways() {
        let mut stage = Stage::with(plugin);
        let draw_again = draw_blended_again.after(Core3dSystems::MainPass);
        stage.render_app().add_systems(Core3d, draw_again.before(Core3dSystems::EarlyPostProcess));
        let camera = stage.camera(0.0, ());
        let [twice, twin] =
            [0, 30].map(|bottom| stage.rectangle([0, bottom, 1, 10], 1.0, RED, AlphaMode::Blend));
        stage.mark([twice, twin]);
        assert_eq!(stage.samples(twice, camera), Ok(None));
        stage.settle();

        // In frame `width` it is that wide.
        for width in 2..8 {
            let visible = stage.world().get::<VisibleSamples>(twice).unwrap();
            let count = visible.get(camera).unwrap().unwrap();
            assert_eq!(count.age, 2);
            assert_eq!(count.samples, 2 * 10 * u64::from(width - 2).max(1));
            stage.world_mut().entity_mut(twice).insert(Stage::place([0, 0, width, 10], 1.0));
            stage.frame();
        }
        assert_eq!(stage.samples(twin, camera), Ok(Some(2 * 10)));

        stage.world_mut().entity_mut(twice).insert(Visibility::Hidden);
        stage.world_mut().despawn(twin);
        stage.settle();
        assert_eq!(stage.samples(twice, camera), Ok(Some(0)));

        stage.world_mut().get_mut::<Camera>(camera).unwrap().is_active = false;
        stage.settle();
        assert_eq!(stage.samples(twice, camera), Ok(None));
    }
}

#[derive(Asset, AsBindGroup, Clone, TypePath)]
struct AlwaysInFront {}

impl Material for AlwaysInFront {
    fn specialize(
        _: &MaterialPipeline,
        descriptor: &mut RenderPipelineDescriptor,
        _: &MeshVertexBufferLayoutRef,
        _: MaterialPipelineKey<Self>,
    ) -> Result<(), SpecializedMeshPipelineError> {
        if let Some(state) = &mut descriptor.depth_stencil {
            state.depth_compare = Some(CompareFunction::Always);
        }
        Ok(())
    }
}

#[test]
fn what_cannot_be_counted_says_why() {
    for plugin in both_ways() {
        let material_plugin = MaterialPlugin::<AlwaysInFront>::default();
        let mut stage = Stage::new(|app| _ = app.add_plugins((plugin, material_plugin)));
        let camera = stage.camera(0.0, OrderIndependentTransparencySettings::default());
        let blended = stage.rectangle([0, 0, 10, 10], 1.0, RED, AlphaMode::Blend);
        let opaque = stage.rectangle([20, 0, 10, 10], 1.0, GREEN, AlphaMode::Opaque);
        let square = (Mesh3d(stage.square()), Stage::place([40, 0, 10, 10], 1.0));
        let world = stage.world_mut();
        let material = MeshMaterial3d::<AlwaysInFront>(world.add_asset(AlwaysInFront {}));
        let in_front = world.spawn((square, material)).id();
        let empty = world.spawn_empty().id();
        stage.mark([blended, opaque, in_front, empty]);
        stage.settle();
        assert_eq!(stage.samples(blended, camera), Err(CountError::OrderIndependent));
        assert_eq!(stage.samples(in_front, camera), Err(CountError::CustomDepthStencil));
        assert_eq!(stage.samples(empty, camera), Err(CountError::NotAMesh));
        assert_eq!(stage.samples(opaque, camera), Ok(Some(10 * 10)));
    }
}
