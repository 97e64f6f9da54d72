//! Resources that a context keeps accounts of.

use std::ops::Deref;
use std::sync::{Arc, Mutex, Weak};

use wgpu::BindingResource;

use super::Context;
use crate::error::Result;
use crate::internal::base::util::lock;
use crate::internal::stream::{Key, Manifest, ResourceType};

/// A wgpu resource that counts in [`ResourceManager`](crate::ResourceManager) queries until this is
/// dropped. It dereferences to the resource.
#[derive(Debug)]
pub struct Managed<T> {
    value: T,
    resource: Key,
    manifest: Weak<Mutex<Manifest>>,
}

impl<T> Deref for Managed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> Drop for Managed<T> {
    fn drop(&mut self) {
        if let Some(manifest) = self.manifest.upgrade() {
            lock(&manifest).remove(&self.resource);
        }
    }
}

impl<'a> From<&'a Managed<wgpu::BindGroup>> for Option<&'a wgpu::BindGroup> {
    fn from(group: &'a Managed<wgpu::BindGroup>) -> Self {
        Some(group)
    }
}

impl Context {
    /// Creates a buffer that counts in this context's [`ResourceManager`](crate::ResourceManager)
    /// queries. Any other buffer can be drawn with too.
    ///
    /// # Errors
    ///
    /// [`Validation`](crate::Error::Validation) if wgpu refuses the descriptor,
    /// [`OutOfMemory`](crate::Error::OutOfMemory), or [`DeviceLost`](crate::Error::DeviceLost).
    pub fn create_buffer(
        &self,
        descriptor: &wgpu::BufferDescriptor<'_>,
    ) -> Result<Managed<wgpu::Buffer>> {
        let buffer = self.stream.core.gpu.checked(|device| device.create_buffer(descriptor))?;
        Ok(self.manage(buffer, Key::Buffer, |manifest, resource| {
            manifest.add(resource, ResourceType::of_buffer(descriptor.usage), descriptor.size);
        }))
    }

    /// Creates a texture that counts in this context's [`ResourceManager`](crate::ResourceManager)
    /// queries. Any other texture can be drawn with too.
    ///
    /// # Errors
    ///
    /// [`Validation`](crate::Error::Validation) if wgpu refuses the descriptor,
    /// [`OutOfMemory`](crate::Error::OutOfMemory), or [`DeviceLost`](crate::Error::DeviceLost).
    pub fn create_texture(
        &self,
        descriptor: &wgpu::TextureDescriptor<'_>,
    ) -> Result<Managed<wgpu::Texture>> {
        let texture = self.stream.core.gpu.checked(|device| device.create_texture(descriptor))?;
        let levels =
            (0..descriptor.mip_level_count).filter_map(|level| descriptor.mip_level_size(level));
        let bytes: u64 =
            levels.map(|size| descriptor.format.theoretical_memory_footprint(size)).sum();
        Ok(self.manage(texture, Key::Texture, |manifest, resource| {
            manifest.add(
                resource,
                ResourceType::of_texture(descriptor),
                bytes * u64::from(descriptor.sample_count),
            );
        }))
    }

    /// Creates a bind group whose buffers and textures count as used when it is bound. wgpu does
    /// not tell what other groups hold.
    ///
    /// # Errors
    ///
    /// [`Validation`](crate::Error::Validation) if wgpu refuses the descriptor,
    /// [`OutOfMemory`](crate::Error::OutOfMemory), or [`DeviceLost`](crate::Error::DeviceLost).
    pub fn create_bind_group(
        &self,
        descriptor: &wgpu::BindGroupDescriptor<'_>,
    ) -> Result<Managed<wgpu::BindGroup>> {
        let group = self.stream.core.gpu.checked(|device| device.create_bind_group(descriptor))?;
        let buffer = |binding: &wgpu::BufferBinding<'_>| Key::Buffer(binding.buffer.clone());
        let texture = |view: &&wgpu::TextureView| Key::Texture(view.texture().clone());
        let members = descriptor.entries.iter().flat_map(|entry| match &entry.resource {
            BindingResource::Buffer(binding) => vec![buffer(binding)],
            BindingResource::BufferArray(bindings) => bindings.iter().map(buffer).collect(),
            BindingResource::TextureView(view) => vec![texture(view)],
            BindingResource::TextureViewArray(views) => views.iter().map(texture).collect(),
            _ => Vec::new(),
        });
        Ok(self.manage(group, Key::Group, |manifest, resource| {
            manifest.add_group(resource, members.collect())
        }))
    }

    fn manage<T: Clone>(
        &self,
        value: T,
        name: fn(T) -> Key,
        list: impl FnOnce(&mut Manifest, Key),
    ) -> Managed<T> {
        let resource = name(value.clone());
        list(&mut lock(&self.manifest), resource.clone());
        Managed { value, resource, manifest: Arc::downgrade(&self.manifest) }
    }
}
