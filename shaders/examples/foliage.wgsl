// The benchmark's squares of 32 pixels that write colour and depth, in rows that do not touch.

override WIDTH = 1280.0;
override HEIGHT = 720.0;

@vertex
fn square(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    let number = index / 6u;
    let corner = vec2f(vec2u(0x32u >> (index % 6u), 0x2cu >> (index % 6u)) & vec2u(1u));
    let pixel = vec2f(vec2u(number % 20u, number / 20u)) * 60.0 + corner * 32.0;
    return vec4f(pixel / vec2f(WIDTH, HEIGHT) * 2.0 - 1.0, 0.5, 1.0);
}

@fragment
fn opaque() -> @location(0) vec4f {
    return vec4f(1.0);
}

@fragment
fn cutout(@builtin(position) position: vec4f) -> @location(0) vec4f {
    if (u32(position.x) + u32(position.y)) % 2u == 0u {
        discard;
    }
    return vec4f(1.0);
}
