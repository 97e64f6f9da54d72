//! A frame profiler: named, nested GPU timing scopes.
//!
//! 1. Open scopes with [`Profiler::scope`] on any recorder, pass or context, from any thread.
//! 2. Call [`Profiler::end_frame`] once the frame is recorded.
//! 3. Take finished frames from [`Profiler::poll`], a few frames later.
//!
//! With the `layer` feature, `Profiler::time_passes` makes a scope of every pass instead, and
//! `Profiler::measure_passes` adds their samples, statistics and draws. [`Profiler::group`] gives
//! scopes on different encoders one parent. With
//! `tracy` or `puffin`, `Profiler::send_to_tracy` or `send_to_puffin` shows the frames there.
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

mod backlog;
mod export;
mod frame;
mod group;
mod history;
mod log;
mod nodes;
#[cfg(feature = "layer")]
mod pass_scopes;
mod reader;
mod scope;
mod timeline;
mod track;

pub use export::trace::write_chrome_trace;
pub use frame::{Frame, Timing};
pub use group::Group;
pub use history::{Summary, SummaryRow};
pub use scope::{Measure, Scope};

use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::internal::base::util::lock;
use crate::{Engine, Error, Record, Result, Timestamp};
use backlog::Backlog;
use reader::Reader;

/// What is said of a scope that [includes counting](Timing::includes_counting).
const SHADER_COUNTING: &str = "timed with shader counting";

/// Times scopes on the GPU. It is cheap to clone and can be shared between threads.
///
/// Switched off, or on a device without timestamps, the same code runs and records nothing.
#[derive(Clone, Debug)]
pub struct Profiler(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    engine: Engine,
    switches: AtomicU8,
    /// The number of the backlog's current frame, readable without the lock.
    frame_number: AtomicU64,
    /// Changes with the frame and the open groups. A track takes outermost scopes until it does.
    epoch: AtomicU64,
    backlog: Mutex<Backlog>,
    /// Held while a frame is read, so that recording threads need not wait for that. Locked first.
    reader: Mutex<Reader>,
    /// Spares `end_frame` the reader's lock.
    has_viewers: AtomicBool,
    #[cfg(feature = "layer")]
    passes: Mutex<Option<Arc<pass_scopes::Passes>>>,
}

/// What new scopes do, as bits that one load gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Switches(u8);

impl Switches {
    const TIMING: Self = Self(1);
    const CPU_TIMES: Self = Self(2);
    const DEBUG_GROUPS: Self = Self(4);

    #[inline]
    fn has(self, switch: Self) -> bool {
        self.0 & switch.0 != 0
    }
}

impl Shared {
    #[inline]
    fn switches(&self) -> Switches {
        Switches(self.switches.load(Ordering::Relaxed))
    }

    fn switch(&self, Switches(bit): Switches, is_on: bool) {
        if is_on {
            self.switches.fetch_or(bit, Ordering::Relaxed);
        } else {
            self.switches.fetch_and(!bit, Ordering::Relaxed);
        }
    }

    /// The backlog is locked, so that a new track sees the epoch that goes with it.
    fn start_new_tracks(&self, _locked: &Backlog) {
        self.epoch.fetch_add(1, Ordering::Relaxed);
    }

    /// Something that should have been timed could not be.
    #[cold]
    fn miss(&self, cause: Error) {
        if self.switches().has(Switches::TIMING) {
            lock(&self.backlog).fall_short(cause);
        }
    }
}

impl Profiler {
    /// Creates a profiler, switched on if the device has timestamps.
    pub fn new(engine: &Engine) -> Self {
        let profiler = Self(Arc::new(Shared {
            engine: engine.clone(),
            switches: AtomicU8::new(0),
            frame_number: AtomicU64::new(0),
            epoch: AtomicU64::new(0),
            backlog: Mutex::default(),
            reader: Mutex::default(),
            has_viewers: false.into(),
            #[cfg(feature = "layer")]
            passes: Mutex::default(),
        }));
        profiler.set_enabled(true);
        profiler
    }

    /// Switches new scopes on or off. Without timestamps they stay off.
    pub fn set_enabled(&self, enabled: bool) {
        let can_time = self.0.engine.supports::<Timestamp>().is_ok();
        self.0.switch(Switches::TIMING, enabled && can_time);
    }

    /// Whether new scopes are recorded.
    #[inline]
    pub fn is_enabled(&self) -> bool {
        self.0.switches().has(Switches::TIMING)
    }

    /// Has new scopes note when they are open on the CPU, for [`Timing::cpu_span`] and the trace.
    /// It is off at first, as each scope then reads the CPU's clock twice.
    pub fn set_cpu_times(&self, enabled: bool) {
        self.0.switch(Switches::CPU_TIMES, enabled);
    }

    /// Makes each new scope a [debug group](Record::push_debug_group) too, which RenderDoc, PIX and
    /// Xcode show. It is off at first, and works even while no times are recorded.
    pub fn set_debug_groups(&self, enabled: bool) {
        self.0.switch(Switches::DEBUG_GROUPS, enabled);
    }

    /// Times what is recorded through the returned guard, until it is dropped.
    ///
    /// On a device that cannot write timestamps inside a pass, a scope there splits the pass: it is
    /// ended and begun again at each end of the scope.
    #[inline]
    pub fn scope<'a, R: Record>(&self, label: &str, target: &'a mut R) -> Scope<'a, R> {
        self.scope_with(label, Measure::TIME, target)
    }

    /// Like [`Profiler::scope`], with the samples, pipeline statistics or number of draws too.
    #[inline]
    pub fn scope_with<'a, R: Record>(
        &self,
        label: &str,
        measure: Measure,
        target: &'a mut R,
    ) -> Scope<'a, R> {
        Scope::open(&self.0, label, measure, target)
    }

    /// Ends the frame. Scopes that are still open belong to it, and later ones to the next. A frame
    /// without scopes is not kept.
    pub fn end_frame(&self) {
        self.end_numbered_frame();
    }

    /// Like [`end_frame`](Profiler::end_frame), and returns the [`Frame::number`] that the frame
    /// will come back with.
    pub fn end_numbered_frame(&self) -> u64 {
        let Shared { engine, frame_number, backlog, reader, has_viewers, .. } = &*self.0;
        let mut locked = lock(backlog);
        let number = locked.end_frame();
        frame_number.store(number + 1, Ordering::Relaxed);
        self.0.start_new_tracks(&locked);
        drop(locked);
        // A program that looks at its frames elsewhere need not poll.
        if has_viewers.load(Ordering::Relaxed) {
            let mut reader = lock(reader);
            while let Some(frame) = reader.read(&engine.core, backlog) {
                lock(backlog).keep_read(frame);
            }
        }
        number
    }

    /// Takes the oldest frame, if the GPU has finished it or it has failed. It never blocks.
    pub fn poll(&self) -> Option<Frame> {
        let mut reader = lock(&self.0.reader);
        let read_early = lock(&self.0.backlog).take_read();
        let frame = read_early.or_else(|| reader.read(&self.0.engine.core, &self.0.backlog))?;
        if let Some(old) = reader.history.add(&frame) {
            lock(&self.0.backlog).recycle(old);
        }
        Some(frame)
    }

    /// Waits until the GPU is idle, and compares its clock with the CPU's. Returns the error that
    /// is left, which then grows with the clocks' drift.
    ///
    /// Every frame does this too, but only as closely as it waits for the GPU. Where the GPU always
    /// runs frames behind, call this now and then to keep [`Frame::clock_error`] small.
    ///
    /// # Errors
    ///
    /// The device has no timestamps, is lost or stays busy for ten seconds, or this is a browser.
    pub fn calibrate(&self) -> Result<Duration> {
        let sightings = reader::sight_ticks(&self.0.engine)?;
        let period = self.0.engine.queue().get_timestamp_period();
        lock(&self.0.reader).learn(&sightings, period.into())
    }

    /// The minimum, median and maximum of each scope over the last 128 frames that
    /// [`poll`](Profiler::poll) returned. Disjoint and failed frames are left out. It goes through
    /// all their scopes, so with thousands of scopes do not call it every frame.
    pub fn summary(&self) -> Summary {
        let reader = lock(&self.0.reader);
        let dropped = lock(&self.0.backlog).dropped;
        reader.history.summary(dropped)
    }

    /// Adds what `make` gives, unless there is one of its type. Returns whether there is one now.
    #[cfg(any(feature = "puffin", feature = "tracy"))]
    fn add_viewer<V: reader::Viewer>(&self, make: impl FnOnce() -> Option<V>) -> bool {
        let viewers = &mut lock(&self.0.reader).viewers;
        if !viewers.iter().any(|viewer| (&**viewer as &dyn std::any::Any).is::<V>()) {
            let Some(viewer) = make() else { return false };
            viewers.push(Box::new(viewer));
            self.0.has_viewers.store(true, Ordering::Relaxed);
        }
        true
    }
}
