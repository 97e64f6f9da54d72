//! The application's device, and the objects that we keep on it.

mod buffers;
mod count_attachment;
mod counters;
mod errors;
mod kernels;
mod loss;
mod pages;
mod pool;
mod probe;
mod properties;
mod reading;
mod scenes;
mod scratch;
pub(crate) mod slots;

pub(crate) use buffers::{Pooled, Purpose};
pub(crate) use count_attachment::{CountAttachment, Lanes};
#[cfg(feature = "cull")]
pub(crate) use kernels::ComputeShader;
pub(crate) use kernels::{Dispatch, GatherJob, Kernel, PredicateJob, describe_ir, parse};
pub(crate) use pages::{Page, SliceMap};
pub(crate) use properties::Peaks;
pub(crate) use scenes::{AttachmentKind, DepthUse, DrawKind, PROBE_WGSL, Shading, Trusted};
pub(crate) use scratch::Scratch;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::internal::base::compat;
use crate::internal::base::quirks::{Quirk, Quirks};
use crate::internal::base::util::lock;
use crate::internal::ledger::{Channel, Inbox, PerChannel};
use crate::options::{Counting, Options};
use slots::{PAGE_SLOTS, SlotPool};

/// The longest that we block in one poll. GL holds its only context lock for as long.
pub(crate) const SHORT_WAIT: Duration = Duration::from_millis(1);
/// Our share under [`Quirk::FewTimestampSets`], as the application needs some too.
const FEW_TIMESTAMP_SETS: usize = 8;
const SMALLEST_SET: u32 = 256;

#[derive(Debug, Default)]
pub(crate) struct Tally(AtomicU64);

impl Tally {
    /// Returns the total before.
    #[inline]
    pub(crate) fn add(&self, amount: u64) -> u64 {
        self.0.fetch_add(amount, Ordering::Relaxed)
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Activity {
    pub(crate) render_passes: Tally,
    pub(crate) dispatches: Tally,
    pub(crate) submissions: Tally,
    pub(crate) maps: Tally,
    pub(crate) pending_polls: Tally,
    /// Command buffers that wgpu is known not to have run.
    pub(crate) rejections: Tally,
}

#[derive(Debug)]
pub(crate) struct Gpu {
    pub(crate) device: wgpu::Device,
    pub(crate) queue: wgpu::Queue,
    pub(crate) features: wgpu::Features,
    pub(crate) limits: wgpu::Limits,
    pub(crate) quirks: Quirks,
    /// Statistics come from shaders, and not from a QuerySet.
    pub(crate) counts_runs: bool,
    pub(crate) activity: Activity,
    pub(crate) errors: errors::Errors,
    loss: loss::Loss,
    pages: PerChannel<SlotPool<Page>>,
    buffers: buffers::BufferPool,
    kernels: kernels::Kernels,
    counters: counters::CounterBindings,
    attachments: count_attachment::AttachmentPool,
    unread_ticks: OnceLock<wgpu::QuerySet>,
    probe_module: OnceLock<wgpu::ShaderModule>,
    /// Set when the engine is created, if shaders count samples.
    trusted: OnceLock<Trusted>,
    vertex_cache: OnceLock<Option<u32>>,
    peaks: OnceLock<Peaks>,
}

impl Gpu {
    pub(crate) fn new(
        device: &wgpu::Device,
        queue: &wgpu::Queue,
        options: &Options,
    ) -> Result<Self> {
        if !compat::is_queue_of(device, queue) {
            return Err(Error::InvalidCall("the queue belongs to another device"));
        }
        let quirks = Quirks::choose(&device.adapter_info(), options.quirks_on, options.quirks_off);
        let mut gpu = Self {
            device: device.clone(),
            queue: queue.clone(),
            features: device.features(),
            limits: device.limits(),
            quirks,
            counts_runs: false,
            activity: Activity::default(),
            errors: errors::Errors::default(),
            loss: loss::Loss::default(),
            pages: PerChannel::from_fn(|channel| match channel {
                Channel::Ticks if quirks.has(Quirk::FewTimestampSets) => {
                    SlotPool::new(FEW_TIMESTAMP_SETS, PAGE_SLOTS)
                }
                Channel::Occlusion if quirks.has(Quirk::StaleEmptyQueries) => {
                    SlotPool::single_use(PAGE_SLOTS / 4)
                }
                Channel::Counter => SlotPool::new(usize::MAX, PAGE_SLOTS),
                Channel::Statistics => {
                    SlotPool::new(usize::MAX, SMALLEST_SET).with_slot_bytes(channel.slice_bytes())
                }
                _ => SlotPool::new(usize::MAX, SMALLEST_SET),
            }),
            buffers: buffers::BufferPool::default(),
            kernels: kernels::Kernels::default(),
            counters: counters::CounterBindings::default(),
            attachments: count_attachment::AttachmentPool::default(),
            unread_ticks: OnceLock::new(),
            probe_module: OnceLock::new(),
            trusted: OnceLock::new(),
            vertex_cache: OnceLock::new(),
            peaks: OnceLock::new(),
        };
        gpu.counts_runs = gpu.has(wgpu::Features::VERTEX_WRITABLE_STORAGE)
            && gpu.has_compute()
            && match options.statistics {
                Counting::Auto => !gpu.has(wgpu::Features::PIPELINE_STATISTICS_QUERY),
                Counting::Hardware => false,
                Counting::Shader => true,
            };
        if gpu.probe_loss() { Err(Error::DeviceLost) } else { Ok(gpu) }
    }

    /// Runs `make` so that its errors come back as values and never reach the application's
    /// handler. An object made on a lost device is invalid without any error, hence the probe.
    /// Under [`Quirk::LateErrors`] this succeeds, and an error is kept for [`Gpu::validated`].
    pub(crate) fn checked<T>(&self, make: impl FnOnce(&wgpu::Device) -> T) -> Result<T> {
        let made = self.errors.catch(&self.device, || make(&self.device));
        if self.probe_loss() { Err(Error::DeviceLost) } else { made }
    }

    pub(crate) fn has(&self, feature: wgpu::Features) -> bool {
        self.features.contains(feature)
    }

    pub(crate) fn has_compute(&self) -> bool {
        self.limits.max_compute_workgroups_per_dimension > 0
            && self.limits.max_storage_buffers_per_shader_stage >= 3
    }

    #[inline]
    pub(crate) fn is_lost(&self) -> bool {
        self.loss.is_lost()
    }

    pub(crate) fn mark_lost(&self) {
        self.loss.mark();
    }

    /// Asks whether the device is lost.
    pub(crate) fn probe_loss(&self) -> bool {
        if !self.is_lost() {
            self.loss.probe(&self.device);
        }
        self.is_lost()
    }

    /// Polls the device. `None` means that it is lost.
    #[inline]
    pub(crate) fn poll(
        &self,
        how: wgpu::PollType,
    ) -> Option<Result<wgpu::PollStatus, wgpu::PollError>> {
        self.running_callbacks(|| Inbox::while_polling(|| self.device.poll(how))).ok()
    }

    pub(crate) fn submit(
        &self,
        commands: wgpu::CommandBuffer,
    ) -> Result<Option<wgpu::SubmissionIndex>> {
        self.running_callbacks(|| compat::index_of(self.queue.submit([commands])))
    }

    /// Makes a call in which wgpu runs callbacks. wgpu panics there when a driver goes away, but it
    /// has lost the device by then. Any other panic is the application's own, and goes on.
    #[inline]
    fn running_callbacks<T>(&self, call: impl FnOnce() -> T) -> Result<T> {
        match catch_unwind(AssertUnwindSafe(call)) {
            Ok(value) => Ok(value),
            Err(_) if self.probe_loss() => Err(Error::DeviceLost),
            Err(panic) => resume_unwind(panic),
        }
    }

    /// Waits briefly for a submission, or for all of them. Returns whether it has finished.
    pub(crate) fn wait_briefly(
        &self,
        submission_index: Option<wgpu::SubmissionIndex>,
    ) -> Result<bool> {
        match compat::wait(submission_index, SHORT_WAIT, |how| self.poll(how)) {
            None => Err(Error::DeviceLost),
            Some(status) => Ok(!matches!(status, Err(wgpu::PollError::Timeout))),
        }
    }

    pub(crate) fn create_encoder(&self, label: &str) -> wgpu::CommandEncoder {
        self.device.create_command_encoder(&wgpu::CommandEncoderDescriptor { label: Some(label) })
    }

    pub(crate) fn create_buffer(
        &self,
        label: &str,
        size: u64,
        usage: wgpu::BufferUsages,
    ) -> Result<wgpu::Buffer> {
        if size > self.limits.max_buffer_size {
            return Err(Error::OutOfMemory);
        }
        self.checked(|device| device.create_buffer(&buffer_descriptor(label, size, usage)))
    }

    /// Frees pooled objects that have not been used since the last call.
    pub(crate) fn trim(&self) {
        for channel in Channel::ALL {
            self.pages[channel].trim();
        }
        lock(&self.buffers.pool).trim();
        lock(&self.attachments.pool).trim();
    }

    pub(crate) fn page_count(&self, channel: Channel) -> usize {
        self.pages[channel].pages()
    }

    /// The size of the results that all pages have room for.
    pub(crate) fn page_bytes(&self) -> u64 {
        Channel::ALL.into_iter().map(|channel| self.pages[channel].bytes()).sum()
    }
}

fn buffer_descriptor(
    label: &str,
    size: u64,
    usage: wgpu::BufferUsages,
) -> wgpu::BufferDescriptor<'_> {
    wgpu::BufferDescriptor { label: Some(label), size, usage, mapped_at_creation: false }
}

/// A plain two-dimensional texture.
pub(crate) fn texture_descriptor(
    label: &str,
    [width, height]: [u32; 2],
    sample_count: u32,
    format: wgpu::TextureFormat,
    usage: wgpu::TextureUsages,
) -> wgpu::TextureDescriptor<'_> {
    wgpu::TextureDescriptor {
        label: Some(label),
        size: wgpu::Extent3d { width, height, depth_or_array_layers: 1 },
        mip_level_count: 1,
        sample_count,
        dimension: wgpu::TextureDimension::D2,
        format,
        usage,
        view_formats: &[],
        #[cfg(not(wgpu_30))]
        texture_binding_view_dimension: None,
    }
}

/// The size of a colour texture from [`texture_descriptor`].
pub(crate) fn texture_bytes(texture: &wgpu::Texture) -> u64 {
    let pixel = texture.format().block_copy_size(None).unwrap_or(0) * texture.sample_count();
    u64::from(texture.width()) * u64::from(texture.height()) * u64::from(pixel)
}

/// Makes a value once, and tries again later if that fails.
pub(crate) fn once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

/// Makes a value once, and remembers a failure too, unless it is one that may pass.
pub(crate) fn once_or_never<T>(
    cell: &OnceLock<Result<T>>,
    make: impl FnOnce() -> Result<T>,
) -> Result<&T> {
    let made = once(cell, || match make() {
        Err(Error::OutOfMemory) => Err(Error::OutOfMemory),
        result => Ok(result),
    });
    made?.as_ref().map_err(Error::clone)
}
