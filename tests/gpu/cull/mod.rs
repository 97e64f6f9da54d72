//! Box tests, the cullers and the demo.

pub mod boxes;
pub mod gltf_models;
pub mod hard_cases;
pub mod random_scenes;
pub mod world;
