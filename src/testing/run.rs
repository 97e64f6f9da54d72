//! Runs a test on each adapter.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::setup::describe;
use super::{Harness, Setup, adapters};
use crate::Result;

/// What a test's closure returns, so that it can use `?` on any error.
pub type TestResult = std::result::Result<(), Box<dyn std::error::Error>>;

/// Runs `test` on every adapter, with the default [`Setup`]. See [`Setup::on_every_adapter`].
#[track_caller]
pub fn on_every_adapter(test: impl FnMut(&Harness) -> TestResult) {
    Setup::new().on_every_adapter(test);
}

impl Setup {
    /// Opens a device on `adapter`.
    ///
    /// # Errors
    ///
    /// [`Validation`](crate::Error::Validation) if wgpu refuses the device or the target.
    pub fn open(&self, adapter: &wgpu::Adapter) -> Result<Harness> {
        Harness::open(self, adapter)
    }

    /// Runs `test` on a new harness for each adapter.
    ///
    /// # Panics
    ///
    /// If there is no adapter, or with the adapter's name if `test` panics or returns an error.
    #[track_caller]
    pub fn on_every_adapter(&self, mut test: impl FnMut(&Harness) -> TestResult) {
        let adapters = match adapters() {
            Ok(adapters) => adapters,
            Err(error) => panic!("{error}"),
        };
        for adapter in adapters {
            let cause = match catch_unwind(AssertUnwindSafe(|| test(&self.open(&adapter)?))) {
                Ok(Ok(())) => continue,
                Ok(Err(error)) => error.to_string(),
                Err(panic) => match panic.downcast::<String>() {
                    Ok(message) => *message,
                    Err(panic) => panic.downcast_ref::<&str>().unwrap_or(&"a panic").to_string(),
                },
            };
            panic!("failed on {}: {cause}", describe(&adapter));
        }
    }
}
