// Shaders whose effects are easy to overlook.

@group(0) @binding(0) var<uniform> tint: vec4f;

// Three vertices cover the target. Each instance lies behind the one before.
@vertex
fn cover(@builtin(vertex_index) index: u32, @builtin(instance_index) instance: u32) -> @builtin(position) vec4f {
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 4.0 - 1.0, 0.25 + f32(instance) * 0.25, 1.0);
}

// The ends of a line through the centres of the top row of a target 64 wide.
@vertex
fn top_row(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(f32(index % 2u) * 2.0 - 1.0, 1.0 - 0.5 / 32.0, 0.5, 1.0);
}

@fragment
fn white() -> @location(0) vec4f {
    return vec4f(1.0);
}

@fragment
fn faded_out() -> @location(0) vec4f {
    if tint.a < 0.5 {
        discard;
    }
    return tint;
}

fn vanish() {
    discard;
}

@fragment
fn vanishing() -> @location(0) vec4f {
    vanish();
    return tint;
}

@fragment
fn right_half(@builtin(position) position: vec4f) -> @location(0) vec4f {
    if position.x < 32.0 {
        discard;
    }
    return vec4f(1.0);
}

// With `tint.a` 0, wgpu's runtime checks make the quotient 7. Without them it is the driver's.
@fragment
fn quotient() -> @location(0) vec4f {
    return vec4f(f32((7u / u32(tint.a)) & 255u) / 255.0);
}

struct Varied {
    @builtin(position) position: vec4f,
    @location(0) @interpolate(perspective, centroid) shade: f32,
}

// As `cover`, with a value that is interpolated within the covered part of a pixel.
@vertex
fn varied(@builtin(vertex_index) index: u32) -> Varied {
    let corner = vec2f(vec2u(index % 3u) == vec2u(1u, 2u));
    return Varied(vec4f(corner * 4.0 - 1.0, 0.5, 1.0), corner.x);
}

@fragment
fn at_centroid(corner: Varied) -> @location(0) vec4f {
    return vec4f(corner.shade);
}
