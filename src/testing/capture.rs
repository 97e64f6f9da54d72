//! Assertions on a renderer that submits for itself.

use std::fmt::Debug;
use std::ops::RangeBounds;

use super::Harness;
use super::assertions::Subject;
use super::meter::{Passed, SampleMeter};
use crate::{Error, Result};

impl Harness {
    /// Runs `render`, which makes its own encoders and submits them, and counts the samples of all
    /// that it submitted and of each pass and debug group. The harness needs
    /// [`Setup::layer`](super::Setup::layer). Nothing is cleared first.
    ///
    /// # Errors
    ///
    /// [`NotWrapped`](Error::NotWrapped), [`Timeout`](Error::Timeout), or
    /// [`Uncountable`](Error::Uncountable) if some of the work could not be seen at all, such as a
    /// command buffer that was recorded before this call.
    pub fn capture(&self, render: impl FnOnce(&wgpu::Device, &wgpu::Queue)) -> Result<Capture<'_>> {
        let submit = || {
            render(self.device(), self.queue());
            Ok(())
        };
        let (passed, parts) = self.with_parts(|| self.measure_queue::<SampleMeter>(submit))?;
        // The list of passes would have gaps too.
        passed.any.clone()?;
        let is_inside = vec![true; parts.len()];
        Ok(Capture {
            subject: Subject { gpu: self, name: String::new(), passed, parts },
            is_inside,
        })
    }
}

/// The samples that a renderer drew, from [`Harness::capture`].
///
/// A failed assertion saves the harness's colour target as a PNG under cargo's `target` folder. Its
/// message has that path, and the samples of each pass and debug group.
///
/// ```
/// # fn test(gpu: &wgpu_query::testing::Harness) -> wgpu_query::testing::TestResult {
/// # fn render(_: &wgpu::Device, _: &wgpu::Queue, _: &wgpu::TextureView) {}
/// let target = gpu.color_attachment().view;
/// let frame = gpu.capture(|device, queue| render(device, queue, target))?;
/// frame.assert_samples(..=3 * 256 * 256);
/// frame.only("opaque").only("player").assert_visible();
/// frame.only("treasure").assert_hidden();
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Capture<'a> {
    subject: Subject<'a>,
    /// For each of the subject's parts, whether [`Capture::only`] can pick it.
    is_inside: Vec<bool>,
}

impl Capture<'_> {
    /// Narrows this to the passes and debug groups in it that have `label`, added together. A debug
    /// group can be on an encoder or inside a pass. A pass with no label has its encoder's.
    ///
    /// If there is none, every assertion fails, so that a misspelt label is not taken for hidden.
    #[must_use]
    pub fn only(&self, label: &str) -> Self {
        let mut narrowed = self.clone();
        let mut total = None;
        let mut picked_depth = None;
        for (index, part) in self.subject.parts.iter().enumerate() {
            picked_depth = picked_depth.filter(|&depth| part.depth > depth);
            narrowed.is_inside[index] = picked_depth.is_some();
            if picked_depth.is_none() && self.is_inside[index] && part.label == label {
                picked_depth = Some(part.depth);
                total = Some(match total {
                    Some(earlier) => add(earlier, &part.passed),
                    None => part.passed.clone(),
                });
            }
        }
        let missing =
            Error::InvalidCall("no pass or debug group that was submitted has this label");
        narrowed.subject.passed = total.unwrap_or_else(|| Passed::unknown(missing));
        narrowed.subject.name = format!(" of {label:?}{}", self.subject.name);
        narrowed
    }

    /// The samples that passed the depth and stencil tests when they were drawn. Later draws may
    /// have covered them.
    ///
    /// # Errors
    ///
    /// [`Uncountable`](Error::Uncountable), or [`InvalidCall`](Error::InvalidCall) if
    /// [`only`](Capture::only) found no such label.
    pub fn samples(&self) -> Result<u64> {
        self.subject.passed.samples.clone()
    }

    /// Asserts that the [samples](Capture::samples) are in a range, such as `100..=120` or `..500`.
    ///
    /// # Panics
    ///
    /// If they are not, or are unknown.
    #[track_caller]
    pub fn assert_samples(&self, expected: impl RangeBounds<u64> + Debug) {
        self.subject.assert_samples(&expected, |samples| expected.contains(&samples));
    }

    /// Asserts that some sample passed.
    ///
    /// # Panics
    ///
    /// If none did, or that is unknown.
    #[track_caller]
    pub fn assert_visible(&self) {
        self.subject.assert_visibility(true);
    }

    /// Asserts that no sample passed.
    ///
    /// # Panics
    ///
    /// If any did, or that is unknown.
    #[track_caller]
    pub fn assert_hidden(&self) {
        self.subject.assert_visibility(false);
    }
}

fn add(one: Passed, other: &Passed) -> Passed {
    Passed {
        samples: one.samples.and_then(|samples| Ok(samples + other.samples.clone()?)),
        any: one.any.and_then(|any| Ok(any || other.any.clone()?)),
    }
}
