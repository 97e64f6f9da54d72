//! Assertions on what a closure draws, and what a failed one reports.

use std::fmt::{Debug, Write as _};

use super::Harness;
use super::meter::{Passed, SampleMeter};
use super::parts::Part;
use super::setup::describe;
use crate::{Context, Result};

/// The most passes and groups that a failure lists.
const MAX_LISTED: usize = 200;

impl Harness {
    /// Asserts that exactly `expected` samples of `draw` pass, on a cleared target. Its pipelines
    /// must come from this harness's engine, unless the harness has `Setup::layer`.
    ///
    /// # Panics
    ///
    /// If the count differs, or cannot be [measured](Harness::measure). The target is then saved as
    /// a PNG under cargo's `target` folder, and the message has its path.
    #[track_caller]
    pub fn assert_samples(&self, expected: u64, draw: impl FnOnce(&mut Context)) {
        self.try_draws(draw).assert_samples(expected, |samples| samples == expected);
    }

    /// Asserts that some sample of `draw` passes, on a cleared target. Any pipeline works, as does
    /// [`Context::raw_pass`].
    ///
    /// # Panics
    ///
    /// As [`assert_samples`](Harness::assert_samples) does.
    #[track_caller]
    pub fn assert_visible(&self, draw: impl FnOnce(&mut Context)) {
        self.try_draws(draw).assert_visibility(true);
    }

    /// Asserts that no sample of `draw` passes. Draw occluders between
    /// [`pause`](crate::Record::pause) and [`resume`](crate::Record::resume).
    ///
    /// Without `Setup::layer`, only the draws on the context are seen.
    ///
    /// # Panics
    ///
    /// As [`assert_samples`](Harness::assert_samples) does.
    #[track_caller]
    pub fn assert_hidden(&self, draw: impl FnOnce(&mut Context)) {
        self.try_draws(draw).assert_visibility(false);
    }

    fn try_draws(&self, draw: impl FnOnce(&mut Context)) -> Subject<'_> {
        let measured = self.with_parts(|| self.measure_context::<SampleMeter>(draw));
        let (passed, parts) = measured.unwrap_or_else(|cause| (Passed::unknown(cause), Vec::new()));
        Subject { gpu: self, name: String::new(), passed, parts }
    }
}

/// What an assertion is about.
#[derive(Clone, Debug)]
pub(super) struct Subject<'a> {
    pub(super) gpu: &'a Harness,
    /// Empty for all the work, or like ` of "sun"`.
    pub(super) name: String,
    pub(super) passed: Passed,
    /// Those of all the work.
    pub(super) parts: Vec<Part>,
}

impl Subject<'_> {
    #[track_caller]
    pub(super) fn assert_samples(&self, expected: impl Debug, is_right: impl Fn(u64) -> bool) {
        if !self.passed.samples.clone().is_ok_and(is_right) {
            self.fail("samples", &format!("{expected:?}"), &text(&self.passed.samples));
        }
    }

    #[track_caller]
    pub(super) fn assert_visibility(&self, expected: bool) {
        let word = |is_visible| if is_visible { "Visible" } else { "Hidden" };
        if self.passed.any != Ok(expected) {
            let mut actual = text(&self.passed.any.clone().map(word));
            if let Ok(samples @ 1..) = self.passed.samples {
                write!(actual, ", with {samples} samples").ok();
            }
            self.fail("visibility", word(expected), &actual);
        }
    }

    #[track_caller]
    fn fail(&self, what: &str, expected: &str, actual: &str) -> ! {
        let picture = match self.gpu.save_failure() {
            Ok(path) => path.display().to_string(),
            Err(error) => format!("not saved, because {error}"),
        };
        let mut lines = vec![
            format!("wrong {what}{}", self.name),
            format!("  expected: {expected}"),
            format!("    actual: {actual}"),
            format!("   adapter: {}", describe(self.gpu.adapter())),
            format!("   picture: {picture}"),
        ];
        if !self.parts.is_empty() {
            lines.push("   samples of each pass and debug group:".into());
        }
        for Part { label, depth, passed } in self.parts.iter().take(MAX_LISTED) {
            let samples = passed.samples.as_ref().map_or("unknown".into(), u64::to_string);
            lines.push(format!("{samples:>12}  {}{label}", "  ".repeat(*depth)));
        }
        if self.parts.len() > MAX_LISTED {
            lines.push(format!("   and {} more", self.parts.len() - MAX_LISTED));
        }
        panic!("{}", lines.join("\n"));
    }
}

fn text(result: &Result<impl ToString>) -> String {
    match result {
        Ok(value) => value.to_string(),
        Err(error) => format!("no answer, because {error}"),
    }
}
