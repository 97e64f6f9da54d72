//! Pipeline layouts, from what the shaders use.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Mutex, OnceLock};
use std::task::{Context, Poll, Waker};

use naga::{AddressSpace, ImageClass, ImageDimension, ScalarKind, StorageAccess, TypeInner};
use wgpu::{BindingType, TextureSampleType, TextureViewDimension};

use super::program::Program;
use super::shader::Stage;
use crate::error::{Result, Uncountable};
use crate::internal::base::util::lock;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::Channel;

/// What the stages of one pipeline bind.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bindings {
    /// By group, then by binding. An entry is `None` if a layout cannot be derived for it.
    groups: BTreeMap<u32, BTreeMap<u32, Option<wgpu::BindGroupLayoutEntry>>>,
    /// The group in which the shaders count their invocations, if they do.
    statistics: Option<(u32, wgpu::BindGroupLayout)>,
    pub(crate) immediate_size: u32,
}

impl Bindings {
    pub(super) fn of<'a>(
        stages: impl IntoIterator<Item = &'a Stage>,
        limits: &wgpu::Limits,
    ) -> Self {
        let mut bindings = Self::default();
        for stage in stages {
            for (global, variable) in stage.used_globals() {
                let inner = &stage.module().types[variable.ty].inner;
                if variable.space == AddressSpace::Immediate {
                    let size = inner.size(stage.module().to_ctx()).next_multiple_of(4);
                    // wgpu 30 lets a struct's padding pass the limit.
                    let size = size.min(limits.max_immediate_size);
                    bindings.immediate_size = bindings.immediate_size.max(size);
                }
                let Some(place) = &variable.binding else { continue };
                let sampled = stage.info().sampling_set.iter().any(|key| key.image == global);
                let entry = binding_type(stage.module(), variable, sampled).map(|ty| {
                    wgpu::BindGroupLayoutEntry {
                        binding: place.binding,
                        visibility: wgpu_naga_bridge::map_naga_stage(stage.entry_point().stage),
                        ty,
                        count: None,
                    }
                });
                let group = bindings.groups.entry(place.group).or_default();
                let known = group.entry(place.binding).or_insert(entry);
                *known = known.zip(entry).map(|(known, entry)| merge(known, entry));
            }
        }
        bindings
    }

    fn derive_layout(&self, device: &wgpu::Device) -> Option<wgpu::PipelineLayout> {
        let mut groups = BTreeMap::new();
        for (&index, entries) in &self.groups {
            let entries = entries.values().copied().collect::<Option<Vec<_>>>()?;
            let descriptor = wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries };
            groups.insert(index, device.create_bind_group_layout(&descriptor));
        }
        Some(self.layout(device, &groups))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub(super) fn first_free_group(&self) -> u32 {
        (0..).zip(self.groups.keys()).take_while(|(index, used)| index == *used).count() as u32
    }

    /// Gives statistics the first free group, and returns that.
    pub(super) fn add_statistics(&mut self, gpu: &Gpu) -> Result<u32> {
        let group = self.first_free_group();
        if group >= gpu.limits.max_bind_groups {
            let cause = "it uses all of `max_bind_groups`; raise that limit";
            return Err(Uncountable::NoRoom(cause.into()).into());
        }
        self.statistics = Some((group, gpu.counter_layout(Channel::Statistics)?.clone()));
        self.groups.insert(group, BTreeMap::new());
        Ok(group)
    }

    pub(super) fn statistics_group(&self) -> Option<u32> {
        self.statistics.as_ref().map(|&(group, _)| group)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = (u32, wgpu::BindGroupLayoutEntry)> {
        let groups = self.groups.iter();
        groups.flat_map(|(&group, entries)| {
            entries.values().flatten().map(move |&entry| (group, entry))
        })
    }

    pub(super) fn fragment_storage_buffers(&self) -> u32 {
        let is_storage = |ty| {
            matches!(ty, BindingType::Buffer { ty: wgpu::BufferBindingType::Storage { .. }, .. })
        };
        let seen = self
            .entries()
            .filter(|(_, entry)| entry.visibility.contains(wgpu::ShaderStages::FRAGMENT));
        seen.filter(|(_, entry)| is_storage(entry.ty)).count() as u32
    }

    /// A pipeline's layout as far as its shaders use it, with `counters` in the first free group.
    pub(super) fn counting_layout(
        &self,
        device: &wgpu::Device,
        own_group: impl Fn(u32) -> Option<wgpu::BindGroupLayout>,
        counters: Option<&wgpu::BindGroupLayout>,
    ) -> wgpu::PipelineLayout {
        let mut groups = BTreeMap::new();
        for &index in self.groups.keys() {
            let layout = match &self.statistics {
                Some((group, layout)) if *group == index => Some(layout.clone()),
                _ => own_group(index),
            };
            if let Some(layout) = layout {
                groups.insert(index, layout);
            }
        }
        if let Some(counters) = counters {
            groups.insert(self.first_free_group(), counters.clone());
        }
        self.layout(device, &groups)
    }

    fn layout(
        &self,
        device: &wgpu::Device,
        groups: &BTreeMap<u32, wgpu::BindGroupLayout>,
    ) -> wgpu::PipelineLayout {
        // Only an invalid pipeline has groups past the limit, and wgpu panics at too many.
        let end = groups.keys().next_back().map_or(0, |last| last.saturating_add(1));
        let end = end.min(device.limits().max_bind_groups);
        let layouts: Vec<_> = (0..end).map(|index| groups.get(&index)).collect();
        device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label: Some("wgpu-query"),
            bind_group_layouts: &layouts,
            immediate_size: self.immediate_size,
        })
    }
}

/// A layout equal to the one that wgpu would derive. wgpu's own would fit no second pipeline, so
/// the application's bind groups could not be used with a counting variant.
///
/// `None` leaves it to wgpu, which then reports the mistake, if there is one, in its own words.
pub(crate) fn derive_layout<'a>(
    device: &wgpu::Device,
    programs: impl IntoIterator<Item = &'a Program>,
) -> Option<wgpu::PipelineLayout> {
    let stages = programs.into_iter().map(Program::stage).collect::<Result<Vec<_>>>().ok()?;
    let limits = device.limits();
    let bindings = Bindings::of(&stages, &limits);
    if bindings.groups.keys().any(|&group| group >= limits.max_bind_groups) {
        return None;
    }
    let (layout, trial) = Trial::of(device, || bindings.derive_layout(device));
    if trial.has_passed() == Some(false) { None } else { layout }
}

/// Whether wgpu accepted something, which a browser tells only later. Nobody else hears of it.
pub(super) struct Trial {
    error: Mutex<Pin<Box<dyn Future<Output = Option<wgpu::Error>> + Send>>>,
    has_passed: OnceLock<bool>,
}

impl Trial {
    pub(super) fn of<T>(device: &wgpu::Device, make: impl FnOnce() -> T) -> (T, Self) {
        let scope = device.push_error_scope(wgpu::ErrorFilter::Validation);
        let made = make();
        (made, Self { error: Mutex::new(Box::pin(scope.pop())), has_passed: OnceLock::new() })
    }

    /// `None` while that is not known.
    pub(super) fn has_passed(&self) -> Option<bool> {
        let mut error = lock(&self.error);
        if self.has_passed.get().is_none()
            && let Poll::Ready(error) = error.as_mut().poll(&mut Context::from_waker(Waker::noop()))
        {
            self.has_passed.get_or_init(|| error.is_none());
        }
        self.has_passed.get().copied()
    }
}

/// One entry that serves two stages.
fn merge(
    known: wgpu::BindGroupLayoutEntry,
    other: wgpu::BindGroupLayoutEntry,
) -> wgpu::BindGroupLayoutEntry {
    let demand = |ty: &BindingType| match *ty {
        BindingType::Buffer { min_binding_size, .. } => min_binding_size.map_or(0, u64::from),
        BindingType::Texture { sample_type: TextureSampleType::Float { filterable }, .. } => {
            filterable.into()
        }
        _ => 0,
    };
    let ty = std::cmp::max_by_key(known.ty, other.ty, demand);
    wgpu::BindGroupLayoutEntry { visibility: known.visibility | other.visibility, ty, ..known }
}

fn binding_type(
    module: &naga::Module,
    variable: &naga::GlobalVariable,
    sampled: bool,
) -> Option<BindingType> {
    let inner = &module.types[variable.ty].inner;
    let buffer = |ty| {
        let min_binding_size = wgpu::BufferSize::new(inner.size(module.to_ctx()).into());
        BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size }
    };
    Some(match (variable.space, inner) {
        (_, TypeInner::BindingArray { .. }) => return None,
        (AddressSpace::Uniform, _) => buffer(wgpu::BufferBindingType::Uniform),
        (AddressSpace::Storage { access }, _) => {
            buffer(wgpu::BufferBindingType::Storage { read_only: access == StorageAccess::LOAD })
        }
        (_, TypeInner::Sampler { comparison: true }) => {
            BindingType::Sampler(wgpu::SamplerBindingType::Comparison)
        }
        (_, TypeInner::Sampler { comparison: false }) => {
            BindingType::Sampler(wgpu::SamplerBindingType::Filtering)
        }
        (_, &TypeInner::Image { dim, arrayed, class }) => {
            texture_type(view_dimension(dim, arrayed), class, sampled)
        }
        (_, &TypeInner::AccelerationStructure { vertex_return }) => {
            BindingType::AccelerationStructure { vertex_return }
        }
        _ => return None,
    })
}

fn view_dimension(dimension: ImageDimension, arrayed: bool) -> TextureViewDimension {
    match (dimension, arrayed) {
        (ImageDimension::D1, _) => TextureViewDimension::D1,
        (ImageDimension::D2, false) => TextureViewDimension::D2,
        (ImageDimension::D2, true) => TextureViewDimension::D2Array,
        (ImageDimension::D3, _) => TextureViewDimension::D3,
        (ImageDimension::Cube, false) => TextureViewDimension::Cube,
        (ImageDimension::Cube, true) => TextureViewDimension::CubeArray,
    }
}

fn texture_type(
    view_dimension: TextureViewDimension,
    class: ImageClass,
    filterable: bool,
) -> BindingType {
    let texture = |sample_type, multisampled| BindingType::Texture {
        sample_type,
        view_dimension,
        multisampled,
    };
    match class {
        ImageClass::Sampled { kind: ScalarKind::Sint, multi } => {
            texture(TextureSampleType::Sint, multi)
        }
        ImageClass::Sampled { kind: ScalarKind::Uint, multi } => {
            texture(TextureSampleType::Uint, multi)
        }
        ImageClass::Sampled { multi, .. } => {
            texture(TextureSampleType::Float { filterable }, multi)
        }
        ImageClass::Depth { multi } => texture(TextureSampleType::Depth, multi),
        ImageClass::External => BindingType::ExternalTexture,
        ImageClass::Storage { format, access } => BindingType::StorageTexture {
            access: match (
                access.contains(StorageAccess::LOAD),
                access.contains(StorageAccess::STORE),
            ) {
                _ if access.contains(StorageAccess::ATOMIC) => wgpu::StorageTextureAccess::Atomic,
                (true, true) => wgpu::StorageTextureAccess::ReadWrite,
                (true, false) => wgpu::StorageTextureAccess::ReadOnly,
                (false, _) => wgpu::StorageTextureAccess::WriteOnly,
            },
            format: wgpu_naga_bridge::map_storage_format_from_naga(format),
            view_dimension,
        },
    }
}
