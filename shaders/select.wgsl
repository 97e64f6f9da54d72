// The GPU culler: tests the frustum, draws proxies, and fills the instance lists in order of id.

// This and the functions on it mirror `lens.rs`, which explains them.
struct Lens {
    matrix: mat4x4f,
    rounding: mat4x4f,
    low_planes: mat4x4f,
    high_planes: mat4x4f,
    across_x: vec4f,
    across_y: vec4f,
    eye: vec4f,
    reach: vec2f,
    depth_step: f32,
    nearer: f32,
    is_unclipped: u32,
}

struct Frame {
    lens: Lens,
    // The first of the lists that are being filled.
    first_list: u32,
    objects: u32,
    pages: u32,
    meshes: u32,
}

struct Object {
    low: vec3f,
    exists: u32,
    high: vec3f,
    mesh: u32,
}

struct Candidate {
    @location(0) low: vec3f,
    @location(1) id: u32,
    @location(2) high: vec3f,
}

// The boxes to test, after the arguments that draw their proxies.
struct Candidates {
    arguments: array<atomic<u32>, 8>,
    boxes: array<Candidate>,
}

// One page's part in one list.
struct Tally {
    // A bit for each of its objects.
    chosen: u32,
    // How many the pages before it chose.
    before: u32,
}

// Objects of one mesh, by rising id.
struct Page {
    mesh: u32,
    count: u32,
    // For each list that is being filled.
    tallies: array<Tally, 2>,
    ids: array<u32, 26>,
}

// One mesh's part in one list. It starts with the arguments of an indirect draw.
struct Draw {
    index_count: u32,
    instance_count: u32,
    first_index: u32,
    base_vertex: i32,
    first_instance: u32,
    first_page: u32,
    end_page: u32,
    // Where its ids go in `lists`.
    start: u32,
}

// No entry point uses more than four storage buffers, which is the downlevel limit.

// Not 0 for each object whose box showed in the latest test.
@group(0) @binding(0) var<storage, read_write> answers: array<vec2u>;
@group(0) @binding(1) var<uniform> frame: Frame;
@group(0) @binding(2) var<storage, read> objects: array<Object>;
@group(0) @binding(3) var<storage, read_write> states: array<u32>;
@group(0) @binding(4) var<storage, read_write> candidates: Candidates;
@group(0) @binding(5) var<storage, read_write> pages: array<Page>;
// The pages in use, by mesh and then by id.
@group(0) @binding(6) var<storage, read> order: array<u32>;
@group(0) @binding(7) var<storage, read_write> draws: array<Draw>;
@group(0) @binding(8) var<storage, read_write> lists: array<u32>;
// Each is a place in `table` and its new word.
@group(0) @binding(9) var<storage, read> changes: array<vec2u>;
@group(0) @binding(10) var<storage, read_write> table: array<u32>;

const GROUP = 128u;
const ROUNDING = 2.3841858e-7;
// An object that has just come into the frustum has no history. If it covers this much of the view,
// it is drawn first anyway, so that the frame after a cut has something to hide behind.
const OCCLUDER_SIZE = 0.1;

// An object's state.
const OUTSIDE = 0u;
const INSIDE = 1u;
const IN_FIRST_ROUND = 2u;

fn furthest_in(planes: mat4x4f, center: vec3f, half: vec3f) -> vec4f {
    return planes * vec4f(center, 1.0) + mat3x4f(abs(planes[0]), abs(planes[1]), abs(planes[2])) * half;
}

fn sees(center: vec3f, half: vec3f) -> bool {
    let error = frame.lens.rounding * vec4f(abs(center) + half, 1.0);
    let least = -2.0 * (error + error.w);
    return !any(furthest_in(frame.lens.low_planes, center, half) < least)
        && !any(furthest_in(frame.lens.high_planes, center, half) < least);
}

fn to_eye(point: vec3f) -> vec3f {
    return frame.lens.eye.xyz - point * frame.lens.eye.w;
}

// Its w is 0 if the box's faces say nothing.
fn corner(box: Candidate, index: u32) -> vec4f {
    let is_high = (to_eye(0.5 * box.low + 0.5 * box.high) > vec3f()) != ((vec3u(index) & vec3u(1u, 2u, 4u)) != vec3u());
    let point = select(box.low, box.high, is_high);
    let clip = frame.lens.matrix * vec4f(point, 1.0);
    let error = frame.lens.rounding * vec4f(abs(point), 1.0);
    let reach = frame.lens.reach + (error.xy + error.w) / clip.w;
    let x = abs(frame.lens.across_x.xyz - point * frame.lens.across_x.w);
    let y = abs(frame.lens.across_y.xyz - point * frame.lens.across_y.w);
    let growth = frame.lens.matrix * vec4f(select(vec3f(-1.0), vec3f(1.0), is_high) * (x * reach.x + y * reach.y), 0.0);
    var moved = vec4f(clip.xyz * (1.0 - growth.w) + growth.xyz * clip.w, clip.w);

    let is_reversed = frame.lens.nearer > 0.0;
    let depth = select(1.0, abs(moved.z) / clip.w, is_reversed);
    moved.z += frame.lens.nearer * (error.z + depth * (error.w + ROUNDING * clip.w) + frame.lens.depth_step * clip.w);
    let is_past_near_plane = select((moved.z > 0.0), (moved.z < clip.w), is_reversed);
    if frame.lens.is_unclipped != 0u {
        moved.z = min(max(moved.z, 0.0), clip.w);
    }
    return select(vec4f(), moved, is_past_near_plane && all(abs(moved) < vec4f(1e30)) && clip.w > 0.0 && growth.w < 0.5);
}

fn has_proxy(box: Candidate) -> bool {
    var has = !any((to_eye(box.high) > vec3f()) & (to_eye(box.low) < vec3f()));
    for (var index = 0u; index < 8u; index++) {
        has = has && corner(box, index).w > 0.0;
    }
    return has;
}

fn is_large(center: vec3f, half: vec3f) -> bool {
    let middle_side = max(min(half.x, half.y), min(max(half.x, half.y), half.z));
    let view_size = max(length(frame.lens.across_x.xyz), length(frame.lens.across_y.xyz));
    return middle_side > OCCLUDER_SIZE * view_size * (frame.lens.matrix * vec4f(center, 1.0)).w;
}

@compute @workgroup_size(GROUP)
fn apply_changes(@builtin(global_invocation_id) at: vec3u) {
    if at.x < arrayLength(&changes) {
        table[changes[at.x].x] = changes[at.x].y;
    }
}

// Chooses the first round, and gathers the boxes that are tested after it.
@compute @workgroup_size(GROUP)
fn classify(@builtin(global_invocation_id) at: vec3u) {
    let id = at.x;
    if id >= frame.objects {
        return;
    }
    let object = objects[id];
    let center = 0.5 * object.high + 0.5 * object.low;
    let half = 0.5 * object.high - 0.5 * object.low;
    var state = OUTSIDE;
    var answer = 0u;
    if object.exists != 0u && sees(center, half) {
        let box = Candidate(object.low, id, object.high);
        if has_proxy(box) {
            candidates.boxes[atomicAdd(&candidates.arguments[1], 1u)] = box;
        } else {
            answer = 1u;
        }
        let is_first = (answer | answers[id].x) != 0u || (states[id] == OUTSIDE && is_large(center, half));
        state = select(INSIDE, IN_FIRST_ROUND, is_first);
    }
    states[id] = state;
    answers[id] = vec2u(answer, 0u);
}

struct Vertex {
    @builtin(position) position: vec4f,
    @location(0) @interpolate(flat, either) number: u32,
}

@vertex
fn proxy(@builtin(vertex_index) index: u32, box: Candidate) -> Vertex {
    return Vertex(corner(box, index), box.id);
}

// The lists are the first round, the second, and both together.
fn is_in_list(id: u32, list: u32) -> bool {
    if states[id] == IN_FIRST_ROUND {
        return list != 1u;
    }
    return list != 0u && answers[id].x != 0u;
}

// The next three run in turn, with a row of workgroups for each list. Appending with an atomic
// would take one, but its order changes from frame to frame.
@compute @workgroup_size(GROUP)
fn choose(@builtin(global_invocation_id) at: vec3u) {
    if at.x >= frame.pages {
        return;
    }
    let page = order[at.x];
    var chosen = 0u;
    for (var place = 0u; place < pages[page].count; place++) {
        chosen |= u32(is_in_list(pages[page].ids[place], frame.first_list + at.y)) << place;
    }
    pages[page].tallies[at.y].chosen = chosen;
}

var<workgroup> totals: array<u32, GROUP>;

@compute @workgroup_size(GROUP)
fn add_up(@builtin(global_invocation_id) at: vec3u) {
    let share = (frame.pages + GROUP - 1u) / GROUP;
    let range = min(vec2u(at.x, at.x + 1u) * share, vec2u(frame.pages));
    var total = 0u;
    for (var rank = range.x; rank < range.y; rank++) {
        total += countOneBits(pages[order[rank]].tallies[at.y].chosen);
    }
    totals[at.x] = total;
    workgroupBarrier();
    var before = 0u;
    for (var other = 0u; other < at.x; other++) {
        before += totals[other];
    }
    for (var rank = range.x; rank < range.y; rank++) {
        pages[order[rank]].tallies[at.y].before = before;
        before += countOneBits(pages[order[rank]].tallies[at.y].chosen);
    }
}

@compute @workgroup_size(GROUP)
fn fill(@builtin(global_invocation_id) at: vec3u) {
    if at.x >= frame.pages {
        return;
    }
    let page = order[at.x];
    let draw = (frame.first_list + at.y) * frame.meshes + pages[page].mesh;
    let tally = pages[page].tallies[at.y];
    var count = tally.before - pages[order[draws[draw].first_page]].tallies[at.y].before;
    for (var left = tally.chosen; left != 0u; left &= left - 1u) {
        lists[draws[draw].start + count] = pages[page].ids[firstTrailingBit(left)];
        count++;
    }
    if at.x + 1u == draws[draw].end_page {
        draws[draw].instance_count = count;
    }
}
