//! Pass diagnostics, and a query of the application's own.

use std::sync::Arc;

use bevy::diagnostic::{DiagnosticPath, DiagnosticsStore};
use bevy::light::cluster::GlobalClusterSettings;
use bevy::prelude::*;
use bevy::render::renderer::{RenderGraph, RenderGraphSystems, RenderQueue};
use bevy_wgpu_query::wgpu_query::Occlusion;
use bevy_wgpu_query::wgpu_query::prelude::*;
use bevy_wgpu_query::wgpu_query::profile::Measure;

use crate::stage::*;

fn diagnostic(stage: &Stage, path: &str) -> Option<f64> {
    let store = stage.world().resource::<DiagnosticsStore>();
    store.get(&DiagnosticPath::new(path.to_string()))?.value()
}

#[test]
fn each_camera_has_its_own_diagnostics() {
    for plugin in both_ways() {
        let mut stage = Stage::with(plugin.measure_passes(|label| match label {
            "main_opaque_pass_3d" => Measure::SAMPLES | Measure::STATISTICS | Measure::DRAWS,
            _ => Measure::TIME,
        }));
        stage.camera(0.0, Name::new("left"));
        let unnamed = format!("camera {}", stage.camera(16.0, ()));
        stage.rectangle([4, 4, 30, 20], 1.0, RED, AlphaMode::Opaque);
        stage.settle();

        for (camera, pixels) in [("left", 30 * 20), (&unnamed, 18 * 20)] {
            let of = |rest: &str| diagnostic(&stage, &format!("gpu/{camera}/{rest}"));
            assert_eq!(of("main_opaque_pass_3d/samples"), Some(pixels.into()));
            assert_eq!(of("main_opaque_pass_3d/draws"), Some(1.0));
            // Hardware counts helper invocations too.
            assert!(of("main_opaque_pass_3d/fragment_invocations") >= Some(pixels.into()));
            assert_eq!(of("upscaling/samples"), None);
            let [whole, opaque, upscaling] = ["time", "main_opaque_pass_3d/time", "upscaling/time"]
                .map(|rest| of(rest).unwrap_or_else(|| panic!("{camera} has no {rest}")));
            assert!(opaque > 0.0 && upscaling > 0.0 && opaque + upscaling <= whole);
        }
    }
}

#[test]
fn a_query_encloses_a_whole_frame() {
    for plugin in both_ways() {
        let mut stage = Stage::with(plugin);
        let query = Arc::new(stage.engine().create_latest::<Occlusion>().unwrap());
        let [to_begin, to_end] = [query.clone(), query.clone()];
        let begin = move |queue: Res<RenderQueue>| queue.begin(&*to_begin).unwrap();
        let end = move |queue: Res<RenderQueue>| queue.end(&*to_end).unwrap();
        stage.render_app().add_systems(
            RenderGraph,
            (begin.in_set(RenderGraphSystems::Begin), end.in_set(RenderGraphSystems::Finish)),
        );
        // Bevy would sort lights into clusters with draws of its own.
        stage.world_mut().resource_mut::<GlobalClusterSettings>().gpu_clustering = None;
        stage.camera(0.0, ());
        stage.camera(16.0, ());
        stage.rectangle([4, 4, 30, 20], 1.0, RED, AlphaMode::Opaque);
        stage.settle();

        // Each camera ends by copying its picture to its target, with a draw.
        let expected = 30 * 20 + 18 * 20 + 2 * SIDE * SIDE;
        let samples = query.get().unwrap().map(|reading| reading.answer);
        assert_eq!(samples, Some(expected.into()));
    }
}
