// Covers the target in a colour that comes from immediates.

var<immediate> color: vec4f;

@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 4.0 - 1.0, 0.5 - f32(index / 3u) * 0.1, 1.0);
}

@fragment
fn fill() -> @location(0) vec4f {
    return color;
}
