// Objects that fill their bounding boxes exactly, which is the hardest case for a culler.

struct Bounds {
    min: vec4f,
    max: vec4f,
}

struct World {
    view_projection: mat4x4f,
    boxes: array<Bounds, 256>,
}

@group(0) @binding(0) var<uniform> world: World;

// The bits of the index say which corner it is.
@vertex
fn vertex(@builtin(vertex_index) corner: u32, @location(0) object: u32) -> @builtin(position) vec4f {
    let is_high = (vec3u(corner, corner >> 1u, corner >> 2u) & vec3u(1u)) == vec3u(1u);
    let position = select(world.boxes[object].min.xyz, world.boxes[object].max.xyz, is_high);
    return world.view_projection * vec4f(position, 1.0);
}

@fragment
fn fragment() -> @location(0) vec4f {
    return vec4f(1.0);
}
