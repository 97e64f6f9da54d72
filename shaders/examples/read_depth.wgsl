// Copies depth to a buffer, which wgpu cannot do by itself on GL.

@group(0) @binding(0) var depth: texture_2d<f32>;
@group(0) @binding(1) var<storage, read_write> values: array<f32>;

@compute @workgroup_size(8, 8)
fn read_depth(@builtin(global_invocation_id) id: vec3u) {
    let size = textureDimensions(depth);
    if all(id.xy < size) {
        values[id.y * size.x + id.x] = textureLoad(depth, id.xy, 0).r;
    }
}
