//! Makes a scope of every pass and debug group of a wrapped device.

use std::sync::{Arc, Weak};

use super::scope::{Measure, Opened};
use super::{Profiler, Shared, Switches};
use crate::internal::base::util::lock;
use crate::internal::stream::Stream;
use crate::layer::{self, Event, Observer, Watch};
use crate::{Error, Result};

impl Profiler {
    /// Times every render and compute pass of the device's encoders from now on, under its label.
    /// An encoder's debug groups are timed too, as the parents of the passes in them. Scopes of your
    /// own nest with both. It lasts as long as the profiler, and pauses while that is switched off.
    ///
    /// The passes of a [`Recorder`](crate::Recorder) or [`Context`](crate::Context) need scopes.
    ///
    /// # Errors
    ///
    /// [`Error::NotWrapped`] unless the device came from [`layer::wrap`].
    pub fn time_passes(&self) -> Result<()> {
        let mut installed = lock(&self.0.passes);
        if installed.is_none() {
            let observer: Arc<dyn Observer> = Arc::new(Passes(Arc::downgrade(&self.0)));
            layer::observe(&self.0.engine, Arc::downgrade(&observer))?;
            *installed = Some(observer);
        }
        Ok(())
    }
}

#[derive(Debug)]
struct Passes(Weak<Shared>);

impl Observer for Passes {
    fn watch(&self, _: Option<&str>) -> Option<Box<dyn Watch>> {
        Some(Box::new(Scopes { shared: self.0.upgrade()?, open: Vec::new() }))
    }

    fn miss(&self, cause: &Error) {
        // That is a recorder's pass, or a misuse that wgpu reports.
        if !matches!(cause, Error::InvalidCall(_)) {
            self.0.upgrade().inspect(|shared| shared.miss(cause.clone()));
        }
    }
}

struct Scopes {
    shared: Arc<Shared>,
    open: Vec<Opened>,
}

impl Watch for Scopes {
    fn see(&mut self, stream: &mut Stream, event: Event<'_>) {
        let label = match event {
            Event::Start => return,
            Event::PushGroup(label) => label,
            Event::BeginPass { label: Some(label), .. } if !label.is_empty() => label,
            Event::BeginPass { is_compute: true, .. } => "compute pass",
            Event::BeginPass { is_compute: false, .. } => "render pass",
            Event::PopGroup | Event::EndPass => {
                return self.open.pop().into_iter().for_each(|scope| scope.close(stream));
            }
            Event::Finish => {
                return self.open.drain(..).rev().for_each(|scope| scope.close(stream));
            }
        };
        // A graphics debugger shows these already.
        let switches = Switches(self.shared.switches().0 & !Switches::DEBUG_GROUPS.0);
        self.open.push(Opened::new(&self.shared, stream, label, (Measure::TIME, switches)));
    }
}
