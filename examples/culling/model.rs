//! Loads the triangles of a glTF or GLB file.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use base64::Engine as _;
use glam::{Affine3A, Mat4, Vec3};
use gltf::accessor::{DataType, Dimensions};
use gltf::mesh::{Mode, Semantic};

use crate::scene::{Grid, Scene, Shape, Vertex};

const MOST_OBJECTS: u64 = 1_000_000;

/// The file's default scene, repeated in a grid of `tiles` by `tiles`.
pub fn load(path: &Path, tiles: u32) -> Result<Scene> {
    let bytes = std::fs::read(path)?;
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    ensure!(!bytes.trim_ascii().is_empty(), "the file is empty");
    // The parser indexes with some of the file's numbers before it has checked them.
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| {}));
    let read = std::panic::catch_unwind(|| read(bytes, path.parent().unwrap_or(Path::new(""))));
    std::panic::set_hook(hook);
    let mut scene =
        read.ok().context("the file is damaged: a length or an index in it is out of range")??;
    ensure!(!scene.objects.is_empty(), "its scene has no triangles");
    let objects = scene.objects.len() as u64 * u64::from(tiles * tiles);
    ensure!(
        objects <= MOST_OBJECTS,
        "{objects} objects are too many; the demo takes {MOST_OBJECTS}"
    );
    tile(&mut scene, tiles)?;
    Ok(scene)
}

fn read(bytes: &[u8], folder: &Path) -> Result<Scene> {
    let gltf::Gltf { document, mut blob } = gltf::Gltf::from_slice_without_validation(bytes)
        .context("it is damaged, or is not glTF")?;
    // Textures and materials do not change the triangles, but compression would.
    let mut root = document.into_json();
    root.extensions_required.retain(|name| {
        !name.contains("texture") && !name.contains("materials") && !name.contains("lights")
    });
    ensure!(
        root.extensions_required.is_empty(),
        "it needs the extensions {:?}",
        root.extensions_required
    );
    let document = gltf::Document::from_json(root).context("it is damaged")?;
    let buffers = document
        .buffers()
        .map(|buffer| read_buffer(&buffer, &mut blob, folder))
        .collect::<Result<Vec<_>>>()?;

    let mut scene = Scene { is_two_sided: true, ..Scene::default() };
    let mut meshes = HashMap::new();
    let roots = document.default_scene().or(document.scenes().next()).context("it has no scene")?;
    let mut nodes: Vec<_> = roots.nodes().map(|node| (node, Affine3A::IDENTITY)).collect();
    let mut is_visited = vec![false; document.nodes().len()];
    while let Some((node, parent)) = nodes.pop() {
        ensure!(
            !std::mem::replace(&mut is_visited[node.index()], true),
            "node {} is in the scene twice, or inside itself",
            node.index()
        );
        let transform =
            parent * Affine3A::from_mat4(Mat4::from_cols_array_2d(&node.transform().matrix()));
        ensure!(transform.is_finite(), "node {} has a transform that is not finite", node.index());
        nodes.extend(node.children().map(|child| (child, transform)));
        let Some(mesh) = node.mesh() else { continue };
        for primitive in mesh.primitives() {
            let added = match meshes.get(&(mesh.index(), primitive.index())) {
                Some(&added) => added,
                None => {
                    let shape = read_shape(&primitive, &buffers)
                        .with_context(|| format!("mesh {} is damaged", mesh.index()))?;
                    (!shape.indices.is_empty()).then(|| scene.add_mesh(shape))
                }
            };
            meshes.insert((mesh.index(), primitive.index()), added);
            let [red, green, blue, _] =
                primitive.material().pbr_metallic_roughness().base_color_factor();
            added.into_iter().for_each(|mesh| {
                scene.add_object(
                    mesh,
                    transform,
                    Vec3::new(red, green, blue).powf(1.0 / 2.2) * 0.85,
                )
            });
        }
    }
    let skipped = meshes.values().filter(|added| added.is_none()).count();
    if skipped > 0 {
        eprintln!("left out {skipped} primitives that have no triangles, such as points and lines");
    }
    Ok(scene)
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

fn read_shape(primitive: &gltf::Primitive<'_>, buffers: &[Vec<u8>]) -> Result<Shape> {
    for accessor in [Semantic::Positions, Semantic::Normals]
        .iter()
        .filter_map(|semantic| primitive.get(semantic))
    {
        let is_plain =
            (accessor.data_type(), accessor.dimensions()) == (DataType::F32, Dimensions::Vec3);
        ensure!(
            is_plain && accessor.count() <= 1 << 26,
            "accessor {} is not a list of float triples",
            accessor.index()
        );
    }
    let reader = primitive.reader(|buffer| buffers.get(buffer.index()).map(Vec::as_slice));
    let positions: Vec<_> = reader
        .read_positions()
        .context("its positions lie outside their buffer")?
        .map(Vec3::from)
        .collect();
    ensure!(positions.iter().all(|position| position.is_finite()), "a position is not finite");
    let order: Vec<_> = match primitive.indices() {
        Some(_) => reader
            .read_indices()
            .context("its indices lie outside their buffer")?
            .into_u32()
            .collect(),
        None => (0..positions.len() as u32).collect(),
    };
    ensure!(
        order.iter().all(|&index| (index as usize) < positions.len()),
        "an index is past the last vertex"
    );
    let triangles: Vec<[u32; 3]> = match primitive.mode() {
        Mode::Triangles => order.as_chunks().0.to_vec(),
        Mode::TriangleStrip => (2..order.len())
            .map(|last| [order[last - 2 + last % 2], order[last - 1 - last % 2], order[last]])
            .collect(),
        Mode::TriangleFan => {
            (2..order.len()).map(|last| [order[0], order[last - 1], order[last]]).collect()
        }
        Mode::Points | Mode::Lines | Mode::LineLoop | Mode::LineStrip => Vec::new(),
    };
    let given = reader.read_normals().map(|normals| normals.map(Vec3::from).collect::<Vec<_>>());
    let normals = given
        .filter(|normals| normals.len() == positions.len())
        .unwrap_or_else(|| smooth_normals(&positions, &triangles));
    let vertices = positions
        .into_iter()
        .zip(normals)
        .map(|(position, normal)| Vertex::new(position, normal, [255; 4]))
        .collect();
    Ok(Shape { vertices, indices: triangles.into_flattened() })
}

fn smooth_normals(positions: &[Vec3], triangles: &[[u32; 3]]) -> Vec<Vec3> {
    let mut normals = vec![Vec3::ZERO; positions.len()];
    for triangle in triangles {
        let [a, b, c] = triangle.map(|index| positions[index as usize]);
        triangle.iter().for_each(|&index| normals[index as usize] += (b - a).cross(c - a));
    }
    normals
}

/// Tiles touch, and the camera walks through their middles.
fn tile(scene: &mut Scene, tiles: u32) -> Result<()> {
    let [min, max] = scene.extent();
    let largest = (max - min).max_element();
    ensure!(
        (1e-6..1e9).contains(&largest),
        "its scene is {largest} units across, which cannot be drawn"
    );
    // A flat scene still needs room between its copies.
    let pitch = (max - min).map(|side| if side < largest / 20.0 { largest } else { side });
    let originals = std::mem::take(&mut scene.objects);
    for tile in 0..tiles * tiles {
        let shift = Affine3A::from_translation(
            pitch * Vec3::new((tile % tiles) as f32, 0.0, (tile / tiles) as f32),
        );
        originals.iter().for_each(|object| {
            scene.add_object(object.mesh, shift * object.transform, object.tint)
        });
    }
    scene.grid = Grid {
        origin: min.midpoint(max).with_y(min.y + 0.4 * (max.y - min.y)),
        pitch,
        lines: tiles,
    };
    Ok(())
}
