//! Occlusion culling from bounding boxes, a view-projection matrix and your depth buffer.
//!
//! | To | Use |
//! |---|---|
//! | Test a box with a query of your own | [`BoxTester`] |
//! | Test thousands of boxes in one draw | [`BoxBatch`] |
//! | Be told what to draw, on a [`Context`](crate::Context) | [`HierarchyCuller`] |
//! | Draw indirectly, with nothing read back | [`GpuCuller`] |
//!
//! Every test is conservative: if any part of a box could show, it is visible. Both cullers
//! therefore give exactly the picture that drawing everything would, provided that each object
//! stays inside its box. Boxes are real draws, which open queries count, and the cullers'
//! are counted even during a pause.
//!
//! ```
//! # use wgpu_query::{testing::Harness, *};
//! # let gpu = Harness::new()?;
//! # let (engine, mut context) = (gpu.engine(), gpu.context()?);
//! # let view_projection = glam::Mat4::IDENTITY.to_cols_array_2d();
//! use wgpu::TextureFormat::{Depth24PlusStencil8, Rgba8Unorm};
//! use wgpu_query::cull::{Aabb, BoxTester, Formats, HierarchyCuller, View};
//!
//! let tester = BoxTester::new(engine, &Formats::new(Depth24PlusStencil8).color(Rgba8Unorm))?;
//! let mut culler = HierarchyCuller::new(&tester);
//! culler.set(0, Aabb::new([-0.1, -0.1, 0.2], [0.1, 0.1, 0.3]))?;
//! culler.set(1, Aabb::new([-0.1, -0.1, 0.7], [0.1, 0.1, 0.8]))?;
//!
//! context.clear(None, Some(0.5), None)?; // a wall between the two
//! let mut drawn = Vec::new();
//! culler.draw(&mut context, &View::new(view_projection)?, |_context, objects| {
//!     drawn.extend_from_slice(objects); // draw them here
//! })?;
//! assert_eq!(drawn, [0]);
//! # Ok::<(), Error>(())
//! ```

mod batch;
mod gpu_culler;
mod helper;
mod hierarchy;
mod selection;
mod tester;
mod tree;
mod view;

pub use batch::BoxBatch;
pub use gpu_culler::{GpuCuller, Instances};
pub use hierarchy::{HierarchyCuller, HierarchyStats};
pub use tester::{BoxTester, Formats};
pub use view::{Aabb, View};

use crate::{Error, Result};

/// Objects are kept in tables as long as the highest id, and one dispatch must cover them all.
fn check_id(id: u32) -> Result<usize> {
    (id < 4_000_000)
        .then_some(id as usize)
        .ok_or(Error::InvalidCall("an object's id must be below 4,000,000"))
}
