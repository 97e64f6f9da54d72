//! A window to fly in.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context as _, Result, bail};
use glam::{Quat, Vec2, Vec3};
use wgpu::CurrentSurfaceTexture as Acquired;
use wgpu_query::{Context, Encode, Engine};
use winit::application::ApplicationHandler;
use winit::event::{MouseButton, WindowEvent};
use winit::event_loop::{ActiveEventLoop, EventLoop};
use winit::keyboard::{KeyCode, PhysicalKey};
use winit::window::{Window, WindowId};

use crate::camera::{Camera, Route};
use crate::common::gpu;
use crate::modes::{Cullers, Mode};
use crate::renderer::{Renderer, Targets};
use crate::scene::Scene;

const HELP: &str = "W A S D move, Q E down and up, Shift faster, arrows or a mouse drag look, 1 to 5 \
    choose the mode, F freezes the culling, Esc quits. The figures are in the title.";

pub fn run(scene: &Scene, route: Route, frames: Option<u32>) -> Result<()> {
    let events =
        EventLoop::new().context("cannot open a window; leave out --window to run without one")?;
    let renderer = &std::cell::OnceCell::new();
    let mut app = App { scene, renderer, route, frames, viewer: None, outcome: Ok(()) };
    events.run_app(&mut app)?;
    app.outcome
}

struct App<'a> {
    scene: &'a Scene,
    /// Made once there is a window, and outlives the viewer that borrows it.
    renderer: &'a std::cell::OnceCell<Renderer<'a>>,
    route: Route,
    frames: Option<u32>,
    viewer: Option<Viewer<'a>>,
    outcome: Result<()>,
}

struct Viewer<'a> {
    screen: Screen,
    context: Context,
    targets: Targets,
    renderer: &'a Renderer<'a>,
    cullers: Cullers<'a>,
    pilot: Pilot,
    mode: Mode,
    /// What was drawn when the culling was frozen.
    frozen: Option<Vec<u32>>,
    drawn: Vec<u32>,
    frames: u32,
}

struct Screen {
    surface: wgpu::Surface<'static>,
    configuration: wgpu::SurfaceConfiguration,
    blitter: wgpu::util::TextureBlitter,
    engine: Engine,
    window: Arc<Window>,
}

/// Moves the camera by keys and mouse.
struct Pilot {
    camera: Camera,
    /// Units a second.
    speed: f32,
    held: HashSet<KeyCode>,
    cursor: Option<Vec2>,
    is_dragging: bool,
    moved: Instant,
}

impl ApplicationHandler for App<'_> {
    fn resumed(&mut self, events: &ActiveEventLoop) {
        if self.viewer.is_none() {
            self.outcome = self.open(events);
            self.outcome.is_err().then(|| events.exit());
        }
    }

    fn window_event(&mut self, events: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        let Some(viewer) = self.viewer.as_mut().filter(|_| !events.exiting()) else { return };
        match event {
            WindowEvent::CloseRequested => events.exit(),
            WindowEvent::RedrawRequested => {
                self.outcome = viewer.redraw();
                (self.outcome.is_err() || Some(viewer.frames) == self.frames)
                    .then(|| events.exit());
            }
            WindowEvent::KeyboardInput { event, .. } => match event.physical_key {
                PhysicalKey::Code(KeyCode::Escape) => events.exit(),
                PhysicalKey::Code(key) if !event.state.is_pressed() => {
                    viewer.pilot.held.remove(&key);
                }
                PhysicalKey::Code(key) if viewer.pilot.held.insert(key) => viewer.press(key),
                _ => {}
            },
            WindowEvent::MouseInput { state, button: MouseButton::Left, .. } => {
                viewer.pilot.is_dragging = state.is_pressed()
            }
            WindowEvent::CursorMoved { position, .. } => {
                viewer.pilot.point(Vec2::new(position.x as f32, position.y as f32))
            }
            _ => {}
        }
    }

    fn exiting(&mut self, _: &ActiveEventLoop) {
        // The surface must go while the display is still open.
        self.viewer = None;
    }
}

impl App<'_> {
    fn open(&mut self, events: &ActiveEventLoop) -> Result<()> {
        let screen = Screen::open(events)?;
        let mut context = screen.engine.context()?;
        context.set_max_frames_in_flight(0);
        let renderer = Renderer::new(&screen.engine, self.scene)?;
        let renderer = self.renderer.get_or_init(|| renderer);
        eprintln!("{}\n{HELP}", gpu::adapter_name(&screen.engine));
        screen.window.request_redraw();
        self.viewer = Some(Viewer {
            targets: Targets::new(&context, [1, 1])?,
            cullers: Cullers::new(&screen.engine, renderer)?,
            pilot: Pilot {
                camera: self.route.camera(self.scene, 0, 1),
                speed: self.scene.grid.pitch.max_element() / 3.0,
                held: HashSet::new(),
                cursor: None,
                is_dragging: false,
                moved: Instant::now(),
            },
            screen,
            context,
            renderer,
            mode: Mode::Hierarchy,
            frozen: None,
            drawn: Vec::new(),
            frames: 0,
        });
        Ok(())
    }
}

impl Viewer<'_> {
    fn press(&mut self, key: KeyCode) {
        let digits =
            [KeyCode::Digit1, KeyCode::Digit2, KeyCode::Digit3, KeyCode::Digit4, KeyCode::Digit5];
        if let Some(digit) = digits.iter().position(|&digit| digit == key) {
            self.mode = Mode::ALL[digit];
            self.frozen = None;
        } else if key == KeyCode::KeyF && self.frozen.take().is_none() {
            self.frozen = Some(self.drawn.clone());
        }
    }

    fn redraw(&mut self) -> Result<()> {
        self.screen.window.request_redraw();
        let Some(size) = self.screen.fit() else { return Ok(()) };
        if size != self.targets.size {
            self.targets = Targets::new(&self.context, size)?;
        }
        let Self { context, targets, cullers, mode, .. } = self;
        let camera = &self.pilot.fly();
        self.frozen
            .is_none()
            .then(|| cullers.prepare(*mode, context, targets, camera))
            .transpose()?;
        let start = Instant::now();
        let queries = match &self.frozen {
            None => cullers.draw(*mode, context, targets, camera)?,
            Some(objects) => {
                self.renderer.begin_frame(context, targets, camera)?;
                self.renderer.draw_objects(context, objects);
                0
            }
        };
        context.present()?;
        let milliseconds = start.elapsed().as_secs_f64() * 1e3;
        self.screen.show(context, &targets.color)?;

        if self.frozen.is_none() {
            self.drawn = cullers.drawn(*mode, context)?;
        }
        let (name, frozen) = (mode.name(), if self.frozen.is_some() { " (frozen)" } else { "" });
        let (drawn, all) = (self.drawn.len(), self.renderer.scene.objects.len());
        self.screen.window.set_title(&format!(
            "{name}{frozen}: {milliseconds:.1} ms, {drawn} of {all} drawn, {queries} queries"
        ));
        self.frames += 1;
        Ok(())
    }
}

impl Screen {
    fn open(events: &ActiveEventLoop) -> Result<Self> {
        let attributes = Window::default_attributes()
            .with_title("culling")
            .with_inner_size(winit::dpi::LogicalSize::new(960, 540));
        let window = Arc::new(events.create_window(attributes)?);
        let display = Box::new(events.owned_display_handle());
        let instance = wgpu::Instance::new(
            wgpu::InstanceDescriptor::new_with_display_handle_from_env(display),
        );
        let surface = instance.create_surface(Arc::clone(&window))?;
        let adapter = gpu::choose_adapter(&instance, Some(&surface))?;
        let engine = gpu::open_on(&adapter, Default::default())?;
        let mut configuration = surface
            .get_default_config(&adapter, 0, 0)
            .context("the adapter cannot draw to this window")?;
        // The colours are already encoded for display.
        let formats = surface.get_capabilities(&adapter).formats;
        configuration.format = formats
            .into_iter()
            .find(|format| !format.has_srgb_suffix())
            .unwrap_or(configuration.format);
        let blitter = wgpu::util::TextureBlitter::new(engine.device(), configuration.format);
        Ok(Self { surface, configuration, blitter, engine, window })
    }

    /// Matches the surface to the window. Returns their size, unless the window is minimised.
    fn fit(&mut self) -> Option<[u32; 2]> {
        let largest = self.engine.device().limits().max_texture_dimension_2d;
        let size = <[u32; 2]>::from(self.window.inner_size()).map(|side| side.min(largest));
        if !size.contains(&0) && size != [self.configuration.width, self.configuration.height] {
            [self.configuration.width, self.configuration.height] = size;
            self.surface.configure(self.engine.device(), &self.configuration);
        }
        (!size.contains(&0)).then_some(size)
    }

    fn show(&mut self, context: &mut Context, picture: &wgpu::TextureView) -> Result<()> {
        match self.surface.get_current_texture() {
            Acquired::Success(frame) | Acquired::Suboptimal(frame) => {
                self.blitter.copy(
                    self.engine.device(),
                    context.encoder()?,
                    picture,
                    &frame.texture.create_view(&Default::default()),
                );
                context.flush()?;
                self.engine.queue().present(frame);
            }
            Acquired::Outdated => self.configuration.width = 0,
            Acquired::Timeout | Acquired::Occluded => {}
            Acquired::Lost | Acquired::Validation => bail!("the window's surface was lost"),
        }
        Ok(())
    }
}

impl Pilot {
    fn point(&mut self, cursor: Vec2) {
        if let (Some(before), true) = (self.cursor.replace(cursor), self.is_dragging) {
            self.turn((before - cursor) * 0.004);
        }
    }

    /// By radians to the left, and up.
    fn turn(&mut self, angles: Vec2) {
        let direction = self.camera.direction.normalize();
        let level = Quat::from_rotation_y(angles.x) * direction.with_y(0.0).normalize_or(Vec3::Z);
        let (sin, cos) =
            (direction.y.clamp(-1.0, 1.0).asin() + angles.y).clamp(-1.55, 1.55).sin_cos();
        self.camera.direction = level * cos + Vec3::Y * sin;
    }

    fn fly(&mut self) -> Camera {
        use KeyCode::*;
        let seconds =
            std::mem::replace(&mut self.moved, Instant::now()).elapsed().as_secs_f32().min(0.25);
        let held = |key| f32::from(self.held.contains(&key));
        let [ahead, right, up, left, raise] = [
            (KeyW, KeyS),
            (KeyD, KeyA),
            (KeyE, KeyQ),
            (ArrowLeft, ArrowRight),
            (ArrowUp, ArrowDown),
        ]
        .map(|(more, less)| held(more) - held(less));
        let distance = seconds * self.speed * (1.0 + 7.0 * held(ShiftLeft).max(held(ShiftRight)));
        self.turn(Vec2::new(left, raise) * seconds * 1.2);
        let direction = self.camera.direction;
        self.camera.eye +=
            (direction * ahead + direction.cross(Vec3::Y).normalize() * right + Vec3::Y * up)
                * distance;
        self.camera
    }
}
