//! Occlusion culling from bounding boxes, a view-projection matrix and your depth buffer.
//!
//! | To | Use |
//! |---|---|
//! | Test a box with a query of your own | [`BoxTester`] |
//! | Test thousands of boxes in one draw | [`BoxBatch`] |
//! | Be told what to draw, on a [`Context`](crate::Context) | [`HierarchyCuller`] |
//! | Draw indirectly, with nothing read back | [`GpuCuller`] |
//!
//! Every test is conservative: if a point, line or triangle inside a box could light a sample, the
//! box is visible. Both cullers therefore leave the depth that drawing everything would, provided
//! that each object stays inside its box and no depth bias or shader brings its samples nearer.
//! They choose the order of drawing, so colours can differ where objects blend or tie in depth.
//!
//! Boxes are real draws, so a query that is measuring counts them. It counts the cullers' boxes even
//! during a [`pause`](crate::Record::pause).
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

mod aabb;
mod boxes;
mod gpu;
mod hierarchy;
mod lens;
mod view;

pub use aabb::Aabb;
pub use boxes::batch::BoxBatch;
pub use boxes::tester::{BoxTester, Formats};
pub use gpu::gpu_culler::{GpuCuller, Instances};
pub use hierarchy::culler::{HierarchyCuller, HierarchyStats};
pub use view::View;
