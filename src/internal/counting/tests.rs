//! What the public interface cannot reach: the checks' own counts, and a full counter.

use wgpu::TextureFormat::{R16Float, Rgba16Float};

use super::check;
use super::method::{Effects, place_attachment};
use super::program::wgsl_for_browser;
use super::shader::{Analysis, Stage};
use super::transform;
use crate::error::Error;
use crate::internal::gpu::{AttachmentKind, DepthUse, DrawKind, Shading};
use crate::testing::{Setup, adapters};
use crate::{Options, Quirk};

/// Wine runs on llvmpipe under another name, so its quirk has to be asked for.
fn setup() -> Setup {
    match std::env::var_os("HIDDEN_LLVMPIPE") {
        Some(_) => Setup::new().options(Options::new().quirk(Quirk::CoveredTilesSkipped, true)),
        None => Setup::new(),
    }
}

#[test]
fn a_counter_carries_past_32_bits() {
    const BEFORE: u64 = (1 << 32) - 1000;
    setup().on_every_adapter(|harness| {
        let gpu = &harness.engine().core.gpu;
        let kind = DrawKind::new(1, DepthUse::Absent, Shading::Solid);
        let counts = pollster::block_on(check::count_in_counters(gpu, kind, BEFORE))?;
        assert_eq!(counts, kind.samples_of_draws().map(|samples| BEFORE + samples));
        Ok(())
    });
}

#[test]
fn every_way_passes_its_check_on_these_drivers() {
    setup().on_every_adapter(|harness| {
        let gpu = &harness.engine().core.gpu;
        let trusted = pollster::block_on(check::check_shader_counting(gpu))?;
        let tests_early = gpu.has(wgpu::Features::SHADER_EARLY_DEPTH_TEST);
        for kind in DrawKind::all() {
            // A counter cannot count a draw that needs late tests, or each sample's colour.
            let is_possible = match (kind.depth, kind.shading) {
                (DepthUse::Written, Shading::Discards) => false,
                (depth, shading) => {
                    (depth == DepthUse::Absent || tests_early)
                        && (kind.samples == 1 || shading == Shading::Silent)
                }
            };
            assert_eq!(trusted.counters.contains(&kind), is_possible, "{kind:?}");
        }
        for kind in AttachmentKind::ALL {
            let is_possible = !kind.is_wide || gpu.has(wgpu::Features::FLOAT32_BLENDABLE);
            assert_eq!(trusted.attachments.contains(&kind), is_possible, "{kind:?}");
            assert!(!is_possible || pollster::block_on(check::attachment_is_exact(gpu, kind))?);
        }
        Ok(())
    });
}

/// As on iOS, which offers `FLOAT32_BLENDABLE` and cannot blend `Rgba32Float`.
#[test]
fn a_format_that_wgpu_refuses_fails_its_check_and_the_next_best_is_taken() -> crate::Result<()> {
    for adapter in adapters()? {
        let harness = Setup::new().features(wgpu::Features::empty()).open(&adapter)?;
        let gpu = &harness.engine().core.gpu;
        let wide = AttachmentKind { is_wide: true, is_multisampled: false };
        // On a downlevel device, wgpu allows whatever the adapter can do.
        if adapter.get_downlevel_capabilities().is_webgpu_compliant() {
            assert!(!pollster::block_on(check::attachment_is_exact(gpu, wide))?);
        }

        let pipeline = check::blueprint(gpu, DrawKind::PLAIN)?.descriptor;
        let is_narrow = |format| AttachmentKind::of(format, 1) != wide;
        for (is_boxed, expected) in [(true, Rgba16Float), (false, R16Float)] {
            let lanes = place_attachment(gpu, &pipeline, Effects::default(), is_boxed, &is_narrow)?;
            assert_eq!(lanes.format, expected);
        }
        let nothing = place_attachment(gpu, &pipeline, Effects::default(), true, &|_| false);
        assert!(matches!(nothing, Err(Error::Unsupported { .. })));
    }
    Ok(())
}

#[test]
fn a_browser_gets_a_variant_with_derivatives_allowed_anywhere() -> crate::Result<()> {
    let analysis = Analysis::parse(include_str!("../../../shaders/tests/unfiltered.wgsl"))?;
    let stage = Stage::find(analysis.into(), naga::ShaderStage::Fragment, None)?;
    let wgsl = wgsl_for_browser(&transform::with_counter(&stage, 0, false)).unwrap();
    assert!(wgsl.contains("dpdx") && wgsl.contains("atomicAdd"));
    assert!(Analysis::parse(&wgsl)?.module.diagnostic_filter_leaf.is_some());
    Ok(())
}
