//! Random programs of plain wgpu, as data.

use fastrand::Rng;

pub const SIZE: u32 = 32;
/// In each vertex buffer.
pub const RECTS: u32 = 8;
pub const TINTS: u32 = 4;
pub const QUERIES: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Material {
    Opaque,
    Cutout,
    /// Blended by the blend constant.
    Blended,
    /// Writes the stencil reference.
    Marking,
    /// Passes where the stencil is the reference.
    Masked,
}

pub const MATERIALS: [Material; 5] =
    [Material::Opaque, Material::Cutout, Material::Blended, Material::Marking, Material::Masked];

/// A call on a render pass.
#[derive(Clone, Debug)]
pub enum Call {
    Pipeline(Material),
    /// A pipeline with another sample count than the pass's.
    UnsuitedPipeline,
    /// Its dynamic offset.
    Group(u32),
    Vertices(usize),
    Indices,
    Scissor([u32; 4]),
    Viewport([f32; 6]),
    BlendConstant(f64),
    StencilReference(u32),
    Draw(u32),
    DrawIndexed(u32),
    DrawIndirect(u32),
    Bundle(Material),
    PushGroup,
    PopGroup,
    BeginOcclusion(u32),
    EndOcclusion,
    BeginStatistics(u32),
    EndStatistics,
    /// A place where a command of ours may come.
    Gap(u8),
}

#[derive(Clone, Debug)]
pub enum Command {
    Render {
        calls: Vec<Call>,
        has_own_set: bool,
        has_empty_timestamps: bool,
    },
    /// So many workgroups, perhaps in a statistics query.
    Compute(u32, Option<u32>),
    /// Resolves both own sets to one of two places.
    Resolve(u64),
}

#[derive(Clone, Debug)]
pub struct Program {
    pub samples: u32,
    /// In the order of submission.
    pub encoders: Vec<Vec<Command>>,
    pub recording_order: Vec<usize>,
    pub destroys_own_set: bool,
}

impl Program {
    pub fn new(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let mut encoders: Vec<Vec<_>> = (0..random.usize(1..=3))
            .map(|_| (0..random.usize(1..=2)).map(|_| command(random)).collect())
            .collect();
        encoders.push(vec![Command::Resolve(1)]);
        let mut recording_order: Vec<_> = (0..encoders.len()).collect();
        if random.bool() {
            random.shuffle(&mut recording_order);
        }
        let samples = [1, 4][random.usize(..2)];
        let mut program = Self { samples, encoders, recording_order, destroys_own_set: false };
        if random.u8(..4) == 0 {
            program.add_mistake(random);
        }
        program
    }

    fn add_mistake(&mut self, random: &mut Rng) {
        use Call::*;
        let (bundle, pipeline) = (Bundle(Material::Opaque), Pipeline(Material::Cutout));
        let mistakes = [
            vec![bundle.clone(), Draw(0)],
            vec![bundle.clone(), pipeline.clone(), Group(0), Draw(0)],
            vec![bundle.clone(), pipeline.clone(), Vertices(0), Draw(0)],
            vec![bundle, pipeline.clone(), Group(0), Vertices(0), DrawIndexed(0)],
            vec![UnsuitedPipeline, pipeline],
            vec![Scissor([1, 0, SIZE, 1])],
            vec![
                Viewport([0.0, 0.0, 8.0, 8.0, 0.0, 2.0]),
                Viewport([0.0, 0.0, 8.0, 8.0, 0.0, 1.0]),
            ],
            vec![Group(4), Group(0)],
            vec![PopGroup],
            vec![PushGroup],
            vec![BeginOcclusion(QUERIES), EndOcclusion],
            vec![BeginOcclusion(QUERIES - 1)],
            vec![EndOcclusion],
        ];
        let Some(Command::Render { calls, has_own_set, has_empty_timestamps }) =
            self.encoders[0].first_mut()
        else {
            return;
        };
        match random.usize(..mistakes.len() + 2).checked_sub(2) {
            Some(mistake) => calls.extend_from_slice(&mistakes[mistake]),
            None if *has_own_set => self.destroys_own_set = true,
            None => *has_empty_timestamps = true,
        }
    }
}

fn command(random: &mut Rng) -> Command {
    match random.u8(..8) {
        0 => Command::Compute(random.u32(1..4), random.bool().then(|| random.u32(..QUERIES))),
        1 => Command::Resolve(0),
        _ => {
            let has_own_set = random.bool();
            Command::Render {
                calls: calls(random, has_own_set),
                has_own_set,
                has_empty_timestamps: false,
            }
        }
    }
}

fn calls(random: &mut Rng, has_own_set: bool) -> Vec<Call> {
    use Call::*;
    let (mut calls, mut is_bound) = (vec![BlendConstant(0.5)], false);
    // Each index is used once in a pass, and the last is left for a mistake.
    let mut indices = random.u32(..3)..QUERIES - 1;
    let mut has_reference = false;
    let (mut in_occlusion, mut in_statistics, mut groups) = (false, false, 0);
    for _ in 0..random.usize(4..24) {
        let material = MATERIALS[random.usize(..MATERIALS.len())];
        let mut bindings = [
            Pipeline(material),
            Group(random.u32(..TINTS) * 256),
            Vertices(random.usize(..2)),
            Indices,
        ];
        let [x, y, width, height] = [(); 4].map(|()| random.u32(1..SIZE / 2));
        match random.u8(..20) {
            0..=5 => {
                if !std::mem::replace(&mut is_bound, true) {
                    random.shuffle(&mut bindings);
                    calls.extend(bindings);
                }
                calls.push([Draw, DrawIndexed, DrawIndirect][random.usize(..3)](
                    random.u32(..RECTS),
                ));
            }
            6..=8 => calls.push(bindings[random.usize(..4).min(random.usize(..4))].clone()),
            9 => calls.push(Scissor([x, y, width, height])),
            10 => {
                calls.push(Viewport([x, y, width + 8, height + 8, 0, 1].map(|value| value as f32)))
            }
            11 => calls.push(BlendConstant(f64::from(random.u8(..5)) / 4.0)),
            12 => calls.push(StencilReference(random.u32(..3))),
            13 | 14 => {
                // Until a pipeline has used it, Vulkan has no stencil reference for a bundle.
                let uses_stencil = matches!(material, Material::Marking | Material::Masked);
                if uses_stencil && (!std::mem::replace(&mut has_reference, true) || random.bool()) {
                    calls.extend([Pipeline(Material::Masked), StencilReference(random.u32(..3))]);
                }
                calls.push(Bundle(material));
                is_bound = false;
            }
            15 | 16 if in_occlusion => {
                calls.push(EndOcclusion);
                in_occlusion = false;
            }
            15 | 16 if has_own_set && !indices.is_empty() => {
                calls.extend(indices.next().map(BeginOcclusion));
                in_occlusion = true;
            }
            17 if in_statistics => {
                calls.push(EndStatistics);
                in_statistics = false;
            }
            17 if !indices.is_empty() => {
                calls.extend(indices.next().map(BeginStatistics));
                in_statistics = true;
            }
            18 if groups > 0 => {
                calls.push(PopGroup);
                groups -= 1;
            }
            18 => {
                calls.push(PushGroup);
                groups += 1;
            }
            _ => {}
        }
        if random.u8(..4) == 0 {
            calls.push(Gap(random.u8(..)));
        }
    }
    calls.extend(in_occlusion.then_some(EndOcclusion));
    calls.extend(in_statistics.then_some(EndStatistics));
    calls.extend(vec![PopGroup; groups]);
    // wgpu's GL resolves only what lies inside the last scissor.
    calls.push(Scissor([0, 0, SIZE, SIZE]));
    calls
}
