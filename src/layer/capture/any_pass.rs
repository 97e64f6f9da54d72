//! What the application's render and compute passes have in common.
//!
//! A stream refuses a call that wgpu would reject, and reports that in its own way. Here the call
//! is made on the real pass all the same, so that the application gets wgpu's error as before.

use std::sync::{Arc, Mutex, PoisonError};

use wgpu::custom::*;

use super::encoder_state::{Phase, Recording};
use super::forward;
use crate::error::{Error, Result};
use crate::internal::base::util::lock;
use crate::internal::replay::commands::Rare;
use crate::internal::stream::Stream;
use crate::layer::glue::interfaces::Custom;
use crate::layer::objects::bindings::Latest;
use crate::layer::objects::query_sets::Open;
use crate::layer::observer::Event;

#[derive(Debug)]
pub(in crate::layer) struct Pass {
    /// Until the pass is dropped. Only our own commands lock it.
    recording: Mutex<Option<Box<Recording>>>,
    home: Arc<Mutex<Phase>>,
    pub(in crate::layer) indirect: Latest<DispatchBuffer, wgpu::Buffer>,
    pub(in crate::layer) occlusion: Option<Open>,
    pub(in crate::layer) statistics: Option<OwnQuery>,
}

/// A query of the application's that is open.
#[derive(Debug)]
pub(in crate::layer) enum OwnQuery {
    Shadowed(Open, DispatchQuerySet),
    Real,
}

impl Pass {
    /// `phase` is the content of `home`, and has a recording.
    pub(in crate::layer) fn take(home: &Arc<Mutex<Phase>>, phase: &mut Phase) -> Self {
        Self {
            recording: Mutex::new(phase.replace_recording(Phase::InPass)),
            home: Arc::clone(home),
            indirect: Latest::default(),
            occlusion: None,
            statistics: None,
        }
    }

    #[inline]
    pub(in crate::layer) fn recording(&mut self) -> &mut Recording {
        let recording = self.recording.get_mut().unwrap_or_else(PoisonError::into_inner);
        recording.as_mut().expect("a pass has the recording until it is dropped")
    }

    #[inline]
    pub(in crate::layer) fn stream(&mut self) -> &mut Stream {
        &mut self.recording().stream
    }

    pub(in crate::layer) fn with_stream<T>(
        &self,
        work: impl FnOnce(&mut Stream) -> T,
    ) -> Result<T> {
        match (&self.statistics, lock(&self.recording).as_mut()) {
            (None | Some(OwnQuery::Shadowed(..)), Some(recording)) => {
                let result = recording.with_stream(work);
                if self.occlusion.is_some() || self.statistics.is_some() {
                    recording.lift_pauses();
                }
                Ok(result)
            }
            _ => Err(Error::InvalidCall(
                "wgpu's own statistics query is open, and a command of ours could split its pass",
            )),
        }
    }

    /// Whether the stream has refused the application's latest call, which wgpu must then get.
    #[inline]
    pub(in crate::layer) fn was_refused(&mut self) -> bool {
        self.stream().has_refusal() && self.take_refusal()
    }

    /// A draw that cannot be predicated runs regardless, and our queries say so.
    #[cold]
    fn take_refusal(&mut self) -> bool {
        let recording = self.recording();
        if recording.stream.check_unpredicated("").is_err() {
            recording.keep_refusal();
        } else {
            _ = recording.stream.take_refusal();
        }
        true
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        let recording = self.recording.get_mut().unwrap_or_else(PoisonError::into_inner).take();
        if let Some(mut recording) = recording {
            recording.stream.end_pass();
            recording.tell(Event::EndPass);
            *lock(&self.home) = Phase::Between(recording);
        }
    }
}

/// Makes a stream command of a call on the pass beneath.
macro_rules! errand {
    ($name:ident, $plain:ty, $rare:ident) => {
        pub(in crate::layer) fn $name(
            errand: impl Fn(&mut $plain) + Send + Sync + 'static,
        ) -> Rare {
            let errand: forward::Errand<_> = Arc::new(errand);
            Rare::$rare(Box::new(move |pass| {
                if let Some(beneath) = pass.as_custom::<Custom<$plain>>() {
                    *lock(&beneath.0.errand) = Some(Arc::clone(&errand));
                    pass.insert_debug_marker("");
                }
            }))
        }
    };
}

errand!(render_errand, forward::RenderPass, OnRenderPass);
errand!(compute_errand, forward::ComputePass, OnComputePass);

/// The methods of a struct with a field `pass`, whose errands are made by `$errand`.
macro_rules! common_methods {
    ($errand:path) => {
        #[inline]
        fn set_bind_group(
            &mut self,
            index: u32,
            group: Option<&DispatchBindGroup>,
            offsets: &[u32],
        ) {
            $crate::layer::objects::bindings::set_group(self.pass.stream(), index, group, offsets);
            if self.pass.was_refused() {
                let (group, offsets) = (group.cloned(), offsets.to_vec());
                let errand =
                    $errand(move |pass| pass.set_bind_group(index, group.as_ref(), &offsets));
                self.pass.stream().call(errand);
            }
        }

        #[inline]
        fn set_immediates(&mut self, offset: u32, data: &[u8]) {
            self.pass.stream().set_immediates(offset, data);
            if self.pass.was_refused() {
                let data = data.to_vec();
                self.pass.stream().call($errand(move |pass| pass.set_immediates(offset, &data)));
            }
        }

        fn insert_debug_marker(&mut self, label: &str) {
            self.pass.stream().insert_debug_marker(label);
        }

        fn push_debug_group(&mut self, label: &str) {
            self.pass.stream().push_debug_group(label);
        }

        fn pop_debug_group(&mut self) {
            self.pass.stream().pop_debug_group();
            if self.pass.was_refused() {
                self.pass.stream().call($errand(|pass| pass.pop_debug_group()));
            }
        }

        fn write_timestamp(&mut self, set: &DispatchQuerySet, index: u32) {
            let set = set.clone();
            self.pass.stream().call($errand(move |pass| pass.write_timestamp(&set, index)));
        }

        fn begin_pipeline_statistics_query(&mut self, set: &DispatchQuerySet, index: u32) {
            self.make_statistics_real();
            let shadow = $crate::layer::objects::query_sets::of(set);
            let can_shadow = self.pass.statistics.is_none()
                && !self.pass.stream().planner.slicer.is_paused()
                && self.pass.stream().core.capabilities.pipeline_statistics;
            let usable = shadow
                .filter(|shadow| can_shadow && shadow.takes_statistics_in(self.pass.stream()));
            match usable.map(|shadow| shadow.begin(self.pass.stream(), index)) {
                Some(Ok(open)) => {
                    self.pass.statistics = Some(OwnQuery::Shadowed(open, set.clone()))
                }
                _ => self.begin_real_statistics(set.clone(), index),
            }
        }

        fn begin_real_statistics(&mut self, set: DispatchQuerySet, index: u32) {
            // A resolve may be recorded before this is played.
            $crate::layer::objects::query_sets::of(&set)
                .inspect(|shadow| shadow.note_real_write(index));
            let errand = $errand(move |pass| pass.begin_pipeline_statistics_query(&set, index));
            self.pass.stream().planner.set_own_query(true);
            self.pass.stream().call(errand);
            self.pass.statistics = Some(OwnQuery::Real);
        }

        /// Lets wgpu see a query that is open where none may be.
        fn make_statistics_real(&mut self) {
            let is_shadowed = |query: &mut OwnQuery| matches!(query, OwnQuery::Shadowed(..));
            if let Some(OwnQuery::Shadowed(open, set)) = self.pass.statistics.take_if(is_shadowed) {
                let index = open.index;
                self.pass.recording().with_stream(|stream| open.end(stream));
                self.begin_real_statistics(set, index);
            }
        }

        fn end_pipeline_statistics_query(&mut self) {
            match self.pass.statistics.take() {
                Some(OwnQuery::Shadowed(open, _)) => {
                    self.pass.recording().with_stream(|stream| open.end(stream))
                }
                _ => {
                    self.pass.stream().call($errand(|pass| pass.end_pipeline_statistics_query()));
                    self.pass.stream().planner.set_own_query(false);
                }
            }
        }

        /// Lets wgpu find what the application has left open.
        fn end(&mut self) {
            self.make_statistics_real();
            if self.pass.stream().has_open_debug_group() {
                self.pass.stream().call($errand(|pass| pass.push_debug_group("")));
            }
        }
    };
}

pub(in crate::layer) use common_methods;
