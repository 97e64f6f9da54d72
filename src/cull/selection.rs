//! The buffers and compute shaders that turn box answers into indirect draws.

use bytemuck::{Pod, Zeroable};
use wgpu::BufferUsages as Usage;
use wgpu::util::DrawIndexedIndirectArgs;

use crate::Result;
use crate::gpu::{Gpu, Kernel};
use crate::stream::Stream;

const LABEL: &str = "wgpu-query culling";

/// Mirrors `Candidate` in `select.wgsl`.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Candidate {
    pub(super) object: u32,
    pub(super) draw: u32,
    pub(super) list: u32,
    pub(super) is_occluder: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Round {
    Known,
    Newcomers,
}

#[derive(Debug)]
pub(super) struct Selection {
    /// The objects that it has room for, and the meshes.
    capacity: [usize; 2],
    frame: wgpu::Buffer,
    candidates: wgpu::Buffer,
    pub(super) draws: wgpu::Buffer,
    pub(super) lists: wgpu::Buffer,
    rounds: [(wgpu::ComputePipeline, wgpu::BindGroup); 2],
}

impl Selection {
    /// `answers` has room for the objects.
    pub(super) fn new(gpu: &Gpu, needed: [usize; 2], answers: &wgpu::Buffer) -> Result<Self> {
        let capacity @ [objects, meshes] = needed.map(usize::next_power_of_two);
        let storage =
            |bytes: usize, usage| gpu.create_buffer(LABEL, bytes as u64, usage | Usage::STORAGE);
        let frame = gpu.create_buffer(LABEL, 16, Usage::UNIFORM | Usage::COPY_DST)?;
        let candidates = storage(objects * size_of::<Candidate>(), Usage::COPY_DST)?;
        let last_seen = storage(objects * 4, Usage::empty())?;
        let draws = storage(
            2 * meshes * size_of::<DrawIndexedIndirectArgs>(),
            Usage::INDIRECT | Usage::COPY_DST | Usage::COPY_SRC,
        )?;
        let lists = storage(2 * objects * 4, Usage::VERTEX | Usage::COPY_SRC)?;
        let all = [&frame, &candidates, &last_seen, &draws, &lists, answers];
        let round = |kernel, buffers: &[&wgpu::Buffer]| {
            gpu.bound_kernel(kernel, buffers.iter().map(|buffer| buffer.as_entire_binding()))
        };
        let rounds =
            [round(Kernel::SelectKnown, &all[..5])?, round(Kernel::SelectNewcomers, &all)?];
        Ok(Self { capacity, frame, candidates, draws, lists, rounds })
    }

    pub(super) fn holds(&self, needed: [usize; 2]) -> bool {
        needed[0] <= self.capacity[0] && needed[1] <= self.capacity[1]
    }

    /// Gives both rounds the same `draws`, with no instances yet. No segment is open.
    pub(super) fn start_frame(
        &self,
        stream: &mut Stream,
        number: u32,
        candidates: &[Candidate],
        draws: &[DrawIndexedIndirectArgs],
    ) {
        stream.upload(
            &self.frame,
            0,
            bytemuck::bytes_of(&[number, candidates.len() as u32, draws.len() as u32, 0]),
        );
        stream.upload(&self.candidates, 0, bytemuck::cast_slice(candidates));
        stream.upload(&self.draws, 0, bytemuck::cast_slice(&draws.repeat(2)));
    }

    /// Fills one round's lists. No segment is open.
    pub(super) fn select(&self, stream: &mut Stream, round: Round, candidates: usize) {
        let (pipeline, group) = self.rounds[round as usize].clone();
        stream.core.gpu.activity.dispatches.add(1);
        stream.run(move |encoder, _| {
            Kernel::dispatch(encoder, &pipeline, &group, candidates as u32);
            Ok(())
        });
    }
}
