//! The list of buffers and textures that a context made.

use std::collections::HashMap;

/// A class of resource, as Direct3D 9 divides them.
#[doc(alias = "D3DRESOURCETYPE")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ResourceType {
    /// A texture that no shader can bind, such as a plain render target.
    Surface,
    /// Any texture of no other class.
    Texture,
    /// A three-dimensional texture.
    VolumeTexture,
    /// A texture with six square layers.
    CubeTexture,
    /// A buffer with `VERTEX` usage, and without `INDEX`.
    VertexBuffer,
    /// A buffer with `INDEX` usage.
    IndexBuffer,
    /// Any other buffer. Direct3D 9 has no record for these.
    OtherBuffer,
}

/// The figures for one [`ResourceType`]. wgpu never evicts, so every resource is resident.
#[doc(alias = "D3DRESOURCESTATS")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ResourceStats {
    /// Bytes written through the context since the last present.
    pub bytes_uploaded: u64,
    /// Resources created since the last present.
    pub created: u64,
    /// Distinct resources bound since the last present. `None` if the first query of this type
    /// was created after something was bound in this frame.
    pub used: Option<u64>,
    /// Resources that exist.
    pub total: u64,
    /// Their size, without any padding that the driver adds.
    pub total_bytes: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Resource<'a> {
    Buffer(&'a wgpu::Buffer),
    Texture(&'a wgpu::Texture),
    Group(&'a wgpu::BindGroup),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Key {
    Buffer(wgpu::Buffer),
    Texture(wgpu::Texture),
    Group(wgpu::BindGroup),
}

impl From<Resource<'_>> for Key {
    fn from(resource: Resource<'_>) -> Self {
        match resource {
            Resource::Buffer(buffer) => Self::Buffer(buffer.clone()),
            Resource::Texture(texture) => Self::Texture(texture.clone()),
            Resource::Group(group) => Self::Group(group.clone()),
        }
    }
}

#[derive(Debug)]
enum Listing {
    Memory { ty: ResourceType, bytes: u64, used_in_frame: Option<u64> },
    Group(Vec<Key>),
}

/// Every resource that one context made and that still exists.
#[derive(Debug, Default)]
pub(crate) struct Manifest {
    listings: HashMap<Key, Listing>,
    stats: [ResourceStats; ResourceType::COUNT],
    frame: u64,
}

impl Manifest {
    pub(crate) fn add(&mut self, resource: Key, ty: ResourceType, bytes: u64) {
        self.listings.insert(resource, Listing::Memory { ty, bytes, used_in_frame: None });
        let stats = &mut self.stats[ty as usize];
        stats.created += 1;
        stats.total += 1;
        stats.total_bytes += bytes;
    }

    pub(crate) fn add_group(&mut self, group: Key, members: Vec<Key>) {
        self.listings.insert(group, Listing::Group(members));
    }

    pub(crate) fn remove(&mut self, resource: &Key) {
        if let Some(Listing::Memory { ty, bytes, .. }) = self.listings.remove(resource) {
            let stats = &mut self.stats[ty as usize];
            stats.total -= 1;
            stats.total_bytes -= bytes;
        }
    }

    pub(super) fn note_upload(&mut self, resource: &Key, bytes: u64) {
        if let Some(Listing::Memory { ty, .. }) = self.listings.get(resource) {
            self.stats[*ty as usize].bytes_uploaded += bytes;
        }
    }

    pub(super) fn note_use(&mut self, resource: &Key) {
        match self.listings.get_mut(resource) {
            Some(Listing::Memory { ty, used_in_frame, .. }) => {
                let is_first_use = used_in_frame.replace(self.frame) != Some(self.frame);
                *self.stats[*ty as usize].used.get_or_insert(0) += u64::from(is_first_use);
            }
            Some(Listing::Group(members)) => {
                for member in members.clone() {
                    self.note_use(&member);
                }
            }
            None => {}
        }
    }

    pub(super) fn next_frame(&mut self) {
        self.frame += 1;
        for stats in &mut self.stats {
            stats.bytes_uploaded = 0;
            stats.created = 0;
            stats.used = None;
        }
    }

    /// `saw_all_use` says whether [`Manifest::note_use`] was called for the whole frame.
    pub(super) fn snapshot(&self, saw_all_use: bool) -> impl Iterator<Item = u64> + use<> {
        self.stats.into_iter().flat_map(move |stats| {
            let ResourceStats { bytes_uploaded, created, used, total, total_bytes } = stats;
            [bytes_uploaded, created, saw_all_use.into(), used.unwrap_or(0), total, total_bytes]
        })
    }
}

impl ResourceType {
    pub(crate) const COUNT: usize = Self::OtherBuffer as usize + 1;

    pub(crate) fn of_buffer(usage: wgpu::BufferUsages) -> Self {
        if usage.contains(wgpu::BufferUsages::INDEX) {
            Self::IndexBuffer
        } else if usage.contains(wgpu::BufferUsages::VERTEX) {
            Self::VertexBuffer
        } else {
            Self::OtherBuffer
        }
    }

    pub(crate) fn of_texture(texture: &wgpu::TextureDescriptor<'_>) -> Self {
        let bindable = wgpu::TextureUsages::TEXTURE_BINDING | wgpu::TextureUsages::STORAGE_BINDING;
        let size = texture.size;
        if texture.dimension == wgpu::TextureDimension::D3 {
            Self::VolumeTexture
        } else if !texture.usage.intersects(bindable) {
            Self::Surface
        } else if size.depth_or_array_layers == 6 && size.width == size.height {
            Self::CubeTexture
        } else {
            Self::Texture
        }
    }
}
