// Zeroes the boxes that a counting attachment's last pass drew in. Each is an instance of a strip.

@vertex
fn corner(@builtin(vertex_index) index: u32, @location(0) corners: vec4f) -> @builtin(position) vec4f {
    return vec4f(select(corners.xy, corners.zw, (vec2u(index) & vec2u(1u, 2u)) != vec2u(0u)), 0.0, 1.0);
}

// The location is changed to the attachment's.
@fragment
fn zero() -> @location(7) vec4f {
    return vec4f(0.0);
}
