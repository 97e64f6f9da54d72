//! Makes a scope of every pass and debug group of a wrapped device.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use super::scope::{Measure, Opened};
use super::{Profiler, Shared, Switches};
use crate::internal::base::util::lock;
use crate::internal::stream::Stream;
use crate::layer::{self, EncoderEvent, Observer, Watch};
use crate::{Error, Result};

type Filter = Arc<dyn Fn(&str) -> Measure + Send + Sync>;

impl Profiler {
    /// Times every render and compute pass of the device's encoders from now on, under its label.
    /// A pass that has none takes its encoder's label.
    ///
    /// An encoder's debug groups are timed too, as the parents of the passes in them. Scopes of your
    /// own nest with both. It lasts as long as the profiler, and pauses while that is switched off.
    /// The passes of a [`Recorder`](crate::Recorder) or [`Context`](crate::Context) need scopes.
    ///
    /// # Errors
    ///
    /// [`Error::NotWrapped`] unless the device came from [`layer::wrap`].
    pub fn time_passes(&self) -> Result<()> {
        self.observe_passes().map(drop)
    }

    /// Like [`time_passes`](Profiler::time_passes), and each pass also measures what `choose`
    /// returns for its label. Another call replaces `choose`, for encoders that begin later.
    ///
    /// `choose` runs as each pass begins, on the thread that records it.
    ///
    /// ```
    /// # use wgpu_query::profile::{Measure, Profiler};
    /// # fn set_up(profiler: &Profiler) -> wgpu_query::Result<()> {
    /// profiler.measure_passes(|label| {
    ///     if label.starts_with("shadow") { Measure::SAMPLES | Measure::DRAWS } else { Measure::TIME }
    /// })
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NotWrapped`] unless the device came from [`layer::wrap`].
    pub fn measure_passes(
        &self,
        choose: impl Fn(&str) -> Measure + Send + Sync + 'static,
    ) -> Result<()> {
        let passes = self.observe_passes()?;
        *lock(&passes.filter) = Some(Arc::new(choose));
        Ok(())
    }

    fn observe_passes(&self) -> Result<Arc<Passes>> {
        let mut installed = lock(&self.0.passes);
        if let Some(passes) = &*installed {
            return Ok(Arc::clone(passes));
        }
        let passes = Arc::new(Passes { shared: Arc::downgrade(&self.0), filter: Mutex::default() });
        layer::observe(&self.0.engine, Arc::downgrade(&passes) as Weak<dyn Observer>)?;
        *installed = Some(Arc::clone(&passes));
        Ok(passes)
    }
}

pub(super) struct Passes {
    shared: Weak<Shared>,
    filter: Mutex<Option<Filter>>,
}

impl fmt::Debug for Passes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Passes").finish_non_exhaustive()
    }
}

impl Observer for Passes {
    fn watch(&self, encoder_label: Option<&str>) -> Option<Box<dyn Watch>> {
        Some(Box::new(Scopes {
            shared: self.shared.upgrade()?,
            filter: lock(&self.filter).clone(),
            encoder_label: encoder_label.map(String::from),
            open: Vec::new(),
            is_in_pass: false,
        }))
    }

    fn miss(&self, cause: &Error) {
        // That is a recorder's pass, or a misuse that wgpu reports.
        if !matches!(cause, Error::InvalidCall(_))
            && let Some(shared) = self.shared.upgrade()
        {
            shared.miss(cause.clone());
        }
    }
}

struct Scopes {
    shared: Arc<Shared>,
    filter: Option<Filter>,
    encoder_label: Option<String>,
    open: Vec<Opened>,
    is_in_pass: bool,
}

impl Scopes {
    fn begin(&self, stream: &mut Stream, label: &str, measure: Measure) -> Opened {
        // A graphics debugger shows these already.
        let switches = Switches(self.shared.switches().0 & !Switches::DEBUG_GROUPS.0);
        Opened::new(&self.shared, stream, label, (measure, switches))
    }

    fn end(&mut self, stream: &mut Stream) {
        if let Some(scope) = self.open.pop() {
            scope.close(stream);
        }
    }
}

impl Watch for Scopes {
    fn see(&mut self, stream: &mut Stream, event: EncoderEvent<'_>) {
        match event {
            EncoderEvent::Start => {}
            // A timestamp inside a pass would split it on some devices.
            EncoderEvent::PushGroup(_) | EncoderEvent::PopGroup if self.is_in_pass => {}
            EncoderEvent::PushGroup(label) => {
                self.open.push(self.begin(stream, label, Measure::TIME))
            }
            EncoderEvent::PopGroup => self.end(stream),
            EncoderEvent::BeginPass { label, is_compute } => {
                let label =
                    EncoderEvent::pass_name(label, self.encoder_label.as_deref(), is_compute);
                let measure = self.filter.as_ref().map_or(Measure::TIME, |choose| choose(label));
                self.open.push(self.begin(stream, label, measure));
                self.is_in_pass = true;
            }
            EncoderEvent::EndPass => {
                self.is_in_pass = false;
                self.end(stream);
            }
            EncoderEvent::Finish => {
                while !self.open.is_empty() {
                    self.end(stream);
                }
            }
        }
    }
}
