//! A random pass of squares on whole pixels, and the samples that each must pass.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use wgpu::{BlendState, ColorWrites, CompareFunction as Compare, TextureFormat as Format};

pub const SIZE: [u32; 2] = [22, 14];
pub const CLEARED_DEPTH: f32 = 0.6;

/// What the attachments show of their textures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum View {
    Whole,
    Mip,
    Layer,
    VolumeSlice,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Depth {
    Absent,
    ReadOnly,
    Writable,
}

#[derive(Clone, Debug)]
pub struct Material {
    /// An entry point of `descriptors.wgsl`.
    pub fragment: &'static str,
    pub hole_every: u32,
    pub compare: Compare,
    pub writes_depth: bool,
    /// For each target.
    pub states: [(Option<BlendState>, ColorWrites); 4],
}

#[derive(Clone, Copy, Debug)]
pub struct Square {
    /// x, y, width and height.
    pub bounds: [u32; 4],
    /// Its depth.
    pub eighths: u32,
    pub copies: u32,
    pub material: usize,
    /// A yes-or-no query is open too.
    pub asks_both: bool,
}

/// Multisampled colours are resolved by the pass.
#[derive(Clone, Debug)]
pub struct Case {
    pub colors: Vec<Option<Format>>,
    pub samples: u32,
    pub view: View,
    pub depth: Depth,
    pub materials: Vec<Material>,
    pub squares: Vec<Square>,
}

impl Case {
    pub fn material(&self, square: &Square) -> &Material {
        &self.materials[square.material % self.materials.len()]
    }

    /// The samples of each square, from a depth for each pixel.
    pub fn model(&self) -> Vec<u64> {
        let mut depths = [[CLEARED_DEPTH; SIZE[0] as usize]; SIZE[1] as usize];
        let mut draw = |square: &Square| {
            let (material, [left, top, width, height]) = (self.material(square), square.bounds);
            let has_holes = matches!(material.fragment, "holes" | "two_sources");
            let (own, mut passed) = (square.eighths as f32 / 8.0, 0);
            for y in top..(top + height).min(SIZE[1]) {
                for x in left..(left + width).min(SIZE[0]) {
                    let depth = &mut depths[y as usize][x as usize];
                    for _ in (0..square.copies)
                        .filter(|_| !has_holes || (x + y) % material.hole_every != 0)
                    {
                        let passes = match material.compare {
                            _ if self.depth == Depth::Absent => true,
                            Compare::Less => own < *depth,
                            Compare::LessEqual => own <= *depth,
                            Compare::Greater => own > *depth,
                            _ => true,
                        };
                        passed += u64::from(passes);
                        *depth = if passes && material.writes_depth { own } else { *depth };
                    }
                }
            }
            passed * u64::from(self.samples)
        };
        self.squares.iter().map(&mut draw).collect()
    }

    /// Changes what wgpu would refuse, or would itself draw wrongly.
    fn made_valid(mut self, is_gl: bool, has_two_sources: bool) -> Self {
        if self.colors.iter().flatten().next().is_none() && self.depth == Depth::Absent {
            self.depth = Depth::Writable;
        }
        if is_gl && self.colors.iter().all(Option::is_none) {
            self.colors.truncate(1);
        }
        if self.samples > 1 {
            self.view = View::Whole;
        }
        for material in &mut self.materials {
            material.writes_depth &= self.depth == Depth::Writable;
            if material.fragment == "two_sources"
                && !(has_two_sources && matches!(self.colors[..], [Some(_)]))
            {
                material.fragment = "holes";
            }
            // After such a blend Mesa's GL refuses, in plain wgpu too, a second target without one.
            if is_gl && has_two_sources && self.colors.len() > 1 {
                material
                    .states
                    .iter_mut()
                    .for_each(|state| _ = state.0.get_or_insert(BlendState::REPLACE));
            }
            // On GL a gap gives the targets after it each other's states.
            if is_gl && self.colors.contains(&None) {
                material.states = [material.states[0]; 4];
            }
        }
        self
    }
}

fn any_material() -> impl Strategy<Value = Material> {
    let fragments =
        &["solid", "bright", "holes", "holes", "textured", "tinted", "shaded", "two_sources"];
    let compares = &[Compare::Less, Compare::LessEqual, Compare::Greater, Compare::Always];
    let state = || {
        let masks =
            vec![ColorWrites::ALL, ColorWrites::ALL, ColorWrites::RED, ColorWrites::empty()];
        (select(&[None, Some(BlendState::ALPHA_BLENDING)]), select(masks))
    };
    let states = [state(), state(), state(), state()];
    (select(fragments), 1..4u32, select(compares), any::<bool>(), states).prop_map(
        |(fragment, hole_every, compare, writes_depth, states)| Material {
            fragment,
            hole_every,
            compare,
            writes_depth,
            states,
        },
    )
}

pub fn any_case(is_gl: bool, has_two_sources: bool) -> impl Strategy<Value = Case> {
    let formats = &[
        Format::Rgba8Unorm,
        Format::Rgba8UnormSrgb,
        Format::R8Unorm,
        Format::Rgb10a2Unorm,
        Format::Rgba16Float,
    ];
    let color = move || prop::option::weighted(0.75, select(formats));
    let colors = prop_oneof![vec(color(), 1), vec(color(), 0..5)];
    let square =
        ([0..SIZE[0], 0..SIZE[1], 1..16, 1..12], 1..8u32, 1..4u32, 0..2usize, any::<bool>())
            .prop_map(|(bounds, eighths, copies, material, asks_both)| Square {
                bounds,
                eighths,
                copies,
                material,
                asks_both,
            });
    let views = select(&[View::Whole, View::Mip, View::Layer, View::VolumeSlice]);
    let depths = select(&[Depth::Absent, Depth::ReadOnly, Depth::Writable, Depth::Writable]);
    (colors, select(&[1, 1, 4]), views, depths, vec(any_material(), 1..3), vec(square, 1..8))
        .prop_map(move |(colors, samples, view, depth, materials, squares)| {
            Case { colors, samples, view, depth, materials, squares }
                .made_valid(is_gl, has_two_sources)
        })
}
