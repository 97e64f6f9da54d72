//! Makes the application's calls on a wgpu pass.

use crate::error::Result;
use crate::internal::gpu::Scratch;
use crate::internal::replay::commands::{Arguments, Call, Indirect, Operands, Place, Rare};

#[expect(clippy::large_enum_variant, reason = "there is one, and a box would cost every draw")]
pub(crate) enum Wgpu {
    Render(wgpu::RenderPass<'static>),
    Compute(wgpu::ComputePass<'static>),
}

/// Calls a method that both kinds of pass have.
macro_rules! either {
    ($wgpu:expr, $pass:ident => $call:expr) => {
        match $wgpu {
            Wgpu::Render($pass) => $call,
            Wgpu::Compute($pass) => $call,
        }
    };
}
pub(super) use either;

impl Wgpu {
    /// A call for the other kind of pass is left out. Fails if scratch memory could not be had.
    #[inline(always)]
    pub(super) fn call(
        &mut self,
        call: &Call,
        can_count: bool,
        operands: &Operands,
        scratch: &Scratch<'_>,
    ) -> Result<()> {
        use Wgpu::{Compute, Render};
        match (self, *call) {
            (pass, Call::Group { index, group, offsets }) => {
                let (group, offsets) =
                    (group.map(|id| &operands.groups[id]), operands.words(offsets));
                either!(pass, pass => pass.set_bind_group(index, group, offsets));
            }
            (pass, Call::Immediates { offset, words }) => {
                let data = bytemuck::cast_slice(operands.words(words));
                either!(pass, pass => pass.set_immediates(offset, data));
            }
            (Render(pass), Call::Pipeline { plain, counting }) => {
                pass.set_pipeline(
                    &operands.pipelines[counting.filter(|_| can_count).unwrap_or(plain)],
                );
            }
            (Render(pass), Call::Vertices { slot, buffer, bytes: [start, end] }) => {
                let buffer =
                    buffer.map_or_else(|| scratch.uploads(), |id| Ok(&operands.buffers[id]))?;
                pass.set_vertex_buffer(slot.into(), buffer.slice(start..end));
            }
            (Render(pass), Call::NoVertices { slot }) => pass.set_vertex_buffer(slot.into(), None),
            (Render(pass), Call::Indices { buffer, bytes: [start, end], format }) => {
                pass.set_index_buffer(operands.buffers[buffer].slice(start..end), format);
            }
            (Render(pass), Call::Viewport([x, y, width, height, near, far])) => {
                pass.set_viewport(x, y, width, height, near, far);
            }
            (Render(pass), Call::Scissor([x, y, width, height])) => {
                pass.set_scissor_rect(x, y, width, height)
            }
            (Render(pass), Call::BlendConstant(color)) => {
                let [r, g, b, a] = color.map(f64::from);
                pass.set_blend_constant(wgpu::Color { r, g, b, a });
            }
            (Render(pass), Call::StencilReference(value)) => pass.set_stencil_reference(value),
            (Compute(pass), Call::ComputePipeline { plain, counting }) => {
                let id = counting.filter(|_| can_count).unwrap_or(plain);
                pass.set_pipeline(&operands.compute_pipelines[id]);
            }
            (Compute(pass), Call::Direct(Arguments::Dispatch([x, y, z]))) => {
                pass.dispatch_workgroups(x, y, z)
            }
            (Render(pass), Call::Direct(arguments)) => draw(pass, arguments),
            (pass, Call::Bindings { start, end } | Call::Logged { start, end }) => {
                match (&operands.log, pass) {
                    (Some(log), Render(pass)) => log.play_render(start..end, pass),
                    (Some(log), Compute(pass)) => log.play_compute(start..end, pass),
                    (None, _) => {}
                }
            }
            (pass, Call::OpenDebugGroup) => either!(pass, pass => pass.push_debug_group("")),
            (pass, Call::Rare(id)) => match (&operands.rare[id.index()], pass) {
                (Rare::Indirect(indirect), pass) => pass.indirect(scratch, indirect)?,
                (Rare::Bundles(bundles), Render(pass)) => pass.execute_bundles(bundles),
                _ => {}
            },
            _ => {}
        }
        Ok(())
    }

    fn indirect(&mut self, scratch: &Scratch<'_>, indirect: &Indirect) -> Result<()> {
        fn locate<'a>(
            scratch: &'a Scratch<'_>,
            (buffer, offset): &'a Place,
        ) -> Result<(&'a wgpu::Buffer, u64)> {
            Ok((buffer.as_ref().map_or_else(|| scratch.workspace(), Ok)?, *offset))
        }
        let (buffer, offset) = locate(scratch, &indirect.arguments)?;
        let count = indirect.count.as_ref().map(|place| locate(scratch, place)).transpose()?;
        match (self, indirect.indexed, count, indirect.draws) {
            (Self::Compute(pass), ..) => pass.dispatch_workgroups_indirect(buffer, offset),
            (Self::Render(pass), false, None, draws) => {
                pass.multi_draw_indirect(buffer, offset, draws)
            }
            (Self::Render(pass), true, None, draws) => {
                pass.multi_draw_indexed_indirect(buffer, offset, draws)
            }
            (Self::Render(pass), false, Some((count, at)), most) => {
                pass.multi_draw_indirect_count(buffer, offset, count, at, most)
            }
            (Self::Render(pass), true, Some((count, at)), most) => {
                pass.multi_draw_indexed_indirect_count(buffer, offset, count, at, most);
            }
        }
        Ok(())
    }
}

#[inline]
fn draw(pass: &mut wgpu::RenderPass<'_>, arguments: Arguments) {
    match arguments {
        Arguments::Draw { count, instances, first, first_instance } => {
            pass.draw(first..first + count, first_instance..first_instance + instances);
        }
        Arguments::Indexed { count, instances, first, base_vertex, first_instance } => {
            let instances = first_instance..first_instance + instances;
            pass.draw_indexed(first..first + count, base_vertex, instances);
        }
        Arguments::Dispatch(_) => {}
    }
}
