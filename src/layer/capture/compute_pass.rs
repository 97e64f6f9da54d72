//! The application's compute passes, recorded in a stream.

use wgpu::custom::*;
use wgpu::{BufferTransition, TextureTransition};

use super::any_pass::{OwnQuery, Pass, common_methods, compute_errand};
use super::forward;
use crate::error::{Error, Result};
use crate::internal::replay::commands::{Arguments, Indirect};
use crate::internal::stream::Stream;
use crate::layer::glue::handles;
use crate::layer::glue::interfaces::{Custom, implement};
use crate::layer::objects::compute_pipelines;

#[derive(Debug)]
struct ComputePass {
    pass: Pass,
}

implement!(ComputePassInterface for ComputePass);

pub(in crate::layer) fn begin(
    mut pass: Pass,
    descriptor: &wgpu::ComputePassDescriptor<'_>,
) -> DispatchComputePass {
    pass.stream().begin_compute_pass(descriptor);
    DispatchComputePass::custom(Custom(ComputePass { pass }))
}

pub(crate) fn compute_pass_stream<T>(
    pass: &wgpu::ComputePass<'_>,
    work: impl FnOnce(&mut Stream) -> T,
) -> Result<T> {
    match pass.as_custom::<Custom<ComputePass>>() {
        Some(ours) => ours.0.pass.with_stream(work),
        None => {
            let plain = pass.as_custom::<Custom<forward::ComputePass>>();
            Err(plain.map_or(Error::NotWrapped, |plain| plain.0.cause.clone()))
        }
    }
}

impl ComputePass {
    common_methods!(compute_errand);

    fn set_pipeline(&mut self, pipeline: &DispatchComputePipeline) {
        let stream = self.pass.stream();
        stream.set_bound(compute_pipelines::bound(&stream.core, pipeline));
    }

    fn dispatch_workgroups(&mut self, x: u32, y: u32, z: u32) {
        self.pass.stream().draw(Arguments::Dispatch([x, y, z]));
        if self.pass.was_refused() {
            let errand = compute_errand(move |pass| pass.dispatch_workgroups(x, y, z));
            self.pass.stream().draw_unseen(errand, false);
        }
    }

    fn dispatch_workgroups_indirect(&mut self, buffer: &DispatchBuffer, offset: u64) {
        let indirect =
            Indirect::new(false, self.pass.indirect.get(buffer, handles::buffer), offset, 1);
        self.pass.stream().draw_indirect(indirect);
        if self.pass.was_refused() {
            let buffer = buffer.clone();
            let errand =
                compute_errand(move |pass| pass.dispatch_workgroups_indirect(&buffer, offset));
            self.pass.stream().draw_unseen(errand, false);
        }
    }

    fn transition_resources<'a>(
        &mut self,
        buffers: &mut dyn Iterator<Item = BufferTransition<&'a DispatchBuffer>>,
        textures: &mut dyn Iterator<Item = TextureTransition<&'a DispatchTextureView>>,
    ) {
        let buffers: Vec<_> = buffers.map(|to| (to.buffer.clone(), to.state)).collect();
        let textures: Vec<_> =
            textures.map(|to| (to.texture.clone(), to.selector, to.state)).collect();
        self.pass.stream().call(compute_errand(move |pass| {
            pass.transition_resources(
                &mut buffers.iter().map(|&(ref buffer, state)| BufferTransition { buffer, state }),
                &mut textures.iter().map(|&(ref texture, ref selector, state)| TextureTransition {
                    texture,
                    selector: selector.clone(),
                    state,
                }),
            );
        }));
    }
}

impl Drop for ComputePass {
    fn drop(&mut self) {
        self.end();
    }
}
