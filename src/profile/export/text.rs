//! Frames and summaries as text.

use std::fmt;
use std::time::Duration;

use crate::profile::{Frame, SHADER_COUNTING, Summary};

/// A label on one line, indented by its depth.
fn indented(label: &str, depth: usize) -> String {
    "  ".repeat(depth) + &label.replace(char::is_control, " ")
}

fn milliseconds(time: Option<Duration>) -> String {
    time.map_or("-".into(), |time| format!("{:.3}", time.as_secs_f64() * 1e3))
}

fn count(count: Option<u64>) -> String {
    count.map_or("-".into(), |count| count.to_string())
}

/// The first column is aligned left, and the others right. Each row comes with whether its times
/// include counting. Cells that have no heading are left out.
fn write_table<const N: usize>(
    formatter: &mut fmt::Formatter<'_>,
    heading: &[&str],
    rows: impl Iterator<Item = ([String; N], bool)>,
) -> fmt::Result {
    let titles = std::array::from_fn(|column| heading.get(column).unwrap_or(&"").to_string());
    let rows: Vec<_> = [(titles, false)].into_iter().chain(rows).collect();
    // Rust cannot pad to just any width.
    let width = |column: usize| {
        rows.iter().map(|(row, _)| row[column].chars().count()).max().unwrap_or(0).min(200)
    };
    let widths: Vec<usize> = (0..heading.len()).map(width).collect();
    for (row, includes_counting) in &rows {
        write!(formatter, "{:1$}", row[0], widths[0])?;
        for (cell, width) in row.iter().zip(&widths).skip(1) {
            write!(formatter, "  {cell:>width$}")?;
        }
        if *includes_counting {
            write!(formatter, "  {SHADER_COUNTING}")?;
        }
        writeln!(formatter)?;
    }
    Ok(())
}

impl fmt::Display for Frame {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "frame {}", self.number())?;
        if self.is_disjoint() {
            write!(formatter, ", disjoint")?;
        }
        if self.dropped_before() > 0 {
            write!(formatter, ", after {} dropped", self.dropped_before())?;
        }
        if let Some(error) = self.error() {
            write!(formatter, ", failed: {error}")?;
        }
        writeln!(formatter)?;
        let rows = self.scopes().map(|scope| {
            let statistics = scope.statistics();
            let cells = [
                indented(scope.label(), scope.depth()),
                milliseconds(scope.duration()),
                count(scope.samples()),
                count(statistics.and_then(|all| all.vertex_invocations())),
                count(statistics.and_then(|all| all.clipper_primitives())),
                count(scope.draws()),
            ];
            (cells, scope.includes_counting())
        });
        let mut heading = vec!["scope", "ms", "samples", "vertices", "primitives"];
        if self.scopes().any(|scope| scope.draws().is_some()) {
            heading.push("draws");
        }
        write_table(formatter, &heading, rows)
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.rows.iter().map(|row| {
            let [min, median, max] = [row.min, row.median, row.max].map(milliseconds);
            let (label, frames) = (indented(&row.label, row.depth), row.frames.to_string());
            ([label, min, median, max, frames], row.includes_counting)
        });
        write_table(formatter, &["scope", "min ms", "median ms", "max ms", "frames"], rows)?;
        let Self {
            disjoint_frames: disjoint, failed_frames: failed, dropped_frames: dropped, ..
        } = *self;
        if disjoint + failed + dropped > 0 {
            writeln!(
                formatter,
                "frames left out: {disjoint} disjoint, {failed} failed, {dropped} dropped"
            )?;
        }
        Ok(())
    }
}
