// Sums slices into a query heap. A 64-bit value is a vec2u, low word first.

struct Job {
    // Added to the sum, for values that the CPU knows.
    base: vec2u,
    first: u32,
    stride: u32,
    count: u32,
    destination: u32,
    // Where an occlusion query's 0 or 1 goes. Other types have none, and say 0.
    binary_destination: u32,
    // Not 0 if the destination holds the sum of earlier slices.
    accumulate: u32,
}

@group(0) @binding(0) var<storage, read> jobs: array<Job>;
@group(0) @binding(1) var<storage, read> slices: array<vec2u>;
@group(0) @binding(2) var<storage, read_write> heap: array<vec2u>;

// Set in a count that is not known.
const OVERFLOWED = 0x80000000u;
const UNKNOWN = vec2u(0xffffffffu);

fn add(a: vec2u, b: vec2u) -> vec2u {
    let low = a.x + b.x;
    return vec2u(low, a.y + b.y + u32(low < a.x));
}

@compute @workgroup_size(64)
fn gather(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&jobs) {
        return;
    }
    let job = jobs[id.x];
    var sum = job.base;
    // What is unknown stays so, whatever is added. A timestamp has no base, and is added to nothing.
    var is_unknown = all(sum == UNKNOWN);
    if job.accumulate != 0u {
        let before = heap[job.destination];
        is_unknown = is_unknown || all(before == UNKNOWN);
        sum = add(sum, before);
    }
    var high_bits = sum.y;
    for (var index = 0u; index < job.count; index++) {
        let value = slices[job.first + index * job.stride];
        high_bits |= value.y;
        sum = add(sum, value);
    }
    let is_occlusion = job.binary_destination != 0u;
    if is_unknown || (is_occlusion && (high_bits & OVERFLOWED) != 0u) {
        sum = UNKNOWN;
    }
    if is_occlusion {
        heap[job.binary_destination] = vec2u(u32((sum.x | sum.y) != 0u), 0u);
    }
    heap[job.destination] = sum;
}
