//! Direct3D 9's query interface: HRESULTs, flags, and answers as bytes.
//!
//! A [`Device`] creates queries, and a [`Context`](crate::Context) takes the draws and issues. The
//! three classic loops port line for line.
//!
//! # Spin for a pixel count
//!
//! ```
//! # use wgpu_query::{Draw, d3d9::*, testing::Harness};
//! # let gpu = Harness::new()?;
//! # let (engine, mut context) = (gpu.engine(), gpu.context()?);
//! # context.set_pipeline(&gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?);
//! let device = Device::new(engine);
//! let query = device.create_query(D3DQUERYTYPE_OCCLUSION)?;
//!
//! query.issue(&mut context, D3DISSUE_BEGIN).ok()?;
//! context.draw(0..6, 0..1); // 100 by 50 pixels
//! query.issue(&mut context, D3DISSUE_END).ok()?;
//!
//! let mut pixels = [0; 4];
//! while query.get_data(&mut context, &mut pixels, D3DGETDATA_FLUSH) == S_FALSE {}
//! assert_eq!(u32::from_ne_bytes(pixels), 5000);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Fence with an event
//!
//! ```
//! # use wgpu_query::{d3d9::*, testing::Harness};
//! # let gpu = Harness::new()?;
//! # let (device, mut context) = (Device::new(gpu.engine()), gpu.context()?);
//! let event = device.create_query(D3DQUERYTYPE_EVENT)?;
//! event.issue(&mut context, D3DISSUE_END).ok()?;
//!
//! while event.get_data(&mut context, &mut [], D3DGETDATA_FLUSH) == S_FALSE {}
//! // The GPU has finished everything before the event.
//! assert_eq!(event.get_data(&mut context, &mut [], 0), S_OK);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Poll, and draw anyway when there is no answer yet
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
//! let mut is_issued = false;
//! for _frame in 0..3 {
//!     context.clear(None, Some(0.0), None)?; // everything is behind a wall
//!
//!     let mut pixels = [0; 4];
//!     let answered = is_issued && query.get_data(&mut context, &mut pixels, 0) == S_OK;
//!     if !answered || u32::from_ne_bytes(pixels) > 0 {
//!         draw_object(&mut context);
//!     }
//!     if answered || !is_issued {
//!         query.issue(&mut context, D3DISSUE_BEGIN).ok()?;
//!         context.draw(0..6, 0..1); // the object's bounds
//!         query.issue(&mut context, D3DISSUE_END).ok()?;
//!         is_issued = true;
//!     }
//!     context.present()?;
//! }
//! # assert_eq!(drawn, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod constants;
mod create;
mod hresult;
mod layouts;
mod query;
mod types;

pub use constants::*;
pub use create::Device;
pub use hresult::*;
pub use layouts::*;
pub use query::{Behavior, Query};
