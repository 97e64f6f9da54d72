//! A frame profiler: named, nested GPU timing scopes.
//!
//! 1. Open scopes with [`Profiler::scope`] on any recorder, pass or context, from any thread.
//! 2. Call [`Profiler::end_frame`] once the frame is recorded.
//! 3. Take finished frames from [`Profiler::poll`], a few frames later.
//!
//! ```
//! # use wgpu_query::{testing::Harness, *};
//! # let gpu = Harness::new()?;
//! # let (engine, mut context) = (gpu.engine(), gpu.context()?);
//! # context.set_pipeline(&gpu.pipeline(include_str!("../../shaders/tests/rectangle_100x50.wgsl"))?);
//! # context.set_max_frames_in_flight(0);
//! use wgpu_query::profile::{Measure, Profiler};
//!
//! let profiler = Profiler::new(engine);
//! {
//!     let mut scene = profiler.scope("scene", &mut context);
//!     let mut sun = profiler.scope_with("sun", Measure::SAMPLES, &mut scene);
//!     sun.draw(0..6, 0..1); // 100 by 50 pixels
//! }
//! context.present()?;
//! profiler.end_frame();
//!
//! while let Some(frame) = profiler.poll() {
//!     println!("{frame}");
//!     assert_eq!(frame.find("sun").unwrap().samples(), Some(5000));
//! }
//! println!("{}", profiler.summary());
//! # Ok::<(), Error>(())
//! ```

mod frame;
mod history;
mod log;
mod scope;
mod table;
mod trace;
mod track;

pub use frame::{Frame, Timing};
pub use history::{Summary, SummaryRow};
pub use scope::{Measure, Scope};
pub use trace::write_chrome_trace;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crate::util::lock;
use crate::{Engine, Record, Timestamp};
use log::Unread;

/// Frames that have ended and were not taken. Past this, the oldest is dropped and counted.
const MAX_UNREAD_FRAMES: usize = 256;

/// Times scopes on the GPU. It is cheap to clone and can be shared between threads.
///
/// Switched off, or on a device without timestamps, the same code runs and records nothing.
#[derive(Clone, Debug)]
pub struct Profiler(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    engine: Engine,
    is_enabled: AtomicBool,
    /// The number of `State::current`, readable without the lock.
    frame_number: AtomicU64,
    state: Mutex<State>,
    /// Held while a frame is collected, so that recording threads need not wait for that.
    history: Mutex<history::History>,
}

#[derive(Debug, Default)]
struct State {
    current: Unread,
    ended: VecDeque<Unread>,
    dropped: u64,
    /// Frames dropped since the last one that was taken.
    unreported: u64,
    /// The scopes and label bytes of the latest log.
    size_hint: (usize, usize),
}

impl Profiler {
    /// Creates a profiler, switched on if the device has timestamps.
    pub fn new(engine: &Engine) -> Self {
        let profiler = Self(Arc::new(Shared {
            engine: engine.clone(),
            is_enabled: AtomicBool::new(false),
            frame_number: AtomicU64::new(0),
            state: Mutex::default(),
            history: Mutex::default(),
        }));
        profiler.set_enabled(true);
        profiler
    }

    /// Switches new scopes on or off. Without timestamps they stay off.
    pub fn set_enabled(&self, enabled: bool) {
        let can_time = self.0.engine.supports::<Timestamp>().is_ok();
        self.0.is_enabled.store(enabled && can_time, Ordering::Relaxed);
    }

    /// Whether new scopes are recorded.
    #[inline]
    pub fn is_enabled(&self) -> bool {
        self.0.is_enabled.load(Ordering::Relaxed)
    }

    /// Times what is recorded through the returned guard, until it is dropped.
    ///
    /// On a device that cannot write timestamps inside a pass, a scope there splits the pass.
    #[inline]
    pub fn scope<'a, R: Record>(&self, label: &str, target: &'a mut R) -> Scope<'a, R> {
        self.scope_with(label, Measure::TIME, target)
    }

    /// Like [`Profiler::scope`], with the sample count or pipeline statistics too.
    #[inline]
    pub fn scope_with<'a, R: Record>(
        &self,
        label: &str,
        measure: Measure,
        target: &'a mut R,
    ) -> Scope<'a, R> {
        Scope::open(self.is_enabled().then_some(&self.0), label, measure, target)
    }

    /// Ends the frame. Scopes that are still open belong to it, and later ones to the next. A frame
    /// without scopes is not kept.
    pub fn end_frame(&self) {
        let mut state = lock(&self.0.state);
        let number = self.0.frame_number.fetch_add(1, Ordering::Relaxed) + 1;
        let ended = std::mem::replace(&mut state.current, Unread::new(number));
        if !ended.is_empty() {
            state.ended.push_back(ended);
        }
        if state.ended.len() > MAX_UNREAD_FRAMES {
            state.ended.pop_front();
            state.dropped += 1;
            state.unreported += 1;
        }
    }

    /// Takes the oldest frame, if the GPU has finished it or it has failed. It never blocks.
    pub fn poll(&self) -> Option<Frame> {
        let mut history = lock(&self.0.history);
        let is_settled = || lock(&self.0.state).ended.front().map(Unread::is_settled);
        let core = &self.0.engine.core;
        core.drain();
        if !is_settled()? {
            core.pump();
        }
        let mut state = lock(&self.0.state);
        let unread = state.ended.pop_front_if(|unread| unread.is_settled())?;
        let dropped_before = std::mem::take(&mut state.unreported);
        drop(state);
        let frame = unread.into_frame(dropped_before);
        history.add(&frame);
        Some(frame)
    }

    /// The minimum, median and maximum of each scope over the last 128 frames that
    /// [`poll`](Profiler::poll) returned. Disjoint and failed frames are left out. It goes through
    /// all their scopes, so with thousands of scopes do not call it every frame.
    pub fn summary(&self) -> Summary {
        let history = lock(&self.0.history);
        history.summary(lock(&self.0.state).dropped)
    }
}
