//! A lens flare that fades by the share of the sun that shows.

use wgpu_query::{Context, Engine, Latest, Occlusion, Record, Result};

use super::painter::{Painter, Rect, Style};

pub const SIZE: [u32; 2] = [200, 150];
pub const SUN_RADIUS: i32 = 12;

pub struct Flare {
    painter: Painter,
    /// The sun before anything hides it.
    whole: Latest<Occlusion>,
    visible: Latest<Occlusion>,
}

/// The sun's samples in the newest frame that the GPU has finished.
#[derive(Clone, Copy, Debug)]
pub struct Sunlight {
    pub shown: u64,
    pub all: u64,
    pub frames_ago: u64,
}

impl Sunlight {
    pub fn share(self) -> f32 {
        self.shown as f32 / self.all.max(1) as f32
    }
}

impl Flare {
    pub fn new(engine: &Engine) -> Result<Self> {
        Ok(Self {
            painter: Painter::new(engine, SIZE, 1)?,
            whole: engine.create_latest()?,
            visible: engine.create_latest()?,
        })
    }

    /// Draws a frame with the sun at `x`. It never waits for the GPU.
    pub fn draw(&self, context: &mut Context, x: i32) -> Result<()> {
        let (sun, light) = ([x, 44], Rect::new(0, 0, 0, 0, 0.9).color([255, 250, 215, 255]));
        context.clear(Some(wgpu::Color { r: 0.24, g: 0.42, b: 0.7, a: 1.0 }), Some(1.0), None)?;
        context.bracket(&self.whole, |context| self.disc(context, sun, SUN_RADIUS, light))??;
        self.draw_scenery(context)?;
        context.bracket(&self.visible, |context| self.disc(context, sun, SUN_RADIUS, light))??;
        self.draw_glow(context, sun, self.sunlight()?.map_or(0.0, Sunlight::share))
    }

    /// `None` for the first few frames.
    pub fn sunlight(&self) -> Result<Option<Sunlight>> {
        Ok(self.visible.get()?.zip(self.whole.get()?).map(|(visible, whole)| Sunlight {
            shown: visible.answer,
            all: whole.answer,
            frames_ago: visible.age,
        }))
    }

    fn draw_scenery(&self, context: &mut Context) -> Result<()> {
        // The fence discards every other pixel and writes depth in the rest.
        let mesh = Style { holes: true, write: true, ..Style::default() };
        let fence = Rect::new(50, 22, 56, 100, 0.5).style(mesh).color([40, 44, 40, 255]);
        let tower = Rect::new(118, 14, 42, 110, 0.5).writing().color([58, 54, 66, 255]);
        let ground = Rect::new(0, 120, 200, 30, 0.4).writing().color([52, 84, 50, 255]);
        [fence, tower, ground].into_iter().try_for_each(|rect| self.painter.draw(context, rect))
    }

    /// Rings around the sun, and ghosts along the line through the middle of the picture.
    fn draw_glow(&self, context: &mut Context, sun: [i32; 2], share: f32) -> Result<()> {
        let rings = (0..6).map(|ring| (0.0, 16 + ring * 5, [255, 240, 190], 0.16));
        let ghosts = [
            (0.7, 7, [255, 170, 90], 0.5),
            (1.3, 12, [130, 255, 190], 0.35),
            (1.9, 18, [200, 150, 255], 0.35),
        ];
        let blended = Rect::new(0, 0, 0, 0, 0.0).style(Style { blended: true, ..Style::default() });
        for (along, radius, [red, green, blue], opacity) in rings.chain(ghosts) {
            let center = [0, 1].map(|axis| {
                sun[axis] + ((SIZE[axis] as i32 / 2 - sun[axis]) as f32 * along) as i32
            });
            let color = [red, green, blue, (255.0 * opacity * share) as u8];
            self.disc(context, center, radius, blended.color(color))?;
        }
        Ok(())
    }

    /// A disc made of rows of whole pixels, with the depth, colour and style of `like`.
    fn disc(&self, context: &mut Context, [x, y]: [i32; 2], radius: i32, like: Rect) -> Result<()> {
        let rows = (1 - radius..radius).map(|row| {
            let half = (radius * radius - row * row).isqrt();
            [x - half, y + row, 2 * half, 1].map(|part| part as f32)
        });
        self.painter.draw_many(context, like, rows)
    }
}
