// Entry points that each use one thing a user's shader may.

@group(0) @binding(0) var<storage, read_write> total: atomic<u32>;

@compute @workgroup_size(1)
fn add_one() {
    atomicAdd(&total, 1u);
}

// Three vertices cover the target.
@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 4.0 - 1.0, 0.5, 1.0);
}

// Small triangles that are not clipped. The second has a corner in front of the near plane.
@vertex
fn small(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 0.5, select(0.5, -0.5, index == 3u), 1.0);
}

// The centre of pixel 8 * index in the top row of a target 64 wide.
@vertex
fn dots(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f((f32(index) * 8.0 + 0.5) / 32.0 - 1.0, 1.0 - 0.5 / 32.0, 0.5, 1.0);
}

@fragment
fn white() -> @location(0) vec4f {
    return vec4f(1.0);
}

@fragment
fn half_alpha() -> @location(0) vec4f {
    return vec4f(1.0, 1.0, 1.0, 0.5);
}

@fragment
fn tallied() -> @location(0) vec4f {
    atomicAdd(&total, 1u);
    return vec4f(1.0);
}

struct Deep {
    @location(0) color: vec4f,
    @builtin(frag_depth) depth: f32,
}

// The left 16 columns come to the front.
@fragment
fn own_depth(@builtin(position) position: vec4f) -> Deep {
    return Deep(vec4f(1.0), select(0.9, 0.1, position.x < 16.0));
}

struct Two {
    @location(0) first: vec4f,
    @location(1) second: vec4f,
}

@fragment
fn two_colors() -> Two {
    return Two(vec4f(1.0), vec4f(0.0, 1.0, 0.0, 1.0));
}

override COLUMNS = 1.0;

fn keep_left(x: f32) {
    if x > COLUMNS {
        discard;
    }
}

// Discards in a function, returns early, and has a constant that the pipeline sets.
@fragment
fn columns(@builtin(position) position: vec4f) -> @location(0) vec4f {
    keep_left(position.x);
    if position.y < 8.0 {
        return vec4f(0.5);
    }
    return vec4f(1.0);
}

@group(0) @binding(0) var<uniform> tint: vec4f;
@group(1) @binding(0) var<uniform> second_tint: vec4f;

@fragment
fn tinted() -> @location(0) vec4f {
    return tint;
}

@fragment
fn tinted_twice() -> @location(0) vec4f {
    return tint + second_tint;
}

@group(0) @binding(0) var picture: texture_2d<f32>;
@group(0) @binding(1) var smoothly: sampler;

@fragment
fn textured(@builtin(position) position: vec4f) -> @location(0) vec4f {
    return textureSample(picture, smoothly, position.xy / 64.0);
}
