//! A headless application, and flat rectangles in which a unit is a pixel.

use std::sync::mpsc;

use bevy::camera::RenderTarget;
use bevy::core_pipeline::tonemapping::{DebandDither, Tonemapping};
use bevy::log::LogPlugin;
use bevy::prelude::*;
use bevy::render::pipelined_rendering::PipelinedRenderingPlugin;
use bevy::render::render_resource::{PollType, TextureFormat};
use bevy::render::renderer::RenderDevice;
use bevy::render::view::screenshot::{Screenshot, ScreenshotCaptured};
use bevy::render::{RenderApp, RenderPlugin};
use bevy::window::ExitCondition;
use bevy::winit::WinitPlugin;
use bevy_wgpu_query::wgpu_query::{Counting, Options};
use bevy_wgpu_query::{CountError, QueryEngine, VisibleSamples, WgpuQueryPlugin};

pub const SIDE: u32 = 64;

pub type Rgb = [u8; 3];
pub const RED: Rgb = [255, 0, 0];
pub const GREEN: Rgb = [0, 255, 0];
pub const BLUE: Rgb = [0, 0, 255];
pub const YELLOW: Rgb = [255, 255, 0];
pub const CYAN: Rgb = [0, 255, 255];
pub const MAGENTA: Rgb = [255, 0, 255];

pub fn color([red, green, blue]: Rgb) -> Color {
    Color::srgb_u8(red, green, blue)
}

/// The plugin for hardware counting, and then for shader counting.
pub fn both_ways() -> impl Iterator<Item = WgpuQueryPlugin> {
    [Counting::Hardware, Counting::Shader].into_iter().map(|counting| {
        println!("with {counting:?} counting");
        WgpuQueryPlugin::default().options(Options::new().counting(counting).statistics(counting))
    })
}

#[derive(Deref, DerefMut)]
pub struct Stage {
    #[deref]
    app: App,
    square: Handle<Mesh>,
}

impl Stage {
    /// `add` adds plugins after Bevy's own.
    pub fn new(add: impl FnOnce(&mut App)) -> Self {
        Self::on_top_of(App::new(), add)
    }

    pub fn on_top_of(mut app: App, add: impl FnOnce(&mut App)) -> Self {
        let exit_condition = ExitCondition::DontExit;
        app.add_plugins(
            DefaultPlugins
                .set(WindowPlugin { primary_window: None, exit_condition, ..default() })
                .set(RenderPlugin { synchronous_pipeline_compilation: true, ..default() })
                .disable::<LogPlugin>()
                .disable::<PipelinedRenderingPlugin>()
                .disable::<WinitPlugin>(),
        );
        if std::env::var_os("RUST_LOG").is_some() {
            app.add_plugins(LogPlugin::default());
        }
        app.insert_resource(ClearColor(Color::BLACK));
        add(&mut app);
        app.finish();
        app.cleanup();
        let square = app.world_mut().add_asset(Rectangle::new(1.0, 1.0));
        Self { app, square }
    }

    pub fn with(plugin: WgpuQueryPlugin) -> Self {
        Self::new(|app| _ = app.add_plugins(plugin))
    }

    pub fn engine(&self) -> QueryEngine {
        self.world().resource::<QueryEngine>().clone()
    }

    pub fn render_app(&mut self) -> &mut SubApp {
        self.sub_app_mut(RenderApp)
    }

    /// What any camera needs to show exact colours from `left` to `left + SIDE`, and from 0 up.
    pub fn view(&mut self, left: f32) -> impl Bundle + use<> {
        let target = Image::new_target_texture(SIDE, SIDE, TextureFormat::Rgba8UnormSrgb, None);
        let target = RenderTarget::from(self.world_mut().add_asset::<Image>(target));
        let half = SIDE as f32 / 2.0;
        let place = Transform::from_xyz(left + half, half, 100.0);
        (target, place, Tonemapping::None, DebandDither::Disabled, Msaa::Off)
    }

    /// `extra` replaces components of the same type.
    pub fn camera(&mut self, left: f32, extra: impl Bundle) -> Entity {
        let projection = Projection::from(OrthographicProjection::default_3d());
        let camera = (Camera3d::default(), projection, self.view(left));
        self.world_mut().spawn(camera).insert(extra).id()
    }

    /// A larger `z` is nearer.
    pub fn place([left, bottom, width, height]: [u32; 4], z: f32) -> Transform {
        let size = UVec2::new(width, height).as_vec2();
        let middle = UVec2::new(left, bottom).as_vec2() + size / 2.0;
        Transform::from_translation(middle.extend(z)).with_scale(size.extend(1.0))
    }

    pub fn square(&self) -> Handle<Mesh> {
        self.square.clone()
    }

    /// All have one mesh, so that Bevy would batch them.
    pub fn rectangle(&mut self, area: [u32; 4], z: f32, rgb: Rgb, alpha_mode: AlphaMode) -> Entity {
        let material =
            StandardMaterial { base_color: color(rgb), unlit: true, alpha_mode, ..default() };
        let material = MeshMaterial3d::<StandardMaterial>(self.world_mut().add_asset(material));
        let mesh = Mesh3d(self.square());
        self.world_mut().spawn((mesh, material, Self::place(area, z))).id()
    }

    pub fn mark(&mut self, entities: impl IntoIterator<Item = Entity>) {
        for entity in entities {
            self.world_mut().entity_mut(entity).insert(VisibleSamples::default());
        }
    }

    /// Runs one frame, and waits for the GPU.
    pub fn frame(&mut self) {
        self.update();
        let device = self.world().resource::<RenderDevice>();
        device.poll(PollType::wait_indefinitely()).expect("the GPU finishes");
        assert_eq!(self.should_exit(), None, "wgpu reported an error, which RUST_LOG=warn shows");
    }

    /// Enough frames for Bevy to load its shaders and build its pipelines, and for results to arrive.
    pub fn settle(&mut self) {
        for _ in 0..8 {
            self.frame();
        }
    }

    pub fn samples(&self, entity: Entity, camera: Entity) -> Result<Option<u64>, CountError> {
        let visible = self.world().get::<VisibleSamples>(entity).expect("it is marked");
        Ok(visible.get(camera)?.map(|count| count.samples))
    }

    pub fn picture(&mut self, camera: Entity) -> Picture {
        let target = self.world().get::<RenderTarget>(camera).and_then(RenderTarget::as_image);
        let screenshot = Screenshot::image(target.expect("it draws to an image").clone());
        let (sender, receiver) = mpsc::channel();
        self.world_mut().spawn(screenshot).observe(move |captured: On<ScreenshotCaptured>| {
            sender.send(captured.image.data.clone().expect("it has pixels")).unwrap();
        });
        for _ in 0..1000 {
            self.frame();
            if let Ok(bytes) = receiver.try_recv() {
                return Picture(bytes);
            }
        }
        panic!("the screenshot never came");
    }
}

#[derive(PartialEq, Eq)]
pub struct Picture(Vec<u8>);

impl Picture {
    pub fn pixels_of(&self, rgb: Rgb) -> u64 {
        self.0.chunks(4).filter(|pixel| pixel[..3] == rgb).count() as u64
    }
}
