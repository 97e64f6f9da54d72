// The struct is 16 bytes long, and the shader reads 12 of them.
struct Shade {
    color: vec3f,
}

var<immediate> shade: Shade;

@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 4.0 - 1.0, 0.5, 1.0);
}

@fragment
fn shaded() -> @location(0) vec4f {
    return vec4f(shade.color, 1.0);
}
