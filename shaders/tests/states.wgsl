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

// It holds 0, 1, 2 and 3.
@group(0) @binding(0) var<uniform> switches: vec4u;
@group(0) @binding(1) var<storage, read_write> marks: array<atomic<u32>, 1024>;

// The same pixel may be marked any number of times, in any order.
fn mark(pixel: vec2u, bit: u32) {
    atomicOr(&marks[pixel.y % 32u * 32u + pixel.x % 32u], 1u << bit);
}

// The test puts statements in place of the comment, and adds the functions that they call.
@fragment
fn generated(corner: Corner) -> Colors {
    let pixel = vec2u(corner.position.xy);
    let colors = Colors(corner.color, corner.color.bgra);
    // STATEMENTS
    return colors;
}
