//! The culling demo's glTF loader.

#[path = "../../../examples/culling/document.rs"]
mod document;
#[path = "../../../examples/culling/model.rs"]
mod model;
#[allow(dead_code, reason = "the demo uses the rest")]
#[path = "../../../examples/culling/scene.rs"]
mod scene;

use std::path::{Path, PathBuf};

use base64::Engine as _;
use serde_json::{Value, json};

const TRIANGLE: [[f32; 3]; 3] = [[0.0; 3], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]];

fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/models/triangle-{name}.gltf"))
}

/// The vertices of the file's first object, in the world.
fn corners(path: &Path) -> Result<Vec<[f32; 3]>, String> {
    let scene = model::load(path, 1).map_err(|error| format!("{error:#}"))?;
    let place = |vertex: &scene::Vertex| {
        scene.objects[0].transform.transform_point3(vertex.position.into())
    };
    Ok(scene.vertices.iter().map(|vertex| place(vertex).into()).collect())
}

/// Loads a sample after a change, from a file called `name`.
fn changed(name: &str, change: impl FnOnce(&mut Value)) -> Result<Vec<[f32; 3]>, String> {
    let mut root = serde_json::from_slice(&std::fs::read(sample("webp")).unwrap()).unwrap();
    change(&mut root);
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.gltf"));
    std::fs::write(&path, root.to_string()).unwrap();
    corners(&path)
}

#[test]
fn animations_materials_and_textures_never_stop_a_model() {
    for name in ["animation-pointer", "quantized", "webp"] {
        assert_eq!(corners(&sample(name)).unwrap(), TRIANGLE, "{name}");
    }
    let loaded = changed("trimmings", |root| {
        root["extensionsRequired"] =
            json!(["KHR_animation_pointer", "KHR_techniques_webgl", "KHR_materials_variants"]);
        root["materials"] =
            json!([{"alphaMode": 7, "pbrMetallicRoughness": {"baseColorFactor": "red"}}]);
        root["skins"] = json!([{"joints": [99]}]);
        root["nodes"][0]["skin"] = json!(0);
        let mut add = |key: &str, value| root[key].as_array_mut().unwrap().push(value);
        add("buffers", json!({"byteLength": 4, "uri": "absent-animation.bin"}));
        add("accessors", json!({"componentType": 5126, "count": 3, "type": "VEC2"}));
        add("scenes", json!({}));
        root["meshes"][0]["primitives"] = json!([
            {"attributes": {"COLOR_0": 1}},
            {"attributes": {"POSITION": 0, "TEXCOORD_0": 1}, "material": 0, "targets": [{"POSITION": 1}]},
        ]);
    });
    assert_eq!(loaded.unwrap(), TRIANGLE);
}

#[test]
fn quantized_positions_load_in_every_type() {
    let types =
        [(5120, 1, -128, -1.0), (5121, 1, 51, 0.2), (5122, 2, -32767, -1.0), (5123, 2, 13107, 0.2)];
    for (component, size, number, share) in types {
        for normalized in [false, true] {
            let numbers = [0, 0, 0, 0, number, 0, 0, 0, 0, number, 0, 0];
            let bytes = Vec::from_iter(
                numbers.iter().flat_map(|part: &i32| part.to_le_bytes().into_iter().take(size)),
            );
            let loaded = changed("quantized", |root| {
                let data = base64::engine::general_purpose::STANDARD.encode(&bytes);
                root["buffers"][0] =
                    json!({"byteLength": bytes.len(), "uri": format!("data:;base64,{data}")});
                root["bufferViews"][0] =
                    json!({"buffer": 0, "byteLength": bytes.len(), "byteStride": 4 * size});
                root["accessors"][0]["componentType"] = json!(component);
                root["accessors"][0]["normalized"] = json!(normalized);
            });
            let side = if normalized { share } else { number as f32 };
            assert_eq!(loaded.unwrap(), TRIANGLE.map(|corner| corner.map(|part| part * side)));
        }
    }
}

#[test]
fn geometry_that_cannot_be_read_is_refused_with_the_cause() {
    for name in ["KHR_draco_mesh_compression", "EXT_meshopt_compression", "EXT_mesh_gpu_instancing"]
    {
        let refusal = changed("extended", |root| {
            root["extensionsRequired"] = json!([name]);
            root["nodes"][0]["extensions"] = json!({name: {}});
            root["accessors"][0].as_object_mut().unwrap().remove("bufferView");
        });
        assert!(refusal.is_err_and(|cause| cause.contains(name) && !cause.contains("damaged")));
    }
    let refusal = changed("bufferless", |root| root["buffers"][0]["uri"] = json!("absent.bin"));
    assert!(refusal.is_err_and(|cause| cause.contains("absent.bin is missing")));
}
