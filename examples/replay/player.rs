//! Plays a script as a Direct3D 9 program would.

use std::collections::HashMap;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use web_time::{Duration, Instant};
use wgpu_query::d3d9::{self, D3DGETDATA_FLUSH, D3DISSUE_BEGIN, D3DISSUE_END, S_FALSE, S_OK};
use wgpu_query::{Context, Draw, Engine};

use super::script::{Command, Fault, Line};
use crate::common::canvas::Canvas;
use crate::common::painter::{Painter, Rect};

const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Debug, Default)]
pub struct Score {
    pub right: usize,
    pub wrong: Vec<Fault>,
}

pub struct Player {
    engine: Engine,
    painter: Painter,
}

/// What one script has made.
struct Scene<'a> {
    engine: &'a Engine,
    device: d3d9::Device,
    context: Context,
    painter: &'a mut Painter,
    canvases: HashMap<String, Canvas>,
    has_target: bool,
    queries: HashMap<String, d3d9::Query>,
}

impl Player {
    pub fn new(engine: &Engine) -> wgpu_query::Result<Self> {
        Ok(Self { engine: engine.clone(), painter: Painter::new(engine, [1, 1], 1)? })
    }

    /// Adds each `wait` to `score`. Stops at a line that cannot be played.
    pub fn play(&mut self, lines: &[Line], score: &mut Score) -> Result<(), Fault> {
        pollster::block_on(self.play_async(lines, score, async || {}))
    }

    /// Like [`Player::play`], and awaits `pause` between two reads of a query.
    pub async fn play_async(
        &mut self,
        lines: &[Line],
        score: &mut Score,
        pause: impl AsyncFn(),
    ) -> Result<(), Fault> {
        let mut scene = Scene {
            engine: &self.engine,
            device: d3d9::Device::new(&self.engine),
            context: self
                .engine
                .context()
                .map_err(|error| Fault { line: 1, message: error.to_string() })?,
            painter: &mut self.painter,
            canvases: HashMap::new(),
            has_target: false,
            queries: HashMap::new(),
        };
        for &Line { number: line, ref command } in lines {
            match scene.run(command, &pause).await {
                Ok(None) => score.right += usize::from(matches!(command, Command::Wait { .. })),
                Ok(Some(message)) => score.wrong.push(Fault { line, message }),
                Err(error) => return Err(Fault { line, message: format!("{error:#}") }),
            }
        }
        Ok(())
    }
}

impl Scene<'_> {
    /// Returns what is wrong with the answer, if the command waits for one.
    async fn run(&mut self, command: &Command, pause: &impl AsyncFn()) -> Result<Option<String>> {
        let draws = matches!(command, Command::Clear | Command::Scissor(_) | Command::Rect(_));
        ensure!(self.has_target || !draws, "there is no target yet");
        match command {
            Command::Target { name, size, samples } => {
                self.create_target(name, *size, *samples).await?
            }
            Command::Use(name) => self.use_target(name)?,
            Command::Clear => self.context.clear(None, Some(1.0), Some(0))?,
            Command::Scissor(None) => self.context.reset_scissor_rect(),
            Command::Scissor(Some(scissor)) => self.set_scissor(*scissor),
            Command::Rect(rect) => {
                self.painter.draw(&mut self.context, clipped(*rect, self.painter.size))?
            }
            Command::Query { name, is_event } => self.create_query(name, *is_event)?,
            Command::Release(name) => {
                drop(self.queries.remove(name).with_context(|| unknown(name))?)
            }
            Command::Begin(name) => self.issue(name, D3DISSUE_BEGIN)?,
            Command::End(name) => self.issue(name, D3DISSUE_END)?,
            Command::Flush => self.context.flush()?,
            Command::Present => self.context.present()?,
            Command::Wait { name, expected } => return self.wait(name, *expected, pause).await,
        }
        Ok(None)
    }

    async fn create_target(&mut self, name: &str, size: [u32; 2], samples: u32) -> Result<()> {
        ensure!(!self.canvases.contains_key(name), "there is already a target named {name:?}");
        // A browser refuses a bad texture late, after its view has raised an error of its own.
        let scope = self.engine.device().push_error_scope(wgpu::ErrorFilter::Validation);
        let canvas = Canvas::new(&self.context, size, samples);
        drop(scope);
        let canvas = self.engine.validated().await.and(canvas).map_err(|error| {
            let cause = error.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
            anyhow!(
                "cannot create a target of {} by {} with {samples} samples: {cause}",
                size[0],
                size[1]
            )
        })?;
        self.canvases.insert(name.into(), canvas);
        self.use_target(name)?;
        Ok(self.context.clear(Some(wgpu::Color::BLACK), Some(1.0), Some(0))?)
    }

    fn use_target(&mut self, name: &str) -> Result<()> {
        let canvas = self
            .canvases
            .get(name)
            .with_context(|| format!("there is no target named {name:?}"))?;
        (self.painter.size, self.painter.samples, self.has_target) =
            (canvas.size, canvas.samples, true);
        Ok(self.context.set_target(&canvas.target)?)
    }

    fn set_scissor(&mut self, [x, y, width, height]: [u32; 4]) {
        let [right, bottom] = self.painter.size;
        let (x, y) = (x.min(right), y.min(bottom));
        self.context.set_scissor_rect(x, y, width.min(right - x), height.min(bottom - y));
    }

    fn create_query(&mut self, name: &str, is_event: bool) -> Result<()> {
        ensure!(
            !self.queries.contains_key(name),
            "there is already a query named {name:?}; release it first"
        );
        let ty = if is_event { d3d9::D3DQUERYTYPE_EVENT } else { d3d9::D3DQUERYTYPE_OCCLUSION };
        let query = self
            .device
            .create_query(ty)
            .map_err(|code| explained(code, self.device.why_unavailable(ty)))?;
        self.queries.insert(name.into(), query);
        Ok(())
    }

    fn issue(&mut self, name: &str, flags: u32) -> Result<()> {
        let query = self.queries.get(name).with_context(|| unknown(name))?;
        query
            .issue(&mut self.context, flags)
            .ok()
            .map_err(|code| explained(code, query.last_error()))
    }

    async fn wait(
        &mut self,
        name: &str,
        expected: u64,
        pause: &impl AsyncFn(),
    ) -> Result<Option<String>> {
        let query = self.queries.get(name).with_context(|| unknown(name))?;
        let start = Instant::now();
        let mut data = [0; 8];
        let actual = loop {
            match query.get_data(&mut self.context, &mut data, D3DGETDATA_FLUSH) {
                S_FALSE if start.elapsed() < PATIENCE => pause().await,
                S_FALSE => bail!("the GPU gave no answer in {PATIENCE:?}"),
                S_OK if u64::from_le_bytes(data) == expected => return Ok(None),
                S_OK if data == [0xDD; 8] => break "nothing, because it was never ended".into(),
                S_OK => break u64::from_le_bytes(data).to_string(),
                code => break explained(code, query.last_error()).to_string(),
            }
        };
        Ok(Some(format!("query {name}: expected {expected}, got {actual}")))
    }
}

/// Far outside the target, floats would move the edges that are inside it.
fn clipped(rect: Rect, size: [u32; 2]) -> Rect {
    let [x, y, width, height] = rect.bounds;
    let span = |start: f32, length: f32, size: u32| {
        [start, start + length].map(|edge| edge.clamp(0.0, size as f32))
    };
    let ([left, right], [top, bottom]) = (span(x, width, size[0]), span(y, height, size[1]));
    Rect { bounds: [left, top, right - left, bottom - top], ..rect }
}

fn unknown(name: &str) -> String {
    format!("there is no query named {name:?}")
}

fn explained(code: d3d9::HResult, cause: Option<wgpu_query::Error>) -> anyhow::Error {
    cause.map_or_else(|| anyhow!("{code}"), |cause| anyhow!("{code}: {cause}"))
}
