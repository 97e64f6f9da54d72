// Workloads with known answers, for finding out what a device does.

// Each three vertices cover the target, each time further away.
@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    let corner = vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 4.0 - 1.0;
    return vec4f(corner, 0.25 + 0.25 * f32(index / 3u), 1.0);
}

// Triangles that reach set-up and are too small to cover a sample.
@vertex
fn specks(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 0.05, 0.5, 1.0);
}

// Vertices that the clipper rejects.
@vertex
fn outside(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(2.0 + f32(index % 3u), 0.0, 0.5, 1.0);
}

@fragment
fn white() -> @location(0) vec4f {
    return vec4f(1.0);
}

@fragment
fn checkered(@builtin(position) position: vec4f) -> @location(0) vec4f {
    if (u32(position.x) + u32(position.y)) % 2u == 0u {
        discard;
    }
    return vec4f(1.0);
}
