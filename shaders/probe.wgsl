// Workloads with known answers, for finding out what a device does.

fn covering(index: u32, depth: f32) -> vec4f {
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 4.0 - 1.0, depth, 1.0);
}

@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return covering(index, 0.25);
}

// Each three vertices cover the target. The last are behind the depth that it is cleared to.
@vertex
fn layers(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    var depths = array(0.8, 0.7, 0.4, 0.5, 0.95);
    return covering(index, depths[index / 3u]);
}

// Shows only as the second triangle of instance 5.
@vertex
fn numbered(@builtin(vertex_index) index: u32, @builtin(instance_index) instance: u32) -> @builtin(position) vec4f {
    return covering(index, select(0.95, 0.25, index >= 3u && instance == 5u));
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
