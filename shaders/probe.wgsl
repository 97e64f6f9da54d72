// Workloads with known results, for finding out what a device does.

fn covering(index: u32, depth: f32) -> vec4f {
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 4.0 - 1.0, depth, 1.0);
}

@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return covering(index, 0.25);
}

// Triangles on a target of 144 by 144 pixels whose depth is cleared to 0.9. All but the band's cover
// the half of it that has the scissor.
@vertex
fn scene(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    var depths = array(0.0, 0.85, 0.85, 0.8, 0.7, 0.4, 0.5, 0.95);
    let number = index / 3u;
    var pixel = vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 144.0;
    var depth = depths[number];
    if number == 0u {
        // A slope that passes in the first 45 columns.
        depth = 0.9 + (pixel.x - 45.0) * 0.0004;
    } else if number < 3u {
        // A slanted band that has 40 samples in each row of them, and is 18 pixels high.
        let corner = index % 3u + number - 1u;
        let row = f32(corner / 2u);
        pixel = vec2f(3.0 + f32(corner % 2u) * 40.0 + row * 23.0, row * 18.0);
    }
    return vec4f(pixel.x / 72.0 - 1.0, 1.0 - pixel.y / 72.0, depth, 1.0);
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
