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

struct Vertex {
    @builtin(position) position: vec4f,
    @location(0) @interpolate(flat, either) object: u32,
}

@vertex
fn vertex(@builtin(vertex_index) corner: u32, @location(0) object: u32) -> Vertex {
    let is_high = (vec3u(corner, corner >> 1u, corner >> 2u) & vec3u(1u)) == vec3u(1u);
    let position = select(world.boxes[object].min.xyz, world.boxes[object].max.xyz, is_high);
    return Vertex(world.view_projection * vec4f(position, 1.0), object);
}

// The colour is the depth, so that pictures differ wherever depths do, whichever object wins a tie.
@fragment
fn fragment(vertex: Vertex) -> @location(0) vec4f {
    return unpack4x8unorm(bitcast<u32>(vertex.position.z));
}
