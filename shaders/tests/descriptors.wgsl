enable dual_source_blending;

// One module with many entry points, each of which uses only some of its globals.

@id(7) override HOLE_EVERY = 2u;
override BRIGHTNESS = 1.0;

@group(0) @binding(0) var picture: texture_2d<f32>;
@group(0) @binding(1) var filtering: sampler;
@group(2) @binding(3) var<uniform> tint: vec4f;
var<immediate> shade: vec4f;

@vertex
fn corner(@location(0) position: vec3f) -> @builtin(position) vec4f {
    return vec4f(position, 1.0);
}

struct Colors {
    @location(0) first: vec4f,
    @location(1) second: vec4f,
    @location(2) third: vec4f,
    @location(3) fourth: vec4f,
}

fn colors(color: vec4f) -> Colors {
    return Colors(color, color.gbra, color.brga, color * 0.5);
}

fn cut_holes(position: vec4f) {
    if (u32(position.x) + u32(position.y)) % HOLE_EVERY == 0u {
        discard;
    }
}

@fragment
fn solid() -> Colors {
    return colors(vec4f(0.25));
}

@fragment
fn bright() -> Colors {
    return colors(vec4f(0.1, 0.2, 0.3, 0.4) * BRIGHTNESS);
}

@fragment
fn holes(@builtin(position) position: vec4f) -> Colors {
    cut_holes(position);
    return colors(vec4f(0.25));
}

@fragment
fn textured() -> Colors {
    return colors(textureSample(picture, filtering, vec2f(0.5)) + 0.125);
}

@fragment
fn tinted() -> Colors {
    return colors(tint);
}

@fragment
fn shaded() -> Colors {
    return colors(shade);
}

// Devices without the feature get none of what follows.

struct Sources {
    @location(0) @blend_src(0) color: vec4f,
    @location(0) @blend_src(1) weight: vec4f,
}

@fragment
fn two_sources(@builtin(position) position: vec4f) -> Sources {
    cut_holes(position);
    return Sources(vec4f(0.5), vec4f(0.25));
}
