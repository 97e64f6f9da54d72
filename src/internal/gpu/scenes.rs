//! Scenes whose sample counts are known, and which ways of counting have got them right.

use std::ops::Range;

use super::{Gpu, texture_descriptor};

const LABEL: &str = "wgpu-query probe";
const COLOR: wgpu::TextureFormat = wgpu::TextureFormat::Rgba8Unorm;
/// llvmpipe would compile more code for a floating-point one.
const DEPTH: wgpu::TextureFormat = wgpu::TextureFormat::Depth24Plus;
pub(crate) const PROBE_WGSL: &str = include_str!("../../../shaders/probe.wgsl");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DepthUse {
    Absent,
    Tested,
    Written,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shading {
    /// A driver can test depth early.
    Solid,
    /// It must test late, if depth is written.
    Discards,
    /// No colour is written.
    Silent,
}

/// Draws that a driver may count in a way of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DrawKind {
    pub(crate) samples: u32,
    pub(crate) depth: DepthUse,
    pub(crate) shading: Shading,
}

impl DrawKind {
    pub(crate) const PLAIN: Self = Self::new(1, DepthUse::Written, Shading::Solid);
    /// What a QuerySet must count exactly.
    pub(super) const OF_QUERY_SETS: [Self; 6] = [
        Self::PLAIN,
        Self::new(1, DepthUse::Written, Shading::Discards),
        Self::new(1, DepthUse::Tested, Shading::Silent),
        Self::new(1, DepthUse::Absent, Shading::Solid),
        Self::new(4, DepthUse::Written, Shading::Solid),
        Self::new(4, DepthUse::Written, Shading::Discards),
    ];
    /// The target of `scene` in `probe.wgsl`. Its triangles cover the scissor, and are not clipped.
    pub(crate) const SIZE: [u32; 2] = [144, 144];
    /// Its vertices: a slope and a slanted band, overdraw from the back, overdraw from the front,
    /// and a hidden triangle.
    pub(crate) const DRAWS: [Range<u32>; 4] = [0..9, 9..15, 15..21, 21..24];

    pub(crate) const fn new(samples: u32, depth: DepthUse, shading: Shading) -> Self {
        Self { samples, depth, shading }
    }

    pub(crate) fn all() -> Vec<Self> {
        let mut all = Vec::new();
        for samples in [1, 4] {
            for depth in [DepthUse::Absent, DepthUse::Tested, DepthUse::Written] {
                for shading in [Shading::Solid, Shading::Discards, Shading::Silent] {
                    all.push(Self::new(samples, depth, shading));
                }
            }
        }
        all
    }

    /// It ends inside every size of tile, and holds a whole one of 64 by 64 pixels. Multisampled
    /// scenes are kept lower, for the time that they take.
    fn scissor(self) -> [u32; 2] {
        if self.samples == 1 { [70, 66] } else { [70, 18] }
    }

    /// Makes one of [`DrawKind::DRAWS`].
    pub(crate) fn draw(self, pass: &mut wgpu::RenderPass<'_>, draw: u32) {
        let [width, height] = self.scissor();
        pass.set_scissor_rect(0, 0, width, height);
        pass.draw(Self::DRAWS[draw as usize].clone(), 0..1);
    }

    /// The samples that each draw passes, wherever in a pixel the device puts them.
    pub(crate) fn samples_of_draws(self) -> [u64; 4] {
        let [width, height] = self.scissor();
        let all = width * height;
        let slope = 45 * height;
        let band = 40 * 18;
        let pixels = match self.depth {
            DepthUse::Absent => [all + band, 2 * all, 2 * all, all],
            DepthUse::Tested => [slope + band, 2 * all, 2 * all, 0],
            DepthUse::Written => [slope + band, 2 * all, all, 0],
        };
        let kept = if self.shading == Shading::Discards { 2 } else { 1 };
        pixels.map(|pixels| u64::from(pixels * self.samples / kept))
    }

    pub(crate) fn is_counted_by(self, counts: &[u64]) -> bool {
        counts == self.samples_of_draws()
    }

    /// Call it inside [`Gpu::checked`].
    pub(crate) fn targets(self, gpu: &Gpu) -> Targets {
        Targets::new(gpu, Self::SIZE, self)
    }

    /// Lends `build` the descriptor of such a pipeline, whose `module` is [`PROBE_WGSL`].
    pub(crate) fn describe<T>(
        self,
        module: &wgpu::ShaderModule,
        vertex: &str,
        build: impl FnOnce(&wgpu::RenderPipelineDescriptor<'_>) -> T,
    ) -> T {
        let mut target = wgpu::ColorTargetState::from(COLOR);
        target.write_mask.set(wgpu::ColorWrites::ALL, self.shading != Shading::Silent);
        build(&wgpu::RenderPipelineDescriptor {
            label: Some(LABEL),
            layout: None,
            vertex: wgpu::VertexState {
                module,
                entry_point: Some(vertex),
                compilation_options: Default::default(),
                buffers: &[],
            },
            primitive: Default::default(),
            depth_stencil: (self.depth != DepthUse::Absent).then(|| wgpu::DepthStencilState {
                format: DEPTH,
                depth_write_enabled: Some(self.depth == DepthUse::Written),
                depth_compare: Some(wgpu::CompareFunction::LessEqual),
                stencil: Default::default(),
                bias: Default::default(),
            }),
            multisample: wgpu::MultisampleState { count: self.samples, ..Default::default() },
            fragment: Some(wgpu::FragmentState {
                module,
                entry_point: Some(if self.shading == Shading::Discards {
                    "checkered"
                } else {
                    "white"
                }),
                compilation_options: Default::default(),
                targets: &[Some(target)],
            }),
            multiview_mask: None,
            cache: None,
        })
    }
}

/// The attachments for one kind of draw.
pub(crate) struct Targets {
    color: wgpu::TextureView,
    depth: Option<wgpu::TextureView>,
}

impl Targets {
    pub(super) fn new(gpu: &Gpu, size: [u32; 2], kind: DrawKind) -> Self {
        let attachment = |format| {
            let usage = wgpu::TextureUsages::RENDER_ATTACHMENT;
            let descriptor = texture_descriptor(LABEL, size, kind.samples, format, usage);
            gpu.device.create_texture(&descriptor).create_view(&Default::default())
        };
        let depth = (kind.depth != DepthUse::Absent).then(|| attachment(DEPTH));
        Self { color: attachment(COLOR), depth }
    }

    /// A pass that clears them, with perhaps a counting attachment beside them.
    pub(crate) fn pass<'a>(
        &self,
        encoder: &'a mut wgpu::CommandEncoder,
        occlusion_query_set: Option<&wgpu::QuerySet>,
        counting: Option<wgpu::RenderPassColorAttachment<'_>>,
    ) -> wgpu::RenderPass<'a> {
        let mut colors = vec![Some(wgpu::RenderPassColorAttachment {
            view: &self.color,
            depth_slice: None,
            resolve_target: None,
            ops: Default::default(),
        })];
        if counting.is_some() {
            colors.push(counting);
        }
        encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            label: Some(LABEL),
            color_attachments: &colors,
            depth_stencil_attachment: self.depth.as_ref().map(|view| {
                wgpu::RenderPassDepthStencilAttachment {
                    view,
                    depth_ops: Some(wgpu::Operations {
                        load: wgpu::LoadOp::Clear(0.9),
                        store: wgpu::StoreOp::Store,
                    }),
                    stencil_ops: None,
                }
            }),
            occlusion_query_set,
            ..Default::default()
        })
    }
}

/// Counting attachments that a driver may treat in a way of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AttachmentKind {
    /// Its floats have 32 bits, and not 16.
    pub(crate) is_wide: bool,
    pub(crate) is_multisampled: bool,
}

impl AttachmentKind {
    /// Not every device multisamples 32-bit floats, and they would take much memory.
    pub(crate) const ALL: [Self; 3] = [
        Self { is_wide: true, is_multisampled: false },
        Self { is_wide: false, is_multisampled: false },
        Self { is_wide: false, is_multisampled: true },
    ];

    pub(crate) fn of(format: wgpu::TextureFormat, samples: u32) -> Self {
        Self {
            is_wide: format.target_component_alignment() == Some(4),
            is_multisampled: samples > 1,
        }
    }
}

/// The ways of counting that got their scenes right.
#[derive(Clone, Debug, Default)]
pub(crate) struct Trusted {
    pub(crate) query_sets: bool,
    pub(crate) counters: Vec<DrawKind>,
    pub(crate) attachments: Vec<AttachmentKind>,
}

impl Gpu {
    pub(crate) fn trust(&self, trusted: Trusted) {
        self.trusted.get_or_init(|| trusted);
    }

    pub(crate) fn trusts_query_sets(&self) -> bool {
        self.trusted.get().is_some_and(|trusted| trusted.query_sets)
    }

    pub(crate) fn trusts_counter(&self, kind: DrawKind) -> bool {
        self.trusted.get().is_some_and(|trusted| trusted.counters.contains(&kind))
    }

    pub(crate) fn trusts_attachment(&self, format: wgpu::TextureFormat, samples: u32) -> bool {
        let kind = AttachmentKind::of(format, samples);
        self.trusted.get().is_some_and(|trusted| trusted.attachments.contains(&kind))
    }
}
