//! A render pipeline whose shaders have been read, from which others like it are made.

use super::descriptor::Descriptor;
use super::layout::{Bindings, Trial};
use super::method::{Effects, Traits};
use super::program::Program;
use super::shader::Stage;
use crate::error::Result;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::Channel;

#[derive(Clone, Debug)]
pub(crate) struct Blueprint {
    pub(crate) descriptor: Descriptor,
    /// Where the layouts of its groups come from. Our own shaders bind nothing, and need none.
    pub(super) plain: Option<wgpu::RenderPipeline>,
    pub(crate) bindings: Bindings,
    pub(crate) traits: Traits,
}

impl Blueprint {
    pub(super) fn new(
        gpu: &Gpu,
        descriptor: Descriptor,
        plain: Option<wgpu::RenderPipeline>,
    ) -> Result<Self> {
        let vertex = descriptor.vertex.stage()?;
        let fragment = descriptor.fragment.as_ref().map(Program::stage).transpose()?;
        let effects = fragment.as_ref().map(Effects::of).unwrap_or_default();
        Ok(Self {
            traits: Traits::of(gpu, &descriptor, Effects::of(&vertex), effects),
            bindings: Bindings::of([&vertex].into_iter().chain(&fragment), &gpu.limits),
            descriptor,
            plain,
        })
    }

    pub(crate) fn rewrite_vertex(
        &mut self,
        gpu: &Gpu,
        rewrite: impl FnOnce(&Stage) -> naga::Module,
    ) -> Result<()> {
        let vertex = &mut self.descriptor.vertex;
        *vertex = vertex.rewritten(gpu, rewrite(&vertex.stage()?))?;
        Ok(())
    }

    /// A pipeline that has no fragment shader gets an empty one to be rewritten.
    pub(crate) fn rewrite_fragment(
        &mut self,
        gpu: &Gpu,
        rewrite: impl FnOnce(&Stage) -> naga::Module,
    ) -> Result<()> {
        self.descriptor.fragment = Some(match &self.descriptor.fragment {
            Some(fragment) => fragment.rewritten(gpu, rewrite(&fragment.stage()?))?,
            None => Program::own(gpu, rewrite(&Stage::blank(false)?))?,
        });
        Ok(())
    }

    /// A pipeline that takes the plain one's bind groups, and `counters` in the first free group.
    pub(crate) fn create(
        &self,
        gpu: &Gpu,
        counters: Option<&wgpu::BindGroupLayout>,
    ) -> Result<wgpu::RenderPipeline> {
        gpu.checked(|device| self.descriptor.create(device, &self.layout(device, counters)))
    }

    /// Finds out whether the layout has room for our counters.
    pub(super) fn try_layout(&self, gpu: &Gpu) -> Result<Trial> {
        let counters = gpu.counter_layout(Channel::Counter)?;
        let (_, trial) = Trial::of(&gpu.device, || self.layout(&gpu.device, Some(counters)));
        Ok(trial)
    }

    fn layout(
        &self,
        device: &wgpu::Device,
        counters: Option<&wgpu::BindGroupLayout>,
    ) -> wgpu::PipelineLayout {
        let own_group = |index| Some(self.plain.as_ref()?.get_bind_group_layout(index));
        self.bindings.counting_layout(device, own_group, counters)
    }
}
