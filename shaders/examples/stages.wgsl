// Workloads whose cost lies in a known place: in one stage, and in its fetches or its arithmetic.

@group(0) @binding(0) var noise: texture_2d<f32>;
@group(0) @binding(1) var smoothly: sampler;

override ROUNDS = 16u;

// Reads texels that lie far apart.
fn fetch(seed: vec2f) -> vec4f {
    var sum = vec4f();
    for (var round = 0u; round < ROUNDS; round++) {
        sum += textureSampleLevel(noise, smoothly, seed * 7.3 + f32(round) * vec2f(0.37, 0.61), 0.0);
    }
    return sum / f32(ROUNDS);
}

// Reads one texel, and works on it for long.
fn calculate(seed: vec2f) -> vec4f {
    var value = textureSampleLevel(noise, smoothly, seed, 0.0);
    for (var round = 0u; round < ROUNDS; round++) {
        value = fract(sin(value.yzwx * 3.1) * exp2(value) + cos(value));
    }
    return value;
}

struct Corner {
    @builtin(position) position: vec4f,
    @location(0) color: vec4f,
}

fn offset(index: u32) -> vec2f {
    return vec2f(vec2u(index % 3u) == vec2u(1u, 2u));
}

fn place(index: u32) -> vec2f {
    return vec2f(vec2u(index / 3u, index / 1536u) % 512u) / 512.0;
}

// A triangle that is a fraction of a pixel.
fn speck(index: u32, color: vec4f) -> Corner {
    return Corner(vec4f(place(index) * 1.8 - 0.9 + offset(index) * 0.0005, 0.5, 1.0), color);
}

@vertex
fn specks(@builtin(vertex_index) index: u32) -> Corner {
    return speck(index, vec4f(1.0));
}

@vertex
fn fetching_specks(@builtin(vertex_index) index: u32) -> Corner {
    return speck(index, fetch(place(index)));
}

@vertex
fn calculating_specks(@builtin(vertex_index) index: u32) -> Corner {
    return speck(index, calculate(place(index)));
}

@vertex
fn cover(@builtin(vertex_index) index: u32) -> Corner {
    return Corner(vec4f(offset(index) * 4.0 - 1.0, 0.5, 1.0), vec4f(offset(index) * 2.0, 0.0, 1.0));
}

@fragment
fn plain(corner: Corner) -> @location(0) vec4f {
    return corner.color;
}

@fragment
fn fetching(corner: Corner) -> @location(0) vec4f {
    return fetch(corner.color.xy);
}

@fragment
fn calculating(corner: Corner) -> @location(0) vec4f {
    return calculate(corner.color.xy);
}
