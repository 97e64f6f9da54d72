// Covers the target, but only as instance 5.

@vertex
fn cover(@builtin(vertex_index) index: u32, @builtin(instance_index) instance: u32) -> @builtin(position) vec4f {
    let corner = vec2f(vec2u(index) == vec2u(1u, 2u)) * 4.0 - 1.0;
    return vec4f(corner * f32(instance == 5u), 0.5, 1.0);
}

@fragment
fn white() -> @location(0) vec4f {
    return vec4f(1.0);
}
