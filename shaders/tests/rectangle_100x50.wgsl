// Six vertices make a white rectangle of 100 by 50 pixels, on a target of 256 by 256.

@vertex
fn vertex(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    let corner = vec2f(vec2u(0x32u >> index, 0x2cu >> index) & vec2u(1u));
    return vec4f(corner * vec2f(100.0, 50.0) / 128.0, 0.5, 1.0);
}

@fragment
fn fragment() -> @location(0) vec4f {
    return vec4f(1.0);
}
