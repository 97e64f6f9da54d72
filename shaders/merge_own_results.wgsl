// Replaces the resolved results of an application's query set with those that we measured for it.
// A 64-bit value is a vec2u, low word first.

// How far apart two queries are in `ours`, and then where each field of a result is.
@group(0) @binding(0) var<storage, read> places: array<u32>;
@group(0) @binding(1) var<storage, read> ours: array<vec2u>;
@group(0) @binding(2) var<storage, read_write> results: array<vec2u>;

// Marks in the high word of a value of ours. With neither, the query set has the result.
const COUNT = 0x40000000u;
const YES_OR_NO = 0x20000000u;

@compute @workgroup_size(64)
fn merge_own_results(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&results) {
        return;
    }
    let fields = arrayLength(&places) - 1u;
    let marked = ours[id.x / fields * places[0] + places[1u + id.x % fields]];
    let value = vec2u(marked.x, marked.y & ~(COUNT | YES_OR_NO));
    if (marked.y & COUNT) != 0u {
        results[id.x] = value;
    } else if (marked.y & YES_OR_NO) != 0u {
        results[id.x] = vec2u(u32((value.x | value.y) != 0u), 0u);
    }
}
