//! The application's compute passes.

use std::sync::Mutex;

use wgpu::custom::*;
use wgpu::{BufferTransition, TextureTransition};

use super::call_log::{Draws, PassCall, Transitions, Work};
use super::encoder_state::LENT;
use super::forward;
use super::open_pass::OpenPass;
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::internal::stream::Stream;
use crate::layer::glue::interfaces::{Custom, exclusive, implement, stands_for};

#[derive(Debug)]
struct CapturedCompute {
    pass: OpenPass,
}

stands_for!(CapturedCompute, pass: OpenPass);
implement!(ComputePassInterface for Mutex<CapturedCompute>, |this| exclusive(this));

pub(super) fn wrap(pass: OpenPass) -> DispatchComputePass {
    DispatchComputePass::custom(Custom(Mutex::new(CapturedCompute { pass })))
}

/// Runs commands of ours in the pass.
pub(crate) fn compute_pass_stream<T>(
    pass: &wgpu::ComputePass<'_>,
    work: impl FnOnce(&mut Stream) -> T,
) -> Result<T> {
    match pass.as_custom::<Custom<Mutex<CapturedCompute>>>() {
        Some(ours) => lock(&ours.0).with_stream(work),
        None if forward::of_compute_pass(pass).is_some() => Err(LENT),
        None => Err(Error::NotWrapped),
    }
}

impl CapturedCompute {
    fn set_pipeline(&mut self, pipeline: &DispatchComputePipeline) {
        self.push(PassCall::SetComputePipeline(pipeline.clone()));
    }

    fn dispatch_workgroups(&mut self, x: u32, y: u32, z: u32) {
        self.push_draw(PassCall::Dispatch([x, y, z]));
    }

    fn dispatch_workgroups_indirect(&mut self, buffer: &DispatchBuffer, offset: u64) {
        self.push_indirect(Work::Dispatch, buffer, offset, Draws::One);
    }

    fn transition_resources<'a>(
        &mut self,
        buffers: &mut dyn Iterator<Item = BufferTransition<&'a DispatchBuffer>>,
        textures: &mut dyn Iterator<Item = TextureTransition<&'a DispatchTextureView>>,
    ) {
        let buffers =
            buffers.map(|to| BufferTransition { buffer: to.buffer.clone(), state: to.state });
        let textures = textures.map(|to| TextureTransition {
            texture: to.texture.clone(),
            selector: to.selector,
            state: to.state,
        });
        let all = Transitions { buffers: buffers.collect(), textures: textures.collect() };
        self.push(PassCall::TransitionResources(Box::new(all)));
    }
}
