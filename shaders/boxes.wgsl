// Proxy boxes. Only the three faces that meet at the corner nearest the eye are drawn.

// The seven corners of those faces, in clip space.
struct Proxy {
    @location(0) a: vec4f,
    @location(1) b: vec4f,
    @location(2) c: vec4f,
    @location(3) d: vec4f,
    @location(4) e: vec4f,
    @location(5) f: vec4f,
    @location(6) g: vec4f,
    @location(7) number: u32,
}

struct Vertex {
    @builtin(position) position: vec4f,
    @location(0) @interpolate(flat, either) number: u32,
}

@vertex
fn vertex(@builtin(vertex_index) index: u32, proxy: Proxy) -> Vertex {
    let bit = (vec3u(index) & vec3u(1u, 2u, 4u)) != vec3u();
    let low = select(select(proxy.a, proxy.b, bit.x), select(proxy.c, proxy.d, bit.x), bit.y);
    let high = select(select(proxy.e, proxy.f, bit.x), proxy.g, bit.y);
    return Vertex(select(low, high, bit.z), proxy.number);
}

@fragment
fn nothing() {}
