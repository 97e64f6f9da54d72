//! [wgpu-query](wgpu_query) in Bevy: how many samples of an entity show, how long each pass takes
//! on the GPU, and queries of your own.
//!
//! ```no_run
//! use bevy::prelude::*;
//! use bevy_wgpu_query::{VisibleSamples, WgpuQueryPlugin};
//!
//! fn report(sun: Single<&VisibleSamples>, camera: Single<Entity, With<Camera>>) -> Result {
//!     if let Some(count) = sun.get(*camera)? {
//!         info!("{} samples showed {} frames ago", count.samples, count.age);
//!     }
//!     Ok(())
//! }
//!
//! App::new()
//!     .add_plugins((DefaultPlugins, WgpuQueryPlugin::default()))
//!     .add_systems(Update, report)
//!     .run();
//! ```

mod device;
mod diagnostics;
mod samples;

use std::fmt;
use std::sync::Arc;

use bevy::prelude::*;
use bevy::render::RenderApp;
pub use device::QueryEngine;
pub use samples::{Count, CountError, VisibleSamples};
pub use wgpu_query;
use wgpu_query::Options;
use wgpu_query::profile::Measure;

/// Puts wgpu-query's layer around the device that Bevy has opened, inserts a [`QueryEngine`], and
/// keeps every [`VisibleSamples`] up to date.
#[derive(Default)]
pub struct WgpuQueryPlugin {
    options: Options,
    passes: Option<diagnostics::Filter>,
}

impl WgpuQueryPlugin {
    /// Sets the engine's options.
    #[must_use]
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Puts the GPU time of every pass in Bevy's `DiagnosticsStore`, in milliseconds.
    ///
    /// The paths are `gpu/CAMERA/PASS/time`, and `gpu/CAMERA/time` for a whole camera. `CAMERA` is
    /// the camera's `Name` if no other camera has it, and otherwise `camera` and its entity, such as
    /// `camera 5v0`. A pass outside any camera is `gpu/PASS/time`. Passes of one path are added up.
    #[must_use]
    pub fn time_passes(self) -> Self {
        self.measure_passes(|_| Measure::TIME)
    }

    /// Like [`time_passes`](Self::time_passes), with what `choose` adds for each pass's label.
    ///
    /// Beside `time` there are then `samples`, `draws`, and of the statistics those that the device
    /// measures: `vertex_invocations`, `clipper_invocations`, `clipper_primitives`,
    /// `fragment_invocations` and `compute_invocations`.
    #[must_use]
    pub fn measure_passes(self, choose: impl Fn(&str) -> Measure + Send + Sync + 'static) -> Self {
        Self { passes: Some(Arc::new(choose)), ..self }
    }
}

impl Plugin for WgpuQueryPlugin {
    fn build(&self, _: &mut App) {}

    /// Bevy has its device only now.
    fn finish(&self, app: &mut App) {
        if app.get_sub_app(RenderApp).is_none() {
            return;
        }
        device::install(app, self.options.clone());
        device::adopt_first(app);
        let render = app.sub_app_mut(RenderApp);
        samples::install(render);
        if let Some(filter) = &self.passes {
            diagnostics::install(render, filter.clone());
        }
    }

    /// For a plugin that was added before `RenderPlugin`, and so finished before it.
    fn cleanup(&self, app: &mut App) {
        device::adopt_first(app);
    }
}

impl fmt::Debug for WgpuQueryPlugin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("WgpuQueryPlugin")
            .field("options", &self.options)
            .field("times_passes", &self.passes.is_some())
            .finish()
    }
}
