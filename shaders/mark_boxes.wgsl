// Marks each box of a batch that has a sample in view.

// A 64-bit answer for each box, low word first.
@group(0) @binding(0) var<storage, read_write> answers: array<u32>;

@fragment @early_depth_test(force)
fn mark(@location(0) @interpolate(flat, either) number: u32) {
    answers[number * 2u] = 1u;
}
