//! Direct3D 9's query interface: HRESULTs, flags, and results as bytes.
//!
//! A [`Device`] creates each [`Query`]. Issue it on a [`Context`](crate::Context), which has one
//! stream of commands as Direct3D 9 does, or on your own wgpu encoders and passes, if the device is
//! wrapped by the `layer` module. The three classic loops are shown both ways. A spin ends on an
//! error too, so each checks the code that ended it.
//!
//! # Spin for a pixel count
//!
//! On a context:
//!
//! ```
//! # use wgpu_query::{Draw, d3d9::*, testing::Harness};
//! # let gpu = Harness::new()?;
//! # let (device, mut context) = (Device::new(gpu.engine()), gpu.context()?);
//! # context.set_pipeline(&gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?);
//! let query = device.create_query(D3DQUERYTYPE_OCCLUSION)?;
//! query.issue(&mut context, D3DISSUE_BEGIN).ok()?;
//! context.draw(0..6, 0..1); // 100 by 50 pixels
//! query.issue(&mut context, D3DISSUE_END).ok()?;
//!
//! let mut pixels = [0; 4];
//! let mut code = S_FALSE;
//! while code == S_FALSE {
//!     code = query.get_data(&mut context, &mut pixels, D3DGETDATA_FLUSH);
//! }
//! code.ok()?;
//! assert_eq!(u32::from_ne_bytes(pixels), 5000);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! On your own encoder, where FLUSH is your own submit:
//!
//! ```
//! # use wgpu_query::{d3d9::*, testing::*};
//! # let gpu = Setup::new().layer().open(&adapters()?[0])?;
//! # let (device, queue) = (Device::new(gpu.engine()), gpu.queue());
//! # let new_encoder = || gpu.device().create_command_encoder(&Default::default());
//! # let pipeline = gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?;
//! # let draw = |encoder: &mut wgpu::CommandEncoder| {
//! #     let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
//! #         color_attachments: &[Some(gpu.color_attachment())],
//! #         depth_stencil_attachment: Some(gpu.depth_stencil_attachment()),
//! #         ..Default::default()
//! #     });
//! #     pass.set_pipeline(&pipeline);
//! #     pass.draw(0..6, 0..1);
//! # };
//! let query = device.create_query(D3DQUERYTYPE_OCCLUSION)?;
//! let mut encoder = new_encoder();
//! query.issue_on(&mut encoder, D3DISSUE_BEGIN).ok()?;
//! draw(&mut encoder); // plain wgpu passes, with 100 by 50 pixels
//! query.issue_on(&mut encoder, D3DISSUE_END).ok()?;
//!
//! let mut pixels = [0; 4];
//! let mut code = S_FALSE;
//! while code == S_FALSE {
//!     if query.needs_flush() {
//!         queue.submit([std::mem::replace(&mut encoder, new_encoder()).finish()]);
//!     }
//!     code = query.poll_data(&mut pixels);
//! }
//! code.ok()?;
//! assert_eq!(u32::from_ne_bytes(pixels), 5000);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Fence with an event
//!
//! On a context:
//!
//! ```
//! # use wgpu_query::{Draw, d3d9::*, testing::Harness};
//! # let gpu = Harness::new()?;
//! # let (device, mut context) = (Device::new(gpu.engine()), gpu.context()?);
//! # context.set_pipeline(&gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?);
//! let event = device.create_query(D3DQUERYTYPE_EVENT)?;
//! event.issue(&mut context, D3DISSUE_END).ok()?;
//!
//! let mut code = S_FALSE;
//! while code == S_FALSE {
//!     code = event.get_data(&mut context, &mut [], D3DGETDATA_FLUSH);
//! }
//! assert_eq!(code, S_OK); // the GPU has finished everything before the event
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! With a game thread, and a render thread that owns the encoders:
//!
//! ```
//! # use wgpu_query::{d3d9::*, testing::*};
//! # let gpu = Setup::new().layer().open(&adapters()?[0])?;
//! # let (device, queue) = (Device::new(gpu.engine()), gpu.queue());
//! # let new_encoder = || gpu.device().create_command_encoder(&Default::default());
//! let event = device.create_query(D3DQUERYTYPE_EVENT)?;
//! let issue = event.defer(D3DISSUE_END)?;
//!
//! let code = std::thread::scope(|threads| {
//!     threads.spawn(|| {
//!         let mut encoder = new_encoder();
//!         assert_eq!(issue.record(&mut encoder), D3D_OK);
//!         queue.submit([encoder.finish()]);
//!     });
//!     let mut code = S_FALSE;
//!     while code == S_FALSE {
//!         code = event.poll_data(&mut []);
//!     }
//!     code
//! });
//! assert_eq!(code, S_OK);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Poll, and draw anyway when there is no result yet
//!
//! On a context:
//!
//! ```
//! # use wgpu_query::{Draw, d3d9::*, testing::Harness};
//! # let gpu = Harness::new()?;
//! # let (device, mut context) = (Device::new(gpu.engine()), gpu.context()?);
//! # context.set_pipeline(&gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?);
//! # context.set_max_frames_in_flight(0);
//! # let mut drawn = 0;
//! # let mut draw_object = |_: &mut wgpu_query::Context| drawn += 1;
//! let query = device.create_query(D3DQUERYTYPE_OCCLUSION)?;
//! for _frame in 0..3 {
//!     context.clear(None, Some(0.0), None)?; // everything is behind a wall
//!
//!     // Before its first issue, the query reads as a large count.
//!     let mut pixels = [0; 4];
//!     let code = query.get_data(&mut context, &mut pixels, 0);
//!     code.ok()?;
//!     if code == S_FALSE || u32::from_ne_bytes(pixels) > 0 {
//!         draw_object(&mut context);
//!     }
//!     if code == S_OK {
//!         query.issue(&mut context, D3DISSUE_BEGIN).ok()?;
//!         context.draw(0..6, 0..1); // the object's bounds
//!         query.issue(&mut context, D3DISSUE_END).ok()?;
//!     }
//!     context.present()?;
//! }
//! # assert_eq!(drawn, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! On your own encoders:
//!
//! ```
//! # use wgpu_query::{d3d9::*, testing::*};
//! # let gpu = Setup::new().layer().open(&adapters()?[0])?;
//! # let (device, queue) = (Device::new(gpu.engine()), gpu.queue());
//! # let new_encoder = || gpu.device().create_command_encoder(&Default::default());
//! # let pipeline = gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?;
//! # let draw_bounds = |encoder: &mut wgpu::CommandEncoder| {
//! #     let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
//! #         color_attachments: &[Some(gpu.color_attachment())],
//! #         depth_stencil_attachment: Some(gpu.depth_stencil_attachment()),
//! #         ..Default::default()
//! #     });
//! #     pass.set_pipeline(&pipeline);
//! #     pass.draw(0..0, 0..1);
//! # };
//! # let mut drawn = 0;
//! # let mut draw_object = |_: &mut wgpu::CommandEncoder| drawn += 1;
//! let query = device.create_query(D3DQUERYTYPE_OCCLUSION)?;
//! for _frame in 0..3 {
//!     let mut encoder = new_encoder();
//!
//!     let mut pixels = [0; 4];
//!     let code = query.poll_data(&mut pixels);
//!     code.ok()?;
//!     if code == S_FALSE || u32::from_ne_bytes(pixels) > 0 {
//!         draw_object(&mut encoder);
//!     }
//!     if code == S_OK {
//!         query.issue_on(&mut encoder, D3DISSUE_BEGIN).ok()?;
//!         draw_bounds(&mut encoder); // none of it shows
//!         query.issue_on(&mut encoder, D3DISSUE_END).ok()?;
//!     }
//!     queue.submit([encoder.finish()]);
//! #   gpu.device().poll(wgpu::PollType::wait_indefinitely())?;
//! }
//! # assert_eq!(drawn, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod constants;
mod create;
mod deferred;
mod hresult;
mod layouts;
mod query;
mod query_state;
mod types;

pub use constants::*;
pub use create::Device;
pub use deferred::DeferredIssue;
pub use hresult::*;
pub use layouts::*;
pub use query::{Behavior, Query};
