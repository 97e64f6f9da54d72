// Puts a page of counters back in order, after its slots were dealt out among several buffers.

const STRIPES = 32u;

// The buffers, one after another.
@group(0) @binding(0) var<storage, read> stripes: array<vec2u>;
@group(0) @binding(1) var<storage, read_write> values: array<vec2u>;

@compute @workgroup_size(64)
fn merge_stripes(@builtin(global_invocation_id) id: vec3u) {
    values[id.x] = stripes[id.x % STRIPES * (arrayLength(&stripes) / STRIPES) + id.x / STRIPES];
}
