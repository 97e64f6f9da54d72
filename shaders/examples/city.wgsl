// The culling demo's objects: lit at their vertices, and fading into haze.

struct Camera {
    view_projection: mat4x4f,
    // The haze's colour, and how much of it each unit of distance adds.
    haze: vec4f,
}

struct Object {
    // The rows of its transform.
    transform: mat3x4f,
    tint: vec4f,
}

@group(0) @binding(0) var<uniform> camera: Camera;
@group(0) @binding(1) var<storage, read> objects: array<Object>;

struct Vertex {
    @location(0) position: vec3f,
    @location(1) normal: vec4f,
    // Alpha says how much of the object's tint it takes.
    @location(2) color: vec4f,
    @location(3) object: u32,
}

struct Lit {
    @builtin(position) @invariant position: vec4f,
    @location(0) color: vec3f,
}

struct Numbered {
    @builtin(position) @invariant position: vec4f,
    @location(0) @interpolate(flat, either) object: u32,
}

const SUN = vec3f(0.48, 0.8, 0.36);

fn project(vertex: Vertex) -> vec4f {
    return camera.view_projection * vec4f(vec4f(vertex.position, 1.0) * objects[vertex.object].transform, 1.0);
}

@vertex
fn lit(vertex: Vertex) -> Lit {
    let object = objects[vertex.object];
    let position = project(vertex);
    let normal = normalize(vec4f(vertex.normal.xyz, 0.0) * object.transform);
    let light = vec3f(0.5, 0.53, 0.6) + 0.08 * normal.y - 0.06 * normal.x + vec3f(0.56, 0.5, 0.38) * max(dot(normal, SUN), 0.0);
    let color = vertex.color.rgb * mix(vec3f(1.0), object.tint.rgb, vertex.color.a) * light;
    return Lit(position, mix(camera.haze.rgb, color, 1.0 / (1.0 + camera.haze.a * max(position.w, 0.0))));
}

@fragment
fn shade(lit: Lit) -> @location(0) vec4f {
    return vec4f(lit.color, 1.0);
}

@vertex
fn numbered(vertex: Vertex) -> Numbered {
    return Numbered(project(vertex), vertex.object);
}

// 0 is the sky.
@fragment
fn number(numbered: Numbered) -> @location(0) u32 {
    return numbered.object + 1u;
}
