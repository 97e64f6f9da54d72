// Writes the indirect arguments of predicated draws and dispatches. Positions are in words.

struct Job {
    // The predicate is zero if all these words are.
    first_word: u32,
    words: u32,
    skip_if_zero: u32,
    arguments_at: u32,
    // The argument that makes the command do nothing when it is zero.
    count_at: u32,
    // How many of `arguments` to write. None for an indirect command, whose own were copied in.
    given: u32,
    arguments: array<u32, 5>,
}

@group(0) @binding(0) var<storage, read> jobs: array<Job>;
@group(0) @binding(1) var<storage, read_write> workspace: array<u32>;

@compute @workgroup_size(64)
fn predicate(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&jobs) {
        return;
    }
    let job = &jobs[id.x];
    var zero = true;
    for (var word = 0u; zero && word < (*job).words; word++) {
        zero = workspace[(*job).first_word + word] == 0u;
    }
    for (var index = 0u; index < (*job).given; index++) {
        workspace[(*job).arguments_at + index] = (*job).arguments[index];
    }
    if zero == ((*job).skip_if_zero != 0u) {
        workspace[(*job).count_at] = 0u;
    }
}
