//! Counts the samples of each pass and debug group that a wrapped device runs.

use super::Harness;
use super::meter::Passed;
use crate::Result;

/// A pass or a debug group. In a list, each is followed by those inside it.
#[derive(Clone, Debug)]
pub(super) struct Part {
    pub(super) label: String,
    pub(super) depth: usize,
    pub(super) passed: Passed,
}

impl Harness {
    /// Runs `work`, which waits for all that it submits. Also returns the parts of that, in the
    /// queue's order, or none if the device is not wrapped.
    pub(super) fn with_parts<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<(T, Vec<Part>)> {
        #[cfg(feature = "layer")]
        if self.has_layer {
            return watching::watch(self, work);
        }
        Ok((work()?, Vec::new()))
    }
}

#[cfg(feature = "layer")]
mod watching {
    use std::fmt;
    use std::sync::{Arc, Mutex, Weak};

    use super::{Harness, Part, Passed, Result};
    use crate::Engine;
    use crate::internal::base::util::lock;
    use crate::internal::stream::Stream;
    use crate::layer::{self, EncoderEvent, Observer, Watch};
    use crate::testing::meter::{Meter, Place, SampleMeter};

    pub(super) fn watch<T>(
        gpu: &Harness,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<(T, Vec<Part>)> {
        let observer =
            Arc::new(Collector { engine: gpu.engine().clone(), have_run: Arc::default() });
        layer::observe(gpu.engine(), Arc::downgrade(&observer) as Weak<dyn Observer>)?;
        let value = work()?;
        let have_run = std::mem::take(&mut *lock(&observer.have_run));
        let read = |Unread { label, depth, meter }| {
            let passed = match meter {
                Ok(meter) => meter.read(gpu.timeout),
                Err(cause) => Passed::unknown(cause),
            };
            Part { label, depth, passed }
        };
        Ok((value, have_run.into_iter().map(read).collect()))
    }

    struct Unread {
        label: String,
        depth: usize,
        meter: Result<SampleMeter>,
    }

    struct Collector {
        engine: Engine,
        have_run: Arc<Mutex<Vec<Unread>>>,
    }

    impl fmt::Debug for Collector {
        fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            formatter.debug_struct("Collector").finish_non_exhaustive()
        }
    }

    impl Observer for Collector {
        fn watch(&self, encoder_label: Option<&str>) -> Option<Box<dyn Watch>> {
            Some(Box::new(EncoderParts {
                engine: self.engine.clone(),
                have_run: Arc::downgrade(&self.have_run),
                encoder_label: encoder_label.map(String::from),
                parts: Vec::new(),
                open: Vec::new(),
                depth_of_pass: 0,
            }))
        }
    }

    struct EncoderParts {
        engine: Engine,
        have_run: Weak<Mutex<Vec<Unread>>>,
        encoder_label: Option<String>,
        parts: Vec<Unread>,
        /// Places in `parts`, from the outermost.
        open: Vec<usize>,
        depth_of_pass: usize,
    }

    impl EncoderParts {
        fn begin(&mut self, stream: &mut Stream, label: String) {
            let meter = SampleMeter::new(&self.engine);
            let meter = meter.issue(&mut Place::Stream(stream), false).map(|()| meter);
            let depth = self.open.len();
            self.open.push(self.parts.len());
            self.parts.push(Unread { label, depth, meter });
        }

        /// Ends the open parts at `depth` and deeper.
        fn end(&mut self, stream: &mut Stream, depth: usize) {
            for index in self.open.drain(depth.min(self.open.len())..).rev() {
                let part = &mut self.parts[index];
                if let Ok(meter) = &part.meter
                    && let Err(cause) = meter.issue(&mut Place::Stream(stream), true)
                {
                    part.meter = Err(cause);
                }
            }
        }
    }

    impl Watch for EncoderParts {
        fn see(&mut self, stream: &mut Stream, event: EncoderEvent<'_>) {
            match event {
                EncoderEvent::Start => {}
                EncoderEvent::PushGroup(label) => self.begin(stream, label.into()),
                EncoderEvent::PopGroup => self.end(stream, self.open.len().saturating_sub(1)),
                EncoderEvent::BeginPass { label, is_compute } => {
                    self.depth_of_pass = self.open.len();
                    let name =
                        EncoderEvent::pass_name(label, self.encoder_label.as_deref(), is_compute);
                    self.begin(stream, name.into());
                }
                EncoderEvent::EndPass => self.end(stream, self.depth_of_pass),
                EncoderEvent::Finish => self.end(stream, 0),
            }
        }

        fn when_run(&mut self) -> Option<Box<dyn FnOnce() + Send>> {
            let have_run = self.have_run.upgrade()?;
            let parts = std::mem::take(&mut self.parts);
            Some(Box::new(move || lock(&have_run).extend(parts)))
        }
    }
}
