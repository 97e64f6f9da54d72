// The benchmark's squares: six vertices each, in rows across a target of 1280 by 720.

override SIDE = 8.0;

@vertex
fn square(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    let number = index / 6u % 10000u;
    let corner = vec2f(vec2u(0x32u >> (index % 6u), 0x2cu >> (index % 6u)) & vec2u(1u));
    let pixel = vec2f(vec2u(number % 125u, number / 125u)) * 8.0 + corner * SIDE;
    return vec4f(pixel / vec2f(640.0, 360.0) - 1.0, 0.5, 1.0);
}

@fragment
fn white() -> @location(0) vec4f {
    return vec4f(1.0);
}
