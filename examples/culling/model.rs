//! Loads the triangles of a glTF or GLB file.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use glam::{Affine3A, Mat4, Quat, Vec3, Vec4};
use gltf::accessor::{Accessor, DataType, Dimensions, Item, Iter};
use gltf::mesh::{Mode, Semantic};

use super::document::{Document, INSTANCING};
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
    check_count(scene.objects.len() as u64 * u64::from(tiles * tiles))?;
    tile(&mut scene, tiles)?;
    Ok(scene)
}

fn check_count(objects: u64) -> Result<()> {
    ensure!(
        objects <= MOST_OBJECTS,
        "{objects} objects are too many; the demo takes {MOST_OBJECTS}"
    );
    Ok(())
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
        let instances = read_instances(&node, &file)
            .with_context(|| format!("the {INSTANCING} of node {} cannot be read", node.index()))?;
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
            let Some(added) = added else { continue };
            check_count((scene.objects.len() + instances.len()) as u64)?;
            for &instance in &instances {
                scene.add_object(added, transform * instance, tint);
            }
        }
    }
    let skipped = meshes.values().filter(|added| added.is_none()).count();
    if skipped > 0 {
        eprintln!("left out {skipped} primitives that have no triangles, such as points and lines");
    }
    Ok(scene)
}

/// Where the node's mesh is drawn, relative to the node.
fn read_instances(node: &gltf::Node<'_>, file: &Document) -> Result<Vec<Affine3A>> {
    let attributes = file.instance_attributes(node)?;
    let count = attributes.first().map_or(1, |(_, accessor)| accessor.count());
    check_count(count as u64)?;
    let mut translations = vec![Vec3::ZERO; count];
    let mut rotations = vec![Quat::IDENTITY; count];
    let mut scales = vec![Vec3::ONE; count];
    for (name, accessor) in &attributes {
        ensure!(accessor.count() == count, "its attributes differ in length");
        match *name {
            "TRANSLATION" => translations = read_vectors(accessor, file)?,
            "ROTATION" => rotations = read_rotations(accessor, file)?,
            "SCALE" => scales = read_vectors(accessor, file)?,
            _ => {}
        }
    }
    let place = |at: usize| {
        Affine3A::from_scale_rotation_translation(scales[at], rotations[at], translations[at])
    };
    let instances: Vec<_> = (0..count).map(place).collect();
    ensure!(instances.iter().all(Affine3A::is_finite), "a transform is not finite");
    Ok(instances)
}

/// Integers need no scale, as a rotation is brought to unit length anyway.
fn read_rotations(accessor: &Accessor<'_>, file: &Document) -> Result<Vec<Quat>> {
    fn read<T: Item + Copy + Into<f32>>(
        accessor: &Accessor<'_>,
        file: &Document,
    ) -> Result<Vec<Quat>> {
        let rotation = |parts: [T; 4]| Quat::from_vec4(Vec4::from(parts.map(T::into)).normalize());
        Ok(read_items(accessor, file)?.map(rotation).collect())
    }
    match (accessor.dimensions(), accessor.data_type()) {
        (Dimensions::Vec4, DataType::F32) => read::<f32>(accessor, file),
        (Dimensions::Vec4, DataType::I8) => read::<i8>(accessor, file),
        (Dimensions::Vec4, DataType::I16) => read::<i16>(accessor, file),
        _ => bail!("accessor {} is not a list of rotations", accessor.index()),
    }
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
        for &index in triangle {
            normals[index as usize] += (b - a).cross(c - a);
        }
    }
    normals
}

/// Tiles touch. The camera walks through their middles if it has room and there is something to see
/// all the way. Otherwise it circles the busy part of one tile.
fn tile(scene: &mut Scene, tiles: u32) -> Result<()> {
    let [min, max] = scene.extent();
    let largest = (max - min).max_element();
    ensure!(
        (1e-6..1e9).contains(&largest),
        "its scene is {largest} units across, which cannot be drawn"
    );
    // A flat scene still needs room between its copies.
    let pitch = (max - min).map(|side| if side < largest / 20.0 { largest } else { side });
    let origin = min.midpoint(max).with_y(min.y + 0.4 * (max.y - min.y));
    let [busy_min, busy_max] = scene.busy_part();
    let busy_side = (busy_max - busy_min).max_element();
    let is_sparse = busy_side < largest / 4.0;
    let is_blocked = tiles >= Grid::FEWEST_LINES && !has_streets(scene, origin, pitch);

    let shift = |column: u32, row: u32| pitch * Vec3::new(column as f32, 0.0, row as f32);
    let originals = std::mem::take(&mut scene.objects);
    for tile in 0..tiles * tiles {
        let shift = Affine3A::from_translation(shift(tile % tiles, tile / tiles));
        for object in &originals {
            scene.add_object(object.mesh, shift * object.transform, object.tint);
        }
    }
    if (is_sparse || is_blocked) && busy_side > largest * 1e-6 {
        let middle = shift(tiles / 2, tiles / 2);
        let margin = busy_side / 4.0;
        scene.focus = [busy_min + middle - margin, busy_max + middle + margin];
        let origin = busy_min.midpoint(busy_max) + middle;
        scene.grid = Grid { origin, pitch: Vec3::splat(busy_side + 2.0 * margin), lines: 1 };
    } else {
        scene.focus = scene.extent();
        scene.grid = Grid { origin, pitch, lines: tiles };
    }
    Ok(())
}

/// Whether the two lines through a tile's middle are in the open, but for the odd wall.
fn has_streets(scene: &Scene, middle: Vec3, pitch: Vec3) -> bool {
    const STEPS: usize = 20;
    [Vec3::X, Vec3::Z].into_iter().all(|axis| {
        let point = |step| middle + axis * pitch * ((step as f32 + 0.5) / STEPS as f32 - 0.5);
        let blocked = (0..STEPS).filter(|&step| scene.surface_over(point(step)).is_some());
        blocked.count() <= STEPS / 5
    })
}
