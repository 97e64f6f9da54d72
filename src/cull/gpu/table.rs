//! Tables that are edited on the CPU and read on the GPU.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytemuck::Pod;
use wgpu::BufferUsages as Usage;

use super::select_kernels::{self, Binding, Storage};
use crate::error::Result;
use crate::internal::gpu::ComputeShader;
use crate::internal::stream::Stream;

/// A list with a copy on the GPU, to which only the changes are sent.
#[derive(Debug, Default)]
pub(in crate::cull) struct Table<T> {
    items: Vec<T>,
    /// The items that the copy lacks, or `None` if it is best sent whole.
    changed: Option<Vec<u32>>,
    copy: Storage,
    changes: Storage,
    /// Raised if a recording that held changes is dropped.
    is_spoiled: Arc<AtomicBool>,
    /// The engine's count of rejected command buffers, any of which may have held changes.
    rejections: u64,
}

/// Raises its flag unless it is taken out first.
struct Alarm(Option<Arc<AtomicBool>>);

impl Alarm {
    fn disarm(mut self) {
        self.0 = None;
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        if let Some(flag) = &self.0 {
            flag.store(true, Ordering::Relaxed);
        }
    }
}

impl<T> Deref for Table<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T: Pod> Table<T> {
    /// Lengthens the table with zeros if need be.
    pub(in crate::cull) fn edit(&mut self, index: u32) -> &mut T {
        if self.items.len() <= index as usize {
            self.items.resize(index as usize + 1, T::zeroed());
        }
        self.changed.take_if(|changed| changed.len() >= self.items.len() / 8);
        if let Some(changed) = &mut self.changed {
            changed.push(index);
        }
        &mut self.items[index as usize]
    }

    pub(in crate::cull) fn replace(&mut self, items: Vec<T>) {
        self.items = items;
        self.changed = None;
    }

    /// Brings the copy up to date at this point of the stream, so that what was recorded earlier
    /// still sees the old one. `apply` is `apply_changes`. No segment is open.
    pub(in crate::cull) fn send(
        &mut self,
        stream: &mut Stream,
        apply: &ComputeShader,
    ) -> Result<wgpu::Buffer> {
        let (gpu, bytes) = (&stream.core.gpu, bytemuck::cast_slice(&self.items));
        let is_new = !self.copy.holds(bytes.len());
        let rejections = std::mem::replace(&mut self.rejections, gpu.activity.rejections.get());
        let is_spoiled =
            self.is_spoiled.swap(false, Ordering::Relaxed) || rejections != self.rejections;
        // After an error, it stays `None`.
        let changed = self.changed.take().filter(|_| !is_new && !is_spoiled);
        let copy = self.copy.reserve(gpu, bytes.len(), Usage::empty())?;
        let is_sent = match changed {
            // Nothing reads it yet, and this way no upload buffer of its size is kept.
            None if is_new => {
                gpu.checked(|_| gpu.queue.write_buffer(&copy, 0, bytes)).map(|()| true)?
            }
            None => {
                stream.upload(&copy, 0, bytes);
                false
            }
            Some(changed) if changed.is_empty() => true,
            Some(changed) => {
                self.scatter(stream, apply, &changed, &copy)?;
                false
            }
        };
        if !is_sent {
            let alarm = Alarm(Some(Arc::clone(&self.is_spoiled)));
            stream.run(|encoder, scratch| {
                scratch.uploads()?;
                encoder.on_submitted_work_done(|| alarm.disarm());
                Ok(())
            });
        }
        self.changed = Some(Vec::new());
        Ok(copy)
    }

    /// One dispatch, as a copy for each of thousands of items would cost far more.
    fn scatter(
        &mut self,
        stream: &mut Stream,
        apply: &ComputeShader,
        changed: &[u32],
        copy: &wgpu::Buffer,
    ) -> Result<()> {
        let (words, stride) =
            (bytemuck::cast_slice::<T, u32>(&self.items), size_of::<T>() as u32 / 4);
        let places = changed.iter().flat_map(|index| index * stride..(index + 1) * stride);
        let changes: Vec<_> = places.map(|place| [place, words[place as usize]]).collect();
        let (gpu, bytes) = (&stream.core.gpu, bytemuck::cast_slice(&changes));
        let buffer = self.changes.reserve(gpu, bytes.len(), Usage::empty())?;
        let size = wgpu::BufferSize::new(bytes.len() as u64);
        let resource =
            wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &buffer, offset: 0, size });
        let job = apply.on(
            gpu,
            &[
                wgpu::BindGroupEntry { resource, ..Binding::Changes.to(&buffer) },
                Binding::Table.to(copy),
            ],
        )?;
        stream.upload(&buffer, 0, bytes);
        select_kernels::run(stream, 1, [(job, changes.len() as u32)]);
        Ok(())
    }
}
