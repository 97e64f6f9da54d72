// Covers the target with squares of 16 pixels, and discards every other one.

@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(vec2f(vec2u(index) == vec2u(1, 2)) * 4.0 - 1.0, 0.5, 1.0);
}

@fragment
fn chequers(@builtin(position) position: vec4f) -> @location(0) vec4f {
    let square = vec2u(position.xy) / 16u;
    if (square.x + square.y) % 2u == 0u {
        discard;
    }
    return vec4f(1.0, 0.5, 0.0, 1.0);
}
