//! Random passes: of any kind, and of the kinds that chance would seldom make.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use wgpu::{CompareFunction as Compare, PrimitiveTopology as Topology, StencilOperation as Op};

use super::control_flow::{self, Statement};
use crate::support::*;

#[derive(Clone, Debug)]
pub struct Case {
    pub size: [u32; 2],
    pub samples: u32,
    pub colors: usize,
    pub has_depth: bool,
    pub draws: Vec<RandomDraw>,
}

#[derive(Clone, Debug)]
pub struct RandomDraw {
    /// `None` is no fragment shader, where there is no colour.
    pub fragment: Option<&'static str>,
    /// What the fragment shader `generated` does.
    pub statements: Vec<Statement>,
    pub primitive: wgpu::PrimitiveState,
    pub depth_stencil: wgpu::DepthStencilState,
    pub mask: u64,
    pub alpha_to_coverage: bool,
    pub target: wgpu::ColorTargetState,
    pub instances: u32,
    /// A position and a colour.
    pub vertices: Vec<[f32; 7]>,
}

fn depth_stencil() -> impl Strategy<Value = wgpu::DepthStencilState> {
    let compare = || {
        select(&[
            Compare::Always,
            Compare::Always,
            Compare::Less,
            Compare::LessEqual,
            Compare::Greater,
            Compare::NotEqual,
        ])
    };
    let op = || select(&[Op::Keep, Op::Keep, Op::Replace, Op::IncrementWrap, Op::Invert]);
    (any::<bool>(), compare(), any::<bool>(), compare(), [op(), op(), op()]).prop_map(
        |(write, depth, writes_stencil, compare, ops)| {
            let [fail_op, depth_fail_op, pass_op] =
                if writes_stencil { ops } else { [Op::Keep; 3] };
            let face = wgpu::StencilFaceState { compare, fail_op, depth_fail_op, pass_op };
            wgpu::DepthStencilState {
                format: canvas::DEPTH,
                depth_write_enabled: Some(write),
                depth_compare: Some(depth),
                stencil: wgpu::StencilState {
                    front: face,
                    back: face,
                    read_mask: 0xFF,
                    write_mask: 0xFF,
                },
                bias: Default::default(),
            }
        },
    )
}

fn draw() -> impl Strategy<Value = RandomDraw> {
    let topology = select(&[
        Topology::TriangleList,
        Topology::TriangleList,
        Topology::TriangleStrip,
        Topology::LineList,
        Topology::PointList,
    ]);
    let primitive = (topology, select(&[None, None, Some(wgpu::Face::Back)])).prop_map(
        |(topology, cull_mode)| wgpu::PrimitiveState { topology, cull_mode, ..Default::default() },
    );
    let target = (
        any::<bool>(),
        select(vec![wgpu::ColorWrites::ALL, wgpu::ColorWrites::GREEN, wgpu::ColorWrites::empty()]),
    )
        .prop_map(|(blend, write_mask)| wgpu::ColorTargetState {
            format: canvas::COLOR,
            blend: blend.then_some(wgpu::BlendState::ALPHA_BLENDING),
            write_mask,
        });
    let fragment = select(&[
        None,
        Some("solid"),
        Some("solid"),
        Some("cutout"),
        Some("cutout"),
        Some("deep"),
        Some("per_sample"),
    ]);
    let vertex =
        [-1.2f32..1.2, -1.2f32..1.2, -0.1f32..1.0, 0f32..1.0, 0f32..1.0, 0f32..1.0, 0f32..1.0];
    (
        fragment,
        primitive,
        depth_stencil(),
        select(&[!0, !0, !0, 0b0111, 0b1010]),
        prop::bool::weighted(0.2),
        target,
        1u32..4,
        vec(vertex, 6..13),
    )
        .prop_map(
            |(
                fragment,
                primitive,
                depth_stencil,
                mask,
                alpha_to_coverage,
                target,
                instances,
                vertices,
            )| RandomDraw {
                fragment,
                statements: Vec::new(),
                primitive,
                depth_stencil,
                mask,
                alpha_to_coverage,
                target,
                instances,
                vertices,
            },
        )
}

pub fn any_case() -> impl Strategy<Value = Case> {
    (select(&[1, 4]), 0usize..3, vec(draw(), 1..4)).prop_map(|(samples, colors, draws)| Case {
        size: [24, 20],
        samples,
        colors,
        has_depth: true,
        draws,
    })
}

impl RandomDraw {
    /// Leaves it to the shader and the tests to decide which samples pass.
    fn keep_all_samples(&mut self) {
        self.mask = !0;
        self.alpha_to_coverage = false;
    }
}

pub fn with_generated_shaders() -> impl Strategy<Value = Case> {
    (any_case(), vec(control_flow::statements(), 3)).prop_map(|(mut case, shaders)| {
        for (draw, statements) in case.draws.iter_mut().zip(shaders) {
            draw.fragment = Some("generated");
            draw.statements = statements;
            draw.keep_all_samples();
        }
        case
    })
}

/// Draws that each cover a target of several tiles. Most are opaque, and have no depth attachment.
pub fn covering() -> impl Strategy<Value = Case> {
    let are_opaque = vec(prop::bool::weighted(0.75), 3);
    (any_case(), prop::bool::weighted(0.3), are_opaque).prop_map(|(case, has_depth, are_opaque)| {
        let mut case = Case { size: [260, 136], samples: 1, colors: 1, has_depth, ..case };
        for (draw, is_opaque) in case.draws.iter_mut().zip(are_opaque) {
            draw.primitive = Default::default();
            draw.vertices.truncate(6);
            let corners = [[-1, 1], [1, 1], [-1, -1], [1, 1], [-1, -1], [1, -1]];
            for (vertex, [x, y]) in draw.vertices.iter_mut().zip(corners) {
                vertex[0] = x as f32;
                vertex[1] = y as f32;
            }
            if is_opaque {
                draw.fragment = Some("solid");
                draw.target = canvas::COLOR.into();
                draw.keep_all_samples();
            }
        }
        case
    })
}

/// Multisampled draws that write depth and colour. Each has every primitive twice, in two colours,
/// and many are flat at one of a few depths, so that there are ties within and between draws.
pub fn multisampled_with_ties() -> impl Strategy<Value = Case> {
    let compare =
        select(&[Compare::LessEqual, Compare::GreaterEqual, Compare::LessEqual, Compare::Less]);
    let depth = select(&[None, None, Some(0.4), Some(0.6), Some(0.8)]);
    let choices = vec((compare, depth, prop::bool::weighted(0.25), prop::bool::weighted(0.2)), 3);
    (any_case(), choices).prop_map(|(case, choices)| {
        let mut case = Case { samples: 4, colors: case.colors.max(1), ..case };
        for (draw, (compare, depth, blends, uses_stencil)) in case.draws.iter_mut().zip(choices) {
            draw.fragment = Some("solid");
            draw.keep_all_samples();
            draw.depth_stencil.depth_compare = Some(compare);
            draw.depth_stencil.depth_write_enabled = Some(true);
            if !uses_stencil {
                draw.depth_stencil.stencil = Default::default();
            }
            draw.target.blend = blends.then_some(wgpu::BlendState::ALPHA_BLENDING);
            draw.target.write_mask |= wgpu::ColorWrites::GREEN;
            draw.vertices.truncate(6);
            for vertex in &mut draw.vertices {
                vertex[2] = depth.unwrap_or(vertex[2]);
            }
            for [x, y, z, red, green, blue, alpha] in draw.vertices.clone() {
                draw.vertices.push([x, y, z, blue, red, green, alpha]);
            }
        }
        case
    })
}
