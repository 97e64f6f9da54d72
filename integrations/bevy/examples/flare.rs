//! A lens flare that fades as the sails of a windmill pass before the sun.
//!
//! ```sh
//! cargo run --example flare                          # in a window
//! cargo run --example flare -- --window flare.png    # saves the window's picture, and exits
//! cargo run --example flare -- --headless flare.png  # the same with no window
//! ```

use std::f32::consts::{FRAC_PI_2, PI};
use std::time::Duration;

use bevy::app::ScheduleRunnerPlugin;
use bevy::asset::RenderAssetUsages;
use bevy::camera::RenderTarget;
use bevy::core_pipeline::tonemapping::Tonemapping;
use bevy::diagnostic::LogDiagnosticsPlugin;
use bevy::prelude::*;
use bevy::render::RenderPlugin;
use bevy::render::render_resource::{Extent3d, TextureDimension, TextureFormat};
use bevy::render::view::screenshot::{Screenshot, ScreenshotCaptured};
use bevy::window::ExitCondition;
use bevy::winit::WinitPlugin;
use bevy_wgpu_query::{VisibleSamples, WgpuQueryPlugin};

const SIZE: UVec2 = UVec2::new(720, 405);
/// The camera is at the origin and looks along -Z, so the sun's disc faces it.
const SUN: Vec3 = Vec3::new(-22.0, 18.0, -100.0);
const SUN_RADIUS: f32 = 5.0;

#[derive(Resource)]
struct Arguments {
    is_headless: bool,
    picture: Option<String>,
}

#[derive(Component)]
struct Sails;

/// A part of the flare, with its colour in full sun.
#[derive(Component)]
struct Glow(LinearRgba);

/// How much of the sun shows, from 0 to 1.
#[derive(Resource, Default)]
struct Sunshine(f32);

fn main() -> AppExit {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let arguments = match &words[..] {
        [] => Arguments { is_headless: false, picture: None },
        [mode, path] if mode == "--window" || mode == "--headless" => {
            Arguments { is_headless: mode == "--headless", picture: Some(path.clone()) }
        }
        _ => {
            eprintln!("usage: flare [--window PICTURE.png | --headless PICTURE.png]");
            return AppExit::error();
        }
    };

    // A picture must not be taken while pipelines are missing.
    let synchronous_pipeline_compilation = arguments.picture.is_some();
    let bevy = DefaultPlugins.set(RenderPlugin { synchronous_pipeline_compilation, ..default() });
    let bevy = if arguments.is_headless {
        let exit_condition = ExitCondition::DontExit;
        bevy.set(WindowPlugin { primary_window: None, exit_condition, ..default() })
            .disable::<WinitPlugin>()
            .add(ScheduleRunnerPlugin::run_loop(Duration::ZERO))
    } else {
        let window = Window { resolution: SIZE.into(), title: "Flare".into(), ..default() };
        bevy.set(WindowPlugin { primary_window: Some(window), ..default() })
    };
    let wait_duration = Duration::from_secs(5);
    App::new()
        .add_plugins((bevy, WgpuQueryPlugin::default().time_passes()))
        .add_plugins(LogDiagnosticsPlugin { wait_duration, ..default() })
        .insert_resource(arguments)
        .insert_resource(ClearColor(Color::srgb(0.16, 0.3, 0.52)))
        .init_resource::<Sunshine>()
        .add_systems(Startup, (spawn_camera, spawn_landscape, spawn_flare))
        .add_systems(Update, (turn_sails, (measure_sun, fade_flare, save_picture).chain()))
        .run()
}

fn measure_sun(
    sun: Single<&VisibleSamples>,
    camera: Single<(Entity, &Camera, &Msaa)>,
    mut sunshine: ResMut<Sunshine>,
) -> Result {
    let (entity, camera, msaa) = *camera;
    if let (Some(count), Some(size)) = (sun.get(entity)?, camera.physical_viewport_size()) {
        let pixels_per_unit = camera.clip_from_view().y_axis.y * size.y as f32 / 2.0 / -SUN.z;
        let whole = PI * (SUN_RADIUS * pixels_per_unit).powi(2) * msaa.samples() as f32;
        sunshine.0 = (count.samples as f32 / whole).min(1.0);
    }
    Ok(())
}

fn fade_flare(
    sunshine: Res<Sunshine>,
    glows: Query<(&Glow, &MeshMaterial3d<StandardMaterial>)>,
    mut materials: ResMut<Assets<StandardMaterial>>,
) {
    for (glow, material) in &glows {
        if let Some(mut material) = materials.get_mut(material) {
            material.base_color = glow.0.with_alpha(sunshine.0).into();
        }
    }
}

fn turn_sails(
    mut sails: Single<&mut Transform, With<Sails>>,
    time: Res<Time>,
    arguments: Res<Arguments>,
) {
    if arguments.picture.is_none() {
        sails.rotate_z(0.4 * time.delta_secs());
    }
}

fn save_picture(
    mut commands: Commands,
    mut sunny_frames: Local<u32>,
    sunshine: Res<Sunshine>,
    arguments: Res<Arguments>,
    target: Single<&RenderTarget>,
) {
    let Some(path) = arguments.picture.clone() else { return };
    *sunny_frames += u32::from(sunshine.0 > 0.0);
    if *sunny_frames != 10 {
        return;
    }
    println!("{:.0}% of the sun shows", sunshine.0 * 100.0);
    let save = move |shot: On<ScreenshotCaptured>, mut exit: MessageWriter<AppExit>| -> Result {
        shot.image.clone().try_into_dynamic()?.to_rgb8().save(&path)?;
        exit.write(AppExit::Success);
        Ok(())
    };
    commands.spawn(Screenshot((*target).clone())).observe(save);
}

fn spawn_camera(
    mut commands: Commands,
    mut images: ResMut<Assets<Image>>,
    arguments: Res<Arguments>,
) {
    let mut camera = commands.spawn((Camera3d::default(), Name::new("main"), Tonemapping::Linear));
    if arguments.is_headless {
        let target = Image::new_target_texture(SIZE.x, SIZE.y, TextureFormat::Rgba8UnormSrgb, None);
        camera.insert(RenderTarget::from(images.add(target)));
    }
}

fn spawn_landscape(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    mut materials: ResMut<Assets<StandardMaterial>>,
) {
    let base_color = Color::srgb(1.0, 0.97, 0.85);
    commands.spawn((
        Mesh3d(meshes.add(Circle::new(SUN_RADIUS).mesh().resolution(128))),
        MeshMaterial3d(materials.add(StandardMaterial { base_color, unlit: true, ..default() })),
        Transform::from_translation(SUN),
        VisibleSamples::default(),
    ));
    commands.spawn((
        DirectionalLight { illuminance: 3000.0, ..default() },
        Transform::from_xyz(-3.0, 2.0, 0.5).looking_at(Vec3::ZERO, Vec3::Y),
    ));

    let mut matt = |base_color| {
        let material = StandardMaterial { base_color, perceptual_roughness: 1.0, ..default() };
        MeshMaterial3d(materials.add(material))
    };
    commands.spawn((
        Mesh3d(meshes.add(Plane3d::new(Vec3::Y, Vec2::splat(90.0)))),
        matt(Color::srgb(0.22, 0.36, 0.16)),
        Transform::from_xyz(0.0, -6.0, 0.0),
    ));
    commands.spawn((
        Mesh3d(meshes.add(ConicalFrustum { radius_top: 0.8, radius_bottom: 1.6, height: 7.5 })),
        matt(Color::srgb(0.75, 0.68, 0.6)),
        Transform::from_xyz(-1.2, -2.25, -22.0),
    ));
    let sail = (Mesh3d(meshes.add(Cuboid::new(5.6, 1.5, 0.1))), matt(Color::srgb(0.6, 0.4, 0.28)));
    let hub = Transform::from_xyz(-1.1, 0.8, -20.0).with_rotation(Quat::from_rotation_z(0.7));
    commands.spawn((Sails, hub, Visibility::default())).with_children(|hub| {
        for quarter in 0..4 {
            let turn = Transform::from_rotation(Quat::from_rotation_z(quarter as f32 * FRAC_PI_2));
            hub.spawn((sail.clone(), turn * Transform::from_xyz(2.8, 0.0, 0.0)));
        }
    });
}

/// Soft discs just before the camera, on the line from the sun through the middle of the picture.
fn spawn_flare(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    mut images: ResMut<Assets<Image>>,
    mut materials: ResMut<Assets<StandardMaterial>>,
) {
    let texture = images.add(soft_disc());
    let sun = SUN.truncate() / -SUN.z;
    for (along, size, color) in [
        (1.0, 0.7, LinearRgba::rgb(1.0, 0.75, 0.4)),
        (0.3, 0.08, LinearRgba::rgb(0.6, 0.4, 0.1)),
        (-0.3, 0.14, LinearRgba::rgb(0.1, 0.5, 0.3)),
        (-0.7, 0.07, LinearRgba::rgb(0.7, 0.3, 0.5)),
        (-1.3, 0.28, LinearRgba::rgb(0.3, 0.25, 0.7)),
    ] {
        let material = StandardMaterial {
            base_color_texture: Some(texture.clone()),
            alpha_mode: AlphaMode::Add,
            unlit: true,
            ..default()
        };
        commands.spawn((
            Glow(color),
            Mesh3d(meshes.add(Rectangle::from_length(size))),
            MeshMaterial3d(materials.add(material)),
            Transform::from_translation((sun * along).extend(-1.0)),
        ));
    }
}

fn soft_disc() -> Image {
    const SIDE: u32 = 128;
    let texel = |index: u32| {
        let place = (UVec2::new(index % SIDE, index / SIDE).as_vec2() + 0.5) / SIDE as f32;
        let alpha = (1.0 - (place * 2.0 - 1.0).length()).max(0.0).powi(2);
        [255, 255, 255, (alpha * 255.0) as u8]
    };
    Image::new(
        Extent3d { width: SIDE, height: SIDE, depth_or_array_layers: 1 },
        TextureDimension::D2,
        (0..SIDE * SIDE).flat_map(texel).collect(),
        TextureFormat::Rgba8UnormSrgb,
        RenderAssetUsages::default(),
    )
}
