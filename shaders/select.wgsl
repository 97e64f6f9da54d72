// Fills the instance lists of the GPU culler's two rounds of draws.

struct Frame {
    // Counts from 2, so that 0 is never the last frame's.
    number: u32,
    candidates: u32,
    draws: u32,
}

// An object in the frustum.
struct Candidate {
    object: u32,
    draw: u32,
    // Where its draw's list starts, within a round.
    list: u32,
    // Not 0 if it is drawn in the first round whatever its history.
    is_occluder: u32,
}

struct Arguments {
    index_count: u32,
    instance_count: atomic<u32>,
    first_index: u32,
    base_vertex: i32,
    first_instance: u32,
}

@group(0) @binding(0) var<uniform> frame: Frame;
@group(0) @binding(1) var<storage, read> candidates: array<Candidate>;
// The last frame in which each object's box was in view.
@group(0) @binding(2) var<storage, read_write> last_seen: array<u32>;
// The first round's, then the second's.
@group(0) @binding(3) var<storage, read_write> draws: array<Arguments>;
@group(0) @binding(4) var<storage, read_write> lists: array<u32>;
@group(0) @binding(5) var<storage, read> answers: array<vec2u>;

fn is_in_first_round(candidate: Candidate) -> bool {
    return candidate.is_occluder != 0u || last_seen[candidate.object] == frame.number - 1u;
}

fn append(candidate: Candidate, round: u32) {
    let place = atomicAdd(&draws[round * frame.draws + candidate.draw].instance_count, 1u);
    lists[round * frame.candidates + candidate.list + place] = candidate.object;
}

@compute @workgroup_size(64)
fn select_known(@builtin(global_invocation_id) id: vec3u) {
    if id.x < frame.candidates && is_in_first_round(candidates[id.x]) {
        append(candidates[id.x], 0u);
    }
}

@compute @workgroup_size(64)
fn select_newcomers(@builtin(global_invocation_id) id: vec3u) {
    if id.x < frame.candidates && answers[id.x].x != 0u {
        let candidate = candidates[id.x];
        if !is_in_first_round(candidate) {
            append(candidate, 1u);
        }
        last_seen[candidate.object] = frame.number;
    }
}
