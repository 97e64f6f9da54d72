//! Chrome's trace format, which Perfetto opens.

use std::fmt::{self, Write as _};
use std::io;

use super::{Frame, Timing};

/// Writes frames as Chrome trace JSON. Wrap a file in a [`BufWriter`](io::BufWriter).
///
/// Each scope that has a time is a complete event, with its frame's number and any counts as
/// arguments. A frame that is disjoint, has failed or follows dropped ones also gets an instant
/// event that says so.
pub fn write_chrome_trace<'a>(
    mut writer: impl io::Write,
    frames: impl IntoIterator<Item = &'a Frame>,
) -> io::Result<()> {
    let frames: Vec<_> = frames.into_iter().collect();
    let origin = frames
        .iter()
        .filter(|frame| !frame.is_disjoint())
        .map(|frame| frame.origin)
        .min()
        .unwrap_or(0);
    write!(writer, r#"{{"displayTimeUnit":"ms","traceEvents":["#)?;
    writer
        .write_all(br#"{"ph":"M","pid":1,"tid":1,"name":"thread_name","args":{"name":"GPU"}}"#)?;
    let mut latest = 0;
    for frame in frames {
        if let Some(note) = note(frame) {
            let (name, at) = (Text(&note), Micros(latest));
            write!(
                writer,
                ",\n{{\"ph\":\"i\",\"pid\":1,\"tid\":1,\"s\":\"t\",\"name\":{name},\"ts\":{at}}}"
            )?;
        }
        for (scope, nanos) in frame.scopes().filter_map(|scope| Some((scope, scope.nanos()?))) {
            let offset = frame.nanos(frame.origin - origin);
            let (name, start, length) = (
                Text(scope.label()),
                Micros(offset + nanos.start),
                Micros(nanos.end - nanos.start),
            );
            write!(
                writer,
                ",\n{{\"ph\":\"X\",\"pid\":1,\"tid\":1,\"name\":{name},\"ts\":{start},\"dur\":{length},"
            )?;
            write!(writer, "\"args\":{{\"frame\":{}", frame.number())?;
            for (name, count) in counts(scope) {
                write!(writer, ",\"{name}\":{count}")?;
            }
            write!(writer, "}}}}")?;
            latest = latest.max(offset + nanos.end);
        }
    }
    writeln!(writer, "\n]}}")?;
    writer.flush()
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

fn counts(scope: Timing<'_>) -> impl Iterator<Item = (&'static str, u64)> {
    let statistics = scope.statistics().into_iter().flat_map(|statistics| {
        [
            ("vertex_invocations", statistics.vertex_invocations),
            ("clipper_invocations", statistics.clipper_invocations),
            ("clipper_primitives", statistics.clipper_primitives),
            ("fragment_invocations", statistics.fragment_invocations),
            ("compute_invocations", statistics.compute_invocations),
        ]
    });
    scope.samples().map(|samples| ("samples", samples)).into_iter().chain(statistics)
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
