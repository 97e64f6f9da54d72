//! Chrome's trace format, which Perfetto opens.

use std::collections::HashMap;
use std::fmt::{self, Write as _};
use std::io;

use web_time::{Duration, Instant};

use crate::profile::timeline::nanos_between;
use crate::profile::{Frame, SHADER_COUNTING, Timing};

const GPU_LANE: usize = 1;

/// Writes frames as Chrome trace JSON. Wrap a file in a [`BufWriter`](io::BufWriter).
///
/// The GPU has one lane. Each scope that has a time is a complete event there, with its frame's
/// number and any counts as arguments. A frame that is disjoint, has failed or follows dropped ones
/// also gets an instant event that says so. A counter gives [`Frame::clock_error`].
///
/// Each thread has a lane on the same timeline, with begin and end events for its recordings, and
/// for the scopes in them that have a [`cpu_span`](Timing::cpu_span).
///
/// # Errors
///
/// The writer's.
pub fn write_chrome_trace<'a>(
    writer: impl io::Write,
    frames: impl IntoIterator<Item = &'a Frame>,
) -> io::Result<()> {
    let frames: Vec<_> = frames.into_iter().collect();
    let tracks = frames.iter().flat_map(|frame| frame.tracks());
    let starts = tracks.filter_map(|(recorded, _)| Some(recorded?.span.start));
    let placed = frames.iter().filter_map(|frame| Some(frame.placement?.instant));
    let epoch = starts.chain(placed).min().unwrap_or_else(Instant::now);
    let mut trace = Trace { writer, epoch, latest: 0 };
    write!(trace.writer, r#"{{"displayTimeUnit":"ms","traceEvents":["#)?;
    write!(trace.writer, r#"{{"ph":"M","pid":1,"name":"process_name","args":{{"name":"wgpu"}}}}"#)?;
    trace.name_lane(GPU_LANE, "GPU")?;
    for (frame, advance) in frames.iter().zip(advances(&frames)) {
        trace.write_gpu_scopes(frame, advance)?;
    }
    trace.write_recordings(&frames)?;
    writeln!(trace.writer, "\n]}}")?;
    trace.writer.flush()
}

/// The nanoseconds to move each frame back by. A later frame may show that it was placed too late,
/// and a viewer drops events that overlap.
fn advances(frames: &[&Frame]) -> Vec<u64> {
    let placed = frames.iter().enumerate();
    let placed = placed.filter_map(|(at, frame)| Some((at, frame.placement?, frame.ticks()?)));
    let mut advances = vec![0; frames.len()];
    for pair in placed.collect::<Vec<_>>().windows(2).rev() {
        let [(at, earlier, [first, last]), (next, later, [next_first, _])] = [pair[0], pair[1]];
        let on_gpu = frames[at].nanos(last.min(next_first).saturating_sub(first)) as i64;
        let on_cpu = nanos_between(earlier.instant, later.instant) - advances[next] as i64;
        // Any more is no error of the estimate: the clock jumped, or is another device's.
        let doubt = earlier.error.unwrap_or_default() + later.error.unwrap_or_default();
        let most = doubt.as_nanos() as i64 + advances[next] as i64;
        let is_next = frames[at].number() <= frames[next].number();
        advances[at] = if is_next { (on_gpu - on_cpu).clamp(0, most) as u64 } else { 0 };
    }
    advances
}

struct Trace<W> {
    writer: W,
    epoch: Instant,
    /// The end of the GPU's events so far.
    latest: u64,
}

impl<W: io::Write> Trace<W> {
    fn event(&mut self, phase: char, lane: usize, rest: fmt::Arguments<'_>) -> io::Result<()> {
        write!(self.writer, ",\n{{\"ph\":\"{phase}\",\"pid\":1,\"tid\":{lane},{rest}}}")
    }

    fn name_lane(&mut self, lane: usize, name: &str) -> io::Result<()> {
        let name = Text(name);
        self.event('M', lane, format_args!(r#""name":"thread_name","args":{{"name":{name}}}"#))
    }

    fn time(&self, instant: Instant) -> u64 {
        instant.saturating_duration_since(self.epoch).as_nanos() as u64
    }

    fn write_gpu_scopes(&mut self, frame: &Frame, advance: u64) -> io::Result<()> {
        if let Some(note) = note(frame) {
            let (name, at) = (Text(&note), Micros(self.latest));
            self.event('i', GPU_LANE, format_args!(r#""s":"t","name":{name},"ts":{at}"#))?;
        }
        let Some(placement) = frame.placement else { return Ok(()) };
        let origin = self.time(placement.instant).saturating_sub(advance);
        if let Some(error) = placement.error {
            let error = Micros((error + Duration::from_nanos(advance)).as_nanos() as u64);
            let (name, at) = (Text("GPU clock error"), Micros(origin));
            let rest = format_args!(r#""name":{name},"ts":{at},"args":{{"us":{error}}}"#);
            self.event('C', GPU_LANE, rest)?;
        }
        for (scope, nanos) in frame.scopes().filter_map(|scope| Some((scope, scope.nanos()?))) {
            let (start, length) = (Micros(origin + nanos.start), Micros(nanos.end - nanos.start));
            let category = if scope.includes_counting() { SHADER_COUNTING } else { "GPU" };
            let (name, category) = (Text(scope.label()), Text(category));
            let mut args = format!(r#""frame":{}"#, frame.number());
            args.extend(scope.counts().map(|(name, count)| format!(r#","{name}":{count}"#)));
            let rest = format_args!(
                r#""name":{name},"cat":{category},"ts":{start},"dur":{length},"args":{{{args}}}"#
            );
            self.event('X', GPU_LANE, rest)?;
            self.latest = self.latest.max(origin + nanos.end);
        }
        Ok(())
    }

    /// A thread that has several recordings open at once gets as many lanes.
    fn write_recordings(&mut self, frames: &[&Frame]) -> io::Result<()> {
        let mut tracks = Vec::new();
        for frame in frames {
            let known = frame.tracks().filter_map(|(recorded, scopes)| Some((recorded?, scopes)));
            tracks.extend(known.map(|(recorded, scopes)| (recorded, frame.number(), scopes)));
        }
        tracks.sort_by_key(|(recorded, ..)| recorded.span.start);
        let (mut threads, mut last_lane) = (HashMap::<_, Vec<(usize, Instant)>>::new(), GPU_LANE);
        for (recorded, number, scopes) in tracks {
            let (thread, span) = (&recorded.thread, &recorded.span);
            let lanes = threads.entry(thread.id()).or_default();
            let free = lanes.iter().position(|&(_, busy_until)| busy_until <= span.start);
            let at = free.unwrap_or(lanes.len());
            if free.is_none() {
                last_lane += 1;
                lanes.push((last_lane, span.end));
                let name = thread.name().map_or_else(|| format!("{:?}", thread.id()), String::from);
                let suffix = if at == 0 { String::new() } else { format!(" ({})", at + 1) };
                self.name_lane(last_lane, &(name + &suffix))?;
            }
            lanes[at].1 = span.end;
            let lane = lanes[at].0;
            self.begin(lane, &format!("record frame {number}"), span.start)?;
            self.write_cpu_scopes(lane, scopes)?;
            self.end(lane, span.end)?;
        }
        Ok(())
    }

    fn write_cpu_scopes<'a>(
        &mut self,
        lane: usize,
        scopes: impl Iterator<Item = Timing<'a>>,
    ) -> io::Result<()> {
        let mut open: Vec<(usize, Instant)> = Vec::new();
        for scope in scopes {
            while let Some((_, end)) = open.pop_if(|(depth, _)| *depth >= scope.depth()) {
                self.end(lane, end)?;
            }
            if let Some(span) = scope.cpu_span() {
                self.begin(lane, scope.label(), span.start)?;
                let end = open.last().map_or(span.end, |&(_, outer)| outer.min(span.end));
                open.push((scope.depth(), end));
            }
        }
        open.iter().rev().try_for_each(|&(_, end)| self.end(lane, end))
    }

    fn begin(&mut self, lane: usize, name: &str, at: Instant) -> io::Result<()> {
        let (name, at) = (Text(name), Micros(self.time(at)));
        self.event('B', lane, format_args!(r#""name":{name},"cat":"CPU","ts":{at}"#))
    }

    fn end(&mut self, lane: usize, at: Instant) -> io::Result<()> {
        let at = Micros(self.time(at));
        self.event('E', lane, format_args!(r#""ts":{at}"#))
    }
}

fn note(frame: &Frame) -> Option<String> {
    let notes = [
        frame.is_disjoint().then(|| "disjoint".into()),
        frame.error().map(ToString::to_string),
        (frame.dropped_before() > 0)
            .then(|| format!("{} frames dropped before it", frame.dropped_before())),
    ];
    let notes: Vec<String> = notes.into_iter().flatten().collect();
    (!notes.is_empty()).then(|| format!("frame {}: {}", frame.number(), notes.join("; ")))
}

/// Nanoseconds as microseconds, without rounding.
struct Micros(u64);

impl fmt::Display for Micros {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}.{:03}", self.0 / 1000, self.0 % 1000)
    }
}

/// A JSON string. It is also safe inside an HTML page or a script.
struct Text<'a>(&'a str);

impl fmt::Display for Text<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_char('"')?;
        for character in self.0.chars() {
            match character {
                '"' | '\\' => write!(formatter, "\\{character}"),
                '\0'..='\x1f' | '<' | '\u{2028}' | '\u{2029}' => {
                    write!(formatter, "\\u{:04x}", u32::from(character))
                }
                _ => formatter.write_char(character),
            }?;
        }
        formatter.write_char('"')
    }
}
