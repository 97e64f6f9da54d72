// Copies every sample of a pass's attachments to a buffer. The test fills in the texture types.

@group(0) @binding(0) var<storage, read_write> samples: array<vec4u>;
@group(0) @binding(1) var first: TEXTURE<f32>;
@group(0) @binding(2) var second: TEXTURE<f32>;
@group(0) @binding(3) var depth: DEPTH;
@group(0) @binding(4) var stencil: TEXTURE<u32>;

// z is the sample, or the mip level 0 of a texture with one sample.
@compute @workgroup_size(1)
fn dump(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) size: vec3u) {
    samples[(id.z * size.y + id.y) * size.x + id.x] = vec4u(
        pack4x8unorm(textureLoad(first, id.xy, i32(id.z))),
        pack4x8unorm(textureLoad(second, id.xy, i32(id.z))),
        bitcast<u32>(textureLoad(depth, id.xy, i32(id.z))),
        textureLoad(stencil, id.xy, i32(id.z)).r,
    );
}
