// Three vertices cover the target in one colour.

@group(0) @binding(0) var<uniform> color: vec4f;

@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(f32(index & 1u) * 4.0 - 1.0, f32(index >> 1u) * 4.0 - 1.0, 0.5, 1.0);
}

@fragment
fn fill() -> @location(0) vec4f {
    return color;
}
