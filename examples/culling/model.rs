//! Loads the triangles of a glTF or GLB file.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use glam::{Affine3A, Mat4, Vec3};
use gltf::accessor::{Accessor, DataType, Dimensions, Item, Iter};
use gltf::mesh::{Mode, Semantic};

use super::document::Document;
use super::scene::{Grid, Scene, Shape, Vertex};

const MOST_OBJECTS: u64 = 1_000_000;

/// The file's default scene, repeated in a grid of `tiles` by `tiles`.
pub fn load(path: &Path, tiles: u32) -> Result<Scene> {
    let bytes = std::fs::read(path)?;
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    ensure!(!bytes.trim_ascii().is_empty(), "the file is empty");
    // The parser indexes with some of the file's numbers before it has checked them.
    let read = std::panic::catch_unwind(|| read(bytes, path.parent().unwrap_or(Path::new(""))));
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
    let file = Document::open(bytes, folder)?;
    let document = &file.gltf;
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
                    let shape = read_shape(&primitive, &file)
                        .with_context(|| format!("mesh {} cannot be read", mesh.index()))?;
                    (!shape.indices.is_empty()).then(|| scene.add_mesh(shape))
                }
            };
            meshes.insert((mesh.index(), primitive.index()), added);
            let tint = Vec3::from(file.base_color(&primitive, &mesh)).powf(1.0 / 2.2) * 0.85;
            added.into_iter().for_each(|mesh| scene.add_object(mesh, transform, tint));
        }
    }
    let skipped = meshes.values().filter(|added| added.is_none()).count();
    if skipped > 0 {
        eprintln!("left out {skipped} primitives that have no triangles, such as points and lines");
    }
    Ok(scene)
}

fn read_items<'a, T: Item>(accessor: &Accessor<'a>, file: &'a Document) -> Result<Iter<'a, T>> {
    ensure!(accessor.count() <= 1 << 26, "accessor {} is too long", accessor.index());
    let sparse = accessor.sparse().map(|sparse| [sparse.indices().view(), sparse.values().view()]);
    for view in accessor.view().into_iter().chain(sparse.into_iter().flatten()) {
        file.buffer(&view.buffer())?;
    }
    Iter::new(accessor.clone(), |buffer| file.buffer(&buffer).ok())
        .with_context(|| format!("accessor {} lies outside its buffer", accessor.index()))
}

/// Floats, or the integers of `KHR_mesh_quantization`.
fn read_vectors(accessor: &Accessor<'_>, file: &Document) -> Result<Vec<Vec3>> {
    fn read<T: Item + Copy + Into<f32>>(
        accessor: &Accessor<'_>,
        file: &Document,
        one: T,
    ) -> Result<Vec<Vec3>> {
        let scale = |vector: Vec3| {
            if accessor.normalized() { (vector / one.into()).max(Vec3::NEG_ONE) } else { vector }
        };
        Ok(read_items::<[T; 3]>(accessor, file)?
            .map(|parts| scale(parts.map(T::into).into()))
            .collect())
    }
    match (accessor.dimensions(), accessor.data_type()) {
        (Dimensions::Vec3, DataType::F32) if !accessor.normalized() => read(accessor, file, 1f32),
        (Dimensions::Vec3, DataType::I8) => read(accessor, file, i8::MAX),
        (Dimensions::Vec3, DataType::U8) => read(accessor, file, u8::MAX),
        (Dimensions::Vec3, DataType::I16) => read(accessor, file, i16::MAX),
        (Dimensions::Vec3, DataType::U16) => read(accessor, file, u16::MAX),
        _ => bail!("accessor {} is not a list of vectors", accessor.index()),
    }
}

fn read_indices(accessor: &Accessor<'_>, file: &Document) -> Result<Vec<u32>> {
    Ok(match (accessor.dimensions(), accessor.data_type()) {
        (Dimensions::Scalar, DataType::U8) => {
            read_items::<u8>(accessor, file)?.map(u32::from).collect()
        }
        (Dimensions::Scalar, DataType::U16) => {
            read_items::<u16>(accessor, file)?.map(u32::from).collect()
        }
        (Dimensions::Scalar, DataType::U32) => read_items(accessor, file)?.collect(),
        _ => bail!("accessor {} is not a list of indices", accessor.index()),
    })
}

fn read_shape(primitive: &gltf::Primitive<'_>, file: &Document) -> Result<Shape> {
    let vectors = |semantic| primitive.get(&semantic).map(|accessor| read_vectors(&accessor, file));
    let positions = vectors(Semantic::Positions).transpose()?.unwrap_or_default();
    ensure!(positions.iter().all(|position| position.is_finite()), "a position is not finite");
    let order: Vec<_> = match primitive.indices() {
        Some(accessor) => read_indices(&accessor, file)?,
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
    let normals = vectors(Semantic::Normals)
        .and_then(Result::ok)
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
