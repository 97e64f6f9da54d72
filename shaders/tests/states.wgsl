// Fragment shaders for the property test of counting.

struct Corner {
    @builtin(position) position: vec4f,
    @location(0) color: vec4f,
}

@vertex
fn corner(@location(0) position: vec3f, @location(1) color: vec4f, @builtin(instance_index) copy: u32) -> Corner {
    return Corner(vec4f(position + f32(copy) * vec3f(0.05, 0.0, -0.02), 1.0), color);
}

struct Colors {
    @location(0) first: vec4f,
    @location(1) second: vec4f,
}

@fragment
fn solid(corner: Corner) -> Colors {
    return Colors(corner.color, corner.color.bgra);
}

@fragment
fn cutout(corner: Corner) -> Colors {
    if fract(corner.color.r * 5.0) < 0.4 {
        discard;
    }
    return Colors(corner.color, corner.color.bgra);
}

struct Deep {
    @location(0) first: vec4f,
    @location(1) second: vec4f,
    @builtin(frag_depth) depth: f32,
}

@fragment
fn deep(corner: Corner) -> Deep {
    return Deep(corner.color, corner.color.bgra, corner.color.g);
}

@fragment
fn per_sample(corner: Corner, @builtin(sample_index) index: u32) -> Colors {
    if index == 1u {
        discard;
    }
    return Colors(corner.color, corner.color.bgra);
}
