//! The targets and pipelines of the experiments, and which draws go to them.

use std::sync::{Arc, Mutex};

use naga::ShaderStage;

use super::reduced_shaders::{Kept, keeping};
use super::times::TRIES;
use crate::error::{Result, Uncountable::NoRedraw};
use crate::internal::base::util::lock;
use crate::internal::counting::{Blueprint, Countable};
use crate::internal::gpu::{Gpu, once_or_never, texture_descriptor};
use crate::internal::ledger::{Channel, Experiment};
use crate::internal::replay::commands::{
    Attachments, Bound, ColorAttachment, Operands, State, User,
};
use crate::internal::replay::plan::{PassSetup, Planner, Redraw, Redraws};

const LABEL: &str = "wgpu-query stage timings";
const FORMAT: wgpu::TextureFormat = wgpu::TextureFormat::Rgba8Unorm;
/// Vertex work is timed on a target whose sides are so many times shorter. Under an empty scissor
/// a driver would skip the set-up of triangles, which would then pass for pixel work.
const SHRINK: u32 = 8;

/// The stage that an experiment changes, and what it keeps of it in turn.
fn variants(experiment: Experiment) -> (ShaderStage, &'static [Kept]) {
    match experiment {
        Experiment::VertexTime => (ShaderStage::Fragment, &[Kept::Overhead]),
        Experiment::VertexShares => (ShaderStage::Vertex, &Kept::ALL),
        Experiment::PixelShares => (ShaderStage::Fragment, &Kept::ALL),
    }
}

#[derive(Debug, Default)]
pub(crate) struct Laboratory {
    /// For each experiment, a target that is as large as any so far.
    targets: Mutex<[Option<wgpu::TextureView>; Experiment::ALL.len()]>,
}

impl Laboratory {
    /// Has the plan's next command, which is a draw, made again for every open experiment.
    #[cold]
    pub(crate) fn note_draw(
        &self,
        gpu: &Gpu,
        user: User,
        state: &State,
        planner: &mut Planner,
        operands: &mut Operands,
    ) {
        let noted = match (user, state.pipeline()) {
            (User::Bundles, _) => Err(NoRedraw("it is in a render bundle").into()),
            _ if user == User::RawPass || planner.is_raw() => {
                Err(NoRedraw("its pass was handed out").into())
            }
            (_, Bound::Countable(own)) => self.add(gpu, own, state, planner, operands),
            _ => Err(NoRedraw("its pipeline is not from `Engine::create_render_pipeline`").into()),
        };
        if let Err(error) = noted {
            planner.slicer.fail_open_brackets(Channel::Redraws.only(), &error);
        }
    }

    fn add(
        &self,
        gpu: &Gpu,
        countable: &Countable,
        state: &State,
        planner: &mut Planner,
        operands: &mut Operands,
    ) -> Result<()> {
        let blueprint = blueprint(gpu, countable)?;
        if blueprint.traits.writes_storage {
            // The draw that marks a batch's boxes is ours, so the application cannot pause it.
            let refusal = NoRedraw("its shader writes storage").into();
            return if state.is_set_aside() { Ok(()) } else { Err(refusal) };
        }
        let (size, _) = (planner.target().and_then(|target| target.extent))
            .ok_or(NoRedraw("every attachment has mip levels, so the size is unknown"))?;
        let immediates = state.restate_immediates(blueprint.bindings.immediate_size, operands);
        for experiment in Experiment::ALL.into_iter().filter(|&own| planner.slicer.wants(own)) {
            let (stage, kept) = variants(experiment);
            let add = |&kept| Ok(operands.pipelines.add(pipeline(gpu, countable, stage, kept)?));
            let pipelines = kept.iter().map(add).collect::<Result<_>>()?;
            let draw = Redraw { at: planner.plan.commands.len(), pipelines, immediates };
            match planner.redraws.iter_mut().find(|own| own.experiment == experiment) {
                Some(redraws) => redraws.draws.push(draw),
                None => planner.redraws.push(self.start(gpu, experiment, size, draw)?),
            }
        }
        Ok(())
    }

    /// An experiment on a pass of `size`.
    fn start(
        &self,
        gpu: &Gpu,
        experiment: Experiment,
        size: [u32; 2],
        draw: Redraw,
    ) -> Result<Redraws> {
        let shrink = if experiment == Experiment::PixelShares { 1 } else { SHRINK };
        let color = ColorAttachment {
            view: self.target(gpu, experiment, size.map(|side| side.div_ceil(shrink)))?,
            depth_slice: None,
            resolve_target: None,
            ops: wgpu::Operations { load: wgpu::LoadOp::Load, store: wgpu::StoreOp::Store },
        };
        let label = Some(LABEL.into());
        let colors = vec![Some(color)];
        let attachments = Arc::new(Attachments { label, colors, ..Attachments::default() });
        let variants = variants(experiment).1.len();
        Ok(Redraws {
            experiment,
            target: PassSetup { attachments, ..PassSetup::default() },
            size,
            shrink,
            passes: (0..variants).cycle().take(variants * TRIES).collect(),
            draws: vec![draw],
        })
    }

    fn target(
        &self,
        gpu: &Gpu,
        experiment: Experiment,
        [width, height]: [u32; 2],
    ) -> Result<wgpu::TextureView> {
        let kept = lock(&self.targets)[experiment as usize].clone();
        let size_of = |view: &wgpu::TextureView| [view.texture().width(), view.texture().height()];
        let had = kept.as_ref().map_or([0; 2], size_of);
        let size = [width.max(had[0]), height.max(had[1])];
        if let Some(view) = kept.filter(|_| size == had) {
            return Ok(view);
        }
        let usage = wgpu::TextureUsages::RENDER_ATTACHMENT;
        let view = gpu.checked(|device| {
            let texture = device.create_texture(&texture_descriptor(LABEL, size, 1, FORMAT, usage));
            texture.create_view(&Default::default())
        })?;
        lock(&self.targets)[experiment as usize] = Some(view.clone());
        Ok(view)
    }
}

fn blueprint<'a>(gpu: &Gpu, countable: &'a Countable) -> Result<&'a Blueprint> {
    countable.blueprint(gpu).map_err(|_| NoRedraw("its shaders cannot be read").into())
}

/// The pipeline with so much kept of `stage`, for a target of ours and with no depth test.
fn pipeline<'a>(
    gpu: &Gpu,
    countable: &'a Countable,
    stage: ShaderStage,
    kept: Kept,
) -> Result<&'a wgpu::RenderPipeline> {
    let is_vertex = stage == ShaderStage::Vertex;
    let build = || {
        let mut blueprint = blueprint(gpu, countable)?.clone();
        if is_vertex {
            blueprint.rewrite_vertex(gpu, |stage| keeping(stage, kept))?;
            blueprint.descriptor.fragment = None;
        }
        blueprint.rewrite_fragment(gpu, |stage| keeping(stage, kept))?;
        blueprint.descriptor.depth_stencil = None;
        blueprint.descriptor.multisample = Default::default();
        // Without blending, a tiled GPU would shade only the last fragment of each pixel.
        let blend = Some(wgpu::BlendState::ALPHA_BLENDING);
        blueprint.descriptor.targets =
            vec![Some(wgpu::ColorTargetState { blend, ..FORMAT.into() })];
        blueprint.create(gpu, None)
    };
    let cell = &countable.redraws[usize::from(is_vertex) * Kept::ALL.len() + kept as usize];
    once_or_never(cell, build)
}
