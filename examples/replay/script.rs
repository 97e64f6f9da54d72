//! Reads scene scripts. `docs/scenes.md` has the format.

use std::fmt;
use std::str::{FromStr, SplitWhitespace};

use crate::common::painter::Rect;

/// The format that this reader knows, and the one of a script that names none.
const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    Target { name: String, size: [u32; 2], samples: u32 },
    Use(String),
    Clear,
    Scissor(Option<[u32; 4]>),
    Rect(Rect),
    Query { name: String, is_event: bool },
    Release(String),
    Begin(String),
    End(String),
    Flush,
    Present,
    Wait { name: String, expected: u64 },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub number: usize,
    pub command: Command,
}

/// Something that is wrong at a line.
#[derive(Debug, PartialEq)]
pub struct Fault {
    pub line: usize,
    pub message: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.line, self.message)
    }
}

impl std::error::Error for Fault {}

pub fn parse(bytes: &[u8]) -> Result<Vec<Line>, Fault> {
    let text = decode(bytes).replace("\r\n", "\n").to_lowercase();
    let mut lines = Vec::new();
    for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
        // Files that were joined can have a byte-order mark on any line.
        let code = line.split('#').next().unwrap_or_default().trim_start_matches('\u{feff}');
        let command = parse_line(Words(code.split_whitespace()))
            .map_err(|message| Fault { line: number, message })?;
        lines.extend(command.map(|command| Line { number, command }));
    }
    if lines.is_empty() {
        return Err(Fault { line: 1, message: "the script has no commands".into() });
    }
    Ok(lines)
}

/// UTF-8, or UTF-16 with a byte-order mark. Other encodings can differ only in comments and names.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    match bytes {
        [0xFF, 0xFE, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes.into())
            .unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect()),
    }
}

struct Words<'a>(SplitWhitespace<'a>);

/// A word for a message, cut short in case the file is not text at all.
fn quoted(word: &str) -> String {
    format!("{:?}", word.chars().take(40).collect::<String>())
}

impl Words<'_> {
    fn name(&mut self) -> Result<String, String> {
        self.next("a name")
    }

    fn next<T: FromStr>(&mut self, what: &str) -> Result<T, String> {
        let word = self.0.next().ok_or_else(|| format!("expected {what}, but the line ends"))?;
        word.parse().map_err(|_| format!("expected {what}, found {}", quoted(word)))
    }

    fn size(&mut self) -> Result<[u32; 2], String> {
        Ok([self.next("a width in whole pixels")?, self.next("a height in whole pixels")?])
    }

    fn corner<T: FromStr>(&mut self) -> Result<[T; 2], String> {
        Ok([self.next("an x in whole pixels")?, self.next("a y in whole pixels")?])
    }
}

fn parse_line(mut words: Words<'_>) -> Result<Option<Command>, String> {
    let Some(verb) = words.0.next() else { return Ok(None) };
    let command = match verb {
        "version" => match words.next("a version number")? {
            VERSION => None,
            other => {
                return Err(format!(
                    "the script has format version {other}, and this program reads {VERSION}"
                ));
            }
        },
        "target" => Some(Command::Target {
            name: words.name()?,
            size: words.size()?,
            samples: words.next("a sample count")?,
        }),
        "use" => Some(Command::Use(words.name()?)),
        "clear" => Some(Command::Clear),
        "scissor" => Some(Command::Scissor(parse_scissor(&mut words)?)),
        "rect" => Some(Command::Rect(parse_rect(&mut words)?)),
        "query" => Some(parse_query(&mut words)?),
        "release" => Some(Command::Release(words.name()?)),
        "begin" => Some(Command::Begin(words.name()?)),
        "end" => Some(Command::End(words.name()?)),
        "flush" => Some(Command::Flush),
        "present" => Some(Command::Present),
        "wait" => Some(Command::Wait {
            name: words.name()?,
            expected: words.next("the answer, a whole number")?,
        }),
        other => return Err(format!("unknown command {}", quoted(other))),
    };
    match words.0.next() {
        Some(extra) => Err(format!("unexpected {} after the `{verb}` command", quoted(extra))),
        None => Ok(command),
    }
}

fn parse_scissor(words: &mut Words<'_>) -> Result<Option<[u32; 4]>, String> {
    if words.0.clone().next() == Some("off") {
        words.0.next();
        return Ok(None);
    }
    let ([x, y], [width, height]) = (words.corner()?, words.size()?);
    Ok(Some([x, y, width, height]))
}

fn parse_query(words: &mut Words<'_>) -> Result<Command, String> {
    let name = words.name()?;
    match words.next::<String>("`occlusion` or `event`")?.as_str() {
        "occlusion" => Ok(Command::Query { name, is_event: false }),
        "event" => Ok(Command::Query { name, is_event: true }),
        other => Err(format!("expected `occlusion` or `event`, found {}", quoted(other))),
    }
}

fn parse_rect(words: &mut Words<'_>) -> Result<Rect, String> {
    let ([x, y], [width, height]) = (words.corner()?, words.size()?);
    let mut rect = Rect::new(x, y, width, height, words.next("a depth")?);
    if !(0.0..=1.0).contains(&rect.depth) {
        return Err(format!("the depth is {}, and must be from 0 to 1", rect.depth));
    }
    for flag in &mut words.0 {
        match flag {
            "write" => rect.style.write = true,
            "holes" => rect.style.holes = true,
            "mark" => rect.style.mark = true,
            "masked" => rect.style.masked = true,
            _ => match flag.strip_prefix('x').and_then(|copies| copies.parse().ok()) {
                Some(copies) => rect.copies = copies,
                None => {
                    return Err(format!(
                        "expected `write`, `holes`, `mark`, `masked` or `xN`, found {}",
                        quoted(flag)
                    ));
                }
            },
        }
    }
    Ok(rect)
}
