//! The culling demo's glTF loader, and where its camera goes in a model.

#[allow(dead_code, reason = "the demo uses the rest")]
#[path = "../../../examples/culling/camera.rs"]
mod camera;
#[path = "../../../examples/culling/document.rs"]
mod document;
#[path = "../../../examples/culling/model.rs"]
mod model;
#[allow(dead_code, reason = "the demo uses the rest")]
#[path = "../../../examples/culling/scene.rs"]
mod scene;

use std::path::{Path, PathBuf};

use base64::Engine as _;
use glam::{Vec3, vec3};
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

fn load_json(name: &str, root: &Value, tiles: u32) -> Result<scene::Scene, String> {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.gltf"));
    std::fs::write(&path, root.to_string()).unwrap();
    model::load(&path, tiles).map_err(|error| format!("{error:#}"))
}

/// Adds an accessor with a buffer of its own, and returns its index.
fn add_accessor(root: &mut Value, bytes: &[u8], mut accessor: Value) -> usize {
    let mut add = |key: &str, value: Value| {
        let list = root[key].as_array_mut().unwrap();
        list.push(value);
        list.len() - 1
    };
    let data = base64::engine::general_purpose::STANDARD.encode(bytes);
    let buffer =
        add("buffers", json!({"byteLength": bytes.len(), "uri": format!("data:;base64,{data}")}));
    let view = add("bufferViews", json!({"buffer": buffer, "byteLength": bytes.len()}));
    accessor["bufferView"] = json!(view);
    add("accessors", accessor)
}

#[test]
fn each_instance_is_an_object() {
    let second_corners = |scene: scene::Scene| -> Vec<[f32; 3]> {
        let place = |object: &scene::Object| object.transform.transform_point3(Vec3::X).round();
        scene.objects.iter().map(|object| place(object).into()).collect()
    };
    let scene = model::load(&sample("instanced"), 1).unwrap();
    assert_eq!(second_corners(scene), [[1.0, 0.0, 0.0], [3.0, 0.0, 0.0], [5.0, 0.0, 0.0]]);

    // An instance is scaled, turned a quarter about z and moved, and then its node is moved.
    let mut root: Value =
        serde_json::from_slice(&std::fs::read(sample("instanced")).unwrap()).unwrap();
    let rotations = json!({"componentType": 5122, "normalized": true, "count": 3, "type": "VEC4"});
    let rotations =
        add_accessor(&mut root, bytemuck::cast_slice(&[[0i16, 0, 23170, 23170]; 3]), rotations);
    let scales = json!({"componentType": 5126, "count": 3, "type": "VEC3"});
    let scales = add_accessor(&mut root, bytemuck::cast_slice(&[[7f32, 1.0, 1.0]; 3]), scales);
    root["extensionsRequired"] = json!([document::INSTANCING]);
    root["nodes"][0]["translation"] = json!([0, 0, 9]);
    root["nodes"][0]["extensions"][document::INSTANCING]["attributes"] =
        json!({"TRANSLATION": 1, "ROTATION": rotations, "SCALE": scales, "_ID": 1});
    let scene = load_json("turned", &root, 1).unwrap();
    assert_eq!(second_corners(scene), [[0.0, 7.0, 9.0], [2.0, 7.0, 9.0], [4.0, 7.0, 9.0]]);

    root["accessors"][scales]["count"] = json!(2);
    assert!(load_json("uneven", &root, 1).is_err_and(|cause| cause.contains("differ in length")));
}

/// A file whose nodes are pyramids, each given by the middle of its base, half its width and its height.
fn pyramids(placed: &[(Vec3, f32, f32)]) -> Value {
    let base = [[-1.0, 0.0, -1.0], [-1.0, 0.0, 1.0], [1.0, 0.0, 1.0], [1.0f32, 0.0, -1.0]];
    let faces = [0, 1, 2, 3].map(|side| [base[side], base[(side + 1) % 4], [0.0, 1.0, 0.0]]);
    let node = |&(at, width, height): &(Vec3, f32, f32)| json!({"mesh": 0, "translation": at.to_array(), "scale": [width, height, width]});
    let mut root = json!({
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": Vec::from_iter(0..placed.len())}],
        "nodes": Vec::from_iter(placed.iter().map(node)),
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}}]}],
        "buffers": [], "bufferViews": [], "accessors": [],
    });
    let positions = json!({
        "componentType": 5126, "count": 12, "type": "VEC3", "min": [-1, 0, -1], "max": [1, 1, 1]
    });
    add_accessor(&mut root, bytemuck::cast_slice(&faces), positions);
    root
}

#[test]
fn the_camera_shows_a_small_town_on_a_huge_ground() {
    let house =
        |at: u8| (vec3(300.0 + 5.0 * f32::from(at % 5), 0.0, 5.0 * f32::from(at / 5)), 2.0, 4.0);
    let mut placed: Vec<_> = (0..25).map(house).collect();
    placed.push((Vec3::NEG_Y * 0.01, 5000.0, 0.01));
    for tiles in [1, 4] {
        let scene = load_json("town", &pyramids(&placed), tiles).unwrap();
        for route in [camera::Route::Street, camera::Route::Overhead] {
            let camera = route.camera(&scene, 2, 6);
            let view = camera.view([960, 540]).unwrap();
            let is_large_on_screen = |object: &&scene::Object| {
                let size = Vec3::from(object.bounds.max) - Vec3::from(object.bounds.min);
                let distance = camera.eye.distance(object.bounds.min.into());
                size.y > distance / 20.0 && view.sees(&object.bounds)
            };
            let houses = scene.objects.iter().filter(is_large_on_screen).count();
            assert!(houses >= 20, "{houses} houses show from {camera:?}");
        }
    }
}

#[test]
fn the_camera_stays_out_of_a_hill_and_shows_the_house_on_it() {
    let placed = [(Vec3::ZERO, 50.0, 30.0), (Vec3::Y * 27.0, 5.0, 12.0)];
    let scene = load_json("hill", &pyramids(&placed), 4).unwrap();
    for frame in 0..60 {
        let camera = camera::Route::Street.camera(&scene, frame, 60);
        let from_top = |along: f32| (along - 100.0 * (along / 100.0).round()).abs();
        let ground = 30.0 * (1.0 - from_top(camera.eye.x).max(from_top(camera.eye.z)) / 50.0);
        assert!(camera.eye.y > ground, "{camera:?} is under the ground at {ground}");
        let view = camera.view([960, 540]).unwrap();
        let mut houses = scene.objects.iter().filter(|object| object.bounds.min[1] > 0.0);
        assert!(houses.any(|house| view.sees(&house.bounds)));
    }
}
