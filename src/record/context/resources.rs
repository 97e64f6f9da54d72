//! The query for the buffers and textures that a context made.

use std::ops::Index;

use crate::error::Result;
use crate::internal::gpu::Gpu;
use crate::internal::ledger::{Channel, Entry, Shape};
use crate::internal::shared::{Core, Role};
use crate::internal::stream::{ResourceStats, ResourceType};
use crate::query::{Recipe, kind};

/// A query for the resources made by [`Context::create_buffer`](crate::Context::create_buffer) and
/// [`Context::create_texture`](crate::Context::create_texture), and its result, which is indexed by
/// [`ResourceType`]. It takes only an `end`, on a context.
///
/// # Supported platforms
///
/// All.
#[doc(alias = "D3DQUERYTYPE_RESOURCEMANAGER")]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ResourceManager([ResourceStats; ResourceType::COUNT]);

impl Index<ResourceType> for ResourceManager {
    type Output = ResourceStats;

    fn index(&self, ty: ResourceType) -> &ResourceStats {
        &self.0[ty as usize]
    }
}

kind!(ResourceManager -> Self);

impl Recipe for ResourceManager {
    const ROLE: Role = Role::ResourceManager;

    fn shape(_: &Core) -> Result<Shape> {
        Ok(Shape::detailed(Channel::Done))
    }

    /// Reads `Manifest::snapshot`.
    fn answer(entry: &Entry, _: &Gpu) -> Self {
        let mut answer = Self::default();
        for (stats, &words) in answer.0.iter_mut().zip(entry.detail().log.as_chunks().0) {
            let [bytes_uploaded, created, is_known, used, total, total_bytes] = words;
            let used = (is_known != 0).then_some(used);
            *stats = ResourceStats { bytes_uploaded, created, used, total, total_bytes };
        }
        answer
    }
}
