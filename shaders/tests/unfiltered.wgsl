// A browser refuses this shader without the filter below.
diagnostic(off, derivative_uniformity);

@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 4.0 - 1.0, 0.5, 1.0);
}

@fragment
fn sloped(@builtin(position) position: vec4f) -> @location(0) vec4f {
    if position.x < 32.0 {
        return vec4f(dpdx(position.x));
    }
    return vec4f(1.0);
}
