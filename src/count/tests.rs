//! What the public interface cannot reach: other back ends' shader languages, and a full counter.

use std::path::Path;
use std::sync::Arc;

use naga::back::{hlsl, msl, pipeline_constants};
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::shader::{Analysis, Stage};
use super::transform;
use crate::ledger::Channel;
use crate::testing::Setup;

/// The module as HLSL and as MSL.
fn translate(module: &naga::Module) -> [String; 2] {
    let info =
        Validator::new(ValidationFlags::all(), Capabilities::all()).validate(module).unwrap();
    let (module, info) =
        pipeline_constants::process_overrides(module, &info, None, &Default::default()).unwrap();

    let options =
        hlsl::Options { immediates_target: Some(Default::default()), ..Default::default() };
    let mut hlsl = String::new();
    let written = hlsl::Writer::new(&mut hlsl, &options, &Default::default())
        .write(&module, &info, None)
        .unwrap();
    assert!(written.entry_point_names.iter().all(Result::is_ok));

    let options = msl::Options { lang_version: (2, 3), ..Default::default() };
    let (msl, written) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
    assert!(written.entry_point_names.iter().all(Result::is_ok));
    [hlsl, msl]
}

fn shaders_in(folder: &Path) -> Vec<(String, String)> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read =
        |path: &Path| vec![(path.display().to_string(), std::fs::read_to_string(path).unwrap())];
    paths.flat_map(|path| if path.is_dir() { shaders_in(&path) } else { read(&path) }).collect()
}

#[test]
fn every_shader_and_its_counting_variants_translate_to_hlsl_and_msl() {
    let mut variants = 0;
    for (path, wgsl) in shaders_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders")) {
        println!("{path}");
        // One test shader leaves its texture types to be filled in.
        let wgsl =
            wgsl.replace("TEXTURE<", "texture_2d<").replace(": DEPTH;", ": texture_depth_2d;");
        let analysis = Arc::new(Analysis::parse(&wgsl).unwrap());
        translate(&analysis.module);
        for index in 0..analysis.module.entry_points.len() {
            let stage = Stage { analysis: Arc::clone(&analysis), index };
            if stage.entry_point().stage != naga::ShaderStage::Fragment {
                continue;
            }
            let [hlsl, msl] = translate(&transform::with_layer(&stage, 2));
            assert!(hlsl.contains("SV_Target2") && msl.contains("[[color(2)]]"));
            if !super::method::Effects::of(&stage).sets_depth_or_coverage {
                let [hlsl, msl] = translate(&transform::with_counter(&stage, 3, true));
                assert!(
                    hlsl.contains("[earlydepthstencil]") && hlsl.contains("InterlockedAdd"),
                    "{hlsl}"
                );
                assert!(
                    msl.contains("early_fragment_tests") && msl.contains("atomic_fetch_add"),
                    "{msl}"
                );
            }
            variants += 1;
        }
    }
    assert!(variants > 20);
}

#[test]
fn both_ways_of_counting_carry_past_32_bits() {
    const BEFORE: u64 = (1 << 32) - 1000;
    let setup = Setup::new().options(crate::Options::new().counting(crate::Counting::Shader));
    for setup in [setup.clone(), setup.features(wgpu::Features::empty())] {
        setup.on_every_adapter(|harness| {
            let gpu = &harness.engine().core.gpu;
            let pipeline =
                harness.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?;
            let (variant, lease) =
                (pipeline.countable.variant(gpu)?, gpu.lease_slots(Channel::Counter, 1, 1)?);
            let (values, counters) = (&lease.page().values, lease.page().counters().unwrap());
            let layers = gpu.layers([256; 2], 1)?;
            gpu.queue.write_buffer(counters.first_stripe(), 0, &BEFORE.to_le_bytes());

            let total = gpu.read_back(8, |encoder, readback| {
                let counted = wgpu::RenderPassColorAttachment {
                    view: &layers.view,
                    ..harness.color_attachment()
                };
                let colors = [Some(harness.color_attachment()), Some(counted)];
                let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
                    color_attachments: &colors
                        [..if variant.counter_group.is_some() { 1 } else { 2 }],
                    depth_stencil_attachment: Some(harness.depth_stencil_attachment()),
                    ..Default::default()
                });
                pass.set_pipeline(&variant.pipeline);
                variant
                    .counter_group
                    .into_iter()
                    .for_each(|group| pass.set_bind_group(group, counters.select(0).0, &[0]));
                pass.draw(0..6, 0..1);
                drop(pass);
                if variant.counter_group.is_none() {
                    gpu.sum_layers(encoder, &layers, counters.select(0));
                }
                counters.resolve(encoder, 0..1);
                encoder.copy_buffer_to_buffer(values, 0, readback, 0, 8);
            })?;
            assert_eq!(total, (BEFORE + 5000).to_le_bytes());
            Ok(())
        });
    }
}
