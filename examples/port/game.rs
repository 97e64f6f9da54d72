//! The game thread. It knows Direct3D 9's queries, and nothing of wgpu.

use std::collections::VecDeque;
use std::fmt;
use std::sync::mpsc::Sender;

use anyhow::{Result, anyhow, bail, ensure};
use bytemuck::Pod;
use wgpu_query::d3d9::*;

use crate::renderer::{Command, DepthTest, Quad};

/// How many frames the GPU may be behind.
const LATENCY: usize = 2;
const SUN: Quad = Quad { left: 64, top: 16, width: 32, height: 32, depth: 0.9 };
const CRATES: u32 = 12;

/// It slides over the scene, four pixels a frame.
fn wall(frame: u32) -> Quad {
    Quad { left: 0, top: 0, width: frame * 4 % 200, height: 128, depth: 0.1 }
}

fn wooden_crate(number: u32) -> Quad {
    Quad { left: number * 16, top: 80, width: 10, height: 4 + number, depth: 0.5 }
}

/// The pixels of `quad` that lie right of the wall.
fn beside_the_wall(quad: Quad, frame: u32) -> u32 {
    let hidden = wall(frame).width.saturating_sub(quad.left).min(quad.width);
    (quad.width - hidden) * quad.height
}

/// The timestamps around a frame.
struct Clock {
    disjoint: Query,
    frequency: Query,
    start: Query,
    end: Query,
}

/// The queries of one frame. They are used again once its event is signaled.
struct Frame {
    number: u32,
    /// The sun's pixels with the depth test, and without.
    sun_visible: Query,
    sun_whole: Query,
    clock: Option<Clock>,
    done: Query,
}

#[derive(Default)]
pub struct Report {
    frames: u32,
    sun_shown: f64,
    crates: u32,
    pool_size: u32,
    milliseconds: Vec<f64>,
}

pub struct Game {
    device: Device,
    commands: Sender<Command>,
    in_flight: VecDeque<Frame>,
    free_queries: Vec<Query>,
    /// Each with the count that it must give.
    crate_queries: VecDeque<(Query, u32)>,
    report: Report,
}

/// GetData without FLUSH. `None` stands for S_FALSE.
fn poll<T: Pod>(query: &Query) -> Result<Option<T>> {
    let mut value = T::zeroed();
    match query.poll_data(bytemuck::bytes_of_mut(&mut value)) {
        S_OK => Ok(Some(value)),
        S_FALSE => Ok(None),
        code => bail!("GetData gave {code}: {:?}", query.last_error()),
    }
}

impl Game {
    pub fn new(device: &Device, commands: Sender<Command>) -> Result<Self> {
        if let Some(cause) = device.why_unavailable(D3DQUERYTYPE_OCCLUSION) {
            bail!(cause);
        }
        let (in_flight, free_queries, crate_queries, report) = Default::default();
        Ok(Self {
            device: device.clone(),
            commands,
            in_flight,
            free_queries,
            crate_queries,
            report,
        })
    }

    pub fn play(mut self, frames: u32) -> Result<Report> {
        for number in 0..frames {
            let frame = match self.in_flight.len() {
                LATENCY => self.finish_oldest_frame()?,
                _ => self.create_frame()?,
            };
            self.collect_crates()?;
            self.draw(Frame { number, ..frame })?;
        }
        while !self.in_flight.is_empty() {
            self.finish_oldest_frame()?;
        }
        for (query, expected) in std::mem::take(&mut self.crate_queries) {
            self.check_crate(self.spin(&query)?, expected)?;
        }
        Ok(self.report)
    }

    fn send(&self, command: Command) -> Result<()> {
        self.commands.send(command).map_err(|_| anyhow!("the render thread has ended"))
    }

    /// Issue. The query's state changes here, and the render thread records it later.
    fn issue(&self, query: &Query, flags: u32) -> Result<()> {
        self.send(Command::Issue(query.defer(flags)?))
    }

    fn draw_in(&self, query: &Query, quad: Quad, test: DepthTest) -> Result<()> {
        self.issue(query, D3DISSUE_BEGIN)?;
        self.send(Command::Draw(quad, test))?;
        self.issue(query, D3DISSUE_END)
    }

    /// GetData with FLUSH, until it gives S_OK.
    fn spin<T: Pod>(&self, query: &Query) -> Result<T> {
        if query.needs_flush() {
            self.send(Command::Flush)?;
        }
        loop {
            match poll(query)? {
                Some(value) => return Ok(value),
                None => std::thread::yield_now(),
            }
        }
    }

    fn create_frame(&self) -> Result<Frame> {
        let create = |ty| self.device.create_query(ty);
        let clock = match self.device.check_query(D3DQUERYTYPE_TIMESTAMP) {
            S_OK => Some(Clock {
                disjoint: create(D3DQUERYTYPE_TIMESTAMPDISJOINT)?,
                frequency: create(D3DQUERYTYPE_TIMESTAMPFREQ)?,
                start: create(D3DQUERYTYPE_TIMESTAMP)?,
                end: create(D3DQUERYTYPE_TIMESTAMP)?,
            }),
            _ => None,
        };
        Ok(Frame {
            number: 0,
            sun_visible: create(D3DQUERYTYPE_OCCLUSION)?,
            sun_whole: create(D3DQUERYTYPE_OCCLUSION)?,
            clock,
            done: create(D3DQUERYTYPE_EVENT)?,
        })
    }

    fn draw(&mut self, frame: Frame) -> Result<()> {
        if let Some(clock) = &frame.clock {
            self.issue(&clock.disjoint, D3DISSUE_BEGIN)?;
            self.issue(&clock.start, D3DISSUE_END)?;
        }
        self.send(Command::Clear)?;
        self.send(Command::Draw(wall(frame.number), DepthTest::Write))?;
        for quad in (0..CRATES).map(wooden_crate) {
            let query = self.take_query()?;
            self.draw_in(&query, quad, DepthTest::Write)?;
            self.crate_queries.push_back((query, beside_the_wall(quad, frame.number)));
        }

        // This query begins on one encoder and ends on the next.
        self.issue(&frame.sun_visible, D3DISSUE_BEGIN)?;
        self.send(Command::NextEncoder)?;
        self.send(Command::Draw(SUN, DepthTest::Read))?;
        self.issue(&frame.sun_visible, D3DISSUE_END)?;
        self.draw_in(&frame.sun_whole, SUN, DepthTest::Off)?;

        if let Some(clock) = &frame.clock {
            self.issue(&clock.end, D3DISSUE_END)?;
            self.issue(&clock.disjoint, D3DISSUE_END)?;
            self.issue(&clock.frequency, D3DISSUE_END)?;
        }
        self.issue(&frame.done, D3DISSUE_END)?;
        self.in_flight.push_back(frame);
        // Present.
        self.send(Command::Flush)
    }

    fn take_query(&mut self) -> Result<Query> {
        if let Some(query) = self.free_queries.pop() {
            return Ok(query);
        }
        self.report.pool_size += 1;
        Ok(self.device.create_query(D3DQUERYTYPE_OCCLUSION)?)
    }

    /// Returns the queries that have their results to the pool, and never waits.
    fn collect_crates(&mut self) -> Result<()> {
        while let Some((query, expected)) = self.crate_queries.front() {
            let Some(pixels) = poll(query)? else { break };
            self.check_crate(pixels, *expected)?;
            self.free_queries.extend(self.crate_queries.pop_front().map(|(query, _)| query));
        }
        Ok(())
    }

    fn check_crate(&mut self, pixels: u32, expected: u32) -> Result<()> {
        ensure!(pixels == expected, "a crate gave {pixels} pixels for {expected}");
        self.report.crates += 1;
        Ok(())
    }

    /// The frame limiter: waits for the oldest frame's event, then reads its other queries.
    fn finish_oldest_frame(&mut self) -> Result<Frame> {
        let frame = self.in_flight.pop_front().ok_or(anyhow!("no frame is in flight"))?;
        ensure!(self.spin::<u32>(&frame.done)? == 1, "an event is always TRUE");

        let pixels: [u32; 2] = [self.spin(&frame.sun_visible)?, self.spin(&frame.sun_whole)?];
        let expected = [beside_the_wall(SUN, frame.number), SUN.width * SUN.height];
        ensure!(
            pixels == expected,
            "frame {}: the sun gave {pixels:?} for {expected:?}",
            frame.number
        );
        self.report.sun_shown += f64::from(pixels[0]) / f64::from(pixels[1]);
        self.report.frames += 1;

        if let Some(clock) = &frame.clock
            && self.spin::<u32>(&clock.disjoint)? == 0
        {
            let [start, end, frequency]: [u64; 3] =
                [self.spin(&clock.start)?, self.spin(&clock.end)?, self.spin(&clock.frequency)?];
            ensure!(start <= end, "frame {}: time ran backwards", frame.number);
            self.report.milliseconds.push((end - start) as f64 * 1e3 / frequency as f64);
        }
        Ok(frame)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { frames, sun_shown, crates, pool_size, milliseconds } = self;
        let percent = sun_shown * 100.0 / f64::from(*frames.max(&1));
        writeln!(formatter, "on average {percent:.1}% of the sun showed")?;
        writeln!(formatter, "{crates} crates were counted, with a pool of {pool_size} queries")?;
        if !milliseconds.is_empty() {
            let mean = milliseconds.iter().sum::<f64>() / milliseconds.len() as f64;
            writeln!(formatter, "{} frames were timed, at {mean:.3} ms each", milliseconds.len())?;
        }
        write!(formatter, "all results of {frames} frames are right")
    }
}
