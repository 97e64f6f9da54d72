// Proxy boxes. Only the three faces that meet at the corner nearest the eye are drawn.

struct Proxy {
    // That corner and the box's three edges from it, in clip space.
    @location(0) corner: vec4f,
    @location(1) x: vec4f,
    @location(2) y: vec4f,
    @location(3) z: vec4f,
    @location(4) number: u32,
}

struct Vertex {
    @builtin(position) position: vec4f,
    @location(0) @interpolate(flat, either) number: u32,
}

// The bits of the index say which edges lead to the vertex.
@vertex
fn vertex(@builtin(vertex_index) index: u32, proxy: Proxy) -> Vertex {
    let along = vec3f(vec3u(index, index >> 1u, index >> 2u) & vec3u(1u));
    return Vertex(proxy.corner + along.x * proxy.x + along.y * proxy.y + along.z * proxy.z, proxy.number);
}

@fragment
fn nothing() {}
