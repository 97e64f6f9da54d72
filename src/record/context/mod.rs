//! The immediate context, which owns its command stream as a Direct3D 9 device does.

mod account_queries;
mod managed;
mod resources;
mod submit;
mod target;

pub use account_queries::{InterfaceTimings, VertexStats};
pub use managed::Managed;
pub use resources::ResourceManager;
pub use target::Target;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::internal::shared::Role;
use crate::internal::stream::{Manifest, Stream};
use crate::record::{Draw, Encode, HasEncoder, HasStream, Record};

/// One endless stream of commands, with no encoders or passes to manage.
///
/// Set a [`Target`] and use the commands of [`Draw`], [`Record`] and [`Encode`] in any order. All
/// state is kept across copies, compute passes and flushes. Commands are submitted by
/// [`flush`](Context::flush), by [`present`](Context::present), when a result needs them, once
/// enough have piled up, or so that an [`Event`](crate::Event) need not wait for later work.
/// Dropping the context discards those that are not.
///
/// ```
/// # use wgpu_query::{testing::Harness, *};
/// # let gpu = Harness::new()?;
/// # let engine = gpu.engine();
/// # let pipeline = gpu.pipeline(include_str!("../../../shaders/tests/rectangle_100x50.wgsl"))?;
/// # let (color, depth) = (gpu.color_attachment().view, gpu.depth_stencil_attachment().view);
/// let query = engine.create::<Occlusion>()?;
/// let mut context = engine.context()?;
/// context.set_target(&Target::new().color(color).depth_stencil(depth))?;
/// context.clear(Some(wgpu::Color::BLACK), Some(1.0), Some(0))?;
/// context.set_pipeline(&pipeline);
///
/// context.begin(&query)?;
/// context.draw(0..6, 0..1); // 100 by 50 pixels
/// context.present()?;
/// context.clear(None, Some(1.0), None)?;
/// context.draw(0..6, 0..1);
/// context.end(&query)?;
///
/// assert_eq!(context.wait(&query, std::time::Duration::from_secs(10))?, 10_000);
/// # Ok::<(), Error>(())
/// ```
#[doc(alias = "IDirect3DDevice9", alias = "ID3D11DeviceContext")]
#[derive(Debug)]
pub struct Context {
    stream: Stream,
    manifest: Arc<Mutex<Manifest>>,
    keeps_statistics: bool,
    /// How often work has followed an event since the application last caused a submission.
    overtaken_events: u32,
    /// The latest submission was made for such an event.
    has_split_at_event: bool,
    /// Made when it is first needed after a flush.
    encoder: Option<wgpu::CommandEncoder>,
    last_submission: Option<wgpu::SubmissionIndex>,
    /// The last submission of each presented frame that may still be running.
    frames: VecDeque<wgpu::SubmissionIndex>,
    max_frames_in_flight: usize,
}

impl Engine {
    /// Creates an immediate context. An engine can have any number, beside its recorders.
    ///
    /// # Errors
    ///
    /// [`TooMuchInFlight`](crate::Error::TooMuchInFlight) if too many recordings are unfinished, or
    /// [`DeviceLost`](crate::Error::DeviceLost).
    pub fn context(&self) -> Result<Context> {
        let manifest = Arc::default();
        let stream = Stream::for_context(&self.core, Arc::clone(&manifest))?;
        Ok(Context {
            stream,
            manifest,
            keeps_statistics: false,
            overtaken_events: 0,
            has_split_at_event: false,
            encoder: None,
            last_submission: None,
            frames: VecDeque::new(),
            max_frames_in_flight: 3,
        })
    }
}

impl Context {
    /// Draws to `target` from now on, with its contents kept. The viewport and the scissor go back
    /// to covering all of it.
    ///
    /// Unbind any group that holds one of its textures: wgpu refuses a pass that has both.
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if the target is empty, or its textures lack
    /// `RENDER_ATTACHMENT` or differ in size or sample count.
    /// [`CannotSplit`](crate::Error::CannotSplit) if one is transient.
    #[doc(alias = "SetRenderTarget", alias = "SetDepthStencilSurface")]
    pub fn set_target(&mut self, target: &Target) -> Result<()> {
        let attachments = target.checked()?;
        let stream = self.stream();
        stream.note_target(attachments);
        stream.set_target(attachments);
        Ok(())
    }

    /// Clears all of the target's colour, depth or stencil, whatever the scissor. It counts no
    /// samples, and a value for an aspect that the target lacks is ignored.
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if there is no target or `depth` is not from 0 to
    /// 1. [`Unpredicable`](crate::Error::Unpredicable) while a predicate is set.
    #[doc(alias = "Clear")]
    pub fn clear(
        &mut self,
        color: Option<wgpu::Color>,
        depth: Option<f32>,
        stencil: Option<u32>,
    ) -> Result<()> {
        let stream = self.stream();
        stream.check_unpredicated("a clear")?;
        if depth.is_some_and(|depth| !(0.0..=1.0).contains(&depth)) {
            return Err(Error::InvalidCall("the depth to clear to must be from 0 to 1"));
        }
        let attachments = stream
            .target()
            .ok_or(Error::InvalidCall("there is no target to clear; call `set_target` first"))?;
        stream.reload_target(target::cleared(attachments, color, depth, stencil));
        Ok(())
    }

    /// Unbinds the pipeline and every group and buffer, and resets all other render state. The
    /// target stays. Call it before destroying a resource that may still be bound.
    #[doc(alias = "ClearState")]
    pub fn clear_state(&mut self) {
        self.stream().clear_state();
    }

    /// Turns the scissor off.
    pub fn reset_scissor_rect(&mut self) {
        self.stream().reset_viewport_and_scissor(false);
    }

    /// Lends `draw` a wgpu pass on the current target, with the current state set. That includes
    /// the pipeline only if it was set or drawn with since the target changed. What `draw` changes
    /// is forgotten afterwards. Where the engine counts in shaders, its samples cannot be counted.
    ///
    /// # Errors
    ///
    /// [`InvalidCall`](crate::Error::InvalidCall) if there is no target.
    /// [`Unpredicable`](crate::Error::Unpredicable) while a predicate is set.
    pub fn raw_pass<T>(
        &mut self,
        draw: impl FnOnce(&mut wgpu::RenderPass<'static>) -> T,
    ) -> Result<T> {
        /// Ends the pass even if `draw` panics.
        struct Lent<'a>(&'a mut Stream);

        impl Drop for Lent<'_> {
            fn drop(&mut self) {
                self.0.leave_pass();
            }
        }

        let (stream, encoder) = self.stream_and_encoder();
        let lent = Lent(stream);
        lent.0.raw_render_pass(encoder).map(draw)
    }
}

impl Context {
    /// The stream, for a command that gives the GPU no work.
    #[inline]
    fn stream_for_query(&mut self) -> &mut Stream {
        if self.stream.is_long() {
            self.submit_unasked();
        }
        self.stream.end_pass();
        if !self.keeps_statistics && Role::VertexStats.is_in_use(&self.stream.core) {
            self.keeps_statistics = true;
            self.stream.restart_frame_statistics();
        }
        &mut self.stream
    }
}

impl HasStream for Context {
    #[inline]
    fn with_stream<T>(&mut self, work: impl FnOnce(&mut Stream) -> T) -> Result<T> {
        Ok(work(self.stream_for_query()))
    }

    #[inline]
    fn command(&mut self, work: impl FnOnce(&mut Stream)) {
        work(self.stream());
    }
}

impl HasEncoder for Context {
    #[inline]
    fn stream(&mut self) -> &mut Stream {
        if self.stream.take_new_event() {
            self.submit_for_event();
        }
        self.stream_for_query()
    }

    fn stream_and_encoder(&mut self) -> (&mut Stream, &mut wgpu::CommandEncoder) {
        self.stream();
        let encoder = self.take_encoder();
        (&mut self.stream, self.encoder.insert(encoder))
    }
}

impl Record for Context {}
impl Draw for Context {}
impl Encode for Context {}

impl Drop for Context {
    fn drop(&mut self) {
        self.stream.abandon(None);
    }
}
