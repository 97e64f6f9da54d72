// Adds up a counting attachment. Each of its channels is a lane that belongs to one slice, and
// holds how often each sample was drawn.

struct Tally {
    // What each lane's draws touched: the complement of the first pixel's x and y, then the x and y
    // past the last. All four only grow, from the zeros of an empty box.
    boxes: array<vec4u, 4>,
    // Pairs of low and high words.
    sums: array<atomic<u32>, 8>,
}

struct Attachment {
    size: vec2u,
    samples: u32,
    // A count stays here however many more ones are added.
    saturated: f32,
    // For each lane.
    invocations: u32,
}

@group(0) @binding(0) var<storage, read_write> tally: Tally;
// The boxes in clip space, for `erase_counts.wgsl`.
@group(0) @binding(1) var<storage, read_write> drawn: array<vec4f, 4>;
// lavapipe would compile the shader anew at each dispatch for a uniform that bounds a loop.
@group(0) @binding(2) var<storage, read> attachment: Attachment;
@group(0) @binding(3) var counts: texture_2d<f32>;

// This and the type of `counts` are changed for a multisampled attachment.
const IS_MULTISAMPLED = false;
const OVERFLOWED = 0x80000000u;

@compute @workgroup_size(64)
fn sum_counts(@builtin(global_invocation_id) id: vec3u) {
    let lane = id.y;
    let end = min(tally.boxes[lane].zw, attachment.size);
    let start = min(~tally.boxes[lane].xy, end);
    if id.x == 0u {
        let corners = vec4f(vec4u(start, end)) / vec2f(attachment.size).xyxy;
        drawn[lane] = (corners * 2.0 - 1.0) * vec4f(1.0, -1.0, 1.0, -1.0);
    }

    let size = end - start;
    // A pixel of a resolved attachment holds the mean of its samples.
    let loads = select(1u, attachment.samples, IS_MULTISAMPLED);
    let scale = f32(attachment.samples / loads);
    let weights = select(vec4f(0.0), vec4f(scale), vec4u(0u, 1u, 2u, 3u) == vec4u(lane));
    var sum = vec2u(0u);
    var most = 0.0;
    for (var at = id.x; at < size.x * size.y; at += attachment.invocations) {
        let pixel = start + vec2u(at % size.x, at / size.x);
        for (var index = 0u; index < loads; index++) {
            let count = round(dot(textureLoad(counts, pixel, i32(index)), weights));
            sum.x += u32(count);
            sum.y += u32(sum.x < u32(count));
            most = max(most, count);
        }
    }

    if sum.x != 0u && atomicAdd(&tally.sums[lane * 2u], sum.x) > ~sum.x {
        sum.y += 1u;
    }
    if sum.y != 0u {
        atomicAdd(&tally.sums[lane * 2u + 1u], sum.y);
    }
    if most >= attachment.saturated {
        atomicOr(&tally.sums[lane * 2u + 1u], OVERFLOWED);
    }
}
