//! Tells the shared sources which wgpu they are built for.

fn main() {
    println!("cargo::rustc-check-cfg=cfg(wgpu_30)");
    println!("cargo::rustc-cfg=wgpu_30");
    // The tests look for scenes and shaders beside the main package's manifest.
    println!("cargo::rustc-env=CARGO_MANIFEST_DIR={}/../..", env!("CARGO_MANIFEST_DIR"));
    println!("cargo::rerun-if-changed=build.rs");
}
