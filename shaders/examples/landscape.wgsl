// The profile example's scene: layers that each cover the target, and a little compute work.

@vertex
fn cover(@builtin(vertex_index) index: u32) -> @builtin(position) vec4f {
    return vec4f(f32(index / 2u) * 4.0 - 1.0, f32(index % 2u) * 4.0 - 1.0, 0.5, 1.0);
}

@fragment
fn sky(@builtin(position) at: vec4f) -> @location(0) vec4f {
    return vec4f(0.3, 0.5 + at.y / 1000.0, 0.9, 1.0);
}

@fragment
fn buildings(@builtin(position) at: vec4f) -> @location(0) vec4f {
    let pixel = vec2u(at.xy);
    if pixel.x % 40u >= 36u || pixel.y < 100u + pixel.x / 40u * 37u % 120u {
        discard;
    }
    return vec4f(0.4, 0.4, 0.4, 1.0);
}

@fragment
fn smoke(@builtin(position) at: vec4f) -> @location(0) vec4f {
    return vec4f(0.35, 0.35, 0.35, 0.1 * smoothstep(0.0, 120.0, 120.0 - distance(at.xy, vec2f(320.0, 160.0))));
}

@group(0) @binding(0) var<storage, read_write> particles: array<vec4f>;

@compute @workgroup_size(64)
fn drift(@builtin(global_invocation_id) id: vec3u) {
    particles[id.x] += vec4f(sin(f32(id.x)), 1.0, 0.0, 0.0) / 60.0;
}
