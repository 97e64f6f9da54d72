//! The scene scripts, drawn with plain wgpu encoders and passes.

use std::collections::HashMap;
use std::path::Path;

use super::plain::Plain;
use crate::counting::scenes::script::{self, Command};
use crate::support::*;

enum Any {
    Occlusion(Query<Occlusion>),
    Event(Query<Event>),
}

impl Any {
    fn issue(&self, target: &mut impl Record, is_end: bool) -> Result<()> {
        match self {
            Self::Occlusion(query) if is_end => target.end(query),
            Self::Occlusion(query) => target.begin(query),
            Self::Event(query) => target.end(query),
        }
    }
}

#[derive(Clone)]
struct Views {
    color: wgpu::TextureView,
    depth: wgpu::TextureView,
}

struct Scene<'a> {
    gpu: &'a Plain<'a>,
    painter: &'a mut Painter,
    /// Dropped before the encoder.
    pass: Option<wgpu::RenderPass<'static>>,
    encoder: wgpu::CommandEncoder,
    targets: HashMap<&'a str, Views>,
    target: &'a str,
    scissor: Option<[u32; 4]>,
    queries: HashMap<&'a str, Any>,
}

impl<'a> Scene<'a> {
    fn open(&mut self, clears: bool) -> wgpu::RenderPass<'static> {
        self.pass = None;
        let Views { color, depth } = &self.targets[self.target];
        let descriptor = wgpu::RenderPassDescriptor {
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: color,
                depth_slice: None,
                resolve_target: None,
                ops: canvas::ops(clears, wgpu::Color::BLACK),
            })],
            depth_stencil_attachment: Some(wgpu::RenderPassDepthStencilAttachment {
                view: depth,
                depth_ops: Some(canvas::ops(clears, 1.0)),
                stencil_ops: Some(canvas::ops(clears, 0)),
            }),
            ..Default::default()
        };
        self.encoder.begin_render_pass(&descriptor).forget_lifetime()
    }

    fn choose(&mut self, name: &'a str) {
        let texture = self.targets[name].color.texture();
        (self.painter.size, self.painter.samples) =
            ([texture.width(), texture.height()], texture.sample_count());
        (self.pass, self.target, self.scissor) = (None, name, None);
    }

    fn draw(&mut self, rect: Rect) {
        let mut pass = self.pass.take().unwrap_or_else(|| self.open(false));
        let [right, bottom] = self.painter.size;
        let [x, y, width, height] = self.scissor.unwrap_or([0, 0, right, bottom]);
        let (x, y) = (x.min(right), y.min(bottom));
        pass.set_scissor_rect(x, y, width.min(right - x), height.min(bottom - y));
        self.gpu.paint_with(self.painter, &mut pass, rect);
        self.pass = Some(pass);
    }

    fn issue(&mut self, name: &str, is_end: bool) -> Result<()> {
        match &mut self.pass {
            Some(pass) => self.queries[name].issue(pass, is_end),
            None => self.queries[name].issue(&mut self.encoder, is_end),
        }
    }

    fn submit(&mut self) {
        self.pass = None;
        self.gpu
            .queue()
            .submit([std::mem::replace(&mut self.encoder, self.gpu.encoder()).finish()]);
    }

    /// Returns the expected and the actual answer of a `wait`.
    fn run(&mut self, command: &'a Command) -> Result<Option<[u64; 2]>> {
        match command {
            Command::Target { name, size, samples } => {
                let [color, depth] = [canvas::COLOR, canvas::DEPTH].map(|format| {
                    let descriptor =
                        canvas::texture(*size, *samples, format, wgpu::TextureUsages::empty());
                    self.gpu.device().create_texture(&descriptor).create_view(&Default::default())
                });
                self.targets.insert(name, Views { color, depth });
                self.choose(name);
                self.pass = Some(self.open(true));
            }
            Command::Use(name) => self.choose(name),
            Command::Clear => self.pass = Some(self.open(true)),
            Command::Scissor(scissor) => self.scissor = *scissor,
            Command::Rect(rect) => self.draw(*rect),
            Command::Query { name, is_event: true } => {
                _ = self.queries.insert(name, Any::Event(self.gpu.create()?))
            }
            Command::Query { name, .. } => {
                _ = self.queries.insert(name, Any::Occlusion(self.gpu.create()?))
            }
            Command::Release(name) => _ = self.queries.remove(name.as_str()),
            Command::Begin(name) => self.issue(name, false)?,
            Command::End(name) => self.issue(name, true)?,
            Command::Flush | Command::Present => self.submit(),
            Command::Wait { name, expected } => {
                self.submit();
                let actual = match &self.queries[name.as_str()] {
                    Any::Occlusion(query) => query.wait(LONG)?,
                    Any::Event(query) => query.wait(LONG).map(|_| 1)?,
                };
                return Ok(Some([*expected, actual]));
            }
        }
        Ok(None)
    }
}

#[test]
fn every_scene_is_right_in_plain_wgpu() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scenes");
    let paths: Vec<_> =
        std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(paths.len() >= 23);
    on(&[Profile::Full, Profile::Dx12].map(|profile| profile.setup().layer()), |rig| {
        let (gpu, painter) = (&Plain::new(rig), &mut Painter::new(rig.engine(), [1, 1], 1)?);
        for path in &paths {
            let lines = script::parse(&std::fs::read(path)?)?;
            let (encoder, (targets, queries)) = (gpu.encoder(), Default::default());
            let mut scene = Scene {
                gpu,
                painter,
                pass: None,
                encoder,
                targets,
                target: "",
                scissor: None,
                queries,
            };
            let mut answers = 0;
            for line in &lines {
                let place = || format!("{}:{}", path.display(), line.number);
                let answer =
                    scene.run(&line.command).map_err(|error| format!("{}: {error}", place()))?;
                if let Some([expected, actual]) = answer {
                    assert_eq!(actual, expected, "{}", place());
                    answers += 1;
                }
            }
            assert!(answers > 0);
        }
        Ok(())
    });
}
