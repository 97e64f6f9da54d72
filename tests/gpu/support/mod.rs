//! Devices cut down to what other GPUs offer, and what tests do on them.

pub mod adapters;

use std::ops::Deref;
use std::time::Duration;

pub use wgpu::BufferUsages as Usage;
use wgpu::Features;
pub use wgpu_query::testing::{Harness, Setup, TestResult};
pub use wgpu_query::*;

pub use crate::common::canvas::{self, Canvas};
pub use crate::common::painter::{Painter, Rect, Style};
pub use crate::support::adapters::on_each_adapter;

pub const LONG: Duration = Duration::from_secs(120);
pub const SIDE: u32 = 64;
pub const MARKER: u8 = 0xAB;

/// A kind of device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// All that the adapter has.
    Full,
    /// No optional feature, and the downlevel limits.
    Bare,
    /// Timestamps only at pass boundaries, and resolved late. Default limits.
    Apple,
    /// All timestamps, and no statistics. Default limits.
    Dx12,
}

impl Profile {
    pub const ALL: [Self; 4] = [Self::Full, Self::Bare, Self::Apple, Self::Dx12];

    pub fn setup(self) -> Setup {
        let native = Features::SHADER_EARLY_DEPTH_TEST
            | Features::INDIRECT_FIRST_INSTANCE
            | Features::IMMEDIATES;
        let apple = native | Features::TIMESTAMP_QUERY;
        let dx12 = apple
            | Features::TIMESTAMP_QUERY_INSIDE_ENCODERS
            | Features::TIMESTAMP_QUERY_INSIDE_PASSES
            | Features::MULTI_DRAW_INDIRECT_COUNT;
        let in_shaders = crate::support::adapters::options().counting(Counting::Shader);
        let (features, options) = match self {
            Self::Full => {
                (dx12 | Features::PIPELINE_STATISTICS_QUERY, crate::support::adapters::options())
            }
            Self::Bare => (Features::empty(), in_shaders),
            Self::Apple => (apple, in_shaders.defer_timestamps(true)),
            Self::Dx12 => (dx12, in_shaders),
        };
        let setup = Setup::new().size(SIDE, SIDE).features(features).options(options).timeout(LONG);
        match self {
            Self::Full => setup,
            Self::Bare => setup.limits(wgpu::Limits::downlevel_defaults()),
            Self::Apple | Self::Dx12 => {
                setup.limits(wgpu::Limits { max_immediate_size: 128, ..Default::default() })
            }
        }
    }
}

/// A harness, with a painter for its target.
pub struct Rig {
    gpu: Harness,
    pub painter: Painter,
}

impl Deref for Rig {
    type Target = Harness;

    fn deref(&self) -> &Harness {
        &self.gpu
    }
}

pub fn everywhere(test: impl Fn(&Rig) -> TestResult) {
    on(&Profile::ALL.map(Profile::setup), test);
}

/// For tests that are slow, or that no feature of the device bears on.
pub fn on_full_devices(test: impl Fn(&Rig) -> TestResult) {
    on(&[Profile::Full.setup()], test);
}

pub fn on(setups: &[Setup], test: impl Fn(&Rig) -> TestResult) {
    on_each_adapter(|adapter| {
        setups.iter().try_for_each(|setup| {
            let rig = Rig::open(setup, adapter)?;
            println!("  with {:?}", rig.engine().capabilities());
            test(&rig)
        })
    });
}

/// A rectangle of `samples` pixels that passes on a cleared target and hides nothing.
pub fn patch(samples: u32) -> Rect {
    let width = (1..=SIDE).rfind(|width| samples.is_multiple_of(*width)).expect("1 divides it");
    assert!(samples / width <= SIDE, "{samples} pixels make no rectangle that fits");
    Rect::new(0, 0, width, samples / width, 0.5)
}

/// Covers the target in front of every [`patch`].
pub fn wall() -> Rect {
    Rect::new(0, 0, SIDE, SIDE, 0.25).writing()
}

pub fn words(bytes: &[u8]) -> Vec<u64> {
    bytemuck::pod_collect_to_vec(bytes)
}

impl Rig {
    pub fn open(setup: &Setup, adapter: &wgpu::Adapter) -> Result<Self> {
        let gpu = setup.open(adapter)?;
        let texture = gpu.color_attachment().view.texture();
        let painter = Painter::new(
            gpu.engine(),
            [texture.width(), texture.height()],
            texture.sample_count(),
        )?;
        Ok(Self { gpu, painter })
    }

    pub fn create<K: Kind>(&self) -> Result<Query<K>> {
        self.engine().create()
    }

    pub fn supports<K: Kind>(&self) -> bool {
        self.engine().supports::<K>().is_ok()
    }

    pub fn counts_in_shaders(&self) -> bool {
        self.engine().capabilities().counting == Some(Counting::Shader)
    }

    pub fn is_gl(&self) -> bool {
        self.adapter().get_info().backend == wgpu::Backend::Gl
    }

    /// llvmpipe's GL stamps a compute pass before the render pass ahead of it has ended. Brackets
    /// there are rightly disjoint, and so have no durations to test.
    pub fn has_orderly_clock(&self) -> bool {
        !self.is_gl() || self.engine().capabilities().timestamps != TimestampSupport::BetweenPasses
    }

    pub fn times_vertex_work(&self) -> bool {
        !self.engine().quirks().any(|quirk| quirk == Quirk::TicksMissVertexWork)
    }

    pub fn has(&self, features: Features) -> bool {
        self.device().features().contains(features)
    }

    pub fn usage(&self) -> wgpu_query::Usage {
        self.engine().usage()
    }

    pub fn draw(&self, pass: &mut impl Draw, samples: u32) -> Result<()> {
        self.painter.draw(pass, patch(samples))
    }

    /// Draws `samples` inside a bracket.
    pub fn bracket<K: Bracket>(
        &self,
        pass: &mut impl Draw,
        query: &Query<K>,
        samples: u32,
    ) -> Result<()> {
        pass.begin(query)?;
        self.draw(pass, samples)?;
        pass.end(query)
    }

    /// The answer of a new query around `work`.
    pub fn around<K: Bracket>(
        &self,
        context: &mut Context,
        work: impl FnOnce(&mut Context) -> Result<()>,
    ) -> Result<K::Answer> {
        let query = self.create::<K>()?;
        context.begin(&query)?;
        work(context)?;
        context.end(&query)?;
        context.wait(&query, LONG)
    }

    /// The answer of a new query that is ended now.
    pub fn ask<K: Kind>(&self, context: &mut Context) -> Result<K::Answer> {
        let query = self.create::<K>()?;
        context.end(&query)?;
        context.wait(&query, LONG)
    }

    pub fn encoder(&self) -> wgpu::CommandEncoder {
        self.device().create_command_encoder(&Default::default())
    }

    /// A pass that clears the target.
    pub fn pass<'a>(&self, recorder: &'a mut Recorder<'_>) -> Result<RenderPass<'a>> {
        recorder.render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(self.color_attachment())],
            depth_stencil_attachment: Some(self.depth_stencil_attachment()),
            ..Default::default()
        })
    }

    /// A finished recording that is not yet submitted.
    pub fn record(
        &self,
        work: impl FnOnce(&mut Recorder<'_>) -> Result<()>,
    ) -> Result<wgpu::CommandBuffer> {
        let mut encoder = self.encoder();
        let mut recorder = self.engine().record(&mut encoder)?;
        work(&mut recorder)?;
        recorder.finish()?;
        Ok(encoder.finish())
    }

    pub fn submit(&self, work: impl FnOnce(&mut Recorder<'_>) -> Result<()>) -> Result<()> {
        self.queue().submit([self.record(work)?]);
        Ok(())
    }

    pub fn submit_pass(&self, work: impl FnOnce(&mut RenderPass<'_>) -> Result<()>) -> Result<()> {
        self.submit(|recorder| work(&mut self.pass(recorder)?))
    }

    /// A bundle for the target, with one draw.
    pub fn bundle(
        &self,
        pipeline: &RenderPipeline,
        buffer: Option<&wgpu::Buffer>,
        vertices: std::ops::Range<u32>,
    ) -> wgpu::RenderBundle {
        let mut bundle =
            self.device().create_render_bundle_encoder(&wgpu::RenderBundleEncoderDescriptor {
                color_formats: &[Some(canvas::COLOR)],
                depth_stencil: Some(wgpu::RenderBundleDepthStencil {
                    format: canvas::DEPTH,
                    depth_read_only: false,
                    stencil_read_only: false,
                }),
                sample_count: 1,
                ..Default::default()
            });
        bundle.set_pipeline(pipeline);
        buffer.into_iter().for_each(|buffer| bundle.set_vertex_buffer(0, buffer.slice(..)));
        bundle.draw(vertices, 0..1);
        bundle.finish(&Default::default())
    }

    pub fn finish_all(&self) {
        self.device()
            .poll(wgpu::PollType::Wait { submission_index: None, timeout: Some(LONG) })
            .expect("the GPU finishes");
    }

    pub fn buffer(&self, contents: &[u8], usage: Usage) -> wgpu::Buffer {
        let copyable = if usage.contains(Usage::MAP_READ) {
            Usage::COPY_DST
        } else {
            Usage::COPY_DST | Usage::COPY_SRC
        };
        let buffer =
            self.device().create_buffer(&canvas::buffer(contents.len() as u64, usage | copyable));
        self.queue().write_buffer(&buffer, 0, contents);
        buffer
    }

    /// A buffer of `words` times eight marker bytes.
    pub fn marked(&self, words: usize) -> wgpu::Buffer {
        self.buffer(&vec![MARKER; words * 8], Usage::empty())
    }

    /// The buffer after all submitted work.
    pub fn read(&self, buffer: &wgpu::Buffer) -> Result<Vec<u8>> {
        if !buffer.usage().contains(Usage::MAP_READ) {
            return self.engine().context()?.read_buffer(buffer, 0, buffer.size());
        }
        buffer.map_async(wgpu::MapMode::Read, .., |result| result.expect("the buffer maps"));
        self.finish_all();
        let bytes = buffer.get_mapped_range(..).expect("the buffer is mapped").to_vec();
        buffer.unmap();
        Ok(bytes)
    }

    /// How many of the target's pixels have this colour.
    pub fn pixels_of(&self, color: [u8; 4]) -> Result<usize> {
        Ok(self.pixels()?.chunks(4).filter(|pixel| *pixel == color).count())
    }

    pub fn bind(
        &self,
        layout: &wgpu::BindGroupLayout,
        resources: &[wgpu::BindingResource<'_>],
    ) -> wgpu::BindGroup {
        let entries: Vec<_> = (0..)
            .zip(resources.to_vec())
            .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
            .collect();
        self.device().create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout,
            entries: &entries,
        })
    }

    /// A pipeline for the target from an entry point of `shaders/tests/features.wgsl`, whose three
    /// vertices cover everything at depth 0.5.
    pub fn feature_pipeline(
        &self,
        fragment: &str,
        adjust: impl FnOnce(&mut wgpu::RenderPipelineDescriptor<'_>),
    ) -> Result<RenderPipeline> {
        let targets = [Some(canvas::COLOR.into())];
        self.feature_pipeline_with(fragment, &targets, None, adjust)
    }

    pub fn feature_pipeline_with(
        &self,
        fragment: &str,
        targets: &[Option<wgpu::ColorTargetState>],
        layout: Option<&wgpu::PipelineLayout>,
        adjust: impl FnOnce(&mut wgpu::RenderPipelineDescriptor<'_>),
    ) -> Result<RenderPipeline> {
        let module = &self
            .engine()
            .create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/features.wgsl"))?;
        let mut descriptor = untested(module, "cover", fragment, targets);
        (descriptor.layout, descriptor.multisample.count) = (layout, self.painter.samples);
        (descriptor.depth_stencil.iter_mut())
            .for_each(|depth| depth.depth_compare = Some(wgpu::CompareFunction::Less));
        adjust(&mut descriptor);
        self.engine().create_render_pipeline(&descriptor)
    }
}

/// A pipeline for the target whose depth test always passes, and writes nothing.
pub fn untested<'a>(
    module: &'a wgpu::ShaderModule,
    vertex: &'a str,
    fragment: &'a str,
    targets: &'a [Option<wgpu::ColorTargetState>],
) -> wgpu::RenderPipelineDescriptor<'a> {
    wgpu::RenderPipelineDescriptor {
        label: None,
        layout: None,
        vertex: wgpu::VertexState {
            module,
            entry_point: Some(vertex),
            compilation_options: Default::default(),
            buffers: &[],
        },
        primitive: Default::default(),
        depth_stencil: Some(wgpu::DepthStencilState {
            format: canvas::DEPTH,
            depth_write_enabled: Some(false),
            depth_compare: Some(wgpu::CompareFunction::Always),
            stencil: Default::default(),
            bias: Default::default(),
        }),
        multisample: Default::default(),
        fragment: Some(wgpu::FragmentState {
            module,
            entry_point: Some(fragment),
            compilation_options: Default::default(),
            targets,
        }),
        multiview_mask: None,
        cache: None,
    }
}

/// A compute pipeline whose every workgroup adds 1 to the first word of a buffer.
pub struct Adder {
    pub pipeline: wgpu::ComputePipeline,
    pub group: wgpu::BindGroup,
    pub total: wgpu::Buffer,
}

impl Adder {
    pub fn new(rig: &Rig) -> Self {
        let pipeline = rig.device().create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &rig
                .device()
                .create_shader_module(wgpu::include_wgsl!("../../../shaders/tests/features.wgsl")),
            entry_point: Some("add_one"),
            compilation_options: Default::default(),
            cache: None,
        });
        let total = rig.buffer(&[0; 8], Usage::STORAGE);
        Self {
            group: rig.bind(&pipeline.get_bind_group_layout(0), &[total.as_entire_binding()]),
            pipeline,
            total,
        }
    }

    pub fn pass<'a>(&self, encoder: &'a mut impl Encode) -> ComputePass<'a> {
        let mut pass = encoder.compute_pass(&Default::default());
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.group, &[]);
        pass
    }

    pub fn read(&self, context: &mut Context) -> Result<u64> {
        Ok(words(&context.read_buffer(&self.total, 0, 8)?)[0])
    }
}

/// Asserts that a result is an error that matches a pattern.
macro_rules! assert_fails {
    ($result:expr, $pattern:pat $(if $guard:expr)?) => {
        match $result {
            Err($pattern) $(if $guard)? => {}
            Err(other) => panic!("expected {}, got {other:?}", stringify!($pattern)),
            Ok(_) => panic!("expected {}, got no error", stringify!($pattern)),
        }
    };
}
pub(crate) use assert_fails;
