//! Opens a glTF or GLB file, without all that does not shape its triangles.
//!
//! The parser refuses valid files over their animations and textures, so it never sees them.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use base64::Engine as _;
use serde_json::{Value, json};

/// An extension with one of these words in its name leaves the triangles as they are.
const HARMLESS: [&str; 5] = ["animation", "light", "material", "quantization", "texture"];
const GEOMETRY: [&str; 5] = ["nodes", "meshes", "accessors", "bufferViews", "buffers"];
pub const INSTANCING: &str = "EXT_mesh_gpu_instancing";

pub struct Document {
    pub gltf: gltf::Document,
    /// One that cannot be read matters only if it holds triangles.
    buffers: Vec<Result<Vec<u8>>>,
    /// The file's JSON as it was.
    original: Value,
}

impl Document {
    pub fn open(bytes: &[u8], folder: &Path) -> Result<Self> {
        const UNREADABLE: &str = "it is damaged, or is not glTF";
        let glb = bytes.starts_with(b"glTF").then(|| gltf::Glb::from_slice(bytes));
        let glb = glb.transpose().context(UNREADABLE)?;
        let text = glb.as_ref().map_or(bytes, |glb| &glb.json);
        let original: Value = serde_json::from_slice(text).context(UNREADABLE)?;
        check_extensions(&original)?;
        let root = serde_json::from_value(geometry(&original)).context(UNREADABLE)?;
        let gltf = gltf::Document::from_json(root).context("it is damaged")?;
        let mut blob = glb.and_then(|glb| glb.bin).map(|bin| bin.into_owned());
        let buffers =
            gltf.buffers().map(|buffer| read_buffer(&buffer, &mut blob, folder)).collect();
        Ok(Self { gltf, buffers, original })
    }

    pub fn buffer(&self, buffer: &gltf::Buffer<'_>) -> Result<&[u8]> {
        self.buffers[buffer.index()].as_deref().map_err(|error| anyhow!("{error:#}"))
    }

    /// The accessor of each attribute of the node's instances. There are none for a plain node.
    pub fn instance_attributes(
        &self,
        node: &gltf::Node<'_>,
    ) -> Result<Vec<(&str, gltf::Accessor<'_>)>> {
        let mut found = Vec::new();
        for (name, index) in instance_attributes(&self.original["nodes"][node.index()]) {
            let accessor = index.as_u64().and_then(|at| self.gltf.accessors().nth(at as usize));
            found.push((
                name.as_str(),
                accessor.with_context(|| format!("{name} has no accessor"))?,
            ));
        }
        Ok(found)
    }

    /// White unless the primitive's material says otherwise.
    pub fn base_color(&self, primitive: &gltf::Primitive<'_>, mesh: &gltf::Mesh<'_>) -> [f32; 3] {
        let mut primitives =
            list(&self.original["meshes"][mesh.index()]["primitives"]).filter(has_positions);
        let material =
            primitives.nth(primitive.index()).and_then(|primitive| primitive["material"].as_u64());
        let material =
            material.map_or(&Value::Null, |index| &self.original["materials"][index as usize]);
        let factor = &material["pbrMetallicRoughness"]["baseColorFactor"];
        [0, 1, 2]
            .map(|channel| factor[channel].as_f64().map_or(1.0, |part| part.clamp(0.0, 1.0) as f32))
    }
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn has_positions(primitive: &&Value) -> bool {
    !primitive["attributes"]["POSITION"].is_null()
}

fn instance_attributes(node: &Value) -> impl Iterator<Item = (&String, &Value)> {
    node["extensions"][INSTANCING]["attributes"].as_object().into_iter().flatten()
}

/// An object with those of `keys` that `value` has.
fn only(value: &Value, keys: &[&str]) -> Value {
    Value::Object(
        keys.iter().filter_map(|&key| Some((key.into(), value.get(key)?.clone()))).collect(),
    )
}

fn check_extensions(root: &Value) -> Result<()> {
    let primitives = || list(&root["meshes"]).flat_map(|mesh| list(&mesh["primitives"]));
    for name in list(&root["extensionsRequired"]).filter_map(Value::as_str) {
        let mut parts = GEOMETRY.iter().flat_map(|key| list(&root[key])).chain(primitives());
        if name != INSTANCING && !HARMLESS.iter().any(|word| name.contains(word)) {
            ensure!(
                !name.contains("compression"),
                "its geometry is compressed with {name}, which the demo cannot decode; export it uncompressed"
            );
            ensure!(
                parts.all(|part| part["extensions"][name].is_null()),
                "its geometry needs the extension {name}, which the demo lacks"
            );
        }
    }
    for (index, node) in list(&root["nodes"]).enumerate() {
        ensure!(
            node["extensions"][INSTANCING].is_null() || instance_attributes(node).count() > 0,
            "node {index} has {INSTANCING} with no attributes"
        );
    }
    Ok(())
}

fn geometry(root: &Value) -> Value {
    let instanced = list(&root["nodes"]).flat_map(instance_attributes);
    let mut used: HashSet<u64> = instanced.filter_map(|(_, index)| index.as_u64()).collect();
    let mut primitive = |primitive: &Value| {
        let mut kept = only(primitive, &["indices", "mode"]);
        kept["attributes"] = only(&primitive["attributes"], &["POSITION", "NORMAL"]);
        let accessors =
            [&kept["indices"], &kept["attributes"]["POSITION"], &kept["attributes"]["NORMAL"]];
        used.extend(accessors.into_iter().filter_map(Value::as_u64));
        kept
    };
    let mut kept = only(root, &["asset", "scene", "bufferViews", "buffers"]);
    kept["meshes"] = list(&root["meshes"])
        .map(|mesh| list(&mesh["primitives"]).filter(has_positions).map(&mut primitive).collect())
        .map(|primitives: Value| json!({"primitives": primitives}))
        .collect();
    // The others need only keep their numbers.
    let filler = (0..).zip(list(&root["accessors"])).find(|(index, _)| used.contains(index));
    kept["accessors"] = (0..)
        .zip(list(&root["accessors"]))
        .filter_map(|own| if used.contains(&own.0) { Some(own) } else { filler })
        .map(|(_, accessor)| accessor.clone())
        .collect();
    let placing = ["children", "mesh", "matrix", "translation", "rotation", "scale"];
    kept["nodes"] = list(&root["nodes"]).map(|node| only(node, &placing)).collect();
    kept["scenes"] = list(&root["scenes"])
        .map(|scene| json!({"nodes": scene.get("nodes").unwrap_or(&json!([]))}))
        .collect();
    kept
}

fn read_buffer(
    buffer: &gltf::Buffer<'_>,
    blob: &mut Option<Vec<u8>>,
    folder: &Path,
) -> Result<Vec<u8>> {
    let bytes = match buffer.source() {
        gltf::buffer::Source::Bin => blob.take().context("its binary chunk is missing")?,
        gltf::buffer::Source::Uri(uri) if uri.starts_with("data:") => {
            let (_, encoded) =
                uri.split_once(";base64,").context("a buffer's data URI is not base64")?;
            base64::engine::general_purpose::STANDARD
                .decode(encoded)
                .context("a buffer's data URI is damaged")?
        }
        gltf::buffer::Source::Uri(uri) if uri.contains("://") => {
            bail!("its buffer {uri} is not a local file")
        }
        gltf::buffer::Source::Uri(uri) => {
            let path = folder.join(&*percent_encoding::percent_decode_str(uri).decode_utf8_lossy());
            ensure!(path.is_file(), "its buffer {} is missing", path.display());
            std::fs::read(&path)
                .with_context(|| format!("cannot read its buffer {}", path.display()))?
        }
    };
    ensure!(
        bytes.len() >= buffer.length(),
        "buffer {} has {} bytes, and should have {}",
        buffer.index(),
        bytes.len(),
        buffer.length()
    );
    Ok(bytes)
}
