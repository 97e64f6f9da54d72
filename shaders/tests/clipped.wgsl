enable clip_distances;

struct Corner {
    @builtin(position) position: vec4f,
    @builtin(clip_distances) distances: array<f32, 1>,
}

// Three vertices cover the target, and all but its right quarter is clipped away.
@vertex
fn clipped(@builtin(vertex_index) index: u32) -> Corner {
    let corner = vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 4.0 - 1.0;
    return Corner(vec4f(corner, 0.25, 1.0), array(corner.x - 0.5));
}

@fragment
fn grey() -> @location(0) vec4f {
    return vec4f(0.2);
}

@fragment
fn striped(@builtin(position) position: vec4f) -> @location(0) vec4f {
    if u32(position.y) % 2u == 0u {
        discard;
    }
    return vec4f(0.2);
}

@fragment @early_depth_test(force)
fn tested_early() -> @location(0) vec4f {
    return vec4f(0.2);
}
