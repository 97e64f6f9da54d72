// Flat rectangles, whose corners are already in clip space.

struct Corner {
    @builtin(position) position: vec4f,
    @location(0) color: vec4f,
}

@vertex
fn corner(@location(0) position: vec3f, @location(1) color: vec4f) -> Corner {
    return Corner(vec4f(position, 1.0), color);
}

@fragment
fn solid(corner: Corner) -> @location(0) vec4f {
    return corner.color;
}

@fragment
fn holes(corner: Corner) -> @location(0) vec4f {
    if (u32(corner.position.x) + u32(corner.position.y)) % 2u == 0u {
        discard;
    }
    return corner.color;
}
