// What the random programs of the layer's differential test draw and dispatch.

@group(0) @binding(0) var<uniform> tint: vec4f;
@group(0) @binding(1) var<storage, read_write> total: atomic<u32>;

@vertex
fn corner(@location(0) position: vec3f) -> @builtin(position) vec4f {
    return vec4f(position, 1.0);
}

@fragment
fn solid() -> @location(0) vec4f {
    return tint;
}

@fragment
fn holes(@builtin(position) position: vec4f) -> @location(0) vec4f {
    if (u32(position.x) + u32(position.y)) % 2u == 0u {
        discard;
    }
    return tint;
}

@compute @workgroup_size(2)
fn add() {
    atomicAdd(&total, 1u);
}
