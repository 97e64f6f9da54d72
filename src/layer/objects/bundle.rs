//! Render bundles. Each also keeps its commands, to be drawn one by one where a bundle will not do:
//! when pipelines must be exchanged for counting, or draws predicated.

use std::fmt;
use std::ops::{Deref, DerefMut, Range};
use std::sync::OnceLock;

use wgpu::custom::*;

use super::pipelines;
use crate::internal::base::compat::{SliceSize, bytes};
use crate::internal::replay::commands::{Arguments, Indirect};
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement};

type Command = Box<dyn Fn(&mut Stream) + Send + Sync>;

pub(in crate::layer) struct Bundle {
    inner: DispatchRenderBundle,
    real: wgpu::RenderBundle,
    commands: Vec<Command>,
    draws: u64,
}

impl RenderBundleInterface for Bundle {}

pub(in crate::layer) fn of(bundle: &DispatchRenderBundle) -> Option<&Bundle> {
    bundle.as_custom()
}

pub(in crate::layer) fn inner(bundle: &DispatchRenderBundle) -> &DispatchRenderBundle {
    of(bundle).map_or(bundle, |ours| &ours.inner)
}

/// The draw calls in it. One of the real device counts as one.
pub(in crate::layer) fn draws(bundle: &DispatchRenderBundle) -> u64 {
    of(bundle).map_or(1, |ours| ours.draws)
}

/// Runs bundles of a wrapped device, or of any other.
pub(crate) fn execute_bundles<'a>(
    stream: &mut Stream,
    bundles: impl IntoIterator<Item = &'a wgpu::RenderBundle>,
) {
    let bundles: Vec<_> = bundles.into_iter().cloned().collect();
    if bundles.iter().all(|bundle| bundle.as_custom::<Bundle>().is_none()) {
        return stream.execute_bundles(bundles);
    }
    for bundle in bundles {
        match bundle.as_custom::<Bundle>() {
            Some(ours) if stream.needs_to_see_draws() => {
                stream.preserving_bindings(|stream| ours.draw_one_by_one(stream));
            }
            Some(ours) => stream.execute_bundles(vec![ours.real.clone()]),
            None => stream.execute_bundles(vec![bundle]),
        }
    }
}

impl Bundle {
    pub(in crate::layer) fn draw_one_by_one(&self, stream: &mut Stream) {
        for command in &self.commands {
            command(stream);
        }
    }
}

struct Encoder {
    /// Until it is finished.
    real: Option<DispatchRenderBundleEncoder>,
    commands: Vec<Command>,
    draws: u64,
}

pub(in crate::layer) fn wrap_encoder(
    real: DispatchRenderBundleEncoder,
) -> DispatchRenderBundleEncoder {
    DispatchRenderBundleEncoder::custom(Custom(Encoder {
        real: Some(real),
        commands: Vec::new(),
        draws: 0,
    }))
}

implement!(RenderBundleEncoderInterface for Encoder, |this| this);

impl Encoder {
    /// Returns the real encoder, for the same command.
    fn keep(
        &mut self,
        command: impl Fn(&mut Stream) + Send + Sync + 'static,
    ) -> &mut DispatchRenderBundleEncoder {
        self.commands.push(Box::new(command));
        self
    }

    fn keep_draw(
        &mut self,
        command: impl Fn(&mut Stream) + Send + Sync + 'static,
    ) -> &mut DispatchRenderBundleEncoder {
        self.draws += 1;
        self.keep(command)
    }

    fn set_pipeline(&mut self, pipeline: &DispatchRenderPipeline) {
        let kept = pipeline.clone();
        self.keep(move |stream| pipelines::set_inner(stream, &kept))
            .set_pipeline(pipelines::inner(pipeline));
    }

    fn set_bind_group(&mut self, index: u32, group: Option<&DispatchBindGroup>, offsets: &[u32]) {
        let (kept, kept_offsets) = (group.map(Kept::new), offsets.to_vec());
        self.keep(move |stream| {
            let group = kept.as_ref().map(|kept| kept.public(handles::bind_group));
            stream.set_bind_group(index, group, &kept_offsets);
        })
        .set_bind_group(index, group, offsets);
    }

    fn set_immediates(&mut self, offset: u32, data: &[u8]) {
        let kept = data.to_vec();
        self.keep(move |stream| stream.set_immediates(offset, &kept)).set_immediates(offset, data);
    }

    fn set_index_buffer(
        &mut self,
        buffer: &DispatchBuffer,
        format: wgpu::IndexFormat,
        offset: u64,
        size: Option<SliceSize>,
    ) {
        let kept = Kept::new(buffer);
        self.keep(move |stream| stream.set_index_buffer(kept.slice(offset, size), format))
            .set_index_buffer(buffer, format, offset, size);
    }

    fn set_vertex_buffer(
        &mut self,
        slot: u32,
        buffer: Option<&DispatchBuffer>,
        offset: u64,
        size: Option<SliceSize>,
    ) {
        let kept = buffer.map(Kept::new);
        self.keep(move |stream| {
            stream.set_vertex_buffer(slot, kept.as_ref().map(|kept| kept.slice(offset, size)));
        })
        .set_vertex_buffer(slot, buffer, offset, size);
    }

    fn draw(&mut self, vertices: Range<u32>, instances: Range<u32>) {
        let arguments = Arguments::draw(vertices.clone(), instances.clone());
        self.keep_draw(move |stream| stream.draw(arguments)).draw(vertices, instances);
    }

    fn draw_indexed(&mut self, indices: Range<u32>, base_vertex: i32, instances: Range<u32>) {
        let arguments = Arguments::indexed(indices.clone(), base_vertex, instances.clone());
        self.keep_draw(move |stream| stream.draw(arguments)).draw_indexed(
            indices,
            base_vertex,
            instances,
        );
    }

    fn draw_indirect(&mut self, buffer: &DispatchBuffer, offset: u64) {
        self.keep_draw(Kept::new(buffer).draws(false, offset)).draw_indirect(buffer, offset);
    }

    fn draw_indexed_indirect(&mut self, buffer: &DispatchBuffer, offset: u64) {
        self.keep_draw(Kept::new(buffer).draws(true, offset)).draw_indexed_indirect(buffer, offset);
    }

    fn finish_bundle(
        &mut self,
        descriptor: &wgpu::RenderBundleDescriptor<'_>,
    ) -> DispatchRenderBundle {
        let real = handles::bundle_encoder(self.real.take().expect(FINISHED)).finish(descriptor);
        let commands = std::mem::take(&mut self.commands);
        DispatchRenderBundle::custom(Bundle {
            inner: handles::inner_bundle(&real),
            real,
            commands,
            draws: self.draws,
        })
    }
}

const FINISHED: &str = "finishing consumes the encoder";

impl Deref for Encoder {
    type Target = DispatchRenderBundleEncoder;

    fn deref(&self) -> &Self::Target {
        self.real.as_ref().expect(FINISHED)
    }
}

impl DerefMut for Encoder {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.real.as_mut().expect(FINISHED)
    }
}

/// Gets its public handle when it is first needed, as most bundles are never taken apart.
struct Kept<Inner, Public>(Inner, OnceLock<Public>);

impl<Inner: Clone, Public> Kept<Inner, Public> {
    fn new(inner: &Inner) -> Self {
        Self(inner.clone(), OnceLock::new())
    }

    fn public(&self, make: fn(&Inner) -> Public) -> &Public {
        self.1.get_or_init(|| make(&self.0))
    }
}

impl Kept<DispatchBuffer, wgpu::Buffer> {
    fn slice(&self, offset: u64, size: Option<SliceSize>) -> wgpu::BufferSlice<'_> {
        let rest = self.public(handles::buffer).slice(offset..);
        size.map_or(rest, |size| rest.slice(..bytes(size)))
    }

    fn draws(self, indexed: bool, offset: u64) -> impl Fn(&mut Stream) + Send + Sync {
        move |stream| {
            stream.draw_indirect(Indirect::new(indexed, self.public(handles::buffer), offset, 1))
        }
    }
}

impl fmt::Debug for Bundle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.real.fmt(formatter)
    }
}

impl fmt::Debug for Encoder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.real.fmt(formatter)
    }
}
