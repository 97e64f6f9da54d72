// Entry points whose runs are counted.

// Every three vertices are the corners of a triangle inside the target, at a depth of their own.
@vertex
fn scattered(@builtin(vertex_index) index: u32, @builtin(instance_index) instance: u32) -> @builtin(position) vec4f {
    let hash = (index * 2654435761u + instance * 40503u) >> 8u;
    let corner = vec2f(vec2u(hash, hash >> 8u) % 256u) / 142.0 - 0.9;
    return vec4f(corner, f32(index / 3u % 7u + 1u) / 8.0, 1.0);
}

@fragment
fn shaded(@builtin(position) position: vec4f) -> @location(0) vec4f {
    return vec4f(position.xy / 64.0, position.z, 1.0);
}

@group(0) @binding(0) var<storage, read_write> total: atomic<u32>;

override WIDTH = 1u;

var<workgroup> in_group: atomic<u32>;

@compute @workgroup_size(4, 3, 2)
fn fixed(@builtin(local_invocation_index) index: u32) {
    atomicAdd(&in_group, 1u);
    workgroupBarrier();
    if index != 5u {
        return;
    }
    atomicAdd(&total, atomicLoad(&in_group));
}

@compute @workgroup_size(WIDTH, 2)
fn overridden() {
    atomicAdd(&total, 1u);
}
