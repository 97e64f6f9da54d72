// Covers the target, and keeps a corner of it in four colour attachments.

override rows: f32;
@group(0) @binding(0) var<uniform> columns: vec4f;

struct Surface {
    @location(0) albedo: vec4f,
    @location(1) normal: vec4f,
    @location(2) material: vec4f,
    @location(3) emission: vec4f,
}

@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(vec2f(vec2u(index) == vec2u(1, 2)) * 4.0 - 1.0, 0.5, 1.0);
}

@fragment
fn corner(@builtin(position) position: vec4f) -> Surface {
    if position.x > columns.x || position.y > rows {
        discard;
    }
    return Surface(vec4f(1), vec4f(1), vec4f(1), vec4f(1));
}
