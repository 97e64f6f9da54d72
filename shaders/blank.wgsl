// Entry points that do nothing.

// Keeps a pass that only writes a timestamp from being empty.
@compute @workgroup_size(1)
fn nothing() {}

// What counting is added to when a pipeline's own fragment shader is absent or has no effect.
@fragment
fn per_pixel() {}

// Reading the sample's index makes the shader run once for each sample. A compiler may drop a
// read that has no effect, so this one guards a discard that never happens.
@fragment
fn per_sample(@builtin(sample_index) sample_index: u32) {
    if sample_index == 0xffffffffu {
        discard;
    }
}
