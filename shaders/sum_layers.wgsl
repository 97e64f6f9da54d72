// Adds up a counting attachment, in which each sample holds how often it was drawn.

// Pairs of low and high words.
@group(0) @binding(0) var<storage, read_write> counters: array<atomic<u32>>;
@group(0) @binding(1) var<uniform> slot: vec4u;
@group(1) @binding(0) var layers: texture_2d<f32>;
@group(1) @binding(1) var<uniform> samples: vec4u;
@group(1) @binding(2) var multisampled_layers: texture_multisampled_2d<f32>;

// Each invocation sums a square with this side.
const SIDE = 8u;
// A half float stays here however many more ones are added.
const SATURATED = 2048.0;
const OVERFLOWED = 0x80000000u;

fn report(sum: u32, most: f32) {
    let low = slot.x * 2u;
    if sum != 0u && atomicAdd(&counters[low], sum) > ~sum {
        atomicAdd(&counters[low + 1u], 1u);
    }
    if most >= SATURATED {
        atomicOr(&counters[low + 1u], OVERFLOWED);
    }
}

@compute @workgroup_size(8, 8)
fn sum_layers(@builtin(global_invocation_id) id: vec3u) {
    let start = id.xy * SIDE;
    let end = min(start + SIDE, textureDimensions(layers));
    var sum = 0u;
    var most = 0.0;
    for (var y = start.y; y < end.y; y++) {
        for (var x = start.x; x < end.x; x++) {
            // A resolved pixel holds the mean of its samples.
            let count = round(textureLoad(layers, vec2u(x, y), 0).r * f32(samples.x));
            sum += u32(count);
            most = max(most, count);
        }
    }
    report(sum, most);
}

@compute @workgroup_size(8, 8)
fn sum_multisampled_layers(@builtin(global_invocation_id) id: vec3u) {
    let start = id.xy * SIDE;
    let end = min(start + SIDE, textureDimensions(multisampled_layers));
    var sum = 0u;
    var most = 0.0;
    for (var y = start.y; y < end.y; y++) {
        for (var x = start.x; x < end.x; x++) {
            for (var index = 0; index < i32(samples.x); index++) {
                let count = textureLoad(multisampled_layers, vec2u(x, y), index).r;
                sum += u32(count);
                most = max(most, count);
            }
        }
    }
    report(sum, most);
}
