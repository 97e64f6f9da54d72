//! Other back ends' shader languages, from only the bindings that a pipeline's layout has.

use std::path::Path;
use std::sync::Arc;

use naga::back::{hlsl, msl, pipeline_constants};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use wgpu::BindingType;

use super::layout::Bindings;
use super::method::Effects;
use super::shader::{Analysis, Stage};
use super::transform;
use crate::internal::gpu::Kernel;

fn bindings(stage: &Stage) -> Bindings {
    Bindings::of([stage], &wgpu::Limits { max_immediate_size: 128, ..Default::default() })
}

/// The stage as HLSL and as MSL, by the steps of wgpu's back ends.
fn translate(stage: &Stage) -> [String; 2] {
    let layout = bindings(stage);
    let entry = stage.entry_point();
    let mut validator = Validator::new(ValidationFlags::all(), Capabilities::all());
    let info = validator.validate(stage.module()).unwrap();
    let name = (entry.stage, &*entry.name);
    let unset = stage.module().overrides.iter().filter(|(_, own)| own.init.is_none());
    let constants = unset.filter_map(|(_, own)| Some((own.name.clone()?, 1.0))).collect();
    let (module, info) =
        pipeline_constants::process_overrides(stage.module(), &info, Some(name), &constants)
            .unwrap();
    let entry_point = Some((entry.stage, entry.name.clone()));

    let mut for_hlsl = hlsl::Options { fake_missing_bindings: false, ..Default::default() };
    let mut for_msl = msl::EntryPointResources { sizes_buffer: Some(30), ..Default::default() };
    for (slot, (group, entry)) in (0..).zip(layout.entries()) {
        let place = naga::ResourceBinding { group, binding: entry.binding };
        let register = hlsl::BindTarget { register: slot.into(), ..Default::default() };
        let mut target = msl::BindTarget::default();
        match entry.ty {
            BindingType::Buffer { ty, .. } => {
                target.buffer = Some(slot);
                target.mutable = ty == wgpu::BufferBindingType::Storage { read_only: false };
            }
            BindingType::Sampler(_) => {
                target.sampler = Some(msl::BindSamplerTarget::Resource(slot));
                for_hlsl
                    .sampler_buffer_binding_map
                    .insert(hlsl::SamplerIndexBufferKey { group }, register);
            }
            _ => target.texture = Some(slot),
        }
        for_hlsl.binding_map.insert(place, register);
        for_msl.resources.insert(place, target);
    }
    if layout.immediate_size > 0 {
        for_hlsl.immediates_target = Some(Default::default());
        for_msl.immediates_buffer = Some(29);
    }

    let mut hlsl = String::new();
    let pipeline = hlsl::PipelineOptions { entry_point: entry_point.clone(), ..Default::default() };
    let written = hlsl::Writer::new(&mut hlsl, &for_hlsl, &pipeline).write(&module, &info, None);
    assert!(written.unwrap().entry_point_names.iter().all(Result::is_ok));

    let options = msl::Options {
        lang_version: (2, 3),
        per_entry_point_map: [(entry.name.clone(), for_msl)].into(),
        fake_missing_bindings: false,
        ..Default::default()
    };
    let pipeline = msl::PipelineOptions { entry_point, ..Default::default() };
    let (msl, written) = msl::write_string(&module, &info, &options, &pipeline).unwrap();
    assert!(written.entry_point_names.iter().all(Result::is_ok));
    [hlsl, msl]
}

pub(crate) fn translate_variant(module: naga::Module) -> [String; 2] {
    translate(&Stage { analysis: Arc::new(Analysis::new(module, "").unwrap()), index: 0 })
}

fn shaders_in(folder: &Path) -> Vec<(String, String)> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read =
        |path: &Path| vec![(path.display().to_string(), std::fs::read_to_string(path).unwrap())];
    paths.flat_map(|path| if path.is_dir() { shaders_in(&path) } else { read(&path) }).collect()
}

/// Every entry point under `shaders`. Each is printed as it is given, to name a failure.
pub(crate) fn entry_points() -> impl Iterator<Item = Stage> {
    let folders = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors();
    let folder = folders.map(|folder| folder.join("shaders")).find(|folder| folder.exists());
    let mut shaders = shaders_in(&folder.unwrap());
    shaders.push(("the multisampled sum".into(), Kernel::SumMultisampledCounts.source().0));
    // naga has no clip distances in HLSL.
    shaders.retain(|(path, _)| !path.ends_with(".glsl") && !path.ends_with("clipped.wgsl"));
    shaders.into_iter().flat_map(|(path, wgsl)| {
        // One test shader leaves its texture types to be filled in.
        let wgsl =
            wgsl.replace("TEXTURE<", "texture_2d<").replace(": DEPTH;", ": texture_depth_2d;");
        let analysis = Arc::new(Analysis::parse(&wgsl).unwrap());
        (0..analysis.module.entry_points.len()).map(move |index| {
            let stage = Stage { analysis: Arc::clone(&analysis), index };
            println!("{path}: {}", stage.entry_point().name);
            stage
        })
    })
}

#[test]
fn every_shader_and_its_counting_variants_translate_to_hlsl_and_msl() {
    let mut variants = 0;
    for stage in entry_points() {
        translate(&stage);
        let group = bindings(&stage).first_free_group();
        let effects = Effects::of(&stage);
        let [hlsl, msl] = translate_variant(transform::with_statistics(&stage, group, false));
        assert!(hlsl.contains("InterlockedAdd") && msl.contains("atomic_fetch_add"));
        if let Some(module) = transform::with_invariant_position(&stage) {
            let [hlsl, msl] = translate_variant(module);
            assert!(hlsl.contains("precise") && msl.contains("position, invariant"));
        }
        if stage.entry_point().stage != naga::ShaderStage::Fragment {
            continue;
        }
        for group in [Some(group), None].into_iter().filter(|_| !effects.has_second_source) {
            let [hlsl, msl] =
                translate_variant(transform::with_attachment(&stage, 2, group, false));
            assert!(hlsl.contains("SV_Target2") && msl.contains("[[color(2)]]"));
            assert_eq!(hlsl.contains("InterlockedMax"), group.is_some());
        }
        if !effects.sets_depth_or_coverage {
            let [hlsl, msl] = translate_variant(transform::with_counter(&stage, group, true));
            assert!(hlsl.contains("[earlydepthstencil]") && hlsl.contains("InterlockedAdd"));
            assert!(msl.contains("early_fragment_tests") && msl.contains("atomic_fetch_add"));
        }
        variants += 1;
    }
    assert!(variants > 20);
}
