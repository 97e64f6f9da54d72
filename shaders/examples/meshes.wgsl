// Indexed meshes, each placed by its own uniform.

@group(0) @binding(0) var<uniform> place: vec4f;

@vertex
fn vertex(@location(0) corner: vec2f) -> @builtin(position) vec4f {
    return vec4f(place.xy + corner, 0.5, 1.0);
}

@fragment
fn fragment() -> @location(0) vec4f {
    return vec4f(1.0);
}
