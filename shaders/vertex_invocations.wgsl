// Counts the vertex shader's invocations for each instance, to find the size of the vertex cache.

@group(0) @binding(0) var<storage, read_write> invocations: array<atomic<u32>>;

@vertex
fn specks(@builtin(vertex_index) index: u32, @builtin(instance_index) instance: u32) -> @builtin(position) vec4f {
    atomicAdd(&invocations[instance], 1u);
    return vec4f(vec2f(vec2u(index % 3u) == vec2u(1u, 2u)) * 0.05, 0.5, 1.0);
}

@fragment
fn white() -> @location(0) vec4f {
    return vec4f(1.0);
}
